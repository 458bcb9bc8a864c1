"""A table's whole way from files to rounds, the same on a node and in the orchestrator."""

import glob
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...protocol.errors import InputError, listing
from ...protocol.feeds import NODE, Model, Reference, RowFeed, TableFeed, reference_feed
from ...protocol.names import tidy
from ...protocol.vectors import Array
from ..tables import Note
from ..tables.reader import Table
from ..tables.text import as_stored
from .aligning import align, timeline_of, usual_interval
from .expressions import open_names, settled
from .logs import Log
from .recording import Parsed, Recording, describe_others, parse_file
from .references import NO_VALUES, Values, window_values, with_room, write_lessons
from .regressors import Regressors
from .spool import chunks, line_words

Readers = Mapping[Path, Sequence[str]]  # which nodes read each file


def matching_files(folder: Path, pattern: str) -> list[Path]:
    """The file of that name, or else those that a `*` in it matches, with numbers in order."""
    path = as_stored(folder / pattern)
    if "*" not in pattern or path.exists():
        return [path]
    escaped = "*".join(map(glob.escape, pattern.split("*")))
    found = (folder / name for name in glob.glob(escaped, root_dir=folder))  # noqa: PTH207

    def order(file: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file))

    return sorted(filter(Path.is_file, found), key=order) or [path]


def column_test(path: Path, feed: TableFeed, nodes: Sequence[str]) -> Callable[[str], bool]:
    """Says whether the file has a column, or with one reading per row, a quantity, of a name."""

    def own(name: str) -> list[str]:
        return [name.replace(NODE, node) for node in nodes] if NODE in name else [name]

    labels = [*filter(None, [feed.name_column, feed.node_column]), *feed.time_columns]
    names = [*open_names(feed.model), *filter(None, Regressors(feed.model).columns)]
    sought = list(dict.fromkeys([*labels, *(each for name in names for each in own(name))]))
    dialect = feed.dialect.model_copy(update={"decimal": "."})  # no number is read
    try:
        if feed.name_column:
            blocks = Table(path, dialect, numbers=[], texts=labels).blocks()
            quantities = {label for block in blocks for label in block.texts[0]}
            return lambda name: any(tidy(each) in quantities for each in own(name))
        header = Table(path, dialect, numbers=sought, optional=sought).header
    except InputError:
        if (fields := Log(path, dict.fromkeys(nodes, feed)).names()) is None:
            raise
        return lambda name: name not in open_names(feed.model) or bool({*own(name)} & {*fields})
    return lambda name: any(header.place(each) is not None for each in own(name))


def model_for(path: Path, feed: TableFeed, nodes: Sequence[str]) -> Model:
    """The feed's model, with each expression that is a column of this file read as that column."""
    return (
        settled(feed.model, column_test(path, feed, nodes))
        if open_names(feed.model)
        else feed.model
    )


def read_reference(
    feeds: Mapping[str, RowFeed], readers: Readers, folder: Path, note: Note
) -> tuple[dict[str, Values], dict[Path, Parsed]]:
    """The values in a reference's own files, for each node that reads one of them."""
    recordings: dict[str, Recording] = {}
    parsed = {}
    for path, ids in readers.items():
        form = reference_feed(feeds[ids[0]])
        # Where nothing tells the nodes' values apart, one copy serves all.
        apart = form.node_column or form.by_column
        for id in ids:
            if id not in recordings:
                spool = folder / f"reference-{len(recordings)}.spool"
                recordings[id] = (
                    Recording(id, form, spool) if apart or id == ids[0] else recordings[ids[0]]
                )
        own = list(dict.fromkeys(recordings[id] for id in ids))
        parsed[path] = parse_file(path, own, note, form.by_column, "data.reference")
    values = {}
    for recording in dict.fromkeys(recordings.values()):
        reference = feeds[recording.node].reference
        assert reference
        rows = np.concatenate([np.empty((0, 3)), *chunks(recording.spool, recording.width)])
        recording.spool.unlink()
        for text in recording.remarks():
            note(text)
        about = partial(_note_about, note, recording.files[0])
        values[recording] = window_values(rows[:, 0], rows[:, 2], reference, about)
    return {id: values[recording] for id, recording in recordings.items()}, parsed


