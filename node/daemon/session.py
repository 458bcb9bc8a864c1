"""One node in one run: the thin asyncio shell around the round logic."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable

from ...protocol.answers import STATUSES
from ...protocol.control import Assignment, LastAnswer, Receipt, Sensor, Stage, Telemetry
from ...protocol.feeds import SimulatedFeed
from ...protocol.peer import Notice
from ...protocol.vectors import Array, unpack
from ..rounds.answering import Answer
from ..rounds.order import RUNNING, Phase, Restored, Rounds
from ..sources import Source, StreamQueue
from ..sources.regressors import Regressors
from ..sources.spool import SpoolSource
from ..state.backlog import Backlog
from ..tables.times import show_time
from ..transport import Carrier
from ..transport.inbox import Inbox
from ..transport.links import Links
from .output import Update, present

log = logging.getLogger("difflms")

_LONGEST_WAIT, _LONGEST_HOLD = 0.02, 0.1


class Session:
    def __init__(
        self,
        assignment: Assignment,
        source: Source,
        links: Carrier,
        counters: Counter[str],
        restored: Restored | None,
        life: int,
        on_its_own: bool,
        publish: Callable[[Update], None] | None,
        report: Callable[[], None],
        heed: Callable[[str, Notice], None],
        owns_loop: bool,
    ) -> None:
        """`report` is called when the orchestrator should hear from the node at once, and
        `heed` with each notice from a neighbour."""
        now = time.monotonic()
        self.rounds = Rounds(assignment, source, now, restored, counters, life, on_its_own)
        self.backlog = Backlog(counters)
        if restored:  # the orchestrator may never have heard of this estimate
            self.backlog.add(restored.round, restored.estimate, Answer(), 0)
        self._links = links
        # A stream's samples arrive through the event loop, so that must keep turning.
        holds = owns_loop and not isinstance(source, StreamQueue)
        self._inbox = links.inbox if holds and isinstance(links, Links) else None
        self._publish = publish
        self._report, self._heed = report, heed
        self.stirred: Callable[[], None] = lambda: None  # is called after each round
        self._last_answer: Answer | None = None  # to a reading
        self._logged = 0  # of the screened samples
        feed = assignment.feed
        self._divisors = 1.0 if isinstance(feed, SimulatedFeed) else Regressors(feed.model).divisors
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.Handle | None = None
        self._armed_for = math.inf
        self._stage: Stage = "preparing"
        links.attach(self.rounds, self.step)
        self.assign(assignment)

    @property
    def estimate(self) -> Array:
        """In the data's own units."""
        return unpack(self.rounds.estimate) / self._divisors

    @property
    def _time_form(self) -> str:
        source = self.rounds.source
        return source.time_form if isinstance(source, StreamQueue | SpoolSource) else "number"

    def assign(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self.rounds.assign(assignment, time.monotonic())
        self._links.configure(assignment.links, assignment.timing.loss)
        self.wake()

    def settle(self, receipt: Receipt) -> None:
        self.backlog.settle(receipt)
        if receipt.front:
            self.rounds.round_check.vouch(receipt.front)
        self.throttle(present=True)

    def throttle(self, present: bool) -> None:
        """Unlinked parts of a lockstep network drift apart; the record needs them together."""
        paused = self.rounds.pace.lockstep and present and self.backlog.crowded
        if paused != self.rounds.paused:
            self.rounds.paused = paused
            self.wake()

    def wake(self) -> None:
        if self._armed_for > 0:
            self._arm(0, 0)

    def step(self) -> None:
        self._advance()
        if self._inbox and self._stage == "running":
            self._hold_loop(self._inbox)
        if self.rounds.wake_at != self._armed_for:
            self._arm(self.rounds.wake_at, time.monotonic())

    def _hold_loop(self, inbox: Inbox) -> None:
        """While the next event is never far off, wait for it here.

        A turn of the event loop for each would cost a quarter of the daemon's time.
        """
        rounds, clocked = self.rounds, not self.rounds.pace.lockstep
        now = time.monotonic()
        until = now + _LONGEST_HOLD
        while now < until and rounds.phase in RUNNING:
            wait = rounds.wake_at - now
            if wait <= 0 or (clocked and rounds.phase is Phase.BETWEEN):
                if wait > _LONGEST_WAIT:
                    break
                time.sleep(max(wait, 0))
                inbox.drain()
                self._advance()
            elif stirred := inbox.wait(math.ceil(1000 * min(wait, _LONGEST_WAIT))):
                self._advance()
            elif stirred is None and wait > _LONGEST_WAIT:
                break
            now = time.monotonic()
        inbox.check()

    def _advance(self) -> None:
        """The one place where the logic advances and its output leaves."""
        rounds = self.rounds
        rounds.advance(time.monotonic())
        if rounds.outbox:
            self._links.send(rounds.outbox)
            rounds.outbox.clear()
        if rounds.results:
            now = time.monotonic()
            for round, estimate, answer, due in rounds.results:
                self.backlog.add(round, estimate, answer, now - due)
                if not math.isnan(answer.status):
                    self._last_answer = answer
                if self._publish:
                    w = unpack(estimate) / self._divisors
                    node = self.assignment.node
                    self._publish(Update.of(node, round, w, answer, self._time_form))
            rounds.results.clear()
            self.stirred()
        while rounds.notices:
            self._loop.call_soon(self._heed, *rounds.notices.pop(0))
        if self._stage != "running" or rounds.phase not in RUNNING:
            stage = self._current_stage()
            if stage != self._stage:
                self._stage = stage
                self._report()

    def _arm(self, at: float, now: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._armed_for = at
        if at <= now:
            self._timer = self._loop.call_soon(self._ring)
        else:
            # Timers count whole milliseconds. Rounding up spares a wake that is too early.
            self._timer = self._loop.call_later(math.ceil(1000 * (at - now)) / 1000, self._ring)

    def _ring(self) -> None:
        self._armed_for = math.inf
        self._links.drain()  # a node that is late should still use the freshest values
        self.step()

    def _current_stage(self) -> Stage:
        rounds = self.rounds
        if rounds.phase is Phase.WAITING:
            return "ready" if all(n.met for n in rounds.neighbours.every) else "linking"
        if rounds.phase is Phase.JOINING:
            return "joining"
        return "running" if rounds.phase in RUNNING else "done"

    def mend_links(self, now: float, new_address: str | None) -> None:
        timeout, every = self.assignment.timing.timeout, self.rounds.neighbours.every
        for neighbour in every:
            sound = neighbour.linked or neighbour.disbelieved
            self._links.mend(neighbour.id, sound, now, timeout)
        if new_address:
            notice = self.rounds.codec.notice(Notice(address=new_address))
            self._links.send([([n.id for n in every if not n.linked], notice)])

    def telemetry(self, session: int, sensor: Sensor | None = None) -> Telemetry:
        rounds, source = self.rounds, self.rounds.source
        finished = rounds.round - 1 if self._stage in ("running", "done") else 0
        follows, batch, through = self.backlog.take(finished)
        for wild in rounds.screened[self._logged :]:
            where = wild.origin or f"round {wild.round}"
            log.warning("%s: screened out a wild sample (%s)", self.assignment.node, where)
        self._logged = len(rounds.screened)
        drained = isinstance(source, StreamQueue) and source.exhausted
        return Telemetry(
            node=self.assignment.node,
            session=session,
            run=self.assignment.run,
            revision=self.assignment.revision,
            stage=self._stage,
            round=finished,
            follows=follows,
            through=through,
            batch=batch,
            time_form=self._time_form,
            length=source.length if isinstance(source, SpoolSource) else None,
            exhausted=drained and not rounds.holds_sample,
            exact=rounds.exact,
            silent=[n.id for n in rounds.neighbours.every if not n.alive],
            verdict=rounds.answering.verdict(rounds.learner),
            sensor=sensor and sensor.model_copy(update={"answer": self._shown_answer()}),
            screened=rounds.screened,
            counters=rounds.counters,
        )

    def _shown_answer(self) -> LastAnswer | None:
        if not (answer := self._last_answer):
            return None
        return LastAnswer(
            time=show_time(answer.time, self._time_form),
            status=STATUSES[int(answer.status)],
            prediction=present(answer.prediction),
            low=present(answer.low),
            high=present(answer.high),
        )

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._armed_for = -math.inf
        self._links.detach()
        if isinstance(source := self.rounds.source, SpoolSource):
            source.close()
