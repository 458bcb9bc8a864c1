"""A file of a stream's lines, such as JSON or CSV with no header, read as its nodes read them."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...protocol.errors import InputError, count
from ...protocol.feeds import TableFeed
from ...protocol.vectors import Array
from ..tables import Note
from ..tables.text import TextFile
from .lines import LineParser
from .spool import CHUNK

# A file in whose first lines no node finds a row is no log.
_OPENING_LINES = 200


class Log:
    def __init__(self, path: Path, feeds: Mapping[str, TableFeed]) -> None:
        self._path, self._feeds = path, feeds
        self.parsers = self._new_parsers(settles=False)

    def has_rows(self) -> bool:
        return self._read_opening(self._new_parsers(settles=False))

    def names(self) -> list[str] | None:
        """Those of the model's `open_names` that the lines have as fields. None if it is no log."""
        parsers = self._new_parsers(settles=True)
        if not self._read_opening(parsers):
            return None
        return [name for parser in parsers.values() for name in parser.named]

    def blocks(self, note: Note) -> Iterator[tuple[str, Array]]:
        """A node, and some of its rows: each a time, a line's number and the values."""
        rows: dict[str, list[list[float]]] = {node: [] for node in self.parsers}
        skipped, first, number = 0, "", 0
        for number, line in enumerate(self._lines(), 1):
            cause = None
            for node, parser in self.parsers.items():
                try:
                    values = parser.parse(line)
                except (ValueError, TypeError) as error:
                    cause = cause or f"line {number}: {error}"
                    continue
                if values:
                    rows[node].append([parser.time or 0.0, number, *values])
                    if len(rows[node]) * len(values) > CHUNK // len(rows):
                        yield node, np.array(rows[node])
                        rows[node] = []
            if cause:
                skipped, first = skipped + 1, first or cause
        yield from ((node, np.array(own)) for node, own in rows.items() if own)
        if 2 * skipped > number:
            raise InputError(f"{self._path}: most of its lines cannot be read, such as {first}")
        if skipped:
            note(f"skipped {count(skipped, 'line')}; the first is {self._path.name}, {first}")

    def _new_parsers(self, settles: bool) -> dict[str, LineParser]:
        # A table with no header is an error, since a column that it lacks would go unnoticed.
        return {
            node: LineParser(node, feed, positional=not feed.file, settles=settles)
            for node, feed in self._feeds.items()
        }

    def _read_opening(self, parsers: Mapping[str, LineParser]) -> bool:
        """Returns whether it holds a row that is no ordinary table's."""
        found = False
        with suppress(InputError):
            for line in itertools.islice(self._lines(), _OPENING_LINES):
                for parser in itertools.islice(parsers.values(), _OPENING_LINES):
                    with suppress(ValueError, TypeError):
                        found |= bool(parser.parse(line)) and not parser.has_header
        return found

    def _lines(self) -> Iterator[str]:
        dialect = next(iter(self._feeds.values())).dialect
        for batch in TextFile(self._path, dialect.encoding, dialect.sheet).batches():
            yield from batch.removesuffix("\n").split("\n")
