"""Putting timed rows into rounds."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ...protocol import limits
from ...protocol.errors import InputError
from ...protocol.feeds import TableFeed
from ...protocol.vectors import FLOAT, Array
from ..tables import Note
from ..tables.times import show_time
from .filling import Filler
from .recording import Recording
from .regressors import IMPOSSIBLE
from .spool import CHUNK, chunks
from .windows import number_of

# Between dates, a gap of five years may part stray times from the rest.
_FAR_SECONDS = 5 * 365 * 86_400
_JUDGED_TIMES = 100_000

_STEPS = {
    f"{number}{unit}": number * length
    for unit, length, numbers in (
        ("ms", 0.001, (1, 2, 5, 10, 20, 50, 100, 200, 500)),
        ("s", 1, (1, 2, 5, 10, 15, 20, 30)),
        ("min", 60, (1, 2, 3, 5, 10, 15, 20, 30)),
        ("h", 3600, (1, 2, 3, 4, 6, 8, 12)),
    )
    for number in numbers
}


class RepeatedTimeError(InputError):
    """`step` is a time step that would cure it."""

    step: str | float = 1


def usual_interval(recordings: Sequence[Recording]) -> float:
    """The time between a node's first readings: of its slowest column, and the median node."""
    found = []
    for recording in recordings:
        rows = next(chunks(recording.spool, recording.width), np.empty((0, recording.width)))
        places = range(2, recording.width) if recording.feed.name_column else [1]
        gaps = [np.diff(np.unique(rows[~np.isnan(rows[:, place]), 0])) for place in places[:100]]
        if medians := [np.median(gap) for gap in gaps if len(gap)]:
            found.append(max(medians))
    return float(np.median(found)) if found else 0.0


def fitting_step(interval: float, time_form: str) -> str | float:
    """A round length in which a node has about one reading."""
    interval = interval or 1.0
    if time_form != "number":
        days = f"{round(interval / 86_400) or 1}d"
        return next((name for name, length in _STEPS.items() if length >= 0.9 * interval), days)
    whole = round(interval)
    return whole if abs(interval - whole) < 0.01 * whole else float(f"{interval:.2g}")


def timeline_of(recordings: Sequence[Recording], step: float | None) -> Array:
    """Each distinct time, or with `step`, the start of each step from the first to the last.

    Steps leave out a few times that lie very far from the rest.
    """
    if not step:
        return _distinct_times(recordings)
    span = _extremes(_times(recordings))
    if bounds := _plausible_times(recordings, span, step):
        span = _extremes(t[(t >= bounds[0]) & (t <= bounds[1])] for t in _times(recordings))
    first, last = number_of(np.array(span), step)
    if not (last - first < limits.TIMES and max(-first, last) < 2**50):
        start, end = (show_time(time, recordings[0].time_form) for time in span)
        raise InputError(
            f"data.time_step: from {start} to {end} there are more steps than the limit of "
            f"{limits.TIMES:,}; take a longer step (a number is in the times' own unit), or "
            "correct a time that is far off"
        )
    return np.asarray((first + np.arange(last - first + 1)) * step)


def _times(recordings: Sequence[Recording]) -> Iterator[Array]:
    for recording in recordings:
        for chunk in chunks(recording.spool, recording.width):
            yield chunk[:, 0]


def _extremes(parts: Iterable[Array]) -> tuple[float, float]:
    ends = np.array([(times.min(), times.max()) for times in parts if len(times)])
    return float(ends.min()), float(ends.max())


def _distinct_times(recordings: Sequence[Recording]) -> Array:
    """Merged only as often as they double, so that the work grows no faster than the rows."""
    merged, new, waiting = np.empty(0), list[Array](), 0
    for times in itertools.chain(_times(recordings), [None]):
        if times is not None:
            new.append(times.copy())
            waiting += len(times)
        if times is None or waiting > len(merged):
            every = np.sort(np.concatenate([merged, *new]), kind="stable")
            merged, new, waiting = every[np.diff(every, prepend=-math.inf) > 0], [], 0
        if len(merged) > limits.TIMES:
            raise InputError(
                f"data.time_column: more distinct times than the limit of {limits.TIMES:,}; "
                "set data.time_step, or leave out time_column if the rows are already aligned"
            )
    return merged


