"""From a scenario's [data] to the feeds that say how its rows are read."""

from collections.abc import Mapping
from typing import Any, TypeVar

from ...node.sources.expressions import open_names, settled
from ...node.sources.readings import Readings
from ...node.sources.regressors import Regressors
from ...node.tables.cells import fold
from ...protocol import feeds, limits
from ...protocol.errors import InputError, count, listing, suggestion
from ...protocol.names import file_name
from . import schema
from .inputs import columns_used, explained, read_inputs, without_output
from .network import dialect_of
from .syntax.durations import length_of

Anchors = Mapping[str, list[float] | None]  # every node's id, with any position
RowFeed = TypeVar("RowFeed", bound=feeds.RowFeed)


def model_of(data: schema.Rows, anchors: Anchors) -> feeds.Model:
    """An automatic scale is 1 until the data is read."""
    if isinstance(data, schema.RangeBearing):
        return feeds.Sighting(degrees=data.angles == "degrees")
    if isinstance(data, schema.Range):
        if unplaced := [id for id, position in anchors.items() if not position]:
            raise InputError(f"network.nodes: ranges need a position for {listing(unplaced)}")
        spatial = any(len(position or ()) == 3 for position in anchors.values())
        return feeds.Ranges(output=data.output, dimension=3 if spatial else 2)
    assert isinstance(data, schema.Columns)
    if not 0 < len(data.inputs) + data.intercept <= limits.DIMENSION:
        raise InputError(f"data.inputs: name from 1 to {limits.DIMENSION:,} columns")
    streamed = isinstance(data, schema.StreamData)
    inputs, expressions = read_inputs(
        data.inputs, streamed or bool(data.time_column), bool(data.time_column)
    )
    if any(lag > limits.LAG for _, lag in inputs):
        raise InputError(f"data.inputs: a lag is past the limit of {limits.LAG:,} rounds")
    if data.scale == "auto" and isinstance(data, schema.StreamData):
        raise InputError('data.scale: "auto" needs recorded data; give a divisor per input')
    scale = data.scale if isinstance(data.scale, list) else [1.0] * len(inputs)
    if len(scale) != len(inputs):
        raise InputError(
            f"data.scale has {count(len(scale), 'divisor')} for {count(len(inputs), 'input')}; "
            "give one each"
        )
    model = feeds.Regression(
        inputs=inputs,
        # A reference with a source of its own may be called as an input is.
        output=""
        if data.reference and (data.reference.file or data.reference.topic)
        else data.output,
        scale=scale,
        intercept=data.intercept,
        expressions=expressions,
    )
    if data.columns and not data.name_column:
        known = set(map(fold, data.columns))
        model = settled(model, lambda name: fold(name) in known)
    if streamed or not model.expressions:  # a table's names are read first
        model = without_output(model, data.reference is not None, names_are_known=False)
    return model


