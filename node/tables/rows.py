"""What one split line of a table is: data, damaged data, or something else."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...protocol.errors import count
from ...protocol.names import tidy
from ...protocol.vectors import Array
from . import cells as cell
from .header import Header
from .plain import Grid
from .splitting import Splitter, is_empty

_TOTAL = re.compile(r"((grand |sub)?totals?|gesamt|end of \w+)\b[^\d]*", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(sum(me)?|count|mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev)\b[^\d]*",
    re.IGNORECASE,
)
_WORD = re.compile(r"[<>#*]?[A-Za-z][A-Za-z/_ .!]{0,15}|[<>]\S{0,8}[A-Za-z]|\*+")


class Block(NamedTuple):
    lines: Array
    texts: list[list[str]]  # by column
    numbers: Array  # (rows, columns)


class Wanted(NamedTuple):
    """The columns and rows to read. `Table` says what each means."""

    texts: Sequence[str]
    numbers: Sequence[str]
    bounded: Collection[str]
    only: Collection[str] | None
    where: Mapping[str, str]


class NotDataError(Exception):
    """The row holds no data. Whether that is damage depends on where it stands."""


class DamagedError(Exception):
    """`values` are the row's numbers, if its other cells can still be trusted."""

    def __init__(self, problem: str, values: list[float] | None = None) -> None:
        super().__init__(problem)
        self.values = values


