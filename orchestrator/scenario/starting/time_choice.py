"""Whether to align a user's rows in time, and with what step."""

import json
import logging
import shlex

from ....node.sources.aligning import RepeatedTimeError
from ....protocol.errors import InputError, listing
from ..loading import build
from ..recorded.dataset import Dataset
from ..review import is_staggered, lags_unevenly
from . import Keys

log = logging.getLogger("difflms")

# Beside a reference, so few nodes keep their own times, though each then has rounds to itself.
_FEW_NODES = 10


def choose_times(
    data: Keys, ids: list[str], clock: list[str], names: list[str]
) -> tuple[Keys, str]:
    """The keys to add, and a line of comment that offers what is not added.

    `clock` has the columns, among `names`, that seem to hold the time.
    """
    needed = any(key in data for key in ("time_step", "name_column", "hold", "reference"))
    keys: Keys = {} if "time_column" in data else {"time_column": clock}
    if keys and not clock:
        if needed:
            raise InputError(
                "to join these rows, each needs a time; say which of "
                f"{listing(names)} it is with --time-column"
            )
        return {}, '# time_column = "time"  # aligns files with gaps; otherwise row n is round n\n'
    if "time_step" in data:
        return keys, ""
    guessed = bool(keys) and not needed
    try:
        step, wanted = _propose_step(data | keys, ids, cautious=guessed)
    except InputError as error:
        if not guessed:
            raise
        _trial(data, ids)  # a fault that is not of the times is an error
        option = f"--time-column {shlex.quote(','.join(clock))}"
        log.warning(
            "rows are aligned by their order (%s); to align them in time, pass %s", error, option
        )
        return {}, f"# time_column = {json.dumps(clock)}  # otherwise row n is round n\n"
    if wanted:
        return keys | {"time_step": step}, ""
    return keys, f"# time_step = {json.dumps(step)}  # one round per step, of the mean readings\n"


def _propose_step(data: Keys, ids: list[str], cautious: bool) -> tuple[str | float, bool]:
    """A step, and whether the rows need one. If `cautious`, it must not merge most rows."""
    try:
        dataset = _trial(data, ids)
        step = dataset.step
        several = len(ids) > (_FEW_NODES if "reference" in data else 1) or "name_column" in data
        if not ((several and is_staggered(dataset)) or lags_unevenly(dataset)):
            return step, False
    except RepeatedTimeError as error:
        step = error.step
        if "timezone" not in data:
            log.warning(
                "some rows share a time; if that is the hour that daylight saving repeats, pass "
                "--timezone with the place, as in Europe/Paris"
            )
    if cautious:
        dataset = _trial(data | {"time_step": step}, ids)
        if 2 * sum(map(sum, dataset.tallies.values())) <= sum(dataset.rows.values()):
            raise InputError("their times do not tell them apart")
    return step, True


def _trial(data: Keys, ids: list[str]) -> Dataset:
    document = {"algorithm": {"mu": 1}, "network": {"nodes": ids}}
    dataset = build(document | {"data": {"kind": "table", **data}}).dataset
    assert dataset
    return dataset
