"""The rows below a table's header, without empty ones, comments and repeats of the header."""

import csv
import io
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from ...protocol.errors import InputError, count
from . import cells as cell
from . import plain
from .header import Header
from .text import TextFile

T = TypeVar("T")

_LINES_IN_A_CELL = 200


class Broken(NamedTuple):
    """A line that cannot be split into cells."""

    problem: str


class Splitter:
    """One pass over a file. `line` is the last one read."""

    def __init__(self, file: TextFile, header: Header) -> None:
        self.header = header  # a later block of the file may bring its own
        self.line = 0
        self.comments = 0
        self.above: list[str] = []  # the row before the latest
        self._path = file.path
        self._repeats: list[int] = []
        self._batches = file.batches(header.line + 1)
        self._pending: deque[str] = deque()
        self._taken: list[str] = []  # the lines of the latest row

    @property
    def unterminated(self) -> bool:
        """Whether the file ends within the latest row's line."""
        return bool(self._taken) and not self._taken[-1].endswith("\n")

    def notes(self) -> Iterator[str]:
        for line in self._repeats:
            yield f"skipped the repeated header on line {line}"
        if self.comments:
            yield f"skipped {count(self.comments, 'comment line')}"

    def rows(self, at_once: Callable[[plain.Grid], T | None]) -> Iterator[list[str] | Broken | T]:
        """Ordinary lines are offered to `at_once`. What it makes of them stands for their rows."""
        deque(itertools.islice(self._lines(), self.header.line), maxlen=0)
        reader = cell.splitter(self._lines(), self.header.delimiter)
        while self._pending or (text := next(self._batches, "")):
            if not self._pending:
                grid = plain.grid(text, len(self.header.names), self.header.delimiter)
                if grid and (made := at_once(grid)) is not None:
                    yield made
                    self.line += len(grid)
                    self.above = grid.row(-1)
                    continue
                self._pending.extend(io.StringIO(text))
            self._taken.clear()
            try:
                row = next(reader)
            except csv.Error:
                row = None
            if row is None or (len(self._taken) > 1 and self._swallows_rows(row)):
                # Only the line with the stray quote is lost. Those after it are read again.
                self._pending.extendleft(reversed(self._taken[1:]))
                self.line -= len(self._taken) - 1
                reader = cell.splitter(self._lines(), self.header.delimiter)
                if not self._taken[0].startswith("#"):
                    yield Broken("a quote is never closed")
            elif "\0" in self._taken[0]:
                yield Broken("it holds zero bytes, as a power cut leaves them")
            elif self._counts(row):
                self._check_export(row)
                yield row
                self.above = row

    def _lines(self) -> Iterator[str]:
        while self._pending or (text := next(self._batches, "")):
            if not self._pending:
                self._pending.extend(io.StringIO(text))
            if len(self._taken) > _LINES_IN_A_CELL:
                raise csv.Error
            self.line += 1
            self._taken.append(self._pending.popleft())
            yield self._taken[-1]

    def _counts(self, row: list[str]) -> bool:
        names = self.header.names
        lead = row[0].strip() if row else ""
        if is_empty(row) or lead == "\x1a":
            return False
        # A row that begins with "#1" or "#N/A" may be data.
        if lead[:1] == "#" and (
            len(row) != len(names)
            or lead[1:2] in ("", " ")
            or not "".join(row[1:])
            or cell.ANNOTATION.fullmatch(lead)
        ):
            self.comments += 1
            return False
        if lead == names[0].strip() and row[: len(names)] == names:
            if self.line > 1 and len(self._repeats) < 5:
                self._repeats.append(self.line)
            return False
        return True

    def _check_export(self, row: list[str]) -> None:
        """InfluxDB reports a failure in a table of its own, after the rows that it had sent."""
        if "reference" in self.above and [*filter(None, self.above)] == ["error", "reference"]:
            cause = next(filter(None, row))[:200]
            raise InputError(
                f'{self._path}, line {self.line}: the export failed part of the way: "{cause}"; '
                "export it again"
            )

    def _swallows_rows(self, row: list[str]) -> bool:
        """A cell may span lines, but not hold what look like whole rows."""
        width = len(self.header.names)
        spanning = next((text for text in row if "\n" in text), "")
        return spanning.count(self.header.delimiter) >= max(1, width - 1) or any(row[width:])


def is_empty(row: list[str]) -> bool:
    return not (row and row[0].strip()) and not "".join(row).strip(" \t\x1a\u00a0")
