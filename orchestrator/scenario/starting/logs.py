"""A log of a stream's lines, such as JSON, seen as a table while `init` looks at it.

The scenario that results reads the log itself, as a node would.
"""

import functools
import itertools
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from ....node.sources import objects
from ....node.sources.lines import OBJECT_START
from ....node.tables.header import opening_lines
from ....node.tables.text import TextFile
from ....protocol.errors import InputError, listing
from ..recorded.workbooks import CsvCopy

log = logging.getLogger("difflms")

_MOST_FIELDS, _LONGEST_LIST, _DEEPEST = 1000, 32, 4
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(e[-+]?\d+)?( ?[^\d,;|:\s]{1,8})?")  # perhaps with a unit
_TOPIC = re.compile(r"[^\W\d][\w-]*/\S+")


class LogAsTable(TextFile):
    """It has a column for each field, and a row for each line below its header."""

    def __init__(self, source: TextFile) -> None:
        found = source.path.stat()
        self._table = _copy(source.path, source.encoding, found.st_size, found.st_mtime_ns)
        super().__init__(self._table.path)
        self.path = source.path


def is_log(file: TextFile) -> bool:
    """Whether its lines name their numbers. Refuses a file that is one JSON document."""
    lines = [line.strip() for line in opening_lines(file) if line.strip()]
    # A table's row that begins with an id such as a4:cf:12 looks like a pair, but with no number.
    named = [any(map(_NUMBER.fullmatch, _fields(line).values())) for line in lines]
    # The title lines above a short table may look like pairs, so the last lines must do too.
    if 2 * sum(named) > len(named) > 1 and 2 * sum(named[-3:]) > len(named[-3:]):
        return True
    if re.match(r'\[?\s*\{\s*"', "".join(lines[:3])):
        if any(map(_fields, lines[:3])) and len(lines) > 1:
            return True  # JSON lines, most of which have no number
        raise InputError(
            f"{file.path}: this is one JSON document, and not an object on each line; save it as "
            "JSON lines, as `jq -c '.[]'` does for an array, or as CSV"
        )
    return False


@functools.lru_cache(64)
def _copy(path: Path, encoding: str, *version: int) -> CsvCopy:
    file = TextFile(path, encoding)
    names: dict[str, None] = {}
    topics: dict[str, None] = {}
    for line in _lines(file):
        if len(names) < _MOST_FIELDS:
            names |= dict.fromkeys(_fields(line))
        if len(topics) < _MOST_FIELDS and (topic := _TOPIC.match(line)):
            topics[topic[0]] = None
    devices = {topic.rpartition("/")[0] for topic in topics}
    if len(devices) > 1:
        log.warning(
            "%s has lines of several topics, %s, and a topic does not choose the node; if they "
            "are of several sensors, give each a file of its own",
            path.name,
            listing(topics, 3),
        )
    rows = (
        [fields.get(name, "NA") for name in names] if (fields := _fields(line)) else []
        for line in _lines(file)
    )
    # A table needs two columns for its header to be found.
    return CsvCopy(itertools.chain([[*names, ""]], ([*row, ""] for row in rows)))


def _lines(file: TextFile) -> Iterator[str]:
    for batch in file.batches():
        yield from (line.strip("\ufeff\0 ") for line in batch.removesuffix("\n").split("\n"))


def _fields(line: str) -> dict[str, str]:
    """A line's values by their paths. It has none if it is damaged, or a table's."""
    if start := OBJECT_START.match(line):
        try:
            item = objects.parse(line[start.end() :])
        except ValueError:
            return {}
    elif (message := objects.parse_message(line)) and _TOPIC.fullmatch(message[0]):
        item = {message[0].rpartition("/")[2]: message[1]}
    else:
        item = objects.parse_pairs(line)
    return dict(_leaves(item, "", _DEEPEST)) if isinstance(item, Mapping) else {}


def _leaves(item: object, path: str, depth: int) -> Iterator[tuple[str, str]]:
    if isinstance(item, Mapping):
        for key, value in item.items() if depth else ():
            yield from _leaves(value, f"{path}.{key}" if path else str(key), depth - 1)
    elif isinstance(item, list):
        for index, value in enumerate(item[:_LONGEST_LIST] if depth else ()):
            yield from _leaves(value, f"{path}[{index}]", depth - 1)
    elif isinstance(item, bool):
        yield path, str(int(item))
    else:
        yield path, "NA" if item is None else " ".join(str(item).split())
