"""`--state-dir`: what a node saves as it runs, and takes up again after a restart."""

import asyncio
import json
from collections.abc import Callable
from pathlib import Path

from ...protocol.addresses import in_thread
from ...protocol.control import Assignment
from ...protocol.feeds import StreamFeed
from ...protocol.places import node_file
from ...protocol.vectors import pack
from ..rounds.order import Phase, Restored
from ..sources.stream import Intake
from ..state.checkpoint import Checkpoints
from ..state.membership import MembershipFile
from .session import Session

_CHECKPOINT_SECONDS = 1.0


class StateFolder:
    def __init__(self, folder: Path, node: str, orchestrator: str | None, intake: Intake) -> None:
        self._checkpoints, self._intake = Checkpoints(folder, node), intake
        path = node_file(folder, node, ".membership.json")
        self.membership = MembershipFile(path, node, orchestrator)

    def restore(self, assignment: Assignment) -> Restored | None:
        found = self._checkpoints.load(assignment)
        if not found:
            return None
        unfinished = json.loads(found.unfinished or "{}")
        if isinstance(assignment.feed, StreamFeed):
            self._intake.resume(found.bookmark, unfinished.get("stream"))
        if not found.round:
            return None
        answers = unfinished.get("answers", [])
        return Restored(found.round, pack(found.estimate), found.knowledge, answers)

    def saving(self, session: Session | None) -> Callable[[], None] | None:
        """A call that saves the learner as it is now, if there is one worth saving."""
        if not session or session.rounds.phase is Phase.DIVERGED:
            return None
        run, round, rounds = session.assignment.run, session.backlog.last, session.rounds
        changes = self._intake.changes
        if not (round or changes) or self._checkpoints.holds(run, round, changes):
            return None
        unfinished: dict[str, object] = {}
        if isinstance(session.assignment.feed, StreamFeed):
            unfinished["stream"] = self._intake.state(rounds.holds_sample)
        if ledger := rounds.answering.ledger:
            unfinished["answers"] = ledger.state()
        state = rounds.estimate, self._intake.bookmark(), rounds.learner.knowledge()
        return lambda: self._checkpoints.save(run, round, *state, unfinished, changes)

    async def keep(self, session: Callable[[], Session | None], flush: Callable[[], None]) -> None:
        """A checkpoint passes over rows for good, so `flush` first puts their answers out."""
        while True:
            await asyncio.sleep(_CHECKPOINT_SECONDS)
            if save := self.saving(session()):
                await in_thread(flush)
                await in_thread(save)
