"""What a user should know about a valid scenario before running it."""

import json
import re

import numpy as np

from ...node.tables.clock import SERIAL, SERIAL_DAYS
from ...protocol.errors import InputError, count, listing
from .feeding import served_nodes
from .model import Scenario
from .recorded.dataset import Dataset
from .recorded.row_usage import lacking_cause, time_ranges, usage_warnings
from .recorded.shifts import shift_warnings
from .weights import adjacency, pieces


def structure_warnings(scenario: Scenario) -> list[str]:
    network, algorithm = scenario.network, scenario.spec.algorithm
    size, warnings = len(network.nodes), list(scenario.notes)
    if (parts := len(np.unique(pieces(adjacency(size, network.edges))))) > 1:
        warnings.append(f"the network is split into {parts} unconnected pieces")
    if algorithm.strategy == "clustered":
        first_nodes = np.unique(pieces(scenario.weights.inside))
        counts = np.bincount(network.cluster_of[first_nodes], minlength=1)
        warnings += [
            f'cluster "{name}" is split into {parts} unconnected pieces, which cannot combine'
            for name, parts in zip(network.clusters, counts, strict=True)
            if parts > 1
        ][:20]
    if unused := [name for name in scenario.spec.truth if name not in network.clusters]:
        warnings.append(f"no node is in {_named('cluster', unused)} of [truth]")
    warnings += _link_warnings(scenario)
    if dataset := scenario.dataset:
        served = served_nodes(scenario.spec.data, scenario.nodes)
        if empty := [
            id for id, tally in dataset.tallies.items() if not tally.used and id in served
        ]:
            warnings.append(f"no usable sample for {_named('node', empty)}")
        warnings += _time_warnings(scenario, dataset) + usage_warnings(dataset)
        warnings += shift_warnings(scenario.spec.data, dataset)
    return warnings


def _link_warnings(scenario: Scenario) -> list[str]:
    spec, warnings = scenario.spec, []
    if spec.runtime.loss:
        effect = "in a live run by the clock, but not in a simulation or the theory"
        if not spec.rate:
            effect = "neither in lockstep, which asks again for what is lost, nor in a simulation"
        warnings.append(
            f"runtime.loss tests the transport, and changes results {effect}; to make the nodes "
            "learn without those values, use links.loss"
        )
    if (spec.links.noise_variance or spec.links.resolution) and (
        scenario.learning.screen or scenario.learning.learned or not scenario.update.is_rule
    ):
        warnings.append(
            "links.noise_variance and links.resolution disturb every value that is sent, and "
            "these nodes send statistics as well as weights, which may be of quite another size"
        )
    return warnings


def _named(thing: str, names: list[str]) -> str:
    return f"the {thing}{'s' * (len(names) > 1)} {listing(names)}"


def _time_warnings(scenario: Scenario, dataset: Dataset) -> list[str]:
    data = scenario.spec.data
    stated = getattr(data, "time_step", None)
    lengths = {
        "time_step": stated,
        "reference.window": getattr(getattr(data, "reference", None), "window", None),
        "hold": getattr(data, "hold", None),
    }
    if _may_count_days(dataset):
        return [
            f"the times are read as plain numbers, such as {dataset.timeline[0]:.10g}; if they are "
            f'a spreadsheet\'s count of days, set data.time_format = "{SERIAL}"'
        ]
    key = next((key for key, length in lengths.items() if isinstance(length, str)), None)
    if key and dataset.time_form == "number":
        if 1e8 < dataset.timeline[0] < 1e10:
            return []
        return [
            f'data.{key} = "{lengths[key]}" takes the times to be seconds, and they are plain '
            "numbers; for another unit, give it as a number in that unit"
        ]
    if stated:
        return []
    if lags_unevenly(dataset) or (dataset.regressors.history and is_staggered(dataset)):
        return [
            "the times are uneven, or differ between nodes, and a lag counts rounds however far "
            f"apart they are; {_step_advice(dataset)}"
        ]
    if dataset.feed.name_column and not dataset.feed.hold and is_staggered(dataset):
        return [f"readings make a sample only if their times are equal; {_step_advice(dataset)}"]
    return []


