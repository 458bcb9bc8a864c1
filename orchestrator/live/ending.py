"""How a run ends, and when its record has caught up with what the nodes had done by then."""

import math
from dataclasses import dataclass, field

from difflms.orchestrator.live.members import Member


@dataclass
class Ending:
    outcome: str  # done, stopped, interrupted, diverged or failed
    progressed: float  # when it began, or the record last grew
    awaited: list[Member]  # those that took part when it began
    error: str = ""
    round: float = math.inf  # of a divergence
    reached: dict[str, int] = field(default_factory=dict)  # in each node's first report since

    def caught_up(self, in_step: bool) -> bool:
        """A node that has fallen silent is waited for until it counts as lost.

        With `in_step`, a row needs every node, so only the rounds that all had run are due.
        """
        active = [member for member in self.awaited if member.active]
        if not all(member.id in self.reached for member in active):
            return False
        common = min((self.reached[member.id] for member in active), default=0)
        return all(m.received >= (common if in_step else self.reached[m.id]) for m in active)
