"""A node's life: register, take assignments, report, and stop."""

import asyncio
import logging
import os
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterable, Callable, Iterable

from ...protocol import control
from ...protocol.background import in_thread
from ...protocol.errors import InputError, RunError, RunFailed, count, explain
from ...protocol.feeds import FormulaFeed, SimulatedFeed, StreamFeed
from ...protocol.names import tag
from ...protocol.peer import Notice
from ..compiled import warn_if_slow
from ..learning.registry import ABILITIES
from ..rounds.order import Phase
from ..rounds.pace import until_turn
from ..sources import Source
from ..sources.lines import Item
from ..sources.opening import open_source
from ..sources.stream import Intake
from ..transport import Carrier, Site
from ..transport.links import Links
from ..user_code import UserCodeError
from .end_notice import announce_end
from .output import Update
from .session import Session
from .settings import Settings
from .state_folder import StateFolder

log = logging.getLogger("difflms")

# How long a restarted node gives the orchestrator to answer, before it goes on without.
_GRACE = 0.4


class Daemon:
    def __init__(
        self,
        settings: Settings,
        site: Site,
        samples: AsyncIterable[Item] | Iterable[Item] | None = None,
        publish: Callable[[Update], None] | None = None,
        *,
        flush: Callable[[], bool] = lambda: True,
        owns_loop: bool = False,
    ) -> None:
        """`flush` waits for what was published to be out, and returns whether it is. With
        `owns_loop`, no other work shares the event loop, so the node may hold it up."""
        # It is told of each assignment, and may refuse that with InputError.
        self.on_assignment: Callable[[control.Assignment], None] = lambda _: None
        self._settings, self._site, self._uplink = settings, site, site.uplink
        self._publish, self._owns_loop = publish, owns_loop
        self.id = settings.id
        self.counters = Counter[str]()
        self.session: Session | None = None  # of the current run, or else the last
        self._active: Session | None = None
        self._token = secrets.randbits(53)
        self._intake = Intake(self.id, samples)
        folder, keys = settings.state_dir, settings.reach.credentials
        server = keys.server if keys else None
        self._state = StateFolder(folder, self.id, server, self._intake, flush) if folder else None
        # Its place in a run from before this start, until something newer is known.
        self._earlier = self._state.membership.kept if self._state else None
        self._assignment: control.Assignment | None = None
        self._life = 0
        self._opening: asyncio.Task[None] | None = None
        self._fault: control.Fault | None = None
        self._registered: str | None = None  # the address that the orchestrator knows us by
        self._outcome: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        """Until the run ends or `stop` is called. Raises RunError if the run failed."""
        chores: list[asyncio.Task[None]] = []
        try:
            port = self._earlier.port if self._earlier else 0
            self._links: Carrier = await self._site.enter(self.id, self.counters, port)
            self._uplink.listeners[self.id] = self._obey
            chores.append(asyncio.create_task(self._keep_in_touch()))
            if self._state:
                chores.append(asyncio.create_task(self._keep_state(self._state)))
            await asyncio.wait([self._outcome, *chores], return_when=asyncio.FIRST_COMPLETED)
            for finished in (*chores, self._outcome):
                if finished.done():
                    finished.result()
        finally:
            for chore in chores:
                chore.cancel()
            if self._assignment:
                self._report()
            self._leave_run()
            self._uplink.send(control.Farewell(node=self.id, session=self._token))
            self._uplink.listeners.pop(self.id, None)
            self._intake.close()
            self._site.leave(self.id)

    def stop(self, error: Exception | None = None) -> None:
        if not self._outcome.done():
            self._outcome.set_exception(error) if error else self._outcome.set_result(None)

    def is_answering(self) -> bool:
        """Whether an item that it has taken still waits for its round, or is in it."""
        session = self._active
        return bool(self._intake.queue.pending or (session and session.rounds.holds_sample))

    async def _keep_in_touch(self) -> None:
        uplink, unassigned = self._uplink, control.Timing(report=self._settings.report)
        if uplink.admitted:  # it enters a pack that is at work
            self._report()
        else:
            await uplink.mend(unassigned.timeout, 0)
        while True:
            timing = self._assignment.timing if self._assignment else unassigned
            slept = time.monotonic()
            await asyncio.sleep(until_turn(tag(self.id) >> 16, slept, timing.report))
            now = time.monotonic()
            await uplink.mend(max(timing.timeout, 5 * timing.report), now - slept)
            self._report()
            if session := self._active:
                session.mend_links(now, self._new_address())
                session.throttle(present=now - uplink.heard < timing.timeout)

    async def _keep_state(self, state: StateFolder) -> None:
        await asyncio.sleep(_GRACE)
        while self._earlier and time.monotonic() - self._uplink.heard < control.Timing().timeout:
            await asyncio.sleep(_GRACE)
        if (earlier := self._earlier) and not earlier.end:
            log.info("%s: no orchestrator answers, so it goes on as last assigned", self.id)
            self._take(earlier.assignment, earlier.life + 1)
        elif earlier and earlier.end and isinstance(self._links, Links):
            announce_end(earlier.assignment, earlier.end, self._links)
        await state.keep(lambda: self._active)

    def _new_address(self) -> str | None:
        """Where the node is now, if no orchestrator has told its neighbours."""
        kept = self._state and self._state.membership.kept
        return self._site.address if kept and kept.address != self._site.address else None

    def _remember(self, end: Notice | None = None) -> None:
        assignment, links = self._assignment, self._links
        if self._state and assignment and assignment.start and isinstance(links, Links):
            file = self._state.membership
            known = self._registered or (file.kept.address if file.kept else None)
            file.keep(assignment, self._life, links.port, known, end)

    def _report(self) -> None:
        uplink, session, assignment = self._uplink, self._active, self._assignment
        if not (address := self._site.address):
            return
        if session and session.rounds.phase is Phase.DIVERGED:
            failure = session.rounds.failure
            self._fail(failure or "its estimate diverged", session.rounds.round, bool(failure))
        if assignment is None or self._registered != address:
            registration = control.Registration(
                node=self.id, session=self._token, address=address, pid=os.getpid(),
                abilities=[*ABILITIES, *self._settings.code],
            )  # fmt: skip
            if uplink.send(registration):
                self._registered = address
        if self._fault:  # first, so that the telemetry of a halted node is not taken for done
            uplink.send(self._fault)
        if session:
            uplink.send(session.telemetry(self._token, self._intake.sensor()))
        elif assignment:
            uplink.send(
                control.Telemetry(
                    node=self.id, session=self._token, run=assignment.run,
                    revision=assignment.revision, stage="preparing",
                )
            )  # fmt: skip

    def _obey(self, message: control.Outbound) -> None:
        if isinstance(message, control.Assignment):
            self._take(message)
        elif isinstance(message, control.Receipt):
            self._settle(message)
        elif isinstance(message, control.Stop):
            self._end(message)

    def _settle(self, receipt: control.Receipt) -> None:
        session, earlier = self._active, self._earlier
        if earlier and not earlier.end and receipt.run not in (0, earlier.assignment.run):
            self._earlier = None
        if receipt.note:
            self._uplink.say(receipt.note)
        elif not receipt.registered:
            self._registered = None
            self._report()
        elif session and receipt.run == session.assignment.run:
            session.settle(receipt)
            if session.backlog.sendable and not receipt.resend:
                self._report()

    def _take(self, assignment: control.Assignment, life: int | None = None) -> None:
        """`life` is given where the assignment comes from the node's own disk."""
        before, earlier, self._earlier = self._assignment, self._earlier, None
        goes_on = before is not None and before.run in assignment.continues
        if before and before.run != assignment.run:
            self._leave_run(goes_on)
        elif before and assignment.revision <= before.revision:
            return
        assignment = assignment.following(
            self._assignment or (earlier.assignment if earlier else None)
        )
        if self._assignment is None:
            if self.session and not goes_on:
                self.counters.clear()  # they were an earlier run's
            self._links.configure([], 0)
            self._life = life or assignment.revision
            self._opening = asyncio.create_task(self._open(assignment, on_its_own=bool(life)))
            self._opening.add_done_callback(self._opened)
        self._adopt(assignment)

    def _adopt(self, assignment: control.Assignment) -> None:
        try:
            self.on_assignment(assignment)
        except InputError as error:
            self.stop(error)
        self._assignment = assignment
        self._remember()
        if not assignment.learning.plain:
            warn_if_slow()
        if session := self._active:
            feed = assignment.feed
            if isinstance(feed, SimulatedFeed) and feed != session.assignment.feed:
                session.rounds.source = open_source(assignment, self._settings.data_dir)
            if isinstance(feed, StreamFeed) and feed != session.assignment.feed:
                self._attach(feed, assignment)
            if isinstance(feed, StreamFeed) and assignment.resets != session.assignment.resets:
                self._intake.forget()
            session.assign(assignment)

    def _attach(self, feed: StreamFeed, assignment: control.Assignment) -> None:
        clocked = bool(assignment.timing.rate)
        self._intake.attach(feed, clocked, self.counters, self._wake, self._settings.data_dir)

    async def _open(self, assignment: control.Assignment, on_its_own: bool) -> None:
        assignment = self._assignment or assignment  # a later revision may have come already
        feed, data_dir = assignment.feed, self._settings.data_dir
        try:
            if isinstance(feed, StreamFeed):
                self._attach(feed, assignment)
                source: Source = self._intake.queue
            elif isinstance(feed, FormulaFeed):
                source = open_source(assignment, data_dir)
            else:
                source = await in_thread(lambda: open_source(assignment, data_dir))
        except (InputError, UserCodeError, OSError) as error:
            self._fail(explain(error) if isinstance(error, OSError) else str(error))
            self._report()
            return
        assert self._assignment
        restored = self._state.restore(assignment) if self._state else None
        self.session = self._active = Session(
            self._assignment, source, self._links, self.counters, restored, self._life, on_its_own,
            self._publish, self._report, self._heed, self._owns_loop,
        )  # fmt: skip
        if self._state:
            self.session.stirred = self._state.stir
        log.info("%s: assigned, with %s", self.id, count(len(assignment.links), "neighbour"))

    def _opened(self, opening: asyncio.Task[None]) -> None:
        """An error that nobody foresaw must not leave the node preparing for ever."""
        if not opening.cancelled() and isinstance(error := opening.exception(), Exception):
            self.stop(error)

    def _wake(self) -> None:
        if self._active:
            self._active.wake()

    def _heed(self, neighbour: str, notice: Notice) -> None:
        assignment = self._assignment
        if assignment and notice.seal and control.digest_of(notice.seal) == assignment.sealed:
            self._end(control.Stop(reason=notice.reason, failed=notice.failed, seal=notice.seal))
        elif assignment and notice.address:
            moved = assignment.readdressed({neighbour: notice.address})
            if moved.links != assignment.links:
                log.info('%s: neighbour "%s" has moved to %s', self.id, neighbour, notice.address)
                self._adopt(moved)

    def _fail(self, cause: str, round: int | None = None, in_rule: bool = False) -> None:
        if self._assignment and not self._fault:
            if not self._registered:  # so no orchestrator will say it
                log.error("%s: %s", self.id, cause)
            self._fault = control.Fault(
                node=self.id, session=self._token, run=self._assignment.run, cause=cause[:4000],
                round=round, in_rule=in_rule,
            )  # fmt: skip

    def _end(self, stop: control.Stop) -> None:
        assignment, earlier, self._earlier = self._assignment, self._earlier, None
        end = Notice(seal=stop.seal, reason=stop.reason, failed=stop.failed) if stop.seal else None
        if end and assignment:
            self._remember(end)
        elif self._state and (assignment or (earlier and not earlier.end)):
            self._state.membership.forget()
        leaving = stop.refused or not self._settings.stay
        if leaving:
            self._report()
        self._leave_run()
        if end and assignment and isinstance(self._links, Links):
            announce_end(assignment, end, self._links)
        elif assignment:
            self._links.configure([], 0)
        if not leaving:
            if assignment:
                log.info("%s: %s; staying for the next run", self.id, stop.reason)
            self._uplink.send(control.Farewell(node=self.id, session=self._token))
        elif stop.refused and not self._uplink.admitted:
            # The orchestrator that knows this key, or speaks this version, may be yet to start.
            self.stop(RunError(f"{self.id}: {stop.reason}"))
        elif stop.failed or stop.refused:
            self.stop(RunFailed(f"{self.id}: {stop.reason}"))
        elif not self._outcome.done():
            log.info("%s: %s", self.id, stop.reason)
            self.stop()

    def _leave_run(self, goes_on: bool = False) -> None:
        """With `goes_on`, it is the same run that follows, under a new number."""
        if self._opening:
            self._opening.cancel()
        if self._active:
            if save := self._state and self._state.saving(self._active):
                save()
            if goes_on and self._active.rounds.holds_sample:  # so the next session answers it
                self._intake.queue.pending.appendleft(self._intake.queue.latest)
            self._active.close()
            if self._settings.stay and not goes_on:
                self._token = secrets.randbits(53)
        self._active = self._assignment = self._opening = self._fault = None
