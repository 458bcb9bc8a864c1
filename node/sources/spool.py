"""Parsed tables on disk: per node, one row of floats per round, so any round is a seek away.

A row is the line that it came from, and then the raw values. An empty round is all NaN.
With a reference, a second file has a row per round too, of `Lessons`.
"""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...protocol.vectors import FLOAT, Array, pack
from . import NO_TURN, Sample, Turn
from .regressors import Regressors

# Floats held in memory at a time.
CHUNK = 1 << 16
# A spooled line number counts this much for each earlier file of its node.
FILE_LINES = 1 << 40


def chunks(spool: Path, width: int) -> Iterator[Array]:
    with spool.open("rb") as file:
        while data := file.read(8 * width * max(1, CHUNK // width)):
            yield np.frombuffer(data, FLOAT).reshape(-1, width)


def _read(descriptor: int, width: int, first: int, count: int) -> Array:
    """Rows from number `first`. Those outside the file are NaN."""
    found = np.full((count, width), math.nan)
    skipped = max(0, -first)
    data = os.pread(descriptor, 8 * width * (count - skipped), 8 * width * (first + skipped))
    rows = np.frombuffer(data, FLOAT).reshape(-1, width)
    found[skipped : skipped + len(rows)] = rows
    return found


def read_rounds(descriptor: int, regressors: Regressors, start: int, count: int) -> Array:
    """Rows for `count` rounds after round `start`, preceded by their history."""
    history = regressors.history
    return _read(descriptor, 1 + regressors.width, start - history, history + count)


class Lessons(NamedTuple):
    """What consecutive rounds learn. Windows are counted from 0, and NaN stands for none."""

    window: Array  # that the round's reading counts towards
    learned_window: Array
    age: Array  # how many rounds ago its rows were answered, as a `Ledger` counts it
    line: Array  # of its first row
    d: Array
    x: Array  # (rounds, dimension)

    @classmethod
    def read(cls, descriptor: int, regressors: Regressors, start: int, count: int) -> Self:
        """The file's inputs are in the data's own units."""
        scalars = len(cls._fields) - 1
        rows = _read(descriptor, scalars + regressors.dimension, start, count)
        window, learned_window, age, line, d = rows[:, :scalars].T
        return cls(window, learned_window, age, line, d, rows[:, scalars:] / regressors.divisors)


def line_words(file: str, pooled: str = "") -> str:
    """What stands before a line's number in a message. Rows may be `pooled` in a step or window."""
    return f"{Path(file).name}, {f'the {pooled} from line' if pooled else 'line'}"


def name_line(words: Sequence[str], line: float) -> str:
    """`words` are the `line_words` of each of a node's files."""
    if math.isnan(line):
        return ""
    file, number = divmod(int(line), FILE_LINES)
    return f"{words[file] if file < len(words) else 'line'} {number}"


class SpoolSource:
    """One node's recorded samples. The files may be deleted once this is made."""

    def __init__(
        self,
        spool: Path,
        regressors: Regressors,
        origins: Sequence[str] = (),
        lessons: Path | None = None,
        timeline: Array | None = None,
        time_form: str = "number",
    ) -> None:
        self._origins, self.time_form = origins, time_form
        self._file = spool.open("rb", buffering=0)
        self._lessons = lessons.open("rb", buffering=0) if lessons else None
        self._timeline = np.empty(0) if timeline is None else timeline
        self._regressors = regressors
        self._count = max(1, min(128, CHUNK // regressors.dimension))
        self._block = -1
        self._turns: list[Turn] = []
        self.length = spool.stat().st_size // (8 * (1 + regressors.width))

    def turn(self, round: int) -> Turn:
        block, row = divmod(round - 1, self._count)
        if block != self._block:
            start = min(block * self._count, self.length + self._regressors.history)
            self._block, self._turns = block, self._read_turns(start)
        return self._turns[row]

    def sample(self, round: int) -> Sample:
        return self.turn(round).learned

    def origin(self, round: int) -> str:
        if self._lessons:
            line = Lessons.read(self._lessons.fileno(), self._regressors, round - 1, 1).line[0]
        else:
            line = read_rounds(self._file.fileno(), self._regressors, round - 1, 1)[-1, 0]
        return name_line(self._origins, line)

    def close(self) -> None:
        self._file.close()
        if self._lessons:
            self._lessons.close()

    def _read_turns(self, start: int) -> list[Turn]:
        regressors, count = self._regressors, self._count
        rounds = read_rounds(self._file.fileno(), regressors, start, count)
        times = self._timeline[start : start + count].tolist() + [math.nan] * count
        turns = regressors.turns(rounds[:, 1:], times)
        for n in np.flatnonzero(np.isnan(rounds[regressors.history :, 0])).tolist():
            if turns[n].gap:  # no row came, so none lacks an answer
                turns[n] = NO_TURN
        if not self._lessons:
            return turns
        lessons = Lessons.read(self._lessons.fileno(), regressors, start, count)
        return [
            turn._replace(
                learned=() if math.isnan(d) else ((pack(x), d),),
                window=None if math.isnan(window) else int(window),
                learned_window=None if math.isnan(d) else int(learned),
            )
            for turn, window, learned, d, x in zip(
                turns, lessons.window, lessons.learned_window, lessons.d.tolist(), lessons.x,
                strict=True,
            )
        ]  # fmt: skip
