"""Moving live rows into the bounded queue that rounds take their turns from."""

import asyncio
import itertools
import logging
import math
import time
from collections import Counter
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable
from pathlib import Path
from typing import Any

from ...protocol.control import SHOWN_VALUES, Sensor
from ...protocol.errors import count
from ...protocol.feeds import StreamFeed
from ...protocol.vectors import pack, unpack
from . import MISSING, Sample, StreamQueue, Turn
from .bookmark import Bookmark
from .following import FollowedFile
from .frames import items_of
from .inlets import Inlet
from .lines import Item
from .reference_file import ReferenceFile
from .sampler import Sampler

log = logging.getLogger("difflms")

Items = AsyncIterable[Item] | Iterable[Item]

BACKLOG = 1000
_LOGGED = 20
# Rows after which it is worth a warning that none has taught anything. With a reference, it is
# so many windows, beyond those of its delay.
_PATIENCE = 10


class Intake:
    """Outlives runs, so that a node that stays keeps its place in the stream and its header."""

    def __init__(self, node: str, items: Items | None) -> None:
        self._node = node
        self._items = items
        self._feed: StreamFeed | None = None
        self._sampler: Sampler  # once there is a feed
        self._task: asyncio.Task[None] | None = None
        self._file: ReferenceFile | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._room = asyncio.Event()
        self._lines = 0
        self.changes = 0  # rises whenever `state` may have changed
        self.stirred: Callable[[], None] = lambda: None  # is called then
        self.queue = StreamQueue()
        self.queue.ended = items is None
        self.queue.taken = self._make_room

    def attach(
        self,
        feed: StreamFeed,
        clocked: bool,
        counters: Counter[str],
        wake: Callable[[], None],
        data_dir: Path = Path(),
    ) -> None:
        """With a clock, a live sensor's oldest rows are dropped; otherwise its writer waits."""
        self._counters, self._wake = counters, wake
        self._drops = clocked and not self._followed
        if feed != self._feed:
            before, earlier = self._feed, self._sampler.state() if self._feed else None
            self._sampler = Sampler(self._node, feed, self._warn)
            if self._file:
                self._file.close()
            filed = feed.reference and feed.reference.file and feed.reference.serves
            self._file = (
                ReferenceFile(self._node, feed, data_dir, self._warn, self._take_file)
                if filed
                else None
            )
            self._feed = feed
            self._idle: int | None = 0  # rows so far, until one has taught something
            self._answered = self._rejected = 0
            self._windows: set[int] = set()  # that rows have come in while it was idle
            if before and earlier:
                self._carry_over(earlier, _has_same_samples(before, feed))
        if self._items is None:
            self._warn("no --input, so this node learns only from neighbours")
        elif self._task is None:
            if isinstance(self._items, Inlet):
                self._items.encoding = feed.dialect.encoding
                self._items.lose = self._lose
            self._task = asyncio.create_task(self._read(self._items))

    @property
    def _followed(self) -> FollowedFile | None:
        return self._items.file if isinstance(self._items, Inlet) else None

    def bookmark(self) -> Bookmark | None:
        """Rows that were read but still wait for their round are in `state`."""
        return self._followed.place.bookmark() if self._followed else None

    def state(self, in_use: bool) -> dict[str, Any]:
        """`in_use` says that an unfinished round has taken a turn."""
        waiting = [self.queue.latest] * in_use + list(self.queue.pending)
        # A broker sends a reading again until it is answered, and by a restart it may long have
        # been. A step is made of readings that the broker has let go of, so that one is kept.
        if getattr(self._items, "redelivers", False) and not (self._feed and self._feed.time_step):
            waiting = [_lesson_of(turn) for turn in waiting if turn.learned_window is not None]
        return {
            "sampler": self._sampler.state(),
            "waiting": [*map(_written, waiting)],
            "lines": self._lines,
        }

    def resume(
        self, bookmark: Bookmark | None, state: dict[str, Any] | None, same_inputs: bool = True
    ) -> None:
        """An earlier release's checkpoint has no `state`, so that is built up from the file."""
        if self._lines:
            return
        if bookmark and self._followed:
            used = max(0, bookmark.rows - len(state["waiting"] if state else []))
            if self._followed.resume(bookmark):
                log.info("%s: going on after row %d of the input", self._node, used)
                self._lines = state["lines"] if state else 0
            else:
                state = state and state | {"waiting": []}
                self._lose(
                    "input_gaps",
                    "the input file was replaced, so any rows of the old one after row "
                    f"{used} are not used",
                )
        if state:
            self.queue.pending.extend(map(_read_back, state["waiting"]))
            self._idle = None
            self._carry_over(state["sampler"], same_inputs)

    def forget(self) -> None:
        """The sensor has been replaced."""
        self._sampler.forget()
        self._pass_on()

    def sensor(self) -> Sensor | None:
        if self._items is None or not self._feed:
            return None
        sampler, reference, now = self._sampler, self._feed.reference, time.time()
        expected = reference and reference.separate and reference.serves
        has_references = expected or sampler.references_heard.last is not None
        return Sensor(
            reading=sampler.readings_heard.report(now),
            reference=sampler.references_heard.report(now) if has_references else None,
            values=dict(itertools.islice(sampler.last_values.items(), SHOWN_VALUES)),
        )

    def _carry_over(self, state: dict[str, Any], same_samples: bool) -> None:
        """Give a new sampler what still holds of an earlier one's state."""
        if same_samples:
            self._sampler.restore(state)
        else:
            self._sampler.restore_lines(state)
            # What was read for the former inputs cannot be used, but each row is owed an answer.
            pending = self.queue.pending
            owed = [
                Turn(time=turn.time, gap=MISSING) for turn in pending if turn.reading or turn.gap
            ]
            if owed:
                self._counters["dropped_samples"] += len(owed)
                self._warn(
                    f"{count(len(owed), 'row')} read for the former inputs got no prediction"
                )
            pending.clear()
            pending.extend(owed)
            self._make_room()
        self._pass_on()

    def _lose(self, counter: str, cause: str) -> None:
        self._counters[counter] += 1
        self._warn(cause)

    def close(self) -> None:
        for chore in (self._task, self._timer):
            if chore:
                chore.cancel()
        if self._file:
            self._file.close()

    def _warn(self, text: str) -> None:
        log.warning("%s: %s", self._node, text)

    def _make_room(self) -> None:
        if len(self.queue.pending) < BACKLOG // 2:
            self._room.set()

    async def _read(self, items: Items) -> None:
        try:
            if self._file:
                await self._file.first_reading()
            if not isinstance(items, AsyncIterable):
                items = _each(items_of(items, self._sampler.readings.output))
            async for item in items:
                self._lines += 1
                self._take(item, self._lines)
                if len(self.queue.pending) >= BACKLOG and not self._drops:
                    self._room.clear()
                    await self._room.wait()
                elif self._lines % 64 == 0:
                    await asyncio.sleep(0)
        except Exception as error:  # an embedder's iterator may raise anything
            log.error("%s: the input failed, so its sensor is now quiet: %r", self._node, error)
        self._sampler.finish()
        self._pass_on()
        if self._idle is not None:
            self._warn_idle()
        self.queue.ended = True
        self._wake()

    def _take(self, item: Item, number: int) -> None:
        place, sampler = self._followed and self._followed.place, self._sampler
        seen = bool(place and place.replaying)
        try:
            is_row = sampler.take(item, number, time.time())
        except (ValueError, TypeError) as cause:
            if not seen:
                self._counters["bad_lines"] += 1
                self._log_line(number, self._counters["bad_lines"], "skipped line", cause)
            return
        if place:
            place.rows += is_row
        if seen:
            self._idle = None
            sampler.turns.clear()
            sampler.rejections.clear()
        else:
            self._pass_on()

    def _take_file(self, references: dict[int, float]) -> None:
        self._sampler.take_file(references)
        self._pass_on()

    def _tick(self) -> None:
        self._timer = None
        self._sampler.tick(time.time())
        self._pass_on()

    def _pass_on(self) -> None:
        """The one place where the sampler's output leaves it, and its timer is set."""
        sampler, pending = self._sampler, self.queue.pending
        self.changes += 1
        self.stirred()
        if sampler.parser.feed.time_columns:
            self.queue.time_form = sampler.parser.clock.form
        for rejection in {found.row: found for found in sampler.rejections}.values():
            self._counters["screened_samples"] += 1
            self._rejected += 1
            self._log_line(rejection.row, self._rejected, "line", rejection)
        sampler.rejections.clear()
        for turn in sampler.turns:
            self._watch(turn)
            if self._file and turn.learned:  # a file is heard when it has a value for a window
                sampler.references_heard.note(time.time())
            pending.append(turn)
            if self._drops and len(pending) > BACKLOG:
                pending.popleft()
                self._counters["dropped_samples"] += 1
        if sampler.turns:
            sampler.turns.clear()
            self._wake()
        if self._timer:
            self._timer.cancel()
        if (at := sampler.wake_at) < math.inf:
            # Timers follow another clock than the wall's, so a long wait is checked on the way.
            wait = min(max(at - time.time(), 0.001), 60)
            self._timer = asyncio.get_running_loop().call_later(wait, self._tick)

    def _watch(self, turn: Turn) -> None:
        """Says so once, if the first rows teach nothing."""
        if self._idle is None:
            return
        if turn.learned and not math.isnan(turn.learned[0][1]):
            self._idle = None
            return
        assert self._feed
        self._idle += 1
        self._answered += bool(turn.reading)
        if turn.window is not None:
            self._windows.add(turn.window)
        if (reference := self._feed.reference) and self._answered:
            if len(self._windows) > _PATIENCE + reference.delay / reference.window:
                self._warn_idle()
        elif self._idle >= _PATIENCE + self._sampler.readings.regressors.history:
            self._warn_idle()

    def _warn_idle(self) -> None:
        assert self._feed
        rows, self._idle, output = self._idle or 0, None, self._sampler.readings.output
        reference = self._feed.reference
        if reference and not reference.serves:
            return
        if reference and self._answered:
            cause = (
                f'no "{reference.output}" has come for any of its '
                f"{count(len(self._windows), 'window')}; check the times of both, and their zones"
            )
        elif output and self._answered:
            cause = (
                f'"{output}" never came in {count(rows, "row")}{self._sampler.parser.hint(output)}'
            )
        else:
            cause = "no row has had every value that a sample needs" if rows else "it gave no row"
        self._warn(f"nothing is learned from the input so far: {cause}")

    def _log_line(self, number: int, so_far: int, words: str, cause: object) -> None:
        if so_far <= _LOGGED or so_far % 1000 == 0:
            self._warn(f"{words} {number} ({so_far} so far): {cause}")


async def _each(rows: Iterable[Item]) -> AsyncIterator[Item]:
    for row in rows:
        yield row


def _has_same_samples(one: StreamFeed, other: StreamFeed) -> bool:
    """Whether the rows, steps and windows of one mean the same in the other."""
    keys = "model", "time_columns", "time_step", "reference"
    return all(getattr(one, key) == getattr(other, key) for key in keys)


def _lesson_of(turn: Turn) -> Turn:
    return Turn(learned=turn.learned, learned_window=turn.learned_window, line=turn.line)


def _written(turn: Turn) -> list[object]:
    def rows(sample: Sample) -> list[list[float]]:
        return [[*unpack(x).tolist(), d] for x, d in sample]

    return [rows(turn.reading), rows(turn.learned), *turn[2:]]


def _read_back(turn: list[Any]) -> Turn:
    def sample(rows: list[list[float]]) -> Sample:
        return tuple((pack(row[:-1]), row[-1]) for row in rows)

    return Turn(sample(turn[0]), sample(turn[1]), *turn[2:])