def _listed(columns: str | list[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else columns or []


def _layout(layout: schema.Layout, section: str) -> dict[str, Any]:
    if bool(layout.name_column) != bool(layout.value_column):
        raise InputError(f"{section}.name_column and {section}.value_column go together; give both")
    return {
        "dialect": dialect_of(layout),
        "node_column": layout.node_column,
        "valid": layout.valid,
        "time_columns": _listed(layout.time_column),
        "name_column": layout.name_column,
        "value_column": layout.value_column,
    }


def _row_fields(data: schema.Rows, model: feeds.Model) -> dict[str, Any]:
    reference: schema.Reference | None = getattr(data, "reference", None)
    if data.hold and not isinstance(model, feeds.Regression):
        raise InputError("data.hold is for the inputs of a regression; leave it out")
    lengths = [
        data.time_step,
        data.hold,
        *([reference.window, reference.delay] if reference else []),
    ]
    fields: dict[str, Any] = {
        "model": model,
        "time_step": length_of(data.time_step),
        "hold": length_of(data.hold),
        "in_seconds": any(isinstance(length, str) for length in lengths),
    }
    if reference and isinstance(data, schema.Columns):
        fields["reference"] = _reference(data, reference, data.output)
        if not (reference.file or reference.topic):
            missing, valid = data.missing + reference.missing, data.valid | reference.valid
            data = data.model_copy(update={"missing": missing, "valid": valid})
    return _layout(data, "data") | fields


def _reference(data: schema.Rows, reference: schema.Reference, output: str) -> feeds.Reference:
    window, step = length_of(reference.window or data.time_step), length_of(data.time_step)
    if not window:
        raise InputError(
            'data.reference.window is missing; say how long a value covers, as in window = "1h"'
        )
    if step and (window < step or abs(window / step - round(window / step)) > 1e-9):
        raise InputError(
            "data.reference.window must be a whole number of time steps, so that no row lies in "
            "two windows; take a shorter data.time_step, or leave it out"
        )
    if reference.file and reference.topic:
        raise InputError("data.reference: file and topic each give the source; keep one")
    layout: dict[str, Any] = {}
    if reference.file or reference.topic:
        layout = _layout(reference, "data.reference")
        if reference.time_column is None:
            layout["time_columns"] = _listed(data.time_column)
        layout["valid"] = _output_range(data, reference, output)
        if reference.file and not layout["time_columns"]:
            raise InputError("data.reference.time_column is missing; name the file's times")
    else:
        for key in sorted(schema.Layout.model_fields.keys() & reference.model_fields_set):
            if key not in ("missing", "valid") and getattr(reference, key) != getattr(data, key):
                raise InputError(
                    f"data.reference.{key} needs data.reference.file or topic; without them, the "
                    f"values are in the nodes' own rows, and data.{key} applies"
                )
    return feeds.Reference(
        **layout,
        output=output,
        window=window,
        stamp=reference.stamp,
        delay=length_of(reference.delay) or 0,
        file=reference.file,
        topic=reference.topic,
    )


def _output_range(
    data: schema.Rows, reference: schema.Reference, output: str
) -> dict[str, list[float]]:
    """The reference's own ranges, over any that [data] gives for the output."""
    own = {
        output if key == reference.value_column else key: v for key, v in reference.valid.items()
    }
    for key in own:
        if fold(key) != fold(output) and feeds.NODE not in output:
            raise InputError(f'data.reference.valid: "{key}" is not the output, "{output}"')
    inputs = {fold(name) for text in getattr(data, "inputs", []) for name in columns_used(text)}
    return {key: span for key, span in data.valid.items() if fold(key) not in inputs} | own


def stream_feed(data: schema.Rows, model: feeds.Model) -> feeds.StreamFeed:
    fields = _row_fields(data, model)
    if not (isinstance(model, feeds.Regression) or data.time_step):
        fields["time_columns"] = []  # nothing would use them, and lines need not have them
    feed = feeds.StreamFeed(**fields)
    if feed.name_column and not (feed.time_step or feed.hold):
        raise InputError(
            "data.name_column needs data.time_step or data.hold, to tell which lines go together"
        )
    if feed.hold and feed.time_step and feed.hold / feed.time_step > limits.HELD_STEPS:
        raise InputError(
            f"data.hold: a stream holds a value for at most {limits.HELD_STEPS:,} time steps"
        )
    if data.columns and not feed.by_column:
        readings, known = Readings("", feed), set(map(fold, data.columns))
        values = [feed.name_column, feed.value_column] if feed.name_column else readings.columns
        for name in filter(None, [data.node_column, *feed.time_columns, *values]):
            if fold(name) not in known and name != readings.output:
                message = f'data.columns has no "{name}"' + suggestion(name, data.columns)
                raise InputError(explained(message, getattr(data, "inputs", [])))
    return feed


def table_feed(data: schema.Rows, model: feeds.Model) -> feeds.TableFeed:
    """Also of a stream's keys, for reading files with the same columns."""
    file = getattr(data, "file", None)
    feed = feeds.TableFeed(**_row_fields(data, model), file=file or "")
    for key in ("time_step", "name_column", "hold", "reference") if file else ():
        if getattr(feed, key) and not feed.time_columns:
            raise InputError(f"data.{key} needs data.time_column, to tell which rows go together")
    if file and feed.reference and feed.reference.topic:
        raise InputError("data.reference.topic is for streams; a table's reference is in a file")
    return feed


def file_of(pattern: str, node: str) -> str:
    """An id stands as it is, unless it would lead to another folder."""
    unsafe = "/" in node or not node.strip(".")
    return pattern.replace(feeds.NODE, file_name(node) if unsafe else node)


def own_feed(feed: RowFeed, id: str, position: list[float] | None, served: bool = True) -> RowFeed:
    """One node's copy of the feed that all share. Its position matters only to ranges."""
    own: dict[str, object] = {}
    if isinstance(feed.model, feeds.Ranges):
        own["anchor"] = position
    if isinstance(feed, feeds.TableFeed):
        own["file"] = file_of(feed.file, id)
    if reference := feed.reference:
        file = reference.file and file_of(reference.file, id)
        topic = reference.topic and reference.topic.replace(feeds.NODE, id)
        own["reference"] = reference.model_copy(
            update={"file": file, "topic": topic, "serves": served}
        )
    return feed.model_copy(update=own)


def served_nodes(data: schema.Data, ids: list[str], more_may_join: bool = False) -> set[str]:
    """Those that the reference is meant for."""
    reference: schema.Reference | None = getattr(data, "reference", None)
    if not reference or reference.nodes is None:
        return set(ids)
    for id in [] if more_may_join else sorted(set(reference.nodes) - set(ids)):
        raise InputError(f'data.reference.nodes: "{id}" is no node' + suggestion(id, ids))
    return set(reference.nodes)


def check_valid(feed: feeds.RowFeed, ids: list[str], header: list[str]) -> list[str]:
    """Refuses a range for a column that does not exist. Returns notes on those not used."""
    if not feed.valid:
        return []
    columns = Regressors(feed.model).columns + open_names(feed.model)
    columns += [feed.reference.output] if feed.reference else []
    own = (name.replace(feeds.NODE, id) for name in columns if feeds.NODE in name for id in ids)
    first = ids[0] if ids else feeds.NODE
    used, known = {*map(fold, columns), *map(fold, own)}, set(map(fold, header))
    idle = [key for key in feed.valid if fold(key) not in used]
    for key in idle:
        if not {fold(key), fold(key.replace(feeds.NODE, first))} & known:
            raise InputError(
                f'data.valid: "{key}" is no input or output' + suggestion(key, columns)
            )
    return [
        f'data.valid: "{key}" is no input or output, so its range has no effect' for key in idle
    ]
