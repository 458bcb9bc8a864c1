"""Reading further files as a scenario read its own, to predict them with its model."""

import fnmatch
import glob
import re
from collections.abc import Sequence
from pathlib import Path

from ....node.sources.tabling import Readers
from ....node.tables import Note
from ....protocol.errors import InputError, listing
from ....protocol.feeds import NODE, TableFeed, reference_feed
from ....protocol.names import tidy
from .. import schema
from ..feeding import Anchors, file_of, model_of, own_feed, table_feed
from .data_files import read_dataset, readers_of_pattern
from .dataset import Dataset


def read_new_rows(
    data: schema.Data,
    anchors: Anchors,
    paths: Sequence[Path],
    note: Note,
    reference_paths: Sequence[Path] = (),
) -> Dataset:
    """The files may lack the output, and some nodes: `spools` has those that have rows.

    The dataset's `regressors` give x in the data's own units.
    """
    if not isinstance(data, schema.Rows):
        raise InputError(f"a model of {data.kind} data has no columns to read from files")
    if isinstance(data, schema.Columns):
        data = data.model_copy(update={"scale": None})
    feed, ids = _replayed(table_feed(data, model_of(data, anchors)), note), list(anchors)
    for path in [*paths, *reference_paths]:
        if not path.is_file():
            raise InputError(f"there is no file {path}")
    if reference_paths and not (feed.reference and feed.reference.separate):
        raise InputError("--reference: this model's outputs stand in the nodes' own rows")
    listed = getattr(getattr(data, "reference", None), "nodes", None)
    served = [id for id in ids if listed is None or id in listed]
    references = _references(feed, served, paths, reference_paths, note)
    rows = [path for path in dict.fromkeys(paths) if path not in references]
    if not rows:
        raise InputError("name a file of rows to predict")
    readers = {path: readers_of(path, feed, ids) for path in rows}
    wanted = {id for own in readers.values() for id in own}
    feeds = {id: own_feed(feed, id, anchors[id], id in served) for id in ids if id in wanted}
    references = {
        path: own
        for path, every in references.items()
        if (own := [i for i in every if i in wanted])
    }
    return read_dataset(feeds, readers, references, getattr(data, "inputs", []), note, new=True)


def _replayed(feed: TableFeed, note: Note) -> TableFeed:
    """Nothing is learned, so no reference need be waited for."""
    if not feed.time_columns and (feed.time_step or feed.hold or feed.reference):
        note(
            "the stream went by the time of arrival, which its lines do not say; so each line is "
            "predicted, with the last value of any input that it lacks"
        )
        model = feed.model.model_copy(update={"output": ""}) if feed.reference else feed.model
        timeless = {"model": model, "time_step": None, "hold": 1.0, "reference": None}
        return feed.model_copy(update=timeless)
    reference = feed.reference and feed.reference.model_copy(update={"delay": 0.0})
    return feed.model_copy(update={"reference": reference})


def _references(
    feed: TableFeed, ids: list[str], paths: Sequence[Path], given: Sequence[Path], note: Note
) -> Readers:
    """Those `given`; else those of `paths` with the reference's name; else any beside them."""
    if not (feed.reference and feed.reference.separate and ids and paths):
        return {}
    form = reference_feed(feed)
    if given and NODE in form.file:
        return {path: readers_of(path, form, ids) for path in given}
    if given or not form.file:
        return dict.fromkeys(given, ids)
    name = Path(form.file).name
    named = {path: [id for id in ids if _is_named(path, file_of(name, id))] for path in paths}
    if any(named.values()):
        return {path: own for path, own in named.items() if own}
    beside = readers_of_pattern(paths[0].parent, name, ids)
    if found := {path: own for path, own in beside.items() if path.is_file()}:
        note(f"the references are those of {listing(map(str, found), 3)}; --reference names others")
    else:
        note("no row is scored, since the reference has a file of its own; pass --reference FILE")
    return found


def _is_named(path: Path, pattern: str) -> bool:
    """Whether the path ends as the pattern does, in which a `*` stands for any text."""
    parts = Path(tidy(pattern).removesuffix(".gz")).parts
    own = Path(tidy(path.absolute().as_posix()).removesuffix(".gz")).parts[-len(parts) :]
    return len(own) == len(parts) and all(
        fnmatch.fnmatchcase(name, "*".join(map(glob.escape, part.split("*"))))
        for name, part in zip(own, parts, strict=True)
    )


def readers_of(path: Path, feed: TableFeed, ids: list[str]) -> list[str]:
    """By the scenario's pattern, by what the rows say, or by an id within the file's name."""
    name, pattern = tidy(path.name).removesuffix(".gz"), feed.file.removesuffix(".gz")
    if NODE in pattern:
        tail = pattern[pattern.rfind("/", 0, pattern.index(NODE)) + 1 :]
        if matching := [id for id in ids if _is_named(path, file_of(tail, id))]:
            return [max(matching, key=len)]
    if feed.node_column or feed.by_column or len(ids) == 1:
        return ids
    stem = name.rpartition(".")[0] or name
    named = [
        id for id in ids if id in stem and re.search(rf"(?<![^\W_]){re.escape(id)}(?![^\W_])", stem)
    ]
    named = [id for id in named if not any(id in other != id for other in named)]
    if len(named) == 1:
        return named
    example = file_of(pattern if NODE in pattern else "{node}.csv", ids[0])
    raise InputError(
        f"{path}: its name does not say which node's rows it holds; name it as in {example}, "
        f"with one of {listing(ids, 8)}"
    )
