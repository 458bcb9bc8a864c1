"""A table file, streamed: telling its data from units, footers and damaged lines."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocol.errors import InputError, count
from ...protocol.feeds import Dialect
from . import cells as cell
from .damage import Damage
from .header import Header, find_header, opening_lines
from .marks import detect_mark
from .plain import Grid
from .rows import Block as Block
from .rows import DamagedError, NotDataError, RowReader, Wanted, is_remark
from .series import Series, unused_tags
from .splitting import Broken, Splitter
from .text import LEGACY, TextFile

Row = tuple[list[str], list[float]]

_BLOCK_CELLS = 1 << 15
_MOST_FOOTER_LINES = 20
_MOST_UNIT_LINES = 4


class _Line(NamedTuple):
    """A line that is read, and not yet passed on."""

    number: int
    row: Row | None  # what is left of it as data
    problem: str = ""


class Table:
    """Rows of some text columns and some number columns. What it passes over is in `notes`.

    The `optional` number columns may be absent, and the `bounded` ones read a value past the
    limit as missing. With `only`, numbers are read just where the first text is one of those.
    `file` has the lines, if they are not simply those at `path`.
    """

    def __init__(
        self,
        path: Path,
        dialect: Dialect,
        *,
        numbers: Sequence[str],
        texts: Sequence[str] = (),
        optional: Collection[str] = (),
        bounded: Collection[str] = (),
        only: Collection[str] | None = None,
        header: Header | None = None,
        section: str = "data",
        file: TextFile | None = None,
    ) -> None:
        self.path, self.section = path, section
        self.notes: list[str] = []
        self.line = 0
        self._dialect = dialect
        self.file = file = file or TextFile(path, dialect.encoding, dialect.sheet)
        self._guessed = file.encoding == LEGACY and not dialect.encoding
        needed = [*texts, *numbers, *dialect.where]
        self.header = header or find_header(file, dialect, needed, optional, section)
        self._splitter = Splitter(file, self.header)
        # A network that lacks a node or a link is another network, so its files must be whole.
        self._damage = Damage(path, tolerated=section != "network")
        self._seen = False  # whether a row of data has come
        self._unit_lines = self.header.line  # up to which line the header's units reach
        self._is_toa5 = self.header.line == 2 and "TOA5" in opening_lines(file)[0][:7]
        try:
            places = {name: self.header.place(name) for name in needed}
        except ValueError as cause:
            raise self.error(str(cause), self.header.line or 1) from None
        self._texts = list(texts)
        self.numbers = [name for name in numbers if places[name] is not None]
        self._tags = unused_tags(self.header, [*places.values()]) if self.numbers else []
        marked = [places[name] or 0 for name in self.numbers]
        mark = dialect.decimal or detect_mark(file, self.header, marked, section, self.note)
        self._wanted = Wanted([*texts, *self._tags], self.numbers, bounded, only, dialect.where)
        reader = cell.Numbers(dialect.missing, mark)
        self._rows = RowReader(self._splitter, self._wanted, reader, section)
        self.words = self._rows.words
        if file.remark:
            self.note(file.remark.replace("{section}", section))
        if self.header.first_line > 1:
            self.note(f"skipped {count(self.header.first_line - 1, 'line')} above the header")

    def reopened(self, texts: Sequence[str]) -> "Table":
        """The same table from its start, with other text columns and no numbers."""
        return Table(
            self.path, self._dialect, numbers=[], texts=texts, header=self.header, file=self.file
        )

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {problem}")

    def note(self, text: str) -> None:
        if len(self.notes) < 10:
            self.notes.append(f"{self.path.name}: {text}")

    def skip(self, line: int, problem: str) -> None:
        """Report a row that its reader cannot use. Too many are an error, by the file's end."""
        self._damage.add(line, problem)

    def rows(self) -> Iterator[Row]:
        for entry in self._entries(quickly=False):
            if not isinstance(entry, Block):
                yield entry[0][: len(self._texts)], entry[1]
        self.notes += self._damage.verdict()

    def blocks(self) -> Iterator[Block]:
        """The same rows, many at a time."""
        series = Series(self._tags)
        for block in self._blocks():
            if self._tags:
                self._follow(series, block)
            yield block._replace(texts=block.texts[: len(self._texts)])
        if clash := series.clash(self.section):
            raise InputError(f"{self.path}: {clash}")
        self.notes += self._damage.verdict()

    def _follow(self, series: Series, block: Block) -> None:
        own, clock = len(self._texts), [*map(cell.fold, self._texts)].index("_time")
        for row in np.flatnonzero(~np.isnan(block.numbers).all(axis=1)).tolist():
            texts = tuple(column[row] for column in block.texts)
            series.add(texts[:clock] + texts[clock + 1 : own], texts[own:], texts[clock])

    def _blocks(self) -> Iterator[Block]:
        parts: list[Block] = []
        rows: list[tuple[int, list[str], list[float]]] = []
        size, held = _BLOCK_CELLS // (1 + len(self._texts) + len(self.numbers)), 0
        for entry in self._entries(quickly=True):
            if isinstance(entry, Block):
                parts += [*_gathered(rows), entry]
                held += len(entry.lines)
            else:
                rows.append((self.line, *entry))
                held += 1
            if held > size:
                yield _joined(parts + _gathered(rows))
                parts, held = [], 0
        if held:
            yield _joined(parts + _gathered(rows))

    def _entries(self, quickly: bool) -> Iterator[Row | Block]:
        """Lines that are no data may stand just below the header, or at the end."""
        doubtful: list[_Line] = []
        for row in self._splitter.rows(self._block if quickly else lambda _: None):
            if isinstance(row, Block):
                yield from self._settle(doubtful)
                yield row
                continue
            self.line = self._splitter.line
            if isinstance(row, Broken):
                found = _Line(self.line, self._gap(), row.problem)
            elif (read := self._read(row, doubtful)) is None:
                if len(doubtful) > _MOST_FOOTER_LINES:
                    yield from self._settle(doubtful)
                continue
            else:
                found = read
            doubtful.append(found)
            yield from self._settle(doubtful)
        for text in self._splitter.notes():
            self.note(text)
        if not self._seen:
            yield from self._settle(doubtful)
        if doubtful:
            self.note(
                f"skipped {count(len(doubtful), 'footer line')}, from line {doubtful[0].number}"
            )

    def _read(self, row: list[str], doubtful: list[_Line]) -> _Line | None:
        """A row of data, whole or damaged. What may be a footer is added to `doubtful`."""
        width = len(row)
        if self._is_toa5 and self.line <= 4 and self._holds_units(row):
            return None  # its units may be empty, and then pass for missing values
        try:
            values = self._rows.read(row)
        except NotDataError as cause:
            if not (self._opens_block(row) or self._holds_units(row[:width])):
                doubtful.append(_Line(self.line, self._gap(), str(cause)))
            return None
        except DamagedError as cause:
            left = self._gap() if cause.values is None else (self._labels(row), cause.values)
            return _Line(self.line, left, str(cause))
        except cell.MixedUnitsError as cause:
            raise self.error(str(cause)) from None
        if values is None:
            self._splitter.comments += 1
            return None
        if not self._rows.is_chosen(row):
            return None
        if self._rows.may_end_early(row):
            self.note(f"line {self.line} has no line end, and its last number may be cut short")
        found = _Line(self.line, (self._labels(row), values))
        if self._seen and is_remark(row) and len(doubtful) < _MOST_FOOTER_LINES:
            doubtful.append(found)
            return None
        if not self._seen:
            self._seen, self._rows.wordy_start = True, row[0].strip()[:1].isalpha()
        return found

    def _gap(self) -> Row | None:
        """Where rows go by their order alone, a lost one must keep its place."""
        if self._wanted.texts or self._wanted.where:
            return None
        return [], [math.nan] * len(self.numbers)

    def _settle(self, doubtful: list[_Line]) -> Iterator[Row]:
        """These lines are no footer after all."""
        current, only = self.line, self._wanted.only
        for self.line, row, problem in doubtful:
            if problem or only is None or (row and row[0][0] in only):
                self._damage.rows += 1
            if problem:
                self._damage.add(self.line, problem)
            if row:
                yield row
        self.line = current
        doubtful.clear()

    def _holds_units(self, row: list[str]) -> bool:
        """Whether a row with no data is one of the few that may stand just below the header."""
        if self._seen or self.line != self._unit_lines + 1:
            return False
        wordy = len(row) > 1 and not any(text.strip()[:1].isdigit() for text in row)
        first = self.line == self.header.line + 1
        if self.line > self.header.line + _MOST_UNIT_LINES:
            return False
        if not (wordy or (first and len(self.numbers) > 1)):
            return False
        self._unit_lines = self.line
        self.note(f"skipped line {self.line}, which holds units or a rule and no number")
        return True

    def _opens_block(self, row: list[str]) -> bool:
        """Whether a row with no data is the header of a further block, which is then taken."""
        if not self._rows.is_header(row, [*self._texts, *self.numbers]):
            return False
        self._splitter.header = Header(self.line, self.header.delimiter, row)
        try:
            self._rows.locate()
        except ValueError as cause:
            raise self.error(str(cause)) from None
        self.note(f"line {self.line} is the header of the rows below it")
        return True

    def _labels(self, row: list[str]) -> list[str]:
        labels = self._rows.labels(row)
        if self._guessed and not all(map(str.isascii, labels)):
            self.note(f"not UTF-8, so read as {LEGACY}; if wrong, set {self.section}.encoding")
            self._guessed = False
        return labels

    def _block(self, grid: Grid) -> Block | None:
        # The first row of data, and the first label that is not ASCII, are looked at singly.
        if not self._seen or (self._guessed and not grid.data.isascii()):
            return None
        if (found := self._rows.block(grid)) is None:
            return None
        self._damage.rows += found[1]
        return found[0]


def _gathered(rows: list[tuple[int, list[str], list[float]]]) -> list[Block]:
    """Empties `rows` into at most one block."""
    if not rows:
        return []
    lines, texts, numbers = zip(*rows, strict=True)
    rows.clear()
    return [
        Block(np.array(lines, float), [*map(list, zip(*texts, strict=True))], np.array(numbers))
    ]


def _joined(parts: list[Block]) -> Block:
    lines, texts, numbers = zip(*parts, strict=True)
    columns = [[text for part in column for text in part] for column in zip(*texts, strict=True)]
    return Block(np.concatenate(lines), columns, np.concatenate(numbers))
