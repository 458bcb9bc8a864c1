"""One node's stream, from lines to turns. It does no I/O, and is told the time.

Feed it with `take`, empty `turns`, and call `tick` at `wake_at`. Times are seconds since 1970.
A table takes the same steps in blocks, and a test holds that both give the same turns.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...protocol import limits
from ...protocol.feeds import RowFeed, reference_feed
from ...protocol.vectors import Array, unpack
from ..tables import Note
from . import Turn
from .filling import Filler
from .hearing import Hearing
from .lines import Item, LineParser
from .readings import Rejection
from .steps import Step
from .windows import OpenWindows, number_of, window_of

# A reading that is so many steps behind was overtaken on its way. Beyond that, its clock was set.
_LATE_STEPS = 2
# A sensor's clock within so many seconds of ours is running now, whatever its zone.
_LIVE = 26 * 3600
# The least and the most seconds that a step or a window waits for readings that are on their way.
_GRACE = 2.0, 60.0


class Sampler:
    """`rejections` gathers the impossible readings, each with its line's number as the row."""

    def __init__(self, node: str, feed: RowFeed, note: Note) -> None:
        self._note = note
        self.parser = LineParser(node, feed, note)
        self.turns: list[Turn] = []
        self.rejections: list[Rejection] = []
        self.readings_heard, self.references_heard = Hearing(), Hearing()
        self.last_values: dict[str, float] = {}  # of the inputs' columns, as they came
        self._reference, self._length = feed.reference, feed.time_step
        self._windows: OpenWindows | None = None
        self._topic_parser: LineParser | None = None
        if feed.reference:
            self._windows = OpenWindows(feed.reference, self.parser.readings.regressors.dimension)
            if feed.reference.topic:
                self._topic_parser = LineParser(node, reference_feed(feed), note)
        self._reached = -math.inf  # every row before this time has come
        self._newest = -math.inf  # the time of the latest reading
        self._lead: float | None = None  # of the readings' clock over ours, if it is running now
        self._start_rows()

    def _start_rows(self) -> None:
        self.readings = self.parser.readings
        self._regressors = regressors = self.readings.regressors
        self._filler = Filler(self.parser.feed, regressors)
        self._recent: Array = np.full((regressors.history, regressors.width), math.nan)
        self._step: Step | None = None
        self._closed: int | None = None  # the last step that has had its row

    def take(self, item: Item, line: int, now: float) -> bool:
        """Returns whether it was a row of this node. Raises ValueError if it cannot be read."""
        parser, item = self._route(item)
        if parser is not self.parser:
            return self.take_reference(item, line, now)
        values = self.parser.parse(item)
        if self.parser.readings is not self.readings:  # an expression has proved to be a name
            self._start_rows()
        if values is None:
            return False
        raw, time = self._raw(self.parser, values, line), self.parser.time
        output = math.nan
        if self._reference and not self._reference.separate:
            (output,), (is_reading,) = self.readings.take_outputs(raw)
            if not is_reading:
                self._add_reference(time, float(output), now)
                return True
        self._hear_reading(values, now)
        self._add_reading(now if time is None else time, raw[0], line, now)
        # An output beside its inputs has their time, also if that is the time of arrival.
        self._add_reference(self._newest, float(output), now)
        return True

    def take_reference(self, item: Item, line: int, now: float) -> bool:
        """As `take`, for a message on the reference's topic."""
        assert self._topic_parser
        if (values := self._topic_parser.parse(item)) is None:
            return False
        value = float(self._raw(self._topic_parser, values, line)[0, 0])
        self._add_reference(self._topic_parser.time, value, now)
        return True

    def take_file(self, references: Mapping[int, float]) -> None:
        """All that the reference's file now holds, by window."""
        assert self._windows
        self._windows.take_file(references)
        self._teach()

    @property
    def wake_at(self) -> float:
        """When a step or a window will be over, if no further reading shows that it is."""
        if self._lead is None:
            return math.inf
        ends = [self._windows.next_lesson() if self._windows else math.inf]
        if self._length and self._step:
            ends = [(self._step.number + 1) * self._length]  # no window is learned before it
        elif self._length and self._closed is not None and self._holds_on_arrival():
            ends.append((self._closed + 2) * self._length)
        return min(ends) - self._lead

    def tick(self, now: float) -> None:
        if self._lead is None or now < self.wake_at:
            return
        time = now + self._lead
        if self._length:
            current = self._step_of(time + 1e-6)
            if self._step and self._step.number < current:
                self._close_step()
            if not self._step and self._holds_on_arrival():
                self._bridge(current)
        self._reached = max(self._reached, time + 1e-6)
        self._teach()

    def finish(self) -> None:
        """The input has ended, so the open step and the windows have all their rows."""
        self._close_step()
        self._reached, self._lead = math.inf, None
        self._teach()

    def state(self) -> dict[str, Any]:
        """Plain lists and numbers, which are copies. Take `turns` first."""
        parsers = filter(None, [self.parser, self._topic_parser])
        return {
            "parsers": [(parser.state(), parser.readings.guard.state()) for parser in parsers],
            "held": self._filler.held.tolist(),
            "recent": self._recent.tolist(),
            "step": self._step and self._step.state(),
            "closed": self._closed,
            "times": (self._reached, self._newest, self._lead),
            "windows": self._windows and self._windows.state(),
            "heard": (self.readings_heard.state(), self.references_heard.state()),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._restore_hearing(state)
        parsers = filter(None, [self.parser, self._topic_parser])
        for parser, (own, guard) in zip(parsers, state["parsers"], strict=True):
            parser.restore(own)
            parser.readings.guard.restore(guard)
        self._start_rows()
        self._filler.held = np.array(state["held"])
        self._recent = np.array(state["recent"]).reshape(self._recent.shape)
        self._step = Step.restored(state["step"]) if state["step"] else None
        self._closed = state["closed"]
        reached, self._newest, lead = state["times"]
        self._reached = self._newest if reached == math.inf else reached
        # Readings with times of their own may have been kept for us while we were away.
        self._lead = None if self.parser.feed.time_columns else lead
        if self._windows:
            self._windows.restore(state["windows"])

    def restore_lines(self, state: dict[str, Any]) -> None:
        """Only what still holds when the inputs are others: how to read the lines."""
        self._restore_hearing(state)
        self.parser.restore(state["parsers"][0][0])
        self._start_rows()

    def forget(self) -> None:
        """The sensor is a new one, so no reading of the old one may become part of a sample."""
        self.readings.guard.forget()
        self._filler.held[:] = math.nan
        self._recent[:] = math.nan
        if self._windows:
            self._windows.forget_rows()

    def _restore_hearing(self, state: dict[str, Any]) -> None:
        self.readings_heard.restore(state["heard"][0])
        self.references_heard.restore(state["heard"][1])

    def _hear_reading(self, values: list[float], now: float) -> None:
        self.readings_heard.note(now)
        for name, value in zip(self.readings.columns, values, strict=True):
            if not math.isfinite(value):
                continue
            if name != self.readings.output:
                self.last_values[name] = value
            elif not self._reference:
                self.references_heard.note(now)

    def _route(self, item: Item) -> tuple[LineParser, Item]:
        """A line that begins with the reference's topic is a message on it."""
        if not isinstance(item, str):
            return self.parser, item
        if len(item) > limits.LINE_CHARACTERS:
            raise ValueError(f"it is past the limit of {limits.LINE_CHARACTERS:,} characters")
        prefix = f"{self._reference.topic} " if self._reference else ""
        if self._topic_parser and item.startswith(prefix):
            return self._topic_parser, item.removeprefix(prefix)
        return self.parser, item

    def _raw(self, parser: LineParser, values: list[float], line: int) -> Array:
        raw, rejections = parser.readings.raw(np.array([values]))
        self.rejections += [rejection._replace(row=line) for rejection in rejections]
        for text in parser.readings.remarks():
            self._note(text)
        return raw

    def _add_reading(self, time: float, raw: Array, line: int, now: float) -> None:
        self._newest, self._lead = time, self._lead_of(time, now)
        if not self._length:
            self._reach(time)
            self._add_rows(np.array([time]), raw[None], None, line)
            return
        number = self._step_of(time)
        if self._step and self._step.number == number:
            self._step.add(time, raw)
            return
        if self._closed is not None and 0 <= self._closed - number < _LATE_STEPS:
            self._add_late_row(number * self._length, raw, line)
            return
        self._close_step()
        self._bridge(number)
        self._reach(number * self._length)
        self._step = Step(number, line, len(raw))
        self._step.add(time, raw)

    def _lead_of(self, time: float, now: float) -> float | None:
        feed = self.parser.feed
        if not feed.time_columns:
            return 0.0
        if abs(time - now) > _LIVE:
            return None
        length = self._length or (self._reference.window if self._reference else 0.0)
        return time - now - min(max(length, _GRACE[0]), _GRACE[1])

    def _step_of(self, time: float) -> int:
        assert self._length
        return int(number_of(np.array(time), self._length))

    def _holds_on_arrival(self) -> bool:
        """Whether the next step is a row even if nothing comes, by our own clock."""
        feed = self.parser.feed
        if feed.time_columns or not (feed.hold and self._length) or self._closed is None:
            return False
        ages = (self._closed + 1) * self._length - self._filler.held[1]
        return bool(len(ages) and (ages <= feed.hold * (1 + 1e-9)).all())

    def _close_step(self) -> None:
        if not (self._length and (step := self._step)):
            return
        self._step, self._closed = None, step.number
        start = step.number * self._length
        self._add_rows(np.array([start]), step.means[None], step.latest[None], step.line)
        self._reach(start + self._length, in_last_turn=True)

    def _bridge(self, number: int) -> None:
        """Pass the steps before `number` in which nothing came. Held values may make them rows."""
        assert self._length
        closed, self._closed = self._closed, number - 1
        if closed is None or closed == number - 1:
            return
        if closed >= number:  # the clock was set back, so the lags reach nothing
            self._recent[:] = math.nan
            return
        held_steps = math.ceil((self.parser.feed.hold or 0) / self._length)
        count = min(number - 1 - closed, held_steps + self._regressors.history)
        times = (closed + 1 + np.arange(count, dtype=float)) * self._length
        raw = np.full((count, self._regressors.width), math.nan)
        self._filler.fill(times, raw)
        inputs = self._filler.inputs
        whole = int(np.isfinite(raw[:, inputs]).all(axis=1).sum()) if inputs else 0
        for time, turn in zip(times[:whole].tolist(), self._turns_of(times, raw), strict=False):
            self._answer(turn, 0)
            self._reach(time + self._length, in_last_turn=True)

    def _add_rows(self, times: Array, raw: Array, latest: Array | None, line: int) -> None:
        self._filler.fill(times, raw, latest)
        for turn in self._turns_of(times, raw):
            self._answer(turn, line)

    def _add_late_row(self, time: float, raw: Array, line: int) -> None:
        """Its step has had its answer, so it gets one of its own, and changes nothing else."""
        held, recent = self._filler.held, self._recent
        self._recent = np.full_like(recent, math.nan)
        self._add_rows(np.array([time]), raw[None], None, line)
        self._filler.held, self._recent = held, recent

    def _turns_of(self, times: Array, raw: Array) -> list[Turn]:
        if len(self._recent):
            raw = np.vstack([self._recent, raw])
            self._recent = raw[-len(self._recent) :].copy()
        return self._regressors.turns(raw, times.tolist())

    def _answer(self, turn: Turn, line: int) -> None:
        if not self._windows:
            self.turns.append(turn._replace(line=line))
        elif turn.reading:
            window = self._windows.add_row(turn.time, unpack(turn.reading[0][0]), line)
            self.turns.append(turn._replace(learned=(), window=window))
        else:
            self.turns.append(turn)

    def _add_reference(self, time: float | None, value: float, now: float) -> None:
        reference = self._reference
        if not (reference and self._windows and math.isfinite(value)):
            return
        self.references_heard.note(now)
        if time is not None:
            number = int(window_of(np.array(time), reference))
        else:  # it is of the window under way or, if it stamps an end, of the last that has ended
            number = int(number_of(np.array(now), reference.window)) - (reference.stamp == "end")
        self._windows.add_reference(number, now if time is None else time, value)
        self._teach()

    def _reach(self, time: float, in_last_turn: bool = False) -> None:
        self._reached = time
        self._teach(in_last_turn)

    def _teach(self, in_last_turn: bool = False) -> None:
        """A window waits for the open step, whose readings came before its reference did."""
        if not self._windows or self._step:
            return
        lessons = self._windows.lessons(self._reached)
        if lessons and in_last_turn:
            first = lessons.pop(0)
            self.turns[-1] = self.turns[-1]._replace(
                learned=first.learned, learned_window=first.learned_window, line=first.line
            )
        self.turns += lessons