class RowReader:
    """Reads the rows that `splitter` gives, under whichever header it has at the time."""

    def __init__(
        self, splitter: Splitter, wanted: Wanted, reader: cell.Numbers, section: str
    ) -> None:
        self._splitter, self._wanted, self._reader = splitter, wanted, reader
        self._section = section
        self.wordy_start = True  # whether the first column holds words
        self.words = Counter[str]()  # that stood in the place of numbers
        self._short_rows = 0
        self.locate()

    def locate(self) -> None:
        """Find the columns in the current header. Raises ValueError if one is there twice."""
        header, wanted = self._splitter.header, self._wanted
        self._texts = [header.place(column) or 0 for column in wanted.texts]
        self._numbers = [header.place(column) or 0 for column in wanted.numbers]
        self._where = [(header.place(name) or 0, tidy(text)) for name, text in wanted.where.items()]

    def labels(self, row: list[str]) -> list[str]:
        return [tidy(row[i]) for i in self._texts]

    def is_chosen(self, row: list[str]) -> bool:
        return all(tidy(row[place]) == text for place, text in self._where)

    def has_numbers(self, row: list[str]) -> bool:
        """Whether this is one of the rows whose numbers are read."""
        only = self._wanted.only
        return self.is_chosen(row) and (only is None or tidy(row[self._texts[0]]) in only)

    def is_header(self, row: list[str], columns: Sequence[str]) -> bool:
        header = self._splitter.header
        if len(row) < len(header.names) - 1 and header.delimiter == " ":
            return False  # a sentence may mention every column
        return {*map(cell.fold, columns)} <= {*map(cell.fold, row)}

    def read(self, row: list[str]) -> list[float] | None:
        """None for a comment that is as wide as the data. A short row is filled up."""
        header, found, lead = self._splitter.header, len(row), row[0].strip()
        width = len(header.names)
        if lead[:1].isalpha() and self._is_total(lead):
            raise NotDataError(f"{lead!r} is a summary among the data; remove the line")
        row += [""] * (width - found)
        if found == width and self._wanted.only is None and not self._where:
            cells = [row[i] for i in self._numbers]
            if (quick := self._reader.read_plain(cells, self._wanted.numbers)) is not None:
                return quick
        cut = found < width and self._is_cut(row, found - 1)
        values, fault = self._values(row, ends_early=cut or self._splitter.unterminated)
        empty = all(value != value for value in values)
        if empty and (fault or 0 not in self._texts) and cell.is_comment(lead):
            return None
        shape = f"{count(found, 'cell')} where the header has {width}"
        spaced = header.delimiter == " "
        # A row with no number at all, or a sentence cut up at its spaces, may be a footer.
        wordy = empty or (spaced and fault and found != width)
        in_place = found == width
        if any(extra.strip() for extra in row[width:]):
            fault = f"{shape}; quote cells that hold the delimiter, such as decimal commas"
        elif found < width and spaced:
            fault = fault or f"{shape}; between spaces, write NA for a missing value"
        elif found < width and found == 1 and wordy:
            fault = fault or f"{shape}; complete the row, or begin it with # to make it a comment"
        elif cut and not empty:
            fault = fault or f"{shape}, and the last seems to be cut short"
        else:
            in_place = True
        if fault and wordy:
            raise NotDataError(fault)
        if fault:
            raise DamagedError(fault, values if in_place else None)
        return values

    def block(self, grid: Grid) -> tuple[Block, int] | None:
        """The lines as `read` would take them, if there is nothing special about any.

        With them comes the number of rows whose numbers were read.
        """
        header, only = self._splitter.header, self._wanted.only
        first = header.names[0].strip()
        if first[:1].isdigit() or self._reader.has_units:
            return None
        for lead in grid.wordy_leads():
            if lead.startswith(("#", "\x1a")) or lead == first != "" or self._is_total(lead):
                return None
        if (only is not None or self._where) and self._may_hold_header(grid, header):
            return None
        texts, chosen = [*map(grid.labels, self._texts)], np.ones(len(grid), bool)
        for place, text in self._where:
            chosen &= [label == text for label in grid.labels(place)]
        wanted = chosen if only is None else chosen & [label in only for label in texts[0]]
        if (numbers := grid.numbers(self._numbers, self._reader, wanted)) is None:
            return None
        empty = np.flatnonzero(np.isnan(numbers).all(axis=1))
        doubtful = empty[~grid.filled([*filter(None, self._texts + self._numbers)], empty)]
        for row in map(grid.row, doubtful.tolist()):
            if is_empty(row) or is_remark(row):
                return None
        if only is None:
            present = (np.abs(numbers) > 0).any(axis=0)
            self._reader.saw_bare(np.compress(present, self._wanted.numbers).tolist())
        else:
            self._reader.saw_bare(
                {texts[0][row] for row in np.flatnonzero(np.abs(numbers[:, 0]) > 0)}
            )
        lines = np.arange(len(grid), dtype=float) + self._splitter.line + 1
        block = Block(lines, texts, numbers)
        if self._where:
            kept = np.flatnonzero(chosen).tolist()
            block = Block(lines[kept], [[own[i] for i in kept] for own in texts], numbers[kept])
        return block, int(np.count_nonzero(wanted))

    def may_end_early(self, row: list[str]) -> bool:
        """Whether the file stops at a number that lacks the decimals of the one above it."""
        last, above = len(self._splitter.header.names) - 1, self._splitter.above
        if not (self._splitter.unterminated and last in self._numbers and last < len(above)):
            return False
        whole, mark, _ = above[last].strip().partition(self._reader.mark)
        digits = row[last].strip()
        return bool(mark) and digits.lstrip("-").isdigit() and len(digits) <= len(whole)

    def _may_hold_header(self, grid: Grid, header: Header) -> bool:
        places = self._texts + self._numbers
        return all(header.names[i].strip().encode() in grid.data for i in places)

    def _is_total(self, label: str) -> bool:
        """A label such as Total, or such as Max in a column that otherwise holds no words."""
        if self.wordy_start and 0 in self._texts:
            return label.casefold() in ("total", "grand total")
        return bool(
            _TOTAL.fullmatch(label) or (not self.wordy_start and _STATISTIC.fullmatch(label))
        )

    def _is_cut(self, row: list[str], last: int) -> bool:
        """Whether a short row ends within a number. Some programs only leave out empty cells."""
        self._short_rows += 1
        above = self._splitter.above
        rare = 20 * self._short_rows < self._splitter.line
        shorter = last < len(above) and len(row[last]) < len(above[last])
        return rare and last in self._numbers and (shorter or self._splitter.unterminated)

    def _values(self, row: list[str], ends_early: bool) -> tuple[list[float], str]:
        """The row's numbers, and what is wrong with the first cell that is none."""
        wanted = self._wanted
        if not self.has_numbers(row):
            names = [*wanted.texts[:1], *wanted.numbers, *wanted.where]
            heading = cell.is_comment(row[0].strip()) or self.is_header(row, names)
            return [math.nan] * len(self._numbers), "it holds no data" if heading else ""
        values, fault = [], ""
        for column, place in zip(wanted.numbers, self._numbers, strict=True):
            quantity = column if wanted.only is None else tidy(row[self._texts[0]])
            try:
                values.append(self._reader.read(row[place], column in wanted.bounded, quantity))
            except ValueError as cause:
                if isinstance(cause, cell.MixedUnitsError) and not ends_early:
                    raise
                values.append(math.nan)
                if _WORD.fullmatch(word := row[place].strip()) and len(self.words) < 10:
                    self.words[word] += any(text.strip()[:1].isdigit() for text in row)
                fault = fault or (
                    f'column "{column}": {cause}; correct it, or if it marks a missing value '
                    f"add it to {self._section}.missing (the decimal mark is set by "
                    f"{self._section}.decimal)"
                )
        return values, fault


def is_remark(row: list[str]) -> bool:
    """Several words in the first cell, and nothing in the others."""
    return len(row) > 1 and len(row[0].split()) > 2 and not "".join(row[1:]).strip()
