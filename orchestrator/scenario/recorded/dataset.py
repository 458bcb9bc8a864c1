"""A scenario's recorded data, parsed once into spools and aligned in time."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....node.sources.aligning import fitting_step
from ....node.sources.references import NO_VALUES
from ....node.sources.regressors import Regressors, has_gap
from ....node.sources.spool import CHUNK, Lessons, line_words, name_line, read_rounds
from ....node.sources.tabling import Readers, Tables
from ....node.tables import Note
from ....node.tables.times import show_time
from ....protocol import answers
from ....protocol.errors import InputError, listing
from ....protocol.feeds import TableFeed
from ....protocol.vectors import Array


class Tally(NamedTuple):
    """What became of one node's rounds with a reading."""

    used: int  # samples; with a reference, each is a window
    incomplete: int  # they lack a value of their own
    unreached: int  # they lack only an earlier round's, through a lag


class Usage(NamedTuple):
    """How far one node's rows got. With a time step, a row is a step that has a reading."""

    tally: Tally
    rows: int
    answered: int  # they have all their inputs
    taught: int  # they are a sample, or part of one
    lacking: list[int]  # by column, in how many rows that input is missing


class Dataset:
    """The spools live in a temporary folder for as long as this object does.

    `feeds` are the nodes' own, and `readers` and `references` say which nodes read each file.
    Files that are `new` to a model may lack the output, and nodes with no row in them are left out.
    """

    def __init__(
        self,
        feeds: Mapping[str, TableFeed],
        readers: Readers,
        note: Note,
        new: bool = False,
        references: Readers | None = None,
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="difflms-"))
        self.close = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        # Whether a live run may delete the spools once its nodes hold them open, so that a
        # kill -9 leaves none behind. A notebook's scenario needs them again.
        self.disposable = False
        self._tables = tables = Tables(feeds, self.folder, note)
        self.feed = tables.feed
        self.regressors = Regressors(self.feed.model)  # of the feed, so with no automatic scale
        tables.read(readers, references or {}, new)
        self.header = tables.header
        self.causes = tables.absences  # notes that may explain why there is no sample
        for text in (self.causes[:10] if not new else []) + tables.skipped:
            note(text)
        recordings = tables.recordings
        if not any(recording.rows for recording in recordings.values()):
            files, ids = listing((path.name for path in readers), 3), listing(feeds, 5)
            cause = "".join(f" ({text})" for text in (self.causes + tables.skipped)[:1])
            raise InputError(
                f"{'' if new else 'data.file: '}{files} has no rows for any of {ids}{cause}"
            )
        tables.make_rounds()
        self.spools = {id: recording.spool for id, recording in recordings.items()}
        self.lessons = tables.lessons  # with a reference, each node's file of what it learns
        self.rows = {id: recording.rows for id, recording in recordings.items()}
        self.rejected = {id: recording.rejected for id, recording in recordings.items()}
        self.timeline, self.interval = tables.timeline, tables.interval
        forms = (recording.time_form for recording in recordings.values())
        self.time_form = max(forms, key=("number", "local", "utc").index)
        self.rounds = len(self.timeline) or max(self.rows.values())

    def read(self, id: str, regressors: Regressors, start: int, count: int) -> tuple[Array, Array]:
        """The x and d that one node learns in `count` rounds after round `start`."""
        if not self.lessons:
            return regressors.rows(self._rounds(id, start, count)[:, 1:])
        lessons = self.read_lessons(id, regressors, start, count)
        return lessons.x[:, None], lessons.d[:, None]

    def inputs(
        self, id: str, start: int, count: int, regressors: Regressors | None = None
    ) -> Array:
        """The x that it answers in them, as (rounds, dimension) with NaN in gaps."""
        return (regressors or self.regressors).rows(self._rounds(id, start, count)[:, 1:])[0][:, 0]

    def gaps(self, id: str, start: int, count: int) -> Array:
        """The status that each of those rounds has if it lacks an x. It is NaN if no row came."""
        rounds = self._rounds(id, start, count)
        status = np.where(
            self.regressors.rejected(rounds[:, 1:]), answers.REJECTED, answers.MISSING
        )
        return np.where(np.isnan(rounds[self.regressors.history :, 0]), np.nan, status)

    def read_lessons(self, id: str, regressors: Regressors, start: int, count: int) -> Lessons:
        with self.lessons[id].open("rb", buffering=0) as file:
            return Lessons.read(file.fileno(), regressors, start, count)

    def references(self, id: str) -> tuple[Array, Array]:
        """When each of a node's windows with a reference begins, and that reference."""
        windows, values = self._tables.references.get(id, NO_VALUES)
        return windows * (self.feed.reference.window if self.feed.reference else 1), values

    def stretches(self, id: str) -> Iterator[tuple[int, int]]:
        """All of a node's rounds, as the `start` and `count` of reads that fit in memory."""
        length = len(self.timeline) or self.rows[id]
        step = max(1, CHUNK // self.regressors.dimension)
        return ((start, min(step, length - start)) for start in range(0, length, step))

    def chunks(self, id: str) -> Iterator[tuple[int, Array]]:
        """One node's spool: how many rounds precede each chunk, and its `read_rounds`."""
        return ((start, self._rounds(id, start, count)) for start, count in self.stretches(id))

    def samples(self, id: str, regressors: Regressors) -> Iterator[Array]:
        """The x of one node's whole samples, in chunks shaped (samples, rows, dimension)."""
        for start, count in self.stretches(id):
            x, d = self.read(id, regressors, start, count)
            yield x.compress(~np.isnan(d[:, 0]), axis=0)

    def origin(self, id: str, round: int) -> str:
        """Of the sample that a round learns, as in "readings.csv, line 12", or "" for none.

        Rounds count from 1.
        """
        if self.lessons:
            line = self.read_lessons(id, self.regressors, round - 1, 1).line[0]
        else:
            line = self._rounds(id, round - 1, 1)[-1, 0]
        return name_line(self.origins(id), line)

    def origins(self, id: str) -> list[str]:
        """For each of a node's files, what stands before a line's number in a message."""
        return self._tables.origins(id) or [line_words("")]

    def times(self, rounds: ArrayLike) -> list[str] | None:
        """The times of rounds, counted from 1, as text: "" past the data. None without times."""
        if not len(self.timeline):
            return None
        last = np.searchsorted(self.timeline, self._tables.last_time, "right")
        return [
            show_time(float(self.timeline[n - 1]), self.time_form) if 0 < n <= last else ""
            for n in np.asarray(rounds, dtype=int).tolist()
        ]

    @property
    def row_times(self) -> Array:
        """The timeline without the last rounds, which only learn the windows that are left."""
        return self.timeline[self.timeline <= self._tables.last_time]

    @property
    def step(self) -> str | float:
        """A `time_step` that would suit the data."""
        return fitting_step(self.interval, self.time_form)

    @cached_property
    def usage(self) -> dict[str, Usage]:
        return {id: self._usage(id) for id in self.spools}

    @property
    def tallies(self) -> dict[str, Tally]:
        return {id: usage.tally for id, usage in self.usage.items()}

    def _usage(self, id: str) -> Usage:
        regressors, history = self.regressors, self.regressors.history
        used = rows = answered = taught = unreached = 0
        lacking = np.zeros(len(regressors.columns), int)
        for start, rounds in self.chunks(id):
            raw, filled = rounds[:, 1:], ~np.isnan(rounds[history:, 0])
            x, d = regressors.rows(raw)
            gaps = raw[history:][np.flatnonzero(filled & has_gap(x[:, 0]))]
            absent = regressors.lacking(gaps)
            rows += int(np.count_nonzero(filled))
            answered += int(np.count_nonzero(filled)) - len(gaps)
            lacking += absent.sum(axis=0)
            if self.lessons:
                lessons = self.read_lessons(id, regressors, start, len(x))
                used += int(np.isfinite(lessons.d).sum())
                taught += int(np.isfinite(lessons.window).sum())
            else:
                used = taught = used + int(np.isfinite(d[:, 0]).sum())
            if history:
                wanted = bool(self.lessons) | np.isfinite(gaps[:, regressors.output_place])
                unreached += int((wanted & ~absent.any(axis=1)).sum())
        incomplete = rows - unreached - (answered if self.lessons else used)
        return Usage(Tally(used, incomplete, unreached), rows, answered, taught, lacking.tolist())

    def _rounds(self, id: str, start: int, count: int) -> Array:
        with self.spools[id].open("rb", buffering=0) as file:
            return read_rounds(file.fileno(), self.regressors, start, count)