def _note_about(note: Note, file: str, text: str) -> None:
    note(f"{file}: {text}")


class Tables:
    """Some nodes' files, parsed into spools in `folder`. Call `read`, and then `make_rounds`.

    Files that are `new` to a model may lack the output, and some of the nodes.
    """

    def __init__(self, feeds: Mapping[str, TableFeed], folder: Path, note: Note) -> None:
        self._feeds, self._folder, self._note = feeds, folder, note
        self.feed = next(iter(feeds.values()))
        self.recordings = {
            id: Recording(id, own, folder / f"{k}.spool")
            for k, (id, own) in enumerate(feeds.items())
        }
        self.header: list[str] = []
        self.absences: list[str] = []  # notes on columns and quantities that are not there
        self.skipped: list[str] = []  # notes on rows that no node reads
        self.references: dict[str, Values] = {}
        self.lessons: dict[str, Path] = {}
        self.timeline: Array = np.empty(0)
        self.last_time = -np.inf  # of a row; later rounds only learn the windows that are left
        self.interval = 0.0  # the usual time between a node's readings, if that is known

    def read(self, readers: Readers, reference_readers: Readers, new: bool = False) -> None:
        parsed = {}
        for path, ids in readers.items():
            parsed[path] = parse_file(path, [self.recordings[id] for id in ids], self._note, new)
            self.header = parsed[path].header
            self.absences += parsed[path].absences
            if parsed[path].others:
                self.skipped.append(describe_others(path, self.feed, parsed[path].others))
        for recording in self.recordings.values():
            for text in recording.remarks():
                self._note(text)
        self.references, others = read_reference(
            self._feeds, reference_readers, self._folder, self._note
        )
        self.absences += [text for found in others.values() for text in found.absences]
        if (reference := self.feed.reference) and not reference.separate:
            self._gather_references(reference)
        self._check_zones(parsed, others)
        if new:
            self.recordings = {id: own for id, own in self.recordings.items() if own.rows}

    def make_rounds(self, timeline: Array | None = None) -> None:
        """On a node, the orchestrator's `timeline` is given."""
        recordings, reference = list(self.recordings.values()), self.feed.reference
        if not self.feed.time_columns:
            return
        if timeline is None:
            timeline = timeline_of(recordings, self.feed.time_step)
            self.interval, self.last_time = usual_interval(recordings[:100]), timeline[-1]
            if reference:
                distinct = {id(values): values.windows for values in self.references.values()}
                timeline = with_room(timeline, distinct.values(), reference)
        self.timeline = timeline
        for own in recordings:
            align(own, timeline, self._note)
            if reference:
                values, regressors = (
                    self.references.get(own.node, NO_VALUES),
                    own.readings.regressors,
                )
                self.lessons[own.node] = write_lessons(
                    own.spool, regressors, timeline, values, reference
                )

    def origins(self, id: str) -> list[str]:
        """The `line_words` for a sample from each of a node's files."""
        pooled = "window" if self.feed.reference else "step" if self.feed.time_step else ""
        return [line_words(file, pooled) for file in self.recordings[id].files]

    def _gather_references(self, reference: Reference) -> None:
        for id, recording in self.recordings.items():
            rows = np.concatenate([np.empty((0, 2)), *recording.references])
            recording.references.clear()
            if (own := self._feeds[id].reference) and own.serves:
                about = partial(_note_about, self._note, f'node "{id}"')
                self.references[id] = window_values(rows[:, 0], rows[:, 1], reference, about)

    def _check_zones(self, rows: Mapping[Path, Parsed], references: Mapping[Path, Parsed]) -> None:
        zoned = [path.name for path, found in {**rows, **references}.items() if found.zoned]
        for key, files in (("data", rows), ("data.reference", references)):
            if zoned and (plain := [path.name for path, found in files.items() if found.plain]):
                self._note(
                    f"times with a zone ({listing(zoned, 3)}) are mixed with times that name none "
                    f"({listing(plain, 3)}), which are taken as UTC; say which zone those are in, "
                    f'as in {key}.timezone = "Europe/Paris", "-05:00" or "UTC"'
                )
