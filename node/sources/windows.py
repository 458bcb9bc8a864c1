"""Windows of time, over which a reference is a mean. No I/O.

Steps and windows are numbered from the epoch. Only sums are kept for them, never rows.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...protocol import limits
from ...protocol.feeds import Reference
from ...protocol.vectors import Array, pack
from . import Turn

# A window tells a repeated reference from a further one among so many.
_MOST_TIMES = 4000
_MOST_FLOATS = 1_000_000


def number_of(times: Array, length: float) -> Array:
    """The step or window of that length in which each time lies."""
    steps = times / length
    # 0.3 / 0.1 is a little less than 3, and must still begin the third step.
    return np.asarray(np.floor(steps + 2 * np.spacing(np.abs(steps))))


def window_of(times: Array, reference: Reference) -> Array:
    """The window that each of a reference's own times names."""
    if reference.stamp == "start":
        return number_of(times, reference.window)
    return -number_of(-times, reference.window) - 1


def has_ended(windows: Array | int, reference: Reference, delay: float) -> Any:
    """The time from which a window counts as over by `delay`. It is a hair early, for rounding."""
    return (windows + 1 - 1e-6) * reference.window + delay


@dataclass
class _Window:
    line: int = 0  # of its first row
    rows: int = 0
    inputs: list[float] = field(default_factory=list)  # their sums
    references: int = 0
    total: float = 0.0  # of the references
    times: list[float] = field(default_factory=list)  # of the references


class _Learned:
    """The latest windows that were learned, so that none is learned twice.

    They nearly always follow each other, so they are kept as runs, each a first and a last.
    """

    def __init__(self, runs: Iterable[Sequence[int]] = ()) -> None:
        self._runs = [(first, last) for first, last in runs]
        self._count = sum(last - first + 1 for first, last in self._runs)

    @property
    def runs(self) -> list[tuple[int, int]]:
        return list(self._runs)

    def __contains__(self, number: int) -> bool:
        return any(first <= number <= last for first, last in self._runs)

    def add(self, number: int) -> None:
        runs = self._runs
        if runs and runs[-1][1] == number - 1:
            runs[-1] = runs[-1][0], number
        else:
            runs.append((number, number))
        if self._count < limits.OPEN_WINDOWS:
            self._count += 1
        elif runs[0][0] == runs[0][1]:
            del runs[0]
        else:
            runs[0] = runs[0][0] + 1, runs[0][1]


