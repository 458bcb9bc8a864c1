"""From a file's rows to each node's spool, whatever the file's layout."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...protocol.errors import InputError, count, listing, suggestion
from ...protocol.feeds import NODE, TableFeed
from ...protocol.names import tidy
from ...protocol.vectors import FLOAT, Array
from ..tables import Note
from ..tables.cells import MISSING
from ..tables.reader import Block, Table
from ..tables.times import TimeParser
from .filling import Filler
from .logs import Log
from .readings import Readings
from .spool import FILE_LINES

Key = tuple[str, ...]  # what a row holds in the name column and the node column

_REJECTIONS_NAMED = 3


class Recording:
    """One node's rows as they are read. With times, a row begins with its own until `align`.

    Outputs that are references are kept apart, in `references`.
    """

    def __init__(self, node: str, feed: TableFeed, spool: Path) -> None:
        self.node, self.feed, self.spool = node, feed, spool
        self.readings = Readings(node, feed)
        self.files: list[str] = []
        self.rows = self.rejected = 0
        self.time_form = "number"
        self.width = 1 + bool(feed.time_columns) + self.readings.regressors.width
        self.references: list[Array] = []  # each has rows of a time and a value
        self._remarks: list[str] = []
        # Lines with no times can be joined only by their order. Otherwise `align` does that.
        timeless = feed.hold and not feed.time_columns
        self._filler = Filler(feed, self.readings.regressors) if timeless else None
        spool.touch()

    def append(self, times: Array | None, lines: Array, values: Array) -> None:
        raw, rejections = self.readings.raw(values)
        for rejection in rejections[: max(0, _REJECTIONS_NAMED - self.rejected)]:
            self._remarks.append(f"{self.files[-1]}, line {lines[rejection.row]:.0f}: {rejection}")
        self.rejected += len({rejection.row for rejection in rejections})
        self._remarks += [f"{self.files[-1]}: {text}" for text in self.readings.remarks()]
        if self.feed.reference and not self.feed.reference.separate and times is not None:
            outputs, stays = self.readings.take_outputs(raw)
            self.references.append(np.column_stack([times, outputs])[~np.isnan(outputs)])
            times, lines, raw = times[stays], lines[stays], raw[stays]
        if self._filler:
            self._filler.hold(np.zeros(len(raw)), raw, raw)
        self.rows += len(raw)
        lines = lines + FILE_LINES * (len(self.files) - 1)
        with self.spool.open("ab") as file:
            leading = [lines] if times is None else [times, lines]
            file.write(np.column_stack([*leading, raw]).astype(FLOAT, copy=False).tobytes())

    def place(self, line: float) -> tuple[str, int]:
        """The file and the line that a spooled line number stands for."""
        file, number = divmod(int(line), FILE_LINES)
        return self.files[file], number

    def remarks(self) -> list[str]:
        """On its impossible values."""
        total = f'node "{self.node}" has {self.rejected:,} such rows in all'
        return self._remarks + [total] * (self.rejected > _REJECTIONS_NAMED)


@dataclass
class Parsed:
    header: list[str]
    others: Counter[str] = field(default_factory=Counter)  # rows that no node reads, by label
    absences: list[str] = field(default_factory=list)  # notes on columns that are not there
    plain: bool = False  # whether it has dates whose zone nobody has named
    zoned: bool = False  # whether it has times whose zone is known


@dataclass(frozen=True)
class _Route:
    """The table's number columns `source` are the node's columns `target`."""

    recording: Recording
    source: list[int]
    target: list[int]


def parse_file(
    path: Path,
    recordings: Sequence[Recording],
    note: Note,
    new: bool = False,
    section: str = "data",
) -> Parsed:
    """Append each node's rows. Files that are `new` to a model may lack outputs and nodes."""
    feed = recordings[0].feed
    for recording in recordings:
        recording.files.append(path.name)
    try:
        table = _open(path, feed, recordings, new, section)
    except InputError:
        log = Log(path, {recording.node: recording.feed for recording in recordings})
        if not log.has_rows():
            raise
        return _parse_log(log, recordings, note)
    return _parse_table(table, feed, recordings, note)


def _parse_log(log: Log, recordings: Sequence[Recording], note: Note) -> Parsed:
    by_node = {recording.node: recording for recording in recordings}
    for node, rows in log.blocks(note):
        times = rows[:, 0] if by_node[node].feed.time_columns else None
        by_node[node].append(times, rows[:, 1], rows[:, 2:])
    clocks = [log.parsers[recording.node].clock for recording in recordings]
    for recording, clock in zip(recordings, clocks, strict=True):
        recording.time_form = clock.form
    return Parsed([], plain=any(c.plain for c in clocks), zoned=any(c.zoned for c in clocks))


