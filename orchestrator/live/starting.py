"""When a run may start: once its nodes have come, have read their data and hear each other."""

import logging

from difflms.orchestrator.live.record import Record
from difflms.orchestrator.live.roster import Roster
from difflms.protocol.errors import RunError, listing


class Starting:
    def __init__(self, roster: Roster, record: Record, timeout: float, now: float) -> None:
        self._roster, self._record, self._timeout = roster, record, timeout
        self._opened = self._linking_since = now
        self._unlinked = 0

    def ready(self, now: float) -> bool:
        """Raises RunError once the start deadline has passed."""
        roster, members = self._roster, self._roster.members.values()
        unready = roster.absent() or [m.id for m in members if m.stage in ("absent", "preparing")]
        if not unready:
            return self._linked([m.id for m in members if m.stage == "linking"], now)
        self._linking_since = now
        if now - self._opened > self._timeout:
            fault = "never came" if roster.absent() else "never finished reading their data"
            raise RunError(
                f"after {self._timeout:g} s, {len(unready)} node(s) {fault}: {listing(unready, 50)}"
            )
        return False

    def _linked(self, unlinked: list[str], now: float) -> bool:
        """Links are waited for only as long as more keep coming up."""
        if not unlinked:
            return True
        if len(unlinked) != self._unlinked:
            self._linking_since, self._unlinked = now, len(unlinked)
        if now - self._linking_since < 4 * self._roster.wiring.scenario.timing.timeout:
            return False
        local = self._roster.on_loopback()
        advice = (
            f"{listing(local)} advertise loopback" if local else "check firewalls and --advertise"
        )
        text = f"starting although {listing(unlinked)} cannot hear every neighbour; {advice}"
        self._record.event("unlinked", text, level=logging.WARNING)
        return True
