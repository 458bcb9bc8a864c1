"""From a scenario's [data] to the feeds that say how its rows are read."""

from collections.abc import Mapping
from typing import Any, TypeVar

from ...node.sources.regressors import Regressors
from ...node.tables.cells import fold
from ...protocol import feeds, limits
from ...protocol.errors import InputError, count, listing, suggestion
from . import schema
from .durations import seconds
from .inputs import lagged as lagged
from .network import dialect_of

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
    inputs = [lagged(name) for name in data.inputs]
    if not 0 < len(inputs) + data.intercept <= limits.DIMENSION:
        raise InputError(f"data.inputs: name from 1 to {limits.DIMENSION:,} columns")
    if any(lag > limits.LAG for _, lag in inputs):
        raise InputError(f"data.inputs: a lag is past the limit of {limits.LAG:,} rounds")
    if (data.output, 0) in inputs:
        raise InputError(
            f'data.inputs: "{data.output}" is the output; for its previous value, '
            f'write "{data.output}[-1]"'
        )
    if data.scale == "auto" and isinstance(data, schema.StreamData):
        raise InputError('data.scale: "auto" needs recorded data; give a divisor per input')
    scale = data.scale if isinstance(data.scale, list) else [1.0] * len(inputs)
    if len(scale) != len(inputs):
        raise InputError(
            f"data.scale has {count(len(scale), 'divisor')} for {count(len(inputs), 'input')}; "
            "give one each"
        )
    return feeds.Regression(
        inputs=inputs, output=data.output, scale=scale, intercept=data.intercept
    )


def _row_fields(data: schema.Rows, model: feeds.Model) -> dict[str, Any]:
    return {
        "model": model,
        "dialect": dialect_of(data),
        "node_column": data.node_column,
        "valid": data.valid,
    }


def stream_feed(data: schema.Rows, model: feeds.Model) -> feeds.StreamFeed:
    for key in ("time_step", "name_column", "value_column"):
        if getattr(data, key, None):
            raise InputError(f"data.{key} is for recorded data; add data.file, or leave it out")
    feed = feeds.StreamFeed(**_row_fields(data, model))
    if data.columns and not feed.by_column:
        regressors, known = Regressors(model), set(map(fold, data.columns))
        for name in filter(None, [data.node_column, *regressors.columns]):
            if fold(name) not in known and name != regressors.output:
                raise InputError(f'data.columns has no "{name}"' + suggestion(name, data.columns))
    return feed


def table_feed(data: schema.Rows, model: feeds.Model) -> feeds.TableFeed:
    """Also of a stream's keys, for reading files with the same columns."""
    if not isinstance(data, schema.Files):
        return feeds.TableFeed(**_row_fields(data, model), file="")
    times = [data.time_column] if isinstance(data.time_column, str) else data.time_column or []
    if bool(data.name_column) != bool(data.value_column):
        raise InputError("data.name_column and data.value_column go together; give both")
    for key in ("time_step", "name_column"):
        if getattr(data, key) and not times:
            raise InputError(f"data.{key} needs data.time_column, to tell which rows go together")
    step = seconds(data.time_step) if isinstance(data.time_step, str) else data.time_step
    return feeds.TableFeed(
        **_row_fields(data, model),
        file=data.file or "",
        time_columns=times,
        time_step=step,
        name_column=data.name_column,
        value_column=data.value_column,
    )


def anchored(feed: RowFeed, position: list[float] | None) -> RowFeed:
    """The feed of a node that stands at `position`, which matters only to ranges."""
    ranges = isinstance(feed.model, feeds.Ranges)
    return feed.model_copy(update={"anchor": position}) if ranges else feed


def check_valid(feed: feeds.RowFeed, ids: list[str], header: list[str]) -> list[str]:
    """Refuses a range for a column that does not exist. Returns notes on those not used."""
    if not feed.valid:
        return []
    columns = Regressors(feed.model).columns
    own = (name.replace(feeds.NODE, id) for name in columns if feeds.NODE in name for id in ids)
    used, known = {*map(fold, columns), *map(fold, own)}, set(map(fold, header))
    idle = [key for key in feed.valid if fold(key) not in used]
    for key in idle:
        if not {fold(key), fold(key.replace(feeds.NODE, ids[0]))} & known:
            raise InputError(
                f'data.valid: "{key}" is no input or output' + suggestion(key, columns)
            )
    return [
        f'data.valid: "{key}" is no input or output, so its range has no effect' for key in idle
    ]
