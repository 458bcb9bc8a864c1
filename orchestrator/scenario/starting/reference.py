"""Telling a reference's file from the sensors', and writing its [data.reference]."""

import logging
import re
from pathlib import Path

import numpy as np

from ....node.sources.aligning import fitting_step
from ....node.tables.cells import fold
from ....node.tables.header import find_header
from ....protocol.errors import InputError, listing, suggestion
from ....protocol.feeds import NODE
from . import Keys
from .grouping import all_together, by_name, stem_of
from .names import matches, spelled
from .rivals import refuse_rivals
from .source import Source
from .survey import labels, text_file
from .time_finding import time_like
from .values import Values

log = logging.getLogger("difflms")

SECTION = "data.reference"
_CALLED_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|fem|frm)(?![a-z])")
_MOST_FORMS = 8


def find_among(files: list[Path], keys: Keys, output: str | None, inputs: list[str]) -> list[Path]:
    """The files that hold the output and are no sensor's, if the others are."""
    if len(files) == 1 or "columns" in keys:
        return []
    forms = _by_form(files, keys, output)
    having = [form for form in forms if output and _holds(form, output)]
    if output and not having:
        having = [form for form in forms if spelled(output, form.quantities)]
    lacking = [form for form in forms if form not in having]
    named = [path for path in files if _CALLED_REFERENCE.search(stem_of(path).casefold())]
    if having and lacking:
        sensed = [name for name in lacking[0].quantities if name not in time_like(lacking[0].found)]
        # A file with the sensors' columns too is a sensor that stood beside a reference.
        if len(having) == 1 and not all(map(having[0].has, sensed)):
            # The user may have named the output as the sensors do, and not as the reference does.
            return named if [form.files for form in lacking] == [named] else having[0].files
        return []
    apart = any(form.files == named for form in forms)
    same_name = output and (output in inputs or (forms and len(forms[0].quantities) == 1))
    return named if len(named) < len(files) and (apart or same_name) else []


def _holds(source: Source, output: str) -> bool:
    return bool(matches(output, source.names)) if NODE in output else source.has(output)


def _by_form(files: list[Path], keys: Keys, output: str | None) -> list[Source]:
    """The files, by the columns that they have. None, if they are of many forms."""
    forms: list[Source] = []
    for path in files:
        if form := next((form for form in forms if _is_like(path, form)), None):
            form.files.append(path)
        elif len(forms) == _MOST_FORMS:
            return []
        else:
            forms.append(Source([path], keys, output))
    return forms


def _is_like(path: Path, source: Source) -> bool:
    names, dialect = [name for name in source.found.names if name], source.dialect
    try:
        header = find_header(text_file(path, dialect), dialect, names)
    except InputError:
        return False
    return set(filter(None, map(fold, header.names))) == set(map(fold, names))


def choose_output(reference: Source, output: str | None) -> str:
    """As the reference spells it. One that has a single quantity need not be told."""
    times = time_like(reference.found) + reference.clock
    choices = [name for name in reference.quantities if name not in times]
    file = reference.files[0].name
    if not output and len(choices) != 1:
        raise InputError(
            f"say which of {file} to predict with --output; choose from {listing(choices)}"
        )
    if not output:
        return choices[0]
    if NODE in output:
        return output
    if whole := spelled(output, reference.names):
        return whole
    raise InputError(f'--output: {file} has no "{output}"' + suggestion(output, choices))


def describe(reference: Source, sensors: Source, output: str, ids: list[str]) -> Path:
    """Complete the reference's keys. Returns the pattern of its files."""
    keys, first = reference.keys, reference.files[0]
    if not reference.clock:
        raise InputError(
            f"{first}: say which of {listing(reference.found.names)} is the time, with "
            f"--set {SECTION}.time_column=NAME"
        )
    keys["time_column"] = reference.clock
    reference.settle_times()
    own = (output.replace(NODE, id) for id in ids)
    names = [name for name in dict.fromkeys(own) if reference.has(name)]
    if not names:
        raise InputError(f'{first}: no name fits "{output}" for {listing(ids, 5)}')
    column = None if "node_column" in keys else reference.found.node_column
    if column and set(labels(first, reference.dialect, column, [])) & set(ids):
        keys["node_column"] = column
    Values(reference, names).note_markers(names)
    refuse_rivals(reference, names)
    times, clock = reference.times(first, names[0])
    if clock.plain and (zone := sensors.keys.get("timezone")):
        keys["timezone"] = zone
        log.warning(
            "%s names no time zone, so it is taken to be in the sensors', %s; if it is not, pass "
            "--reference-timezone",
            first.name,
            zone,
        )
    if "window" not in keys:
        keys["window"] = _window(times, clock.form, sensors.keys.get("time_step"))
    if re.search(r"(?<![a-z])end(ing)?(?![a-z])", " ".join(reference.clock).casefold()):
        keys.setdefault("stamp", "end")
    return _pattern(reference.files, ids, shared="node_column" in keys)


def _window(times: np.ndarray, form: str, step: str | float | None) -> str | float:
    """The usual time from one value to the next, where none is missing."""
    if len(times) < 2:
        if step is None:
            raise InputError("say how long each value of the reference covers, as in --window 1h")
        return step
    gap = float(np.quantile(np.diff(times), 0.25, method="lower"))
    # A sampler that runs every third day still gives the mean of one day.
    return fitting_step(gap if form == "number" else min(gap, 86_400), form)


def _pattern(files: list[Path], ids: list[str], shared: bool) -> Path:
    if len(files) > 1 and not shared:
        grouping = by_name(files, lambda _: True)
        if grouping.files.keys() <= set(ids):
            return grouping.pattern
        if len(grouping.files) > 1:
            raise InputError(
                f"the references' files are named for {listing(grouping.files, 5)}, and the nodes "
                f"are {listing(ids, 5)}; give one reference for all, or one named for each node, "
                "with --reference"
            )
    return all_together(files)
