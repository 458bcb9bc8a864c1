"""Finding a table's header and delimiter, below whatever title or comments it has."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from ...protocol.errors import InputError, count, suggestion
from ...protocol.feeds import Dialect
from ...protocol.names import tidy
from . import cells as cell
from .text import LEGACY, TextFile

HEADER_LINES = 200

_OPENS_CELL = re.compile(r'(?:^|[,;\t|]) *"[^"]*$')
_CLOSES_CELL = re.compile(r'[^"]*" *(?:[,;\t|]|$)')
_LINES_IN_A_ROW = 12


@dataclass(frozen=True)
class Header:
    line: int  # its last, or 0 where the file has none
    delimiter: str
    names: list[str]

    @property
    def first_line(self) -> int:
        return self.line - sum(name.count("\n") for name in self.names)

    def place(self, column: str) -> int | None:
        """An exact match wins, so that columns `t` and `T` can both be used."""
        for key in ((True, tidy(column)), (False, cell.fold(column))):
            found = self._places.get(key, [])
            if len(found) > 1:
                raise ValueError(f'two columns are named "{column}"; rename one')
            if found:
                return found[0]
        return None

    @cached_property
    def _places(self) -> dict[tuple[bool, str], list[int]]:
        places: dict[tuple[bool, str], list[int]] = {}
        for i, name in enumerate(self.names):
            for key in ((True, tidy(name)), (False, cell.fold(name))):
                places.setdefault(key, []).append(i)
        return places


def candidates(line: str, number: int, stated: str | None) -> Iterator[Header]:
    """The line as a header, under each delimiter that it may have."""
    for delimiter in [stated] if stated else cell.DELIMITERS:
        names = cell.split(line, delimiter)
        if delimiter == " " and names[:1] == ["#"]:
            names = names[1:]
        while names and not names[-1].strip():
            names.pop()
        yield Header(number, delimiter, names)


def opening_lines(file: TextFile) -> list[str]:
    """A row whose cells span lines stands in the place of its last line, after empty ones."""
    with closing(file.batches(HEADER_LINES)) as text:  # type: ignore[type-var]
        lines = [line.replace("\0", "") for line in itertools.islice(text, HEADER_LINES)]
    for first, line in enumerate(lines):
        if line.count('"') % 2 == 0 or not _OPENS_CELL.search(line):
            continue
        for last in range(first + 1, min(first + _LINES_IN_A_ROW, len(lines))):
            if '"' in lines[last] and not _CLOSES_CELL.match(lines[last]):
                break
            if lines[last].count('"') % 2:
                whole = "".join(lines[first : last + 1])
                lines[first : last + 1] = [""] * (last - first) + [whole]
                break
    return lines


def find_header(
    file: TextFile,
    dialect: Dialect,
    columns: Sequence[str],
    optional: Collection[str] = (),
    section: str = "data",
) -> Header:
    """The first line that has all of `columns`, or else the most, if it lacks only `optional`."""
    path = file.path
    if dialect.columns:
        return _stated_header(file, dialect, columns, optional, section)
    wanted = {cell.fold(column) for column in columns}
    best, best_score = None, (0, False, 0)
    for number, line in enumerate(opening_lines(file), 1):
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
    absent = _absent(best.names, columns, optional)
    if absent is None:
        return best
    hint = suggestion(absent, [tidy(name)[:40] for name in best.names[:500]])
    if not best_score[0] and any(name.strip()[:1].isdigit() for name in best.names):
        hint = f"; if the file has no header, name its columns in {section}.columns"
    if file.encoding == LEGACY and not absent.isascii():
        hint += f" (the file was read as {LEGACY}; if that is wrong, set encoding)"
    raise InputError(f'{path}, line {best.line}: there is no column "{absent}"{hint}')


def _absent(names: list[str], columns: Sequence[str], optional: Collection[str]) -> str | None:
    """A column that `names` must have and lacks. At least one must be there."""
    known = set(map(cell.fold, names))
    lacking = [column for column in columns if cell.fold(column) not in known]
    needed = lacking if len(lacking) == len(columns) else (c for c in lacking if c not in optional)
    return next(iter(needed), None)


def _stated_header(
    file: TextFile,
    dialect: Dialect,
    columns: Sequence[str],
    optional: Collection[str],
    section: str,
) -> Header:
    """The names in `dialect`, under the delimiter that gives most lines that many cells."""
    if (absent := _absent(dialect.columns, columns, optional)) is not None:
        hint = suggestion(absent, dialect.columns)
        raise InputError(f'{section}.columns has no "{absent}"{hint}')
    path = file.path
    shapes = [
        (row.delimiter, len(row.names), len(cell.split(line, row.delimiter)), number)
        for number, line in enumerate(opening_lines(file))
        if line.strip() and not line.lstrip().startswith("#")
        for row in candidates(line, 0, dialect.delimiter)
    ]
    if not shapes:
        raise InputError(f"{path}: the file is empty")
    left_out = set(map(cell.fold, optional))
    for names in (dialect.columns, [n for n in dialect.columns if cell.fold(n) not in left_out]):
        # Empty cells at the end of a line may be values that are missing, or nothing.
        fits = [(mark, at) for mark, least, most, at in shapes if least <= len(names) <= most]
        votes = Counter(mark for mark, _ in fits if len(names) > 1 or mark == shapes[0][0])
        if votes and 2 * max(votes.values()) >= len({shape[3] for shape in shapes}):
            return Header(0, max(votes, key=votes.__getitem__), names)
    widest = max(shape[1] for shape in shapes)
    raise InputError(
        f"{path}: its lines have {count(widest, 'cell')}, but {section}.columns names "
        f"{len(dialect.columns)}; name every column, in order"
    )
