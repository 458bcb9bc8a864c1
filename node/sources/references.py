"""A recorded reference: its value for each window, and the round that learns each."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocol.errors import count
from ...protocol.feeds import Reference
from ...protocol.vectors import FLOAT, Array
from ..tables import Note
from .regressors import Regressors, has_gap
from .spool import CHUNK, Lessons, read_rounds
from .windows import has_ended, number_of, window_of


class Values(NamedTuple):
    """A node's references, by the rising numbers of their windows."""

    windows: Array
    values: Array


NO_VALUES = Values(np.empty(0), np.empty(0))


def window_values(times: Array, values: Array, reference: Reference, note: Note) -> Values:
    """Of two values for one time, the first stands. Those for several times are averaged."""
    known = np.isfinite(values)
    times, first, which = np.unique(times[known], return_index=True, return_inverse=True)
    every, values = values[known], values[known][first]
    if conflicts := int(np.count_nonzero(every != values[which])):
        note(
            f"left out {count(conflicts, 'value')} whose time already had another; if the "
            "reference has several series, choose one with data.reference.where or node_column"
        )
    windows, which, sizes = np.unique(
        window_of(times, reference), return_inverse=True, return_counts=True
    )
    # A mean over 10:30 to 11:30 would be matched with the rows of 10:00 to 11:00.
    shares = times / reference.window % 1
    if len(times) == len(windows) > 2 and np.ptp(shares) < 0.01 and 0.1 < shares[0] < 0.9:
        note(
            f"its times lie {shares[0]:.0%} of the way through the windows, which are aligned to "
            "midnight UTC; each value is matched with the window that holds its time"
        )
    return Values(windows, np.bincount(which, values, len(windows)) / sizes)


def _learning_rounds(windows: Array, timeline: Array, reference: Reference) -> np.ndarray:
    """A window is learned just before the first round at which its value is known."""
    known = has_ended(windows, reference, reference.delay)
    return np.asarray(np.searchsorted(timeline, known) - 1)


def with_room(timeline: Array, windows: Iterable[Array], reference: Reference) -> Array:
    """The timeline with further rounds, so that none has to learn more than one of `windows`.

    They are needed after a gap in the times, and at the end, for the windows that are left.
    """
    occupied = np.unique(number_of(timeline, reference.window))
    wanted = np.zeros(len(occupied), bool)
    for numbers in windows:
        wanted |= np.isin(occupied, numbers)
    occupied = occupied[wanted]
    crowded = np.flatnonzero(np.diff(_learning_rounds(occupied, timeline, reference)) == 0)
    return np.union1d(timeline, (occupied[crowded] + 1) * reference.window + reference.delay)


def _standing_rounds(places: Array, sizes: Array) -> np.ndarray:
    """For windows of so many readings, the round that stands for each, as a `Ledger` chooses it."""
    firsts = np.cumsum(sizes) - sizes
    chosen = firsts + 2 ** np.floor(np.log2(sizes)) - 1
    return np.asarray(np.flatnonzero(~np.isnan(places))[chosen.astype(int)])


def write_lessons(
    spool: Path, regressors: Regressors, timeline: Array, values: Values, reference: Reference
) -> Path:
    """Gives the file of what each round of a node's aligned `spool` learns."""
    step = max(1, CHUNK // regressors.dimension)
    # The window that each round's reading counts towards, as its place in `values`.
    places = np.full(len(timeline), math.nan)
    sums = np.zeros((len(values.windows), 1 + regressors.dimension))  # rows and inputs
    lines = np.full(len(values.windows), math.nan)
    with spool.open("rb", buffering=0) as file:
        for start in range(0, len(timeline) if len(values.windows) else 0, step):
            numbers = number_of(timeline[start : start + step], reference.window)
            raw = read_rounds(file.fileno(), regressors, start, len(numbers))
            x, own_lines = regressors.rows(raw[:, 1:])[0][:, 0], raw[regressors.history :, 0]
            found = np.searchsorted(values.windows, numbers).clip(max=len(values.windows) - 1)
            counted = (values.windows[found] == numbers) & ~has_gap(x) & ~np.isnan(own_lines)
            rows = np.flatnonzero(counted)
            places[start + rows] = found[rows]
            entries = np.column_stack([np.ones(len(rows)), x[rows]])
            np.add.at(sums, found[rows], entries)
            np.fmin.at(lines, found[rows], own_lines[rows])
    learned = np.flatnonzero(sums[:, 0])
    rounds = _learning_rounds(values.windows[learned], timeline, reference)
    x = sums[learned, 1:] / sums[learned, :1] * regressors.divisors
    ages = rounds - _standing_rounds(places, sums[learned, 0])
    table = np.column_stack([learned, ages, lines[learned], values.values[learned], x])
    path = spool.with_suffix(".lessons")
    with path.open("wb") as out:
        for start in range(0, len(timeline), step):
            own = places[start : start + step]
            block = np.full((len(own), len(Lessons._fields) - 1 + regressors.dimension), math.nan)
            inside = slice(*np.searchsorted(rounds, [start, start + step]))
            block[:, 0], block[rounds[inside] - start, 1:] = own, table[inside]
            out.write(block.astype(FLOAT, copy=False).tobytes())
    return path