def _may_count_days(dataset: Dataset) -> bool:
    if dataset.time_form != "number" or not dataset.feed.time_columns:
        return False
    if re.search(r"sec|milli|\b(s|ms)\b|_m?s$", " ".join(dataset.feed.time_columns).lower()):
        return False  # its name gives another unit
    times = dataset.row_times
    within = len(times) and SERIAL_DAYS[0] <= times[0] <= times[-1] <= SERIAL_DAYS[1]
    return bool(within) and dataset.interval <= 1


def is_staggered(dataset: Dataset) -> bool:
    """Whether rounds come much more often than one node's readings do."""
    gaps = np.diff(dataset.row_times)
    return bool(len(gaps)) and float(np.quantile(gaps, 0.25)) < dataset.interval / 1.5


def lags_unevenly(dataset: Dataset) -> bool:
    """Whether a lag reaches back by much more in some rounds than in others."""
    gaps = np.diff(dataset.row_times)
    return bool(dataset.regressors.history and len(gaps) and gaps.max() > 1.5 * gaps.min())


def _step_advice(dataset: Dataset) -> str:
    return f"set data.time_step, as in time_step = {json.dumps(dataset.step)}"


def require_samples(scenario: Scenario) -> None:
    """Refuses recorded data that can teach nothing, unless there is a model to predict with."""
    dataset = scenario.dataset
    if not dataset or scenario.initial.any() or any(t.used for t in dataset.tallies.values()):
        return
    feed, unreached = dataset.feed, any(tally.unreached for tally in dataset.tallies.values())
    loose = feed.time_columns and not feed.time_step
    if dataset.causes:
        cause = dataset.causes[0]
    elif feed.reference and any(usage.answered for usage in dataset.usage.values()):
        cause = f"no window has both a row and a reference: {time_ranges(dataset)}"
    elif unreached:
        cause = "wherever a lag reaches back to, that node has no reading; "
        cause += _step_advice(dataset) if loose else "use a shorter lag"
        if feed.time_step:
            cause += ", or a longer data.time_step"
    elif feed.name_column:
        cause = "no round has every input and the output; "
        cause += _step_advice(dataset) if loose else "take a longer data.time_step"
        cause += ", or let an input's last value stand with data.hold"
    elif feed.reference or getattr(feed.model, "expressions", None):
        cause = "no row has the output"
        if not any(usage.answered for usage in dataset.usage.values()):
            cause = f"no row has all its inputs: {lacking_cause(dataset, dataset.usage)}"
    else:
        keys = "data.inputs and data.output"
        if feed.valid:
            keys += ", and the ranges in data.valid"
        cause = (
            f"no row has every input and the output; check {keys}, or to predict only, give a "
            "model in algorithm.initial"
        )
    raise InputError(f"{scenario.name}: the data has no usable sample: {cause}")


def row_lines(scenario: Scenario) -> list[str]:
    """For each node of recorded data, what became of its rows."""
    dataset, lines = scenario.dataset, []
    if not dataset:
        return []
    pooled = dataset.feed.time_step or dataset.feed.name_column
    for id, (used, incomplete, unreached) in dataset.tallies.items():
        line = f"{used} row{'s' * (used != 1)} used"
        if pooled or dataset.feed.reference:
            line = f"{used} sample{'s' * (used != 1)} from {count(dataset.rows[id], 'row')}"
        if incomplete or not unreached:
            line += f", {incomplete} skipped for a missing value"
        if unreached:
            line += f", {unreached} skipped because a lag reaches back to no reading"
        if dataset.feed.reference and (
            idle := dataset.usage[id].answered - dataset.usage[id].taught
        ):
            line += f", {idle} in a window with no reference"
        lines.append(f"  {id}: {line}")
    return lines
