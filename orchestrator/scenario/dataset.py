"""A scenario's recorded data, parsed once into spools and aligned in time."""

import math
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...node.sources.aligning import align, fitting_step, timeline_of, usual_interval
from ...node.sources.gross import Sizes
from ...node.sources.recording import Recording, describe_others, parse_table
from ...node.sources.regressors import Regressors
from ...node.sources.spool import CHUNK, line_words, read_rounds
from ...node.tables import Note
from ...node.tables.times import show_time
from ...protocol.errors import InputError, listing
from ...protocol.feeds import NODE, TableFeed
from ...protocol.names import file_name
from ...protocol.vectors import Array


def file_of(pattern: str, node: str) -> str:
    """An id stands as it is, unless it would lead to another folder."""
    return pattern.replace(NODE, file_name(node) if "/" in node or not node.strip(".") else node)


class Tally(NamedTuple):
    """What became of one node's rounds with a reading."""

    used: int
    incomplete: int  # they lack a value of their own
    unreached: int  # they lack only an earlier round's, through a lag


class Dataset:
    """The spools live in a temporary folder for as long as this object does.

    `feeds` are the nodes' own, and `readers` says which nodes read each file. Files that are
    `new` to a model may lack the output, and nodes that have no row in them are left out.
    """

    def __init__(
        self,
        feeds: Mapping[str, TableFeed],
        readers: Mapping[Path, Sequence[str]],
        note: Note,
        new: bool = False,
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="difflms-"))
        self.close = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        # Whether a live run may delete the spools once its nodes hold them open, so that a
        # kill -9 leaves none behind. A notebook's scenario needs them again.
        self.disposable = False
        self.feed = feed = next(iter(feeds.values()))
        self.regressors = Regressors(feed.model)  # of the feed, so with no automatic scale
        self.header: list[str] = []
        self.causes: list[str] = []  # notes that may explain why there is no sample
        self._recordings = {
            id: Recording(id, own, self.folder / f"{k}.spool")
            for k, (id, own) in enumerate(feeds.items())
        }
        self._parse(readers, note, new)
        recordings = list(self._recordings.values())
        self.spools = {id: recording.spool for id, recording in self._recordings.items()}
        self.rows = {id: recording.rows for id, recording in self._recordings.items()}
        self.timeline: Array = np.empty(0)
        self.time_form = max(
            (r.time_form for r in recordings), key=("number", "local", "utc").index
        )
        self.interval = 0.0  # the usual time between a node's readings, if that is known
        for recording in recordings:
            recording.drop_gross(note)
        if feed.time_columns:
            self.timeline = timeline_of(recordings, feed.time_step)
            self.interval = usual_interval(recordings[:100])
            for recording in recordings:
                align(recording, self.timeline)
        self.rounds = len(self.timeline) or max(self.rows.values())

    def _parse(self, readers: Mapping[Path, Sequence[str]], note: Note, new: bool) -> None:
        skipped = []
        for path, ids in readers.items():
            parsed = parse_table(path, self.feed, [self._recordings[id] for id in ids], note, new)
            self.header = parsed.header
            self.causes += parsed.absences
            skipped += [describe_others(path, self.feed, parsed.others)] * bool(parsed.others)
        for text in (self.causes[:10] if not new else []) + skipped:
            note(text)
        if not any(recording.rows for recording in self._recordings.values()):
            files, ids = listing((path.name for path in readers), 3), listing(self._recordings, 5)
            cause = "".join(f" ({text})" for text in (self.causes + skipped)[:1])
            raise InputError(
                f"{'' if new else 'data.file: '}{files} has no rows for any of {ids}{cause}"
            )
        if new:
            self._recordings = {id: r for id, r in self._recordings.items() if r.rows}

    def read(self, id: str, regressors: Regressors, start: int, count: int) -> tuple[Array, Array]:
        """One node's x and d for `count` rounds after round `start`."""
        return regressors.rows(self._rounds(id, start, count)[:, 1:])

    def chunks(self, id: str) -> Iterator[tuple[int, Array]]:
        """One node's spool: how many rounds precede each chunk, and its `read_rounds`."""
        length = len(self.timeline) or self.rows[id]
        step = max(1, CHUNK // self.regressors.dimension)
        for start in range(0, length, step):
            yield start, self._rounds(id, start, min(step, length - start))

    def samples(self, id: str, regressors: Regressors) -> Iterator[Array]:
        """The x of one node's whole samples, in chunks shaped (samples, rows, dimension)."""
        for _, rounds in self.chunks(id):
            x, d = regressors.rows(rounds[:, 1:])
            yield x.compress(~np.isnan(d[:, 0]), axis=0)

    def origin(self, id: str, round: int) -> str:
        """As in "readings.csv, line 12", or "" for a round with no row. Rounds count from 1."""
        return self._name_line(id, self._rounds(id, round - 1, 1)[-1, 0])

    def line_words(self, id: str) -> str:
        return line_words(self._recordings[id].files[0], bool(self.feed.time_step))

    def times(self, rounds: ArrayLike) -> list[str] | None:
        """The times of rounds, counted from 1, as text: "" past the data. None without times."""
        if not len(self.timeline):
            return None
        return [
            show_time(float(self.timeline[n - 1]), self.time_form) if 0 < n <= self.rounds else ""
            for n in np.asarray(rounds, dtype=int).tolist()
        ]

    @property
    def step(self) -> str | float:
        """A `time_step` that would suit the data."""
        return fitting_step(self.interval, self.time_form)

    @cached_property
    def tallies(self) -> dict[str, Tally]:
        return {id: self._tally(id) for id in self.spools}

    def root_mean_squares(self, note: Note) -> list[float]:
        """Of each input over the whole network, to six digits, and 1 for one that is all zero.

        Wild values are left out.
        """
        size = self.regressors.dimension
        total, count, noted = np.zeros(size), np.zeros(size), 0
        for id in self.spools:
            sizes = Sizes(size)
            for x in self.samples(id, self.regressors):
                sizes.add(x[:, 0])
            most = sizes.wild_limits()
            for _, rounds in self.chunks(id):
                x, d = self.regressors.rows(rounds[:, 1:])
                whole = ~np.isnan(d)
                wild = whole & (np.abs(x[:, 0]) > most)
                total += (np.where(whole & ~wild, x[:, 0], 0) ** 2).sum(axis=0)
                count += (whole & ~wild).sum(axis=0)
                for row, column in np.argwhere(wild)[: 3 - noted]:
                    noted += 1
                    place = self._name_line(id, rounds[self.regressors.history + row, 0])
                    note(
                        f"{place}: an input of {x[row, 0, column]:g} is far beyond the others, "
                        "so the automatic scale leaves it out; data.valid would drop it"
                    )
        return [float(f"{value:.6g}") or 1.0 for value in np.sqrt(total / np.maximum(count, 1))]

    def _tally(self, id: str) -> Tally:
        used = complete = filled = 0
        for _, rounds in self.chunks(id):
            complete += int((whole := self.regressors.complete(rounds[:, 1:])).sum())
            if self.regressors.history:
                whole = ~np.isnan(self.regressors.rows(rounds[:, 1:])[1][:, 0])
            used += int(whole.sum())
            filled += int((~np.isnan(rounds[self.regressors.history :, 0])).sum())
        return Tally(used, filled - complete, complete - used)

    def _name_line(self, id: str, line: float) -> str:
        if math.isnan(line):
            return ""
        file, number = self._recordings[id].place(line)
        return f"{line_words(file, bool(self.feed.time_step))} {number}"

    def _rounds(self, id: str, start: int, count: int) -> Array:
        with self.spools[id].open("rb", buffering=0) as file:
            return read_rounds(file.fileno(), self.regressors, start, count)