def _plausible_times(
    recordings: Sequence[Recording], span: tuple[float, float], step: float
) -> tuple[float, float] | None:
    """Bounds that leave out the times of a clock that was not set, such as those of 1970.

    They are at most a quarter of all, and a gap far wider than the rest's span parts them from it.
    """
    least = _stray_gap(recordings[0], step)
    if span[1] - span[0] < least:
        return None
    stride = 1 + sum(recording.rows for recording in recordings) // _JUDGED_TIMES
    times = np.sort(np.concatenate([span, *(part[::stride].copy() for part in _times(recordings))]))
    first, last = len(times) // 4, len(times) - 1 - len(times) // 4
    far = max(least, 6 * (times[last] - times[first]))
    gaps = np.flatnonzero(np.diff(times) > far)
    low = times[max(gaps[gaps < first] + 1, default=0)]
    high = times[min(gaps[gaps >= last], default=-1)]
    return low - far / 2, high + far / 2


def _stray_gap(recording: Recording, step: float) -> float:
    dated = recording.feed.in_seconds or recording.time_form != "number"
    return min(limits.TIMES * step, _FAR_SECONDS if dated else math.inf)


def align(recording: Recording, timeline: Array, note: Note) -> None:
    """Each round gets its first line and the mean of each column. The others stay empty."""
    feed, spool = recording.feed, recording.spool
    totals = _Totals(spool.with_suffix(".sums"), len(timeline), recording.width - 1, feed)
    strays, first_stray = 0, (math.nan, math.nan)
    for chunk in chunks(spool, recording.width):
        starts = _starts(chunk[:, 0], feed.time_step)
        rounds = np.searchsorted(timeline, starts).clip(max=len(timeline) - 1)
        if (lacking := timeline[rounds] != starts).any():
            off = np.abs(timeline[rounds] - starts)[lacking].min()
            if not feed.time_step or off < _stray_gap(recording, feed.time_step) / 4:
                file = recording.files[0]
                raise InputError(f"{file} has times that the orchestrator's copy lacks")
            first_stray = first_stray if strays else tuple(chunk[lacking][0, :2].tolist())
            strays += int(lacking.sum())
            chunk, rounds, starts = chunk[~lacking], rounds[~lacking], starts[~lacking]
        counts = totals.add(rounds, chunk[:, 1:], chunk[:, 0] - starts)
        if not feed.time_step:
            _check_repeats(recording, chunk, counts[rounds])
    if strays:
        (file, line), time = recording.place(first_stray[1]), first_stray[0]
        others = f", as are {strays - 1:,} more" if strays > 1 else ""
        note(
            f"{file}, line {line}: its time, {show_time(time, recording.time_form)}, is far from "
            f"the others, so it is left out{others}"
        )
    _write(recording, timeline, totals)
    totals.close()


def _starts(times: Array, step: float | None) -> Array:
    return number_of(times, step) * step if step else times