def _parse_table(
    table: Table, feed: TableFeed, recordings: Sequence[Recording], note: Note
) -> Parsed:
    parsed, met = Parsed(table.header.names), set[Key]()
    routes = _routes(table, feed, recordings, parsed.absences.append)
    dialect, labels = feed.dialect, bool(feed.name_column) + bool(feed.node_column)
    parser = TimeParser(
        table, feed.time_columns, dialect.time_format, dialect.timezone, epochs=feed.in_seconds
    )
    in_plain_seconds = False
    for block in table.blocks():
        groups = _groups(block, labels, _void_rows(block, labels) if feed.time_columns else [])
        for key in groups.keys() - routes.keys():
            label = "/".join(key)
            known = len(parsed.others) < 500 or label in parsed.others
            parsed.others[label if known else "…"] += len(groups.pop(key))
        met |= groups.keys()
        times = _times(block, labels, groups, parser, feed) if feed.time_columns else None
        for key, rows in groups.items():
            if times is not None and len(rows := rows[~np.isnan(times[rows])]):
                in_plain_seconds = _spells(block.texts[labels][rows[0]], times[rows[0]])
            lines, numbers = block.lines[rows], block.numbers[rows]
            for route in routes[key]:
                values = np.full((len(rows), len(route.recording.readings.columns)), math.nan)
                values[:, route.target] = numbers[:, route.source]
                route.recording.append(None if times is None else times[rows], lines, values)
    parsed.plain, parsed.zoned = parser.clock.plain, parser.clock.zoned
    for recording in recordings:  # results give such times as the file does
        recording.time_form = "number" if in_plain_seconds else parser.form
    for text in table.notes:
        note(text)
    if feed.name_column:
        others = [label.split("/")[0] if feed.node_column else label for label in parsed.others]
        for name in sorted({key[0] for key in routes} - {key[0] for key in met})[:5]:
            hint = suggestion(name, others)
            parsed.absences.append(f'{table.path.name}: no row holds "{name}"{hint}')
    return parsed


def _spells(cell: str, time: float) -> bool:
    try:
        return float(cell.replace(",", ".")) == time
    except ValueError:
        return False


def describe_others(path: Path, feed: TableFeed, others: Counter[str]) -> str:
    whose = "other readings" if feed.name_column else "other nodes"
    names = listing([f'"{name}"' for name in sorted(others)], 5)
    return f"{path.name}: skipped {count(others.total(), 'row')} of {whose}: {names}"


def _open(
    path: Path, feed: TableFeed, recordings: Sequence[Recording], new: bool, section: str
) -> Table:
    every = [recording.readings for recording in recordings]
    columns = list(dict.fromkeys(name for readings in every for name in readings.wanted))
    bounded = {name for readings in every for name in readings.bounded}
    texts = [name for name in (feed.name_column, feed.node_column) if name] + feed.time_columns
    if feed.value_column:
        value = [feed.value_column]
        return Table(
            path, feed.dialect, numbers=value, texts=texts, only=set(map(tidy, columns)),
            bounded=value if bounded else [], section=section,
        )  # fmt: skip
    # A node with no reference of its own need not have a column for it.
    optional = {
        name
        for readings in every
        for name, pattern in zip(readings.columns, readings.regressors.columns, strict=True)
        if (new and (NODE in pattern or name == readings.output))
        or (NODE in pattern and name == readings.output and len(readings.columns) > 1)
    }
    return Table(
        path, feed.dialect, numbers=columns, texts=texts, optional=optional, bounded=bounded,
        section=section,
    )  # fmt: skip


def _routes(
    table: Table, feed: TableFeed, recordings: Sequence[Recording], note: Note
) -> dict[Key, list[_Route]]:
    routes: dict[Key, list[_Route]] = {}
    places, lacking = {name: i for i, name in enumerate(table.numbers)}, []
    for recording in recordings:
        readings, own = recording.readings, (recording.node,) if feed.node_column else ()
        if feed.name_column:
            for name in readings.wanted:
                route = _Route(recording, [0], [readings.columns.index(name)])
                routes.setdefault((tidy(name), *own), []).append(route)
            continue
        target = [i for i, name in enumerate(readings.columns) if name in places]
        absent = [name for name in readings.wanted if name not in places]
        lacking += absent
        if target and absent in ([], [readings.output]):
            source = [places[readings.columns[i]] for i in target]
            routes.setdefault(own, []).append(_Route(recording, source, target))
    for name in lacking[:5]:
        unused = [other for other in map(tidy, table.header.names[:500]) if other not in places]
        hint = suggestion(name, unused)
        note(f'{table.path.name}: there is no column "{name}", so its node has no outputs{hint}')
    return routes


def _void_rows(block: Block, labels: int) -> list[int]:
    """Rows with no time and no value, such as a line of dashes below the header."""
    empty = np.flatnonzero(np.isnan(block.numbers).all(axis=1)).tolist()
    return [row for row in empty if block.texts[labels][row].casefold() in MISSING]


def _groups(block: Block, labels: int, void: list[int]) -> dict[Key, np.ndarray]:
    """The block's rows, by their first `labels` texts."""
    if not labels:
        return {(): np.delete(np.arange(len(block.lines)), void)}
    found: dict[Key, list[int]] = {}
    skipped = set(void)
    for row, key in enumerate(zip(*block.texts[:labels], strict=True)):
        if row not in skipped:
            found.setdefault(key, []).append(row)
    return {key: np.array(rows) for key, rows in found.items()}


def _times(
    block: Block, labels: int, groups: dict[Key, np.ndarray], parser: TimeParser, feed: TableFeed
) -> Array:
    """The times of the rows in `groups`, with NaN for a damaged one."""
    times, cells = np.zeros(len(block.lines)), [*zip(*block.texts[labels:], strict=True)]
    rows = np.sort(np.concatenate([np.empty(0, np.intp), *groups.values()])).tolist()
    series: list[str] = []
    if parser.clock.goes_by_order:
        series = ["/".join(texts[row] for texts in block.texts[:labels]) for row in rows]
        if feed.reference and block.numbers.shape[1] > 1:
            # Rows that hold only a reference may lag behind the others.
            apart = np.asarray(np.isnan(block.numbers[rows, :-1]).all(axis=1)).tolist()
            series = [
                f"{name}/reference" if is_apart else name
                for name, is_apart in zip(series, apart, strict=True)
            ]
    lines = block.lines[rows].astype(int).tolist()
    times[rows] = parser.read([*map(cells.__getitem__, rows)], lines, series)
    return times