class OpenWindows:
    """A stream's windows, until each has its rows and its reference. The oldest make room."""

    def __init__(self, reference: Reference, dimension: int) -> None:
        self._reference = reference
        # What a file holds is a replay. A line is known from the moment that it comes.
        self._delay = reference.delay if reference.file else 0.0
        self._most = min(limits.OPEN_WINDOWS, _MOST_FLOATS // dimension)
        self._open: dict[int, _Window] = {}
        self._learned = _Learned()
        self._filed: Mapping[int, float] = {}  # the values in the reference's file
        self._complete: set[int] = set()  # those that have rows and a reference

    def add_row(self, time: float, x: Array, line: int) -> int | None:
        """Returns its window, unless that has been learned already."""
        number = int(number_of(np.array(time), self._reference.window))
        if not (window := self._window(number)):
            return None
        window.inputs = (x + window.inputs if window.rows else x).tolist()
        window.line = window.line or line
        window.rows += 1
        self._check(number)
        return number

    def add_reference(self, number: int, time: float, value: float) -> None:
        """Of two values for one time, the first stands. Those for several times are averaged."""
        window = self._window(number)
        if window and time not in window.times:
            window.references += 1
            window.total += value
            window.times = [*window.times[-_MOST_TIMES:], time]
            self._check(number)

    def take_file(self, values: Mapping[int, float]) -> None:
        self._filed = values
        self._complete.clear()
        for number in self._open:
            self._check(number)

    def lessons(self, time: float) -> list[Turn]:
        """A turn for each window that can be learned, now that all rows before `time` have come."""
        due = [n for n in self._complete if has_ended(n, self._reference, self._delay) <= time]
        return [self._close(number) for number in sorted(due)]

    def next_lesson(self) -> float:
        """The earliest time for which `lessons` would give one."""
        if not self._complete:
            return math.inf
        return float(has_ended(min(self._complete), self._reference, self._delay))

    def state(self) -> dict[str, Any]:
        windows = [(number, asdict(window)) for number, window in self._open.items()]
        return {"open": windows, "learned": self._learned.runs}

    def restore(self, state: dict[str, Any]) -> None:
        self._open = {number: _Window(**window) for number, window in state["open"]}
        self._learned = _Learned(state["learned"])
        self.take_file(self._filed)

    def forget_rows(self) -> None:
        for window in self._open.values():
            window.rows, window.inputs = 0, []
        self._complete.clear()

    def _window(self, number: int) -> _Window | None:
        if window := self._open.get(number):
            return window
        if not self._reference.serves or number in self._learned:
            return None
        if len(self._open) >= self._most:
            oldest = next(iter(self._open))
            del self._open[oldest]
            self._complete.discard(oldest)
        return self._open.setdefault(number, _Window())

    def _check(self, number: int) -> None:
        window = self._open[number]
        if window.rows and (window.references or number in self._filed):
            self._complete.add(number)

    def _close(self, number: int) -> Turn:
        window = self._open.pop(number)
        self._complete.remove(number)
        self._learned.add(number)
        d = window.total / window.references if window.references else self._filed[number]
        sample = ((pack(np.array(window.inputs) / window.rows), d),)
        return Turn(learned=sample, learned_window=number, line=window.line)


class _Entry(NamedTuple):
    readings: int = 0
    # The round of one reading stands for them all. It is that of the last among the 1st, 2nd, 4th,
    # 8th and so on, which lies in the window's later half. A mean of rounds would depend on those
    # that have no reading, in which a stream differs from its recording.
    round: int = 0
    answers: int = 0
    total: float = 0.0  # of their predictions

    def with_reading(self, round: int, prediction: float) -> "_Entry":
        entry = self._replace(readings=self.readings + 1)
        if entry.readings.bit_count() == 1:
            entry = entry._replace(round=round)
        if math.isnan(prediction):
            return entry
        return entry._replace(answers=self.answers + 1, total=self.total + prediction)


class Ledger:
    """The answers that a node has given in each window, by which the window is scored."""

    def __init__(self, state: Iterable[Sequence[Any]] = ()) -> None:
        self._entries = {window: _Entry(*entry) for window, *entry in state}

    def judge(self, turn: Turn, round: int, prediction: float) -> tuple[float, float]:
        """The error of the window that `turn` learns, and the age of its readings in rounds.

        `prediction` is the answer to the turn's own reading. Without answers, the error is NaN.
        """
        if turn.learned_window is None:
            return math.nan, 0.0
        entry = self._entries.get(turn.learned_window, _Entry())
        if turn.window == turn.learned_window:
            entry = entry.with_reading(round, prediction)
        error = turn.learned[0][1] - entry.total / entry.answers if entry.answers else math.nan
        return error, round - entry.round if entry.readings else 0.0

    def enter(self, turn: Turn, round: int, prediction: float) -> None:
        """For a round that is finished."""
        entries = self._entries
        if turn.window is not None:
            entry = entries.get(turn.window, _Entry())
            entries[turn.window] = entry.with_reading(round, prediction)
        if turn.learned_window is not None:
            entries.pop(turn.learned_window, None)
        if len(entries) > 2 * limits.OPEN_WINDOWS:
            del entries[next(iter(entries))]

    def state(self) -> list[tuple[float, ...]]:
        return [(window, *entry) for window, entry in self._entries.items()]
