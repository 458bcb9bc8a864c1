"""Which files hold each node's rows and references, and reading them as a dataset."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ....node.sources.tabling import Readers, matching_files, model_for
from ....node.tables import Note
from ....protocol.errors import InputError, listing
from ....protocol.feeds import NODE, Regression, TableFeed
from ..feeding import file_of
from ..inputs import explained, without_output
from .dataset import Dataset


def readers_of_pattern(folder: Path, pattern: str, ids: Iterable[str]) -> dict[Path, list[str]]:
    """The nodes that read each file. A file that is not there stands under its name."""
    readers: dict[Path, list[str]] = {}
    found: dict[str, list[Path]] = {}
    for id in ids:
        name = file_of(pattern, id)
        found[name] = found.get(name) or matching_files(folder, name)
        for path in found[name]:
            readers.setdefault(path, []).append(id)
    return readers


def find_references(folder: Path, feed: TableFeed, ids: Iterable[str], note: Note) -> Readers:
    """Where each node has a file of its own, some nodes may have none."""
    if not (feed.reference and feed.reference.file):
        return {}
    readers = readers_of_pattern(folder, feed.reference.file, ids)
    absent = {path: readers.pop(path) for path in list(readers) if not path.exists()}
    if absent and not readers:
        raise InputError(f"data.reference.file: there is no file {next(iter(absent))}")
    if absent:
        lacking = listing([id for own in absent.values() for id in own], 5)
        note(
            f"there is no file {next(iter(absent)).name} or the like, so no reference for {lacking}"
        )
    _check_owners(readers, feed.reference.file, feed.reference.node_column, "data.reference.file")
    return readers


def find_rows(folder: Path, feed: TableFeed, ids: Iterable[str], references: Readers) -> Readers:
    readers = readers_of_pattern(folder, feed.file, ids)
    if "*" in feed.file:
        readers = {path: own for path, own in readers.items() if path not in references} or readers
    if absent := [path for path in readers if not path.exists()]:
        raise InputError(f"data.file: there is no file {absent[0]}; check the name and the ids")
    _check_owners(readers, feed.file, feed.node_column, "data.file")
    return readers


def _check_owners(readers: Readers, pattern: str, node_column: str | None, key: str) -> None:
    for path, ids in readers.items():
        if len(ids) > 1 and NODE in pattern and not node_column:
            raise InputError(
                f'{key}: "{pattern}" matches {path.name} for each of {listing(ids, 5)}; spell out '
                "more of the names, so that each file is one node's"
            )


def read_dataset(
    feeds: Mapping[str, TableFeed],
    readers: Readers,
    references: Readers,
    inputs: list[str],
    note: Note,
    new: bool = False,
) -> Dataset:
    """The first file's names decide which `inputs` are expressions; see the dataset's `feed`."""
    try:
        path, ids = next(iter(readers.items()))
        feed = feeds[ids[0]]
        model = model_for(path, feed, ids)
        if isinstance(model, Regression):
            model = without_output(model, feed.reference is not None, names_are_known=True)
        feeds = {id: own.model_copy(update={"model": model}) for id, own in feeds.items()}
        dataset = Dataset(
            feeds, readers, lambda text: note(explained(text, inputs)), new, references
        )
    except InputError as error:
        error.args = (explained(str(error), inputs),)
        raise
    dataset.causes = [explained(text, inputs) for text in dataset.causes[:10]]
    return dataset
