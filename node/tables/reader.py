"""A table file, streamed: finding its header, and telling data rows from the rest."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from difflms.node.tables import cells as cell
from difflms.node.tables.text import LEGACY, detect_encoding, lines
from difflms.protocol.errors import InputError, suggestion
from difflms.protocol.feeds import Dialect

HEADER_LINES = 200

_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum(me)?|mean|average|gesamt|count|end of \w+)\b[^\d]*", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    line: int  # 0 where the file has none
    delimiter: str
    names: list[str]

    def place(self, column: str) -> int | None:
        """An exact match wins, so that columns `t` and `T` can both be used."""
        for form in (cell.label, cell.fold):
            found = [i for i, name in enumerate(self.names) if form(name) == form(column)]
            if len(found) > 1:
                raise ValueError(f'two columns are named "{column}"; rename one')
            if found:
                return found[0]
        return None


def candidates(line: str, number: int, stated: str | None) -> Iterator[Header]:
    """The line as a header, under each delimiter that it may have."""
    for delimiter in [stated] if stated else cell.DELIMITERS:
        names = cell.split(line, delimiter)
        if delimiter == " " and names[:1] == ["#"]:
            names = names[1:]
        while names and not names[-1].strip():
            names.pop()
        yield Header(number, delimiter, names)


def opening_lines(path: Path, encoding: str) -> list[str]:
    with closing(lines(path, encoding)) as text:  # type: ignore[type-var]
        return list(itertools.islice(text, HEADER_LINES))


def find_header(path: Path, dialect: Dialect, columns: Sequence[str]) -> Header:
    """The first line that has all of `columns`."""
    encoding = detect_encoding(path, dialect.encoding)
    wanted = {cell.fold(column) for column in columns}
    best, best_score = None, (0, False, 0)
    for number, line in enumerate(opening_lines(path, encoding), 1):
        for header in candidates(line, number, dialect.delimiter):
            found = len(wanted & set(map(cell.fold, header.names)))
            comment = line.lstrip().startswith("#")
            if found == len(wanted) and not (comment or header.delimiter == " "):
                return header
            # A title or comment may mention every column, so a true header beats it.
            plain = header.delimiter != " "
            score = (found, plain, len(header.names) if found < len(wanted) else number)
            if header.names and (score[:2] > best_score[:2] or (found and score > best_score)):
                best, best_score = header, score
    if best is None:
        raise InputError(f"{path}: the file is empty")
    if best_score[0] == len(wanted):
        return best
    names = [cell.label(name) for name in best.names]
    absent = next(c for c in columns if cell.fold(c) not in map(cell.fold, names))
    hint = suggestion(absent, [name[:40] for name in names[:500]])
    if encoding == LEGACY and not absent.isascii():
        hint += f" (the file was read as {LEGACY}; if that is wrong, set encoding)"
    raise InputError(f'{path}, line {best.line}: there is no column "{absent}"{hint}')


class Table:
    """Rows of some text columns and some number columns. What it passes over is in `notes`."""

    def __init__(
        self,
        path: Path,
        dialect: Dialect,
        *,
        numbers: Sequence[str],
        texts: Sequence[str] = (),
        header: Header | None = None,
        section: str = "data",
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        self.line = 0
        self._section = section
        self._dialect = dialect
        self._encoding = detect_encoding(path, dialect.encoding)
        self._guessed = self._encoding == LEGACY and not dialect.encoding
        self._header = header or find_header(path, dialect, [*texts, *numbers])
        self._columns = numbers
        self._texts, self._numbers = self._places(texts), self._places(numbers)
        self._reader = cell.Numbers(dialect.missing, dialect.decimal or self._detect_mark())
        if self._header.line > 1:
            self._note(f"skipped {self._header.line - 1} line(s) above the header")

    def reopened(self, texts: Sequence[str]) -> "Table":
        """The same table from its start, with other text columns."""
        return Table(
            self.path, self._dialect, numbers=self._columns, texts=texts, header=self._header
        )

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def rows(self) -> Iterator[tuple[list[str], list[float]]]:
        """A row that is no data is passed over at the top or the end, and an error elsewhere."""
        width, numbers = len(self._header.names), self._numbers
        stray: list[tuple[int, str]] = []
        seen = False
        for row in self._split():
            values = None
            if len(row) == width and not (row[0][:1].isalpha() and self._is_total(row)):
                values = self._reader.read_plain([row[i] for i in numbers]) or None
            if values is None:
                try:
                    values = self._read(row)
                except _NotDataError as cause:
                    stray.append((self.line, str(cause)))
                    if len(stray) > 20:
                        self.line = stray[0][0]
                        raise self.error(stray[0][1]) from None
                    continue
            if stray:
                self._pass_over(stray, seen)
            seen = True
            texts = [cell.label(row[i]) for i in self._texts]
            if self._guessed and not all(map(str.isascii, texts)):
                self._note(
                    f"not UTF-8, so read as {LEGACY}; if wrong, set {self._section}.encoding"
                )
                self._guessed = False
            yield texts, values
        if stray and not seen:
            self.line = stray[0][0]
            raise self.error(stray[0][1])
        if stray:
            self._note(f"skipped {len(stray)} footer line(s), from line {stray[0][0]}")

    def _pass_over(self, stray: list[tuple[int, str]], seen: bool) -> None:
        line, cause = stray[0]
        if seen or len(stray) > 1 or not self._is_units(line):
            self.line = line
            raise self.error(cause)
        self._note(f"skipped line {line}, which holds units or a rule and no number")
        stray.clear()

    def _is_units(self, line: int) -> bool:
        return len(self._numbers) > 1 and line == self._header.line + 1

    def _is_total(self, row: list[str]) -> bool:
        """A label such as Total, with an empty cell in some text column or no such column."""
        if not _TOTAL.fullmatch(row[0].strip()):
            return False
        texts = self._texts
        return 0 not in texts or any(i >= len(row) or not row[i].strip() for i in texts)

    def _read(self, row: list[str]) -> list[float]:
        width, count = len(self._header.names), len(row)
        if self._is_total(row):
            raise _NotDataError(f"{row[0].strip()!r} is a summary among the data; remove the line")
        row += [""] * (width - count)
        values, faults = [], []
        for column, place in zip(self._columns, self._numbers, strict=True):
            try:
                values.append(self._reader.read(row[place]))
            except ValueError as cause:
                faults.append(
                    f'column "{column}": {cause}; correct it, or if it marks a missing value '
                    f"add it to {self._section}.missing (the decimal mark is set by "
                    f"{self._section}.decimal)"
                )
        no_number = all(value != value for value in values)
        shape = f"{count} cell(s) where the header has {width}"
        if any(extra.strip() for extra in row[width:]):
            advice = "; quote cells that hold the delimiter, such as decimal commas"
            wordy = not self._numbers and self._header.delimiter == " "
            if (no_number and self._numbers) or wordy or (self._header.delimiter == " " and faults):
                raise _NotDataError(shape + advice)
            raise self.error(shape + advice)
        if no_number and (faults or (count < width and count == 1)):
            raise _NotDataError(faults[0] if faults else shape)
        if faults:
            raise self.error(faults[0])
        if count < width and self._header.delimiter == " ":
            raise self.error(f"{shape}; between spaces, write NA for a missing value")
        prose = " " in row[0].strip() and width > 1 and not "".join(row[1:]).strip()
        if no_number and prose and 0 not in self._texts:
            raise _NotDataError("this line holds only a remark; remove it or begin it with #")
        return values

    def _split(self) -> Iterator[list[str]]:
        """The rows below the header, without empty ones, comments and repeats of the header."""
        header, comments = self._header, 0
        text = itertools.islice(lines(self.path, self._encoding), header.line, None)
        reader = cell.splitter(text, header.delimiter)
        first, width = header.names[0], len(header.names)
        try:
            for row in reader:
                previous, self.line = self.line, header.line + reader.line_num
                if self.line > max(previous, header.line) + 1:
                    self._check_quotes(row, max(previous, header.line) + 1)
                lead = row[0].strip() if row else ""
                if (not lead and not "".join(row).strip(" \t\x1a\u00a0")) or lead == "\x1a":
                    continue
                if lead[:1] == "#" and _is_comment(row, width):
                    comments += 1
                    continue
                if lead == first and header.line and row[:width] == header.names:
                    self._note(f"skipped the repeated header on line {self.line}")
                    continue
                yield row
        except csv.Error:
            raise self.error("a quote is never closed") from None
        if comments:
            self._note(f"skipped {comments} comment line(s)")

    def _check_quotes(self, row: list[str], line: int) -> None:
        """A cell may span lines, but not swallow what look like whole rows."""
        header = self._header
        spanning = next((text for text in row if "\n" in text), "")
        if spanning.count(header.delimiter) >= max(1, len(header.names) - 1):
            self.line = line
            raise self.error("a quote is never closed")

    def _detect_mark(self) -> str:
        """The first number that can be read only one way settles the decimal mark."""
        doubtful = ""
        if self._numbers:
            for row in self._split():
                for text in (row[i] for i in self._numbers if i < len(row)):
                    mark = cell.decimal_mark(text)
                    if mark == "?":
                        doubtful = doubtful or text.strip()
                    elif mark:
                        return self._rewind(mark)
        delimiter = self._header.delimiter
        if "," in doubtful and delimiter == ";":
            return self._rewind(",")
        if "," in doubtful or (doubtful and delimiter == ";"):
            raise InputError(
                f'{self.path}: "{doubtful}" may have a decimal mark or a thousands separator; '
                f'set {self._section}.decimal to "." or ","'
            )
        return self._rewind(".")

    def _rewind(self, mark: str) -> str:
        self.line = 0
        self.notes.clear()
        return mark

    def _places(self, columns: Sequence[str]) -> list[int]:
        try:
            return [self._header.place(column) or 0 for column in columns]
        except ValueError as cause:
            raise InputError(f"{self.path}, line {self._header.line}: {cause}") from None

    def _note(self, text: str) -> None:
        if len(self.notes) < 10:
            self.notes.append(f"{self.path.name}: {text}")


def _is_comment(row: list[str], width: int) -> bool:
    """A row that begins with "#1" or "#N/A" is data."""
    return len(row) != width or row[0].strip()[1:2] in ("", " ") or not "".join(row[1:])


class _NotDataError(Exception):
    """The row holds no data. Whether that is an error depends on where it stands."""