class _Totals:
    """By round and column: the sum of the readings, and their number.

    Where a value may be held past its step, also the last reading and its time within the step.
    Many rounds' are kept on disk.
    """

    def __init__(self, scratch: Path, rounds: int, columns: int, feed: TableFeed) -> None:
        self._scratch, self._step = scratch, feed.time_step or 0.0
        self._shape = (4 if feed.hold and feed.time_step else 2, rounds, columns)
        self.rounds_at_once = max(1, CHUNK // columns)
        self.last_round = -1
        self._marked = False  # whether any cell has had an impossible reading
        self._held = np.zeros(self._shape) if rounds <= self.rounds_at_once else None
        if self._held is None:
            with scratch.open("wb") as file:  # written out, so that a full disk is no crash later
                for start in range(0, rounds, self.rounds_at_once):
                    length = min(self.rounds_at_once, rounds - start)
                    file.write(bytes(8 * self._shape[0] * columns * length))

    def planes(self) -> Array:
        """Mapped afresh for each chunk, so that the pages do not add up in memory."""
        if self._held is None:
            return np.asarray(np.memmap(self._scratch, FLOAT, "r+", shape=self._shape))
        return self._held

    def add(self, rounds: np.ndarray, rows: Array, offsets: Array) -> Array:
        """`rows` begin with their line. Returns the counts so far."""
        planes = self.planes()
        sums, counts, *latest = (plane.reshape(-1) for plane in planes)
        self.last_round = int(rounds.max(initial=self.last_round))
        cells = rounds[:, None] * rows.shape[1] + np.arange(rows.shape[1])
        lines = cells[:, 0]
        sums[lines[counts[lines] == 0]] = math.inf
        np.minimum.at(sums, lines, rows[:, 0])
        # An impossible reading leaves its mark only while its cell has no sound one.
        present, impossible = np.isfinite(rows), cells[rows == IMPOSSIBLE]
        sums[impossible[counts[impossible] == 0]] = IMPOSSIBLE
        self._marked |= len(impossible) > 0
        np.add.at(counts, cells[present], 1.0)
        present[:, 0] = False
        cells, values = cells[present], rows[present]
        if self._marked:
            sums[cells[sums[cells] == IMPOSSIBLE]] = 0
        np.add.at(sums, cells, values)
        if latest:
            # A step is added, so that every reading is later than the zero of an empty cell.
            moments = np.broadcast_to(offsets[:, None] + self._step, rows.shape)[present]
            np.maximum.at(latest[1], cells, moments)
            newest = moments == latest[1][cells]
            latest[0][cells[newest]] = values[newest]
        return np.asarray(planes[1])

    def close(self) -> None:
        self._scratch.unlink(missing_ok=True)


def _write(recording: Recording, timeline: Array, totals: _Totals) -> None:
    feed, filler = recording.feed, Filler(recording.feed, recording.readings.regressors)
    line = math.nan  # of the last row so far
    with recording.spool.open("r+b") as aligned:
        for start in range(0, len(timeline), totals.rounds_at_once):
            part = slice(start, start + totals.rounds_at_once)
            sums, counts, *latest = totals.planes()[:, part]
            divisors = np.where(counts > 0, counts, math.nan)
            divisors[sums == IMPOSSIBLE] = 1
            divisors[counts[:, 0] > 0, 0] = 1
            rounds = sums / divisors
            if feed.hold or recording.readings.regressors.reads_clock:
                # A step is a row even if nothing came in it, up to the node's last reading.
                steps = start + np.arange(len(rounds)) <= totals.last_round
                rows = np.flatnonzero(steps if feed.time_step else counts[:, 0])
                last = np.where(counts > 0, latest[0], math.nan)[rows, 1:] if latest else None
                raw = rounds[rows, 1:]
                filler.fill(timeline[part][rows], raw, last)
                rounds[rows, 1:] = raw
            if latest:
                line = _lend_lines(rounds, filler.inputs, line)
            aligned.write(rounds.tobytes())
        aligned.truncate()


def _lend_lines(rounds: Array, inputs: list[int], before: float) -> float:
    """A step whose inputs are all held takes the line of the row before it. Returns the last."""
    lines = np.append(before, rounds[:, 0])
    lines = lines[np.maximum.accumulate(np.where(np.isnan(lines), 0, np.arange(len(lines))))][1:]
    whole = np.isfinite(rounds[:, 1:][:, inputs]).all(axis=1) & bool(inputs)
    rounds[whole, 0] = lines[whole]
    return float(lines[-1])


def _check_repeats(recording: Recording, chunk: Array, counts: Array) -> None:
    """A time has one row, or with one reading per row, one for each column."""
    named = len(recording.readings.columns)
    places = list(range(1, 1 + named)) if recording.feed.name_column else [0]
    if not len(repeats := np.argwhere(counts[:, places] > 1)):
        return
    time, column = chunk[repeats[0, 0], 0], 1 + places[repeats[0, 1]]
    lines: list[float] = []
    for rows in chunks(recording.spool, recording.width):
        lines += rows[(rows[:, 0] == time) & ~np.isnan(rows[:, column]), 1][:2].tolist()
    (file, first), (other, second) = map(recording.place, sorted(lines)[:2])
    where = (
        f"lines {first} and {second}"
        if file == other
        else f"line {first}, and {other}, line {second}"
    )
    error = RepeatedTimeError(
        f'{file}, {where}: node "{recording.node}" has two rows for one time '
        f"({show_time(float(time), recording.time_form)}); set data.time_step to take their mean, "
        "or list in data.time_column all the columns that make up the time"
    )
    error.step = fitting_step(usual_interval([recording]), recording.time_form)
    raise error
