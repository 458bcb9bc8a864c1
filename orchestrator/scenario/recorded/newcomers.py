"""The nodes that new files hold, and that a saved model has not seen."""

import itertools
import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ....node.tables.reader import Table
from ....node.tables.text import TextFile
from ....protocol.errors import InputError
from ....protocol.feeds import NODE, Regression, TableFeed
from ....protocol.names import clean_name, tidy
from .. import schema
from ..feeding import model_of, table_feed
from .new_rows import readers_of

# Each gets a file of its own. More are likelier a column of serial numbers than sensors.
MOST_NEWCOMERS = 10_000


def newcomers(data: schema.Rows, known: list[str], paths: Sequence[Path]) -> list[str]:
    """In the order in which they come. A file that cannot be read is left for its reader."""
    feed = table_feed(data, model_of(data, {}))
    found, listed = dict[str, None](), set(known)
    reference = feed.reference and feed.reference.file
    for path in paths:
        if not path.is_file() or (reference and _matched(path, reference.replace(NODE, "*"))):
            continue
        with suppress(InputError):
            for label in _labels(path, feed, known):
                with suppress(ValueError):
                    if (id := clean_name(label)) not in listed:
                        found[id] = None
                if len(found) > MOST_NEWCOMERS:
                    break
    if len(found) > MOST_NEWCOMERS:
        raise InputError(
            f"the files name more nodes that the model has not seen than the limit of "
            f"{MOST_NEWCOMERS:,}; check the column of node ids, or split the files"
        )
    return list(found)


def _labels(path: Path, feed: TableFeed, known: list[str]) -> Iterator[str]:
    if feed.node_column:
        yield from _texts(path, feed, feed.node_column)
    elif feed.by_column:
        yield from _in_column_names(path, feed)
    elif NODE in feed.file:
        try:
            readers_of(path, feed, known)
        except InputError:
            tail = feed.file[feed.file.rfind("/", 0, feed.file.index(NODE)) + 1 :]
            if match := _matched(path, tail):
                yield match["node"]


def _texts(path: Path, feed: TableFeed, column: str) -> Iterator[str]:
    """The distinct ones of a table's column, or of a field in lines of JSON."""
    dialect = feed.dialect.model_copy(update={"decimal": "."})  # no number is read
    try:
        table = Table(path, dialect, numbers=[], texts=[column])
    except InputError:
        batches = TextFile(path, dialect.encoding, dialect.sheet).batches()
        for line in itertools.chain.from_iterable(batch.split("\n") for batch in batches):
            with suppress(ValueError, LookupError, TypeError, RecursionError):
                value = json.loads(line)
                for key in [column] if column in value else column.split("."):
                    value = value[key]
                if type(value) in (str, int):
                    yield str(value)
        return
    for block in table.blocks():
        yield from dict.fromkeys(block.texts[0])


def _in_column_names(path: Path, feed: TableFeed) -> list[str]:
    """The ids for which the file has every input that is a node's own."""
    assert isinstance(feed.model, Regression)
    patterns = [name for name, _ in feed.model.reads if NODE in name]
    if not patterns or patterns == [NODE]:  # any column would pass for a node
        return []
    names: Collection[str]
    if feed.name_column:
        names = dict.fromkeys(_texts(path, feed, feed.name_column))
    else:
        dialect = feed.dialect.model_copy(update={"decimal": "."})
        header = Table(path, dialect, numbers=[], texts=feed.time_columns).header
        names = dict.fromkeys(map(tidy, header.names))
    first = re.compile(_as_regex(max(patterns, key=len)))
    ids = [match["node"] for name in names if (match := first.fullmatch(name))]
    return [id for id in ids if all(each.replace(NODE, id) in names for each in patterns)]


def _matched(path: Path, pattern: str) -> re.Match[str] | None:
    """The end of the path, against a pattern of file names."""
    pattern = tidy(pattern).removesuffix(".gz")
    parts = Path(tidy(path.absolute().as_posix()).removesuffix(".gz")).parts
    end = "/".join(parts[-len(Path(pattern).parts) :])
    return re.fullmatch(_as_regex(pattern).replace(r"\*", "[^/]*"), end)


def _as_regex(pattern: str) -> str:
    first, *rest = map(re.escape, pattern.split(NODE))
    return first + ("(?P<node>[^/]+)" + "(?P=node)".join(rest) if rest else "")
