"""What a table's values show: markers of a missing value, and columns that measure nothing."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....node.tables.cells import fold
from ....node.tables.damage import UnreadableError
from ....node.tables.reader import Block
from ....protocol.errors import listing
from ....protocol.vectors import Array
from .names import short_name
from .source import Source

log = logging.getLogger("difflms")

_MOST_VALUES = 10_000_000
_ENOUGH = 5  # values, to tell anything from
_MANY = 20  # distinct values, which show a column to be no set of codes

# What loggers, drivers and data sets write for a value that they lack.
_MARKER = re.compile(r"-?9{3,}(\.9+)?|-?99\.9+|-99|-?[67]999|-?8{4,}|-200|-127|-?3276[78]|65535")
_COUNTER = re.compile(
    r"[tnik]|ts|ms|nr|num|number|seq\w*|count(er)?|sample|step|tick|frame|packet|line|scan|cycle"
    r"|.*(time|millis|elapsed|second|minute|hour|days|index|idx|epoch|record).*"
)


class Values:
    """The values of `names` in a source, by file and node."""

    def __init__(self, source: Source, names: Sequence[str]) -> None:
        self._source, self._names = source, list(names)
        self._words = Counter[str]()
        self._series: dict[str, dict[tuple[Path, str], list[Array]]] = {
            name: defaultdict(list) for name in names
        }
        for path in source.sampled if names else []:
            self._read(path, _MOST_VALUES // len(source.sampled))

    def _read(self, path: Path, budget: int) -> None:
        node_column = self._source.keys.get("node_column")
        table = self._source.table(path, self._names, [node_column] if node_column else [])
        rows = 0
        try:
            for block in table.blocks():
                self._add(path, block, table.numbers)
                rows += len(block.lines)
                if rows * len(table.numbers) > budget:
                    break
        except UnreadableError:
            pass  # if it is in a column that is used, loading the scenario will tell of it
        # One word that often stands among numbers is a marker. Mostly words are no such case.
        for word, number in table.words.items():
            if 3 <= number < max(rows, table.line) / 2:
                self._words[word] += number

    def _add(self, path: Path, block: Block, columns: list[str]) -> None:
        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for row, labels in enumerate(zip(*block.texts, strict=True)):
            groups[labels].append(row)
        tables = {labels: block.numbers[rows] for labels, rows in groups.items()}
        for labels, numbers in (tables or {(): block.numbers}).items():
            names = labels[:1] if self._source.is_long else columns
            for name, values in zip(names, numbers.T, strict=True):
                if name in self._series:
                    self._series[name][path, "/".join(labels)].append(values)

    def _of(self, name: str) -> list[Array]:
        return [np.concatenate(parts) for parts in self._series.get(name, {}).values()]

    def _all(self, name: str) -> Array:
        return np.concatenate([np.empty(0), *self._of(name)])

    def fault(self, name: str, output: str) -> str | None:
        """Why a column should be no input."""
        series = [
            own[~np.isnan(own) & ~np.isin(own, self._markers(name))] for own in self._of(name)
        ]
        known = sum(map(len, series))
        if not known:
            return "is empty"
        series = [own for own in series if len(own) >= _ENOUGH]
        if not series:
            return None
        if all(own.min() == own.max() for own in series):
            return "never changes"
        steps = np.concatenate([np.diff(own) for own in series])
        steps *= np.sign(np.median(steps)) or 1  # the newest row may be on top
        if _COUNTER.fullmatch(short_name(name)) and np.mean(steps >= 0) > 0.9:
            return "counts rows or time"
        low, usual, high = np.quantile(steps, [0.1, 0.5, 0.9])
        # A calibration may raise its input in even steps, but then the output follows.
        if usual >= 1 and high - low <= 0.1 * usual and not self._follows(output, name):
            return "counts rows or time"
        if not self._source.is_long and known < 0.1 * self._fullest(output):
            return "is mostly empty"
        return None

    def _fullest(self, output: str) -> int:
        """How many values the input with the most has."""
        inputs = (name for name in self._names if fold(name) != fold(output))
        return max((int(np.isfinite(self._all(name)).sum()) for name in inputs), default=0)

    def _follows(self, output: str, name: str) -> bool:
        x, y = self._all(name), self._all(output)
        if len(x) != len(y):  # they are not side by side, so it stays only as the sole input
            return len(self._names) <= 1 + bool(len(y))
        both = ~np.isnan(x + y)
        x, y = x[both], y[both]
        return len(x) < _ENOUGH or not np.ptp(y) or abs(np.corrcoef(x, y)[0, 1]) > 0.7

    def _distinct(self, name: str) -> tuple[Array, np.ndarray]:
        values = self._all(name)
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        return distinct, counts

    def _tell_of_strays(self, name: str, markers: list[float]) -> None:
        """A value that recurs far from the others may be a marker, or as well a real state."""
        values, counts = self._distinct(name)
        usual = ~np.isin(values, markers)
        values, counts = values[usual], counts[usual]
        for end, inner, far in ((0, 1, -1), (-1, -2, 0)) if len(values) > _MANY else ():
            gap, spread = abs(values[end] - values[inner]), abs(values[inner] - values[far])
            if counts[end] >= 3 and gap > 2 * spread and values[end]:
                log.warning(
                    '"%s" is %g in %d rows, far from its other values; if that marks a missing '
                    "value, pass --set '%s.missing=[%g]'",
                    *(name, values[end], counts[end], self._source.section, values[end]),
                )

    def _markers(self, name: str) -> list[float]:
        """Values such as -999 that lie far from all the column's others."""
        values, counts = self._distinct(name)
        ends = {*values[:3].tolist(), *values[-3:].tolist()}
        suspects = [value for value in ends if _MARKER.fullmatch(f"{value:.12g}")]
        usual = ~np.isin(values, suspects)
        others, counts = values[usual], counts[usual]
        if len(others) < _ENOUGH:
            return []
        # So is any one negative value that recurs, well apart from many that are not negative.
        apart = others[1] - others[0] >= 10 * np.median(np.diff(others))
        if apart and len(others) > _MANY and counts[0] >= 3 and others[0] < 0 <= others[1]:
            suspects.append(float(others[0]))
            others = others[1:]
        low, high = others[0], others[-1]
        below = [value for value in suspects if value < 0 and value / 2 < low]
        return sorted(below + [value for value in suspects if value - high > high - low])

    def note_markers(self, used: Sequence[str]) -> None:
        """Add the markers in the columns `used` to the source's keys, and say so."""
        keys, section = self._source.keys, self._source.section
        bounded = set(map(fold, keys.get("valid", {})))
        markers = {name: self._markers(name) for name in used if fold(name) not in bounded}
        for name, own in markers.items():
            self._tell_of_strays(name, own)
        found: list[str | float] = list(self._words)
        for value in sorted({value for own in markers.values() for value in own}):
            marked = [name for name in markers if value in markers[name]]
            shown = int(value) if value.is_integer() else value
            log.warning(
                "%s in %s lies far from the other values, so it is taken to mark a missing one",
                shown,
                listing(marked, 5),
            )
            if not any(value in self._all(name) for name in used if name not in marked):
                found.append(shown)
                continue
            # In another column it is a real value, so only these get a range that leaves it out.
            for name in marked:
                span = keys.setdefault("valid", {}).setdefault(name, [-math.inf, math.inf])
                span[:] = [value / 2, span[1]] if value < 0 else [span[0], min(span[1], value - 1)]
        if found:
            keys["missing"] = [*keys.get("missing", []), *found]
            log.warning(
                "wrote %s.missing = %s; take out any that is real", section, keys["missing"]
            )
