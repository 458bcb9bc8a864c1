"""A first look at a user's table, for `init`: its header, and what its names suggest."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...node.tables import cells
from ...node.tables.header import Header, candidates, find_header, opening_lines
from ...node.tables.reader import Table
from ...node.tables.text import TextFile
from ...protocol.errors import InputError, count
from ...protocol.feeds import NODE, Dialect
from ...protocol.names import tidy

_NODE_COLUMN = re.compile(r"(node|station|sensor|site|device|mote|host)[ _-]?(id|name)?|id")
_NAMES = ("_field", "entity_id", "parameter", "variable", "metric", "quantity", "field", "name")
_VALUES = ("_value", "state", "value", "reading")
_CLOCKS = (
    ("date", "time"), ("_time",), ("timestamp",), ("datetime",), ("date_time",), ("time",),
    ("last_changed",), ("last_updated",), ("created_at",), ("date",),
)  # fmt: skip
_COUNTERS = {"year", "month", "day", "hour", "minute", "second", "round", "epoch"}
_COUNTERS |= {"no", "index", "row", "id", "table", "result", "_start", "_stop", ""}
_WORD = re.compile(r"[^\W_]+")


@dataclass(frozen=True)
class Survey:
    names: list[str]
    numeric: list[str]  # those that hold numbers

    def named(self, choices: Sequence[str]) -> str | None:
        """The first of `choices` that is a column, as the file spells it."""
        spelled = {cells.fold(name): name for name in reversed(self.names)}
        return next((spelled[c] for c in map(cells.fold, choices) if c in spelled), None)

    @property
    def clock(self) -> list[str]:
        found = ([self.named([name]) or "" for name in names] for names in _CLOCKS)
        return next((names for names in found if all(names)), [])

    @property
    def node_column(self) -> str | None:
        named = (n for n in self.names if n not in self.numeric or cells.fold(n) != "id")
        return next((name for name in named if _NODE_COLUMN.fullmatch(cells.fold(name))), None)

    @property
    def name_and_value(self) -> tuple[str, str] | None:
        """The two columns of a table that may have one reading per row."""
        name, value = self.named(_NAMES), self.named(_VALUES)
        return (name, value) if name and value else None


def is_measurement(name: str) -> bool:
    """By its name, a column is no time, counter or id."""
    folded = cells.fold(name)
    return not (folded in _COUNTERS or (folded,) in _CLOCKS or _NODE_COLUMN.fullmatch(folded))


def _is_number(text: str, dialect: Dialect) -> bool:
    """A missing value passes too."""
    try:
        cells.Numbers(dialect.missing, "," if cells.decimal_mark(text) == "," else ".").read(text)
    except ValueError:
        return False
    return True


def survey(path: Path, dialect: Dialect) -> Survey:
    """The header is taken to be the line of words with the most columns of numbers below it."""
    lines = opening_lines(TextFile(path, dialect.encoding, dialect.sheet))
    best, best_score = None, (False, 0, False)
    for header in _headers(path, lines, dialect):
        below = (line for line in lines[header.line :][:50] if not line.startswith("#"))
        rows = [cells.split(line, header.delimiter) for line in below]
        rows = [row for row in rows if len(row) >= len(header.names) and row != header.names]
        names = [tidy(name.lstrip("#")) for name in header.names]
        numeric = [
            name
            for name, *column in zip(names, *rows, strict=False)
            if sum(_is_number(text, dialect) for text in column) > 0.7 * len(column)
        ]
        found, comment = Survey(names, numeric), lines[max(header.line - 1, 0)].startswith("#")
        score = (bool(found.name_and_value and found.clock), len(numeric), not comment)
        if score > best_score and any(score[:2]):
            best, best_score = found, score
    if best:
        return best
    rows = [h.names for line in lines[:30] for h in candidates(line, 0, dialect.delimiter)]
    numbers = max(rows, key=lambda row: sum(_is_number(text, dialect) for text in row), default=[])
    hint = f"; if it has none, name its {count(len(numbers), 'column')} in order with --columns A,B"
    raise InputError(f"{path}: found no header with columns of numbers below it{hint * bool(rows)}")


def _headers(path: Path, lines: list[str], dialect: Dialect) -> Iterator[Header]:
    if dialect.columns:
        yield find_header(TextFile(path, dialect.encoding, dialect.sheet), dialect, dialect.columns)
        return
    for number, line in enumerate(lines[:30], 1):
        for header in candidates(line, number, dialect.delimiter):
            named = [name for name in header.names if name.strip()]
            if len(header.names) > 1 and not any(_is_number(name, dialect) for name in named):
                yield header


def labels(path: Path, dialect: Dialect, column: str, numbers: Sequence[str]) -> list[str]:
    """The distinct texts of a column, in order."""
    blocks = Table(path, dialect, numbers=numbers, texts=[column]).blocks()
    return list(dict.fromkeys(text for block in blocks for text in block.texts[0] if text))


def reading_names(path: Path, dialect: Dialect, name_column: str, value_column: str) -> list[str]:
    """In a table with one reading per row, the names whose first values are mostly numbers."""
    seen, votes = Counter[str](), Counter[str]()
    for block in Table(path, dialect, numbers=[], texts=[name_column, value_column]).blocks():
        for name, value in zip(*block.texts, strict=True):
            if seen[name] < 20 and value.casefold() not in cells.MISSING:
                seen[name] += 1
                votes[name] += 1 if _is_number(value, dialect) else -1
    return [name for name in seen if name and votes[name] > 0]


def matches(pattern: str, names: Sequence[str]) -> list[str]:
    """The ids for which a name with {node} is one of `names`."""
    first, *others = map(re.escape, pattern.split(NODE))
    form = re.compile(first + "(?P<id>.+)" + "(?P=id)".join(others), re.IGNORECASE)
    return [found["id"] for name in names if (found := form.fullmatch(name))]


def patterns(ids: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names with {node} that every one of `ids` has."""
    word, known = re.compile(rf"(?<![^\W_]){re.escape(ids[0])}(?![^\W_])"), set(names)
    found = (word.sub(lambda _: NODE, name, count=1) for name in names)
    return [p for p in found if NODE in p and all(p.replace(NODE, id) in known for id in ids)]


def generalized(name: str, names: Sequence[str]) -> str | None:
    """`name` with {node} for one of its words, if several nodes seem to have such names."""
    best, best_score = None, (1, True)
    for word in _WORD.finditer(name):
        pattern = name[: word.start()] + NODE + name[word.end() :]
        ids = matches(pattern, names) if pattern != NODE else []
        score = (len(ids), any(map(str.isdigit, word[0])))  # ids are many, and often numbered
        if score > best_score and len(patterns(ids[:2], names)) > 1:
            best, best_score = pattern, score
    return best
