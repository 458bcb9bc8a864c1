"""A limit on the bytes a day that files which are rewritten may cost a disk. No I/O."""

import math

_DAY = 86_400
_BLOCK = 4096
# What a file system adds for replacing or syncing a file: its inode, its folder and its journal.
_BOOKKEEPING = 3 * _BLOCK
# This share of a day's budget is a reserve, which builds up again while little is written.
_RESERVE = 0.2
# A run has grown enough to be worth the reserve by a tenth of its rounds, and a few more.
_GROWTH, _FEW_ROUNDS = 1.1, 4

# For each node's checkpoints, and for the orchestrator's files, unless a scenario sets a budget.
DEFAULT_BYTES = 500e6
# Of a scenario's budget, the nodes get this share between them, and the orchestrator the rest.
NODES_SHARE = 0.7


class Budget:
    """Ask `allows` before a write, and `spend` after it. Times are monotonic seconds.

    Writes come quickly, out of the reserve. They slow down as that is used up, until each must
    wait for as long as it takes to earn. A `tight` budget keeps its reserve for the times when
    much is at stake, as in a young run.
    """

    def __init__(self, bytes_a_day: float = math.inf) -> None:
        self.bytes_a_day = bytes_a_day
        self.tight = False
        self._round = self._written_round = 0
        self._urgent = False
        self._drawn = 0.0  # from the reserve, as of the last write
        self._cost = 0  # of that write
        self._written_at = 0.0

    def note(self, round: int, urgent: bool = False) -> None:
        """How far the run has come, and whether there is news that should not wait."""
        self._round = round
        self._urgent |= urgent

    def allows(self, now: float) -> bool:
        return not self.wait(now)

    def wait(self, now: float) -> float:
        """The seconds until the next write is allowed."""
        if not self._cost:
            return 0.0
        used = min(1.0, self._drawn / (_RESERVE * self.bytes_a_day))
        has_grown = self._round > _GROWTH * self._written_round + _FEW_ROUNDS
        if self.tight and not (self._urgent or has_grown):
            used = 1.0
        return max(0.0, self._written_at + used**3 * self._cost / self._earnings - now)

    def spend(self, size: int, now: float) -> None:
        earned = (now - self._written_at) * self._earnings if now > self._written_at else 0.0
        self._cost = math.ceil(size / _BLOCK) * _BLOCK + _BOOKKEEPING
        self._drawn, self._written_at = max(0.0, self._drawn - earned) + self._cost, now
        self._written_round, self._urgent = self._round, False

    @property
    def _earnings(self) -> float:
        """In bytes a second."""
        return (1 - _RESERVE) * self.bytes_a_day / _DAY
