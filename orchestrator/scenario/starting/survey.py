"""A first look at a user's table: its header, and what its names and first rows suggest."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....node.tables import cells
from ....node.tables.damage import UnreadableError
from ....node.tables.header import Header, candidates, find_header, opening_lines
from ....node.tables.reader import Table
from ....node.tables.text import TextFile
from ....protocol.errors import InputError, count
from ....protocol.feeds import Dialect
from ....protocol.names import tidy
from .logs import LogAsTable, is_log
from .names import short_name

NODE_COLUMN = re.compile(r"(node|station|sensor|site|device|mote|host)[ _-]?(id|name)?|id")
_NAMES = (
    *("_field", "entity_id", "parameter", "param", "parameter name", "parameter_name"),
    *("parametername", "pollutant", "variable", "metric", "quantity", "field", "name"),
)
_VALUES = ("_value", "state", "value", "reading", "sample measurement", "sample_measurement")
_VALUES_TOO = ("arithmetic mean", "concentration", "measurement", "val")
_HEADER_LINES = 100
_ROWS = 50


@dataclass(frozen=True)
class Survey:
    columns: dict[str, list[str]]  # each name's first cells, without the missing ones
    numeric: list[str]  # the names of those that hold numbers

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def named(self, choices: Sequence[str]) -> str | None:
        """The first of `choices` that is a column, as the file spells it."""
        spelled = {cells.fold(name): name for name in reversed(self.names)}
        return next((spelled[c] for c in map(cells.fold, choices) if c in spelled), None)

    @property
    def node_column(self) -> str | None:
        named = (n for n in self.names if n not in self.numeric or cells.fold(n) != "id")
        return next((name for name in named if NODE_COLUMN.fullmatch(cells.fold(name))), None)

    def name_and_value(self, output: str | None = None) -> tuple[str, str] | None:
        """The two columns of a table that may have one reading per row, `output` among them."""
        holding = (name for name, texts in self.columns.items() if output in texts)
        name = next(holding, None) or self.named(_NAMES)
        value = self.named(_VALUES + _VALUES_TOO)
        return (name, value) if name and value else None


def is_number(text: str, dialect: Dialect) -> bool:
    """A missing value passes too, and so does a number with its unit."""
    reader = cells.Numbers(dialect.missing, "," if cells.decimal_mark(text) == "," else ".")
    try:
        reader.read(text, quantity="")
    except ValueError:
        return False
    return True


def text_file(path: Path, dialect: Dialect) -> TextFile:
    file = TextFile(path, dialect.encoding, dialect.sheet)
    return LogAsTable(file) if not dialect.columns and is_log(file) else file


def open_table(path: Path, dialect: Dialect, **wanted: Any) -> Table:
    """As `Table`, but the file may also be a log."""
    return Table(path, dialect, file=text_file(path, dialect), **wanted)


def survey(path: Path, dialect: Dialect, output: str | None = None) -> Survey:
    """The header is the line of words that names `output`, or has the most numbers below it."""
    lines = opening_lines(text_file(path, dialect))
    wanted = cells.fold(output or "\0")
    best, best_score = None, (False, False, 0, False)
    for header in _headers(path, lines, dialect):
        found = _below(header, lines, dialect)
        comment = lines[max(header.line - 1, 0)].startswith("#")
        filled = sum(bool(found.columns[name]) for name in found.numeric)
        long = bool(found.name_and_value()) and header.delimiter != " " and len(found.names) > 2
        has_output = any(wanted in (cells.fold(name), short_name(name)) for name in found.numeric)
        score = (has_output and header.delimiter != " " and not comment, long, filled, not comment)
        if score > best_score and (long or filled):
            best, best_score = found, score
    if best and [*filter(None, best.names)] == ["error", "reference"]:  # as InfluxDB reports it
        cause = "".join(best.columns["error"][:1])[:200]
        raise InputError(f'{path}: the export failed: "{cause}"; export it again')
    if best:
        return best
    rows = [h.names for line in lines[:30] for h in candidates(line, 0, dialect.delimiter)]
    numbers = max(rows, key=lambda row: sum(is_number(text, dialect) for text in row), default=[])
    hint = f"; if it has none, name its {count(len(numbers), 'column')} in order with --columns A,B"
    if not rows:
        hint = ""
    raise InputError(f"{path}: found no header with columns of numbers below it{hint}")


def _headers(path: Path, lines: list[str], dialect: Dialect) -> Iterator[Header]:
    if dialect.columns:
        yield find_header(text_file(path, dialect), dialect, dialect.columns)
        return
    rows_of_data = 0
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for header in candidates(line, number, dialect.delimiter):
            if len(header.names) < 2:
                continue
            if not any(map(_is_bare_number, header.names)):
                yield header
            elif header.delimiter != " " and len(header.names) > 2:
                rows_of_data += 1
        if rows_of_data > 30:
            return


def _is_bare_number(text: str) -> bool:
    """A name such as "10m" or "2.5um" is none."""
    try:
        value = cells.Numbers([], "," if cells.decimal_mark(text) == "," else ".").read(text)
    except ValueError:
        return False
    return value == value


def _below(header: Header, lines: list[str], dialect: Dialect) -> Survey:
    names = [tidy(name.lstrip("#")) for name in header.names]
    names = [" ".join(name.split()) if "\n" in name else name for name in names]
    below = [line for line in lines[header.line :] if line.strip() and not line.startswith("#")]
    rows = [cells.split(line, header.delimiter) for line in below[:_ROWS]]
    rows = [row for row in rows if row != header.names]
    whole = [row for row in rows if len(row) >= len(names)]
    if not whole and header.delimiter != " ":
        whole = [row for row in rows if len(row) > max(1, len(names) / 2)]
    absent = cells.MISSING | {str(marker).casefold() for marker in dialect.missing}
    # Lines of units may stand between the header and the first row with a digit.
    units = next((n for n, row in enumerate(whole[:5]) if _has_digits(row)), 0)
    columns: dict[str, list[str]] = {}
    for place, name in enumerate(names):
        own = (row[place].strip() for row in whole[units:] if place < len(row))
        columns.setdefault(name, [text for text in own if text.casefold() not in absent])
    numeric = [
        name
        for name, texts in columns.items()
        if 2 * sum(is_number(text, dialect) for text in texts) >= len(texts)
    ]
    return Survey(columns, numeric)


def _has_digits(row: list[str]) -> bool:
    return any(text.strip(' "-+')[:1].isdigit() for text in row)


def labels(path: Path, dialect: Dialect, column: str, numbers: Sequence[str]) -> Counter[str]:
    """How often each text is in a column, in order. `numbers` tell its rows from a footer."""
    found = Counter[str]()
    # Whether the columns that are used can be read shows when the scenario is loaded.
    with suppress(UnreadableError):
        for block in open_table(
            path, dialect, numbers=numbers, texts=[column], bounded=numbers
        ).blocks():
            found.update(filter(None, block.texts[0]))
    return found


def reading_names(path: Path, dialect: Dialect, name_column: str, value_column: str) -> list[str]:
    """In a table with one reading per row, the names whose first values are mostly numbers."""
    seen, votes = Counter[str](), Counter[str]()
    for block in open_table(path, dialect, numbers=[], texts=[name_column, value_column]).blocks():
        for name, value in zip(*block.texts, strict=True):
            if seen[name] < 20 and value.casefold() not in cells.MISSING:
                seen[name] += 1
                votes[name] += 1 if is_number(value, dialect) else -1
    return [name for name in seen if name and votes[name] > 0]
