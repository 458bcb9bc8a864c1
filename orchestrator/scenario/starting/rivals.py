"""Rows that would pass for one series, and are several: of two monitors, or in two units."""

import re
from collections.abc import Sequence

import numpy as np

from ....node.tables.cells import fold
from ....node.tables.series import two_series
from ....protocol.errors import InputError
from .source import Source
from .survey import NODE_COLUMN

_UNIT = re.compile(r"units?|units? of measure(ment)?|unit_of_measurement")
_MONITOR = re.compile(
    r"poc|(method|instrument|monitor|channel|location|site|station|sample duration|duration).*"
)
_MOST_ROWS = 300_000


def refuse_rivals(source: Source, names: Sequence[str]) -> None:
    """Of the first file, whose rows of `names` are about to be averaged by node and time."""
    node = [source.keys["node_column"]] if "node_column" in source.keys else []
    units = [n for n in source.found.names if source.is_long and _UNIT.fullmatch(fold(n))]
    monitors = [
        name
        for name in source.found.names
        if (_MONITOR.fullmatch(fold(name)) or NODE_COLUMN.fullmatch(fold(name)))
        and fold(name) != "id"
        and name not in [*node, *names, *source.clock]
    ]
    if not (source.clock and names and (units or monitors)):
        return
    table = source.table(source.files[0], names, [*node, *source.clock, *units, *monitors])
    whose = source.is_long + len(node)
    when = whose + len(source.clock)
    seen: dict[tuple[str, ...], str] = {}
    for block in table.blocks():
        for row in np.flatnonzero(~np.isnan(block.numbers).all(axis=1)).tolist():
            texts = [column[row] for column in block.texts]
            for column, text in zip([*units, *monitors], texts[when:], strict=True):
                # A monitor may be replaced by another, but a unit must never change.
                key = (column, *texts[: whose if column in units else when])
                if text and (other := seen.setdefault(key, text)) != text:
                    name = texts[0] if source.is_long else names[0]
                    clash = two_series(name, column, other, text, source.section)
                    raise InputError(f"{table.path}, line {block.lines[row]:.0f}: {clash}")
        if len(seen) > _MOST_ROWS:
            return
