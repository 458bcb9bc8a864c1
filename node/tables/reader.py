"""A table file, streamed: telling data rows from the rest."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocol.errors import InputError, count
from ...protocol.feeds import Dialect
from ...protocol.names import tidy
from ...protocol.vectors import Array
from . import cells as cell
from .header import Header, find_header
from .marks import detect_mark
from .plain import Grid
from .splitting import Splitter, is_empty
from .text import LEGACY, detect_encoding

Row = tuple[list[str], list[float]]

_BLOCK_CELLS = 1 << 15
_MOST_FOOTER_LINES = 20
_TOTAL = re.compile(r"((grand |sub)?totals?|gesamt|end of \w+)\b[^\d]*", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(sum(me)?|count|mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev)\b[^\d]*",
    re.IGNORECASE,
)


class Block(NamedTuple):
    lines: Array
    texts: list[list[str]]  # by column
    numbers: Array  # (rows, columns)


class Table:
    """Rows of some text columns and some number columns. What it passes over is in `notes`.

    The `optional` number columns may be absent, and the `bounded` ones read a value past the
    limit as missing. With `only`, numbers are read just where the first text is one of those.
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
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        self.line = 0
        self._section, self._dialect = section, dialect
        self._encoding = detect_encoding(path, dialect.encoding)
        self._guessed = self._encoding == LEGACY and not dialect.encoding
        self.header = header or find_header(path, dialect, [*texts, *numbers], optional)
        self._labelled, self._bounded, self._only = texts, bounded, only
        self._splitter = Splitter(path, self._encoding, self.header)
        self._seen = False  # whether a row of data has come
        self._holds_units = False  # whether the line below the header may
        self._wordy_start = True  # whether the first column holds words
        self.numbers = [name for name in numbers if self._place(name) is not None]
        self._locate()
        mark = dialect.decimal or detect_mark(
            path, self._encoding, self.header, self._numbers, section, self._note
        )
        self._reader = cell.Numbers(dialect.missing, mark)
        if self.header.line > 1:
            self._note(f"skipped {count(self.header.line - 1, 'line')} above the header")

    def reopened(self, texts: Sequence[str]) -> "Table":
        """The same table from its start, with other text columns and no numbers."""
        return Table(self.path, self._dialect, numbers=[], texts=texts, header=self.header)

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {problem}")

    def skip(self, line: int, problem: str) -> None:
        """Report a line that cannot be used."""
        raise self.error(problem, line)

    def rows(self) -> Iterator[Row]:
        return (entry for entry in self._entries(quickly=False) if not isinstance(entry, Block))

    def blocks(self) -> Iterator[Block]:
        """The same rows, many at a time."""
        parts: list[Block] = []
        rows: list[tuple[int, list[str], list[float]]] = []
        size, held = _BLOCK_CELLS // (1 + len(self._texts) + len(self._numbers)), 0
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
        doubtful: list[tuple[int, Row | str]] = []  # a footer, unless data follows
        for row in self._splitter.rows(self._block if quickly else lambda _: None):
            if isinstance(row, Block):
                yield from self._settle(doubtful)
                yield row
                continue
            self.line = self._splitter.line
            try:
                values = self._read(row)
            except _NotDataError as cause:
                if not self._opens_block(row):
                    doubtful.append((self.line, str(cause)))
                if len(doubtful) > _MOST_FOOTER_LINES:
                    yield from self._settle(doubtful)
                continue
            if values is None:
                self._splitter.comments += 1
            elif self._seen and _is_remark(row) and len(doubtful) < _MOST_FOOTER_LINES:
                doubtful.append((self.line, (self._labels(row), values)))
            else:
                if doubtful:
                    yield from self._settle(doubtful)
                if not self._seen:
                    self._seen, self._wordy_start = True, row[0].strip()[:1].isalpha()
                yield self._labels(row), values
        for text in self._splitter.notes():
            self._note(text)
        if not self._seen:
            self._seen = True
            yield from self._settle(doubtful)
        if doubtful:
            self._note(f"skipped {count(len(doubtful), 'footer line')}, from line {doubtful[0][0]}")

    def _settle(self, doubtful: list[tuple[int, Row | str]]) -> Iterator[Row]:
        """These lines are no footer after all."""
        current = self.line
        for self.line, found in doubtful:
            if not isinstance(found, str):
                yield found
            elif self._seen or self.line != self.header.line + 1 or not self._holds_units:
                raise self.error(found)
            else:
                self._note(f"skipped line {self.line}, which holds units or a rule and no number")
        self.line = current
        doubtful.clear()

    def _opens_block(self, row: list[str]) -> bool:
        """Whether a row with no data is the header of a further block, which is then taken."""
        if self.line == self.header.line + 1:
            wordy = len(row) > 1 and not any(text.strip()[:1].isdigit() for text in row)
            self._holds_units = wordy or len(self._numbers) > 1
        header = Header(self.line, self.header.delimiter, row)
        if len(row) < len(self.header.names) - 1 and header.delimiter == " ":
            return False  # a sentence may mention every column
        if opens := self._is_header(row):
            self._splitter.header = header
            self._locate()
            self._note(f"line {self.line} is the header of the rows below it")
        return opens

    def _is_header(self, row: list[str]) -> bool:
        return {*map(cell.fold, [*self._labelled, *self.numbers])} <= {*map(cell.fold, row)}

    def _labels(self, row: list[str]) -> list[str]:
        labels = [tidy(row[i]) for i in self._texts]
        if self._guessed and not all(map(str.isascii, labels)):
            self._note(f"not UTF-8, so read as {LEGACY}; if wrong, set {self._section}.encoding")
            self._guessed = False
        return labels

    def _is_total(self, label: str) -> bool:
        """A label such as Total, or such as Max in a column that otherwise holds no words."""
        if self._wordy_start and 0 in self._texts:
            return label.casefold() in ("total", "grand total")
        return bool(
            _TOTAL.fullmatch(label) or (not self._wordy_start and _STATISTIC.fullmatch(label))
        )

    def _block(self, grid: Grid) -> Block | None:
        """The lines as `_read` would take them, if there is nothing special about any."""
        first = self._splitter.header.names[0].strip()
        if not self._seen or self._guessed or first[:1].isdigit():
            return None
        for lead in grid.wordy_leads():
            if lead.startswith(("#", "\x1a")) or lead == first != "" or self._is_total(lead):
                return None
        texts, wanted = [*map(grid.labels, self._texts)], np.ones(len(grid), bool)
        if self._only is not None:
            names = self._splitter.header.names
            if all(names[i].strip().encode() in grid.data for i in self._texts + self._numbers):
                return None  # it may hold another header
            wanted[:] = [label in self._only for label in texts[0]]
        if (numbers := grid.numbers(self._numbers, self._reader, wanted)) is None:
            return None
        empty = np.flatnonzero(np.isnan(numbers).all(axis=1))
        doubtful = empty[~grid.filled([*filter(None, self._texts + self._numbers)], empty)]
        for row in map(grid.row, doubtful.tolist()):
            if is_empty(row) or _is_remark(row):
                return None
        return Block(np.arange(len(grid), dtype=float) + self._splitter.line + 1, texts, numbers)

    def _read(self, row: list[str]) -> list[float] | None:
        """None for a comment that is as wide as the data."""
        width, found, lead = len(self._splitter.header.names), len(row), row[0].strip()
        if lead[:1].isalpha() and self._is_total(lead):
            raise _NotDataError(f"{lead!r} is a summary among the data; remove the line")
        row += [""] * (width - found)
        if found == width and self._only is None:
            quick = self._reader.read_plain([row[i] for i in self._numbers])
            if quick is not None:
                return quick
        values, fault = self._values(row)
        empty = all(value != value for value in values)
        if empty and (fault or 0 not in self._texts) and cell.is_comment(lead):
            return None
        shape = f"{count(found, 'cell')} where the header has {width}"
        spaced = self.header.delimiter == " "
        # A row with no number at all, or a sentence cut up at its spaces, may be a footer.
        wordy = empty or (spaced and fault and found != width)
        if any(extra.strip() for extra in row[width:]):
            fault = f"{shape}; quote cells that hold the delimiter, such as decimal commas"
        elif found < width and spaced:
            fault = fault or f"{shape}; between spaces, write NA for a missing value"
        elif found < width and found == 1 and wordy:
            fault = fault or f"{shape}; complete the row, or begin it with # to make it a comment"
        if fault:
            raise _NotDataError(fault) if wordy else self.error(fault)
        return values

    def _values(self, row: list[str]) -> tuple[list[float], str]:
        """The row's numbers, and what is wrong with the first cell that is none."""
        if self._only is not None and tidy(row[self._texts[0]]) not in self._only:
            heading = cell.is_comment(row[0].strip()) or self._is_header(row)
            return [math.nan] * len(self._numbers), "it holds no data" * heading
        values, fault = [], ""
        for column, place in zip(self.numbers, self._numbers, strict=True):
            try:
                values.append(self._reader.read(row[place], column in self._bounded))
            except ValueError as cause:
                fault = fault or (
                    f'column "{column}": {cause}; correct it, or if it marks a missing value '
                    f"add it to {self._section}.missing (the decimal mark is set by "
                    f"{self._section}.decimal)"
                )
        return values, fault

    def _locate(self) -> None:
        self._texts = [self._place(column) or 0 for column in self._labelled]
        self._numbers = [self._place(column) or 0 for column in self.numbers]

    def _place(self, column: str) -> int | None:
        try:
            return self._splitter.header.place(column)
        except ValueError as cause:
            raise self.error(str(cause), self._splitter.header.line or 1) from None

    def _note(self, text: str) -> None:
        if len(self.notes) < 10:
            self.notes.append(f"{self.path.name}: {text}")


def _is_remark(row: list[str]) -> bool:
    """Several words in the first cell, and nothing in the others."""
    return len(row) > 1 and len(row[0].split()) > 2 and not "".join(row[1:]).strip()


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


class _NotDataError(Exception):
    """The row holds no data. Whether that is an error depends on where it stands."""
