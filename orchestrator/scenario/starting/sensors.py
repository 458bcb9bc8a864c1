"""The sensors' side of a first scenario: its nodes, its inputs and its output."""

import itertools
import logging
import re
import shlex
from collections import Counter
from pathlib import Path

from ....node.tables.cells import fold
from ....protocol.errors import InputError, listing
from ....protocol.feeds import NODE
from ..inputs import columns_used, lagged
from . import grouping
from .names import generalized, ids_in_names, spelled, spelled_input, split_list
from .rivals import refuse_rivals
from .source import Source
from .survey import NODE_COLUMN, labels
from .time_finding import TIME_NAMES, time_like
from .values import Values

log = logging.getLogger("difflms")

_BOOKKEEPING = re.compile(
    r"year|month|day|hour|minute|second|round|epoch|no\.?|index|row|table|result|_start|_stop"
    r"|record|unnamed: \d+|(.*[ _])?id|"
)


def choose_nodes(sensors: Source, by_column: bool) -> tuple[Path, list[str]]:
    """The pattern of the files' names, and the ids, unless they are in the columns' names."""
    files, keys = sensors.files, sensors.keys
    column = None if by_column else sensors.found.node_column
    if "node_column" not in keys and column and (len(files) == 1 or _share_files(sensors, column)):
        keys["node_column"] = column
    if "node_column" in keys:
        rows = Counter[str]()
        for path in files:
            rows.update(_ids_in(sensors, path, keys["node_column"]))
        return grouping.all_together(files), _without_strays(rows)
    found = grouping.by_name(files, lambda paths: _follow_one_another(sensors, paths))
    return found.pattern, list(found.files)


def _ids_in(sensors: Source, path: Path, column: str) -> Counter[str]:
    measured = [] if sensors.is_long else _measurements(sensors)
    filled = [name for name in measured if sensors.found.columns[name]]
    return labels(path, sensors.dialect, column, filled[-1:])


def _without_strays(rows: Counter[str]) -> list[str]:
    """A torn line may hold an id that no other has."""
    strays = [id for id, number in rows.items() if number == 1]
    if not strays or 20 * len(strays) > rows.total() or min({*rows.values()} - {1}) < 10:
        return list(rows)
    log.warning("made no node of %s, for having only one row", listing(map(repr, strays), 5))
    return [id for id in rows if rows[id] > 1]


def _share_files(sensors: Source, column: str) -> bool:
    """Whether only this column can say which node a row of the several files belongs to."""
    first, *others = sensors.files[:3]
    try:
        ids = _ids_in(sensors, first, column)
        alike = [path for path in others if set(_ids_in(sensors, path, column)) & set(ids)]
        if len(ids) > 1:
            return not alike or _follow_one_another(sensors, [first, *alike])
        named = grouping.by_name(sensors.files, lambda _: True)
    except InputError:
        return False
    if len(named.files) < len(sensors.files) and len(named.files) > 1:
        return False  # their names hold a node and a date
    return bool(alike and sensors.clock) and _follow_one_another(sensors, [first, *alike])


def _follow_one_another(sensors: Source, paths: list[Path]) -> bool:
    """Whether the first few files cover different times, as one logger's do."""
    names = sensors.quantities if sensors.is_long else _measurements(sensors)
    if not (sensors.clock and names):
        return True
    try:
        found = [sensors.times(path, names[0]) for path in paths[:3]]
    except InputError:
        return True
    spans = sorted((times[0], times[-1]) for times, _ in found if len(times))
    # Two exports may share a few rows.
    return all(
        end - start <= (end - earlier) / 2
        for (earlier, end), (start, _) in itertools.pairwise(spans)
    )


def _measurements(sensors: Source) -> list[str]:
    """The names with numbers that are not those of a time, a counter or an id."""
    if sensors.is_long:
        return sensors.quantities
    taken = [sensors.keys.get("node_column", ""), *sensors.clock, *time_like(sensors.found)]
    others = {*map(fold, taken), *TIME_NAMES, *map(fold, sensors.keys.get("where", {}))}
    return [name for name in sensors.quantities if _is_free(fold(name), others)]


def _is_free(name: str, taken: set[str]) -> bool:
    return not (name in taken or _BOOKKEEPING.fullmatch(name) or NODE_COLUMN.fullmatch(name))


def choose_output(sensors: Source, output: str | None, inputs: list[str]) -> str:
    """Of files that hold the output beside the inputs."""
    names = _measurements(sensors)
    shared = len(sensors.files) == 1 and not (
        "node_column" in sensors.keys or sensors.found.node_column
    )
    example = generalized(output or (names or [""])[-1], names) if shared else None
    advice = ""
    if example and NODE not in f"{output}{inputs}":
        advice = f"write {NODE} for the id in a name, as in --output {shlex.quote(example)}"
    if not output:
        advice = advice and f". If these belong to several nodes, {advice}"
        choices = listing(f'"{name}"' if "," in name else name for name in names)
        raise InputError(
            f"say which column to predict with --output; choose from {choices}{advice}"
        )
    if advice:
        log.warning("this makes one node of the whole file; for several, %s", advice)
    return spelled(output, sensors.names) or output


def choose_inputs(
    sensors: Source, given: list[str], output: str, beside: bool
) -> tuple[list[str], list[str]]:
    """The inputs, and any ids in the columns' names. The output is `beside` them, or elsewhere."""
    names, ids = _measurements(sensors), list[str]()
    inputs = [spelled_input(text, sensors.names) for text in split_list(given, sensors.names)]
    if NODE in f"{output * beside}{inputs}":
        ids, inputs = ids_in_names(output if beside else "", inputs, names)
    elif not given:
        inputs = [name for name in names if not (beside and fold(name) == fold(output))]

    def columns(texts: list[str]) -> list[str]:
        own = (text.replace(NODE, id) for text in texts for id in ids or [NODE])
        read = (name for text in own for name in columns_used(text, sensors.names))
        return [name for name in dict.fromkeys(read) if sensors.has(name)]

    outputs = [output] * beside
    values = Values(sensors, columns(inputs + outputs))
    if not given:
        faults = {
            input: [values.fault(name, output) for name in columns([input])] for input in inputs
        }
        left_out = {input: str(found[0]) for input, found in faults.items() if found and all(found)}
        inputs = [input for input in inputs if input not in left_out]
        _tell_of_unused(sensors, left_out, [*names, output])
    values.note_markers(columns(inputs + outputs))
    if sensors.is_long:
        refuse_rivals(sensors, columns(inputs + outputs))
    if not inputs:
        log.warning(
            "no other column holds measurements, so the scenario has inputs = [] and learns only "
            "the mean; to forecast from earlier values, pass --inputs %s",
            shlex.quote(f"{lagged(output)[0]}[-1]"),
        )
    return inputs, ids


def _tell_of_unused(sensors: Source, faults: dict[str, str], considered: list[str]) -> None:
    placed = [sensors.keys.get("node_column"), *sensors.clock, *considered]
    for name in [] if sensors.is_long else sensors.found.names:
        if name and name not in placed:
            numeric = name in sensors.found.numeric
            faults[name] = "is a counter, a time or an id" if numeric else "holds no numbers"
    if faults:
        reasons = listing((f'"{name}" {fault}' for name, fault in faults.items()), 8)
        log.warning("left out of the inputs: %s; --inputs names others", reasons)
