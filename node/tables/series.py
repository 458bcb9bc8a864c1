"""InfluxDB's exports, in which a field's name alone need not tell one series from another."""

import itertools
import json
from collections.abc import Sequence

from .header import Header

_NO_TAGS = {"", "result", "table", "_start", "_stop", "_time", "_value", "_field"}

Labels = tuple[str, ...]


def unused_tags(header: Header, used: Sequence[int | None]) -> list[str]:
    """The columns that name a series, apart from those at the places `used`."""
    names = [name.strip() for name in header.names]
    if "_time" not in names or names.index("_time") not in used:
        return []
    # Where the fields are columns, they cannot be told from tags.
    tags = names if "_field" in names else ["_measurement"]
    return [n for i, n in enumerate(names) if n in tags and n not in _NO_TAGS and i not in used]


class Series:
    """Finds series that would be averaged as if they were one.

    One that follows another, as when a tag holds the firmware's version, is no such case.
    """

    def __init__(self, tags: list[str]) -> None:
        self._tags = tags
        self._spans: dict[Labels, dict[Labels, tuple[str, str]]] = {}

    def add(self, labels: Labels, tags: Labels, time: str) -> None:
        """`labels` are the row's field and node. Its time is ISO 8601, which sorts as text."""
        spans = self._spans.setdefault(labels, {})
        first, last = spans.get(tags, (time, time))
        spans[tags] = min(first, time), max(last, time)

    def clash(self, section: str) -> str | None:
        """What to tell the user, if two series overlap in time."""
        for labels, spans in self._spans.items():
            for one, other in itertools.pairwise(sorted(spans, key=spans.__getitem__)):
                if spans[other][0] <= spans[one][1]:
                    tag, a, b = next(
                        found
                        for found in zip(self._tags, one, other, strict=True)
                        if found[1] != found[2]
                    )
                    return two_series("/".join(labels) or "the table", tag, a, b, section)
        return None


def two_series(name: str, column: str, one: str, other: str, section: str) -> str:
    key = column if column.isidentifier() else json.dumps(column, ensure_ascii=False)
    return (
        f'"{name}" has several series at once, since {column} is "{one}" in some rows and '
        f'"{other}" in others; choose one, as in {section}.where.{key} = "{one}", or if they are '
        f"different sensors, make {column} the {section}.node_column"
    )
