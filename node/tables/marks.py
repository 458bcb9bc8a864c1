"""Telling a file's decimal mark. The first number that can be read only one way settles it."""

import re
from collections.abc import Iterator

from ...protocol.errors import InputError
from . import Note
from . import cells as cell
from .header import Header
from .plain import Grid
from .splitting import Broken, Splitter
from .text import TextFile

# A number with a comma, in quotes. A unit may follow it.
_QUOTED_COMMA = re.compile(r'"[^"A-DF-Za-df-z,\n]*,[-+\s]*\d[^"A-DF-Za-df-z\n]*+[^",\s]{0,12}"')


def detect_mark(file: TextFile, header: Header, places: list[int], section: str, note: Note) -> str:
    if not places or not _may_hold_commas(file, header.delimiter):
        return "."
    doubtful = ""
    for text in _cells(Splitter(file, header), places):
        mark = cell.decimal_mark(text)
        if mark == "?":
            doubtful = doubtful or text.strip()
        elif mark:
            return mark
    if "," in doubtful and header.delimiter == ";":
        note(f'read "{doubtful}" with a decimal comma; if wrong, set {section}.decimal')
        return ","
    if "," in doubtful or (doubtful and header.delimiter == ";"):
        raise InputError(
            f'{file.path}: "{doubtful}" may have a decimal mark or a thousands separator; '
            f'set {section}.decimal to "." or ","'
        )
    return "."


def _may_hold_commas(file: TextFile, delimiter: str) -> bool:
    """Between commas, a number can hold one only in quotes."""
    sign = _QUOTED_COMMA.search if delimiter == "," else re.compile(",").search
    return delimiter == ";" or any(map(sign, file.batches()))


def _cells(splitter: Splitter, places: list[int]) -> Iterator[str]:
    def unmarked(grid: Grid) -> list[str] | None:
        texts = b"".join(b"".join(grid.cells(place)) for place in places)
        return None if b"." in texts or b"," in texts else []

    for row in splitter.rows(unmarked):
        # A row with too many cells is damaged, and so is no witness.
        if not isinstance(row, Broken) and not any(row[len(splitter.header.names) :]):
            yield from (row[place] for place in places if place < len(row))
