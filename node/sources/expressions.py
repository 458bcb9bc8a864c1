"""Computing the inputs that are expressions, and telling them from columns of the same name."""

import math
import re
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from ...protocol import limits
from ...protocol.expressions import Term, leaves
from ...protocol.feeds import Model, Regression
from ...protocol.vectors import Array

# Such as pm-25 or shed/raw, which is more likely a name than a difference or a quotient.
LIKE_A_NAME = re.compile(r"[\w.{}]+[-/][\w.{}/-]+")

_DAY = 86_400

AnyModel = TypeVar("AnyModel", bound=Model)


def _power(base: Array, exponent: Array) -> Array:
    """To numpy, NaN to the power of 0 is 1. Here a missing value stays missing."""
    return np.where(np.isnan(base + exponent), math.nan, np.power(base, exponent))


_OPERATIONS: dict[str, Callable[..., Array]] = {
    "negate": np.negative, "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide,
    "^": _power, "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10,
    "log2": np.log2, "sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh,
    "min": np.minimum, "max": np.maximum,
}  # fmt: skip


def compute(term: Term, read: Callable[[Term], Array]) -> Array:
    """`read` gives a column's values, or for the clock, the local time in seconds since 1970.

    A step whose result is not finite, or is past the limit of a sample, makes the input missing.
    """
    if term.operation == "number":
        return np.asarray(term.value)
    if term.operation == "column":
        return read(term)
    with np.errstate(all="ignore"):
        if term.operation == "clock":
            return _part_of_time(term.name, read(term))
        result = _OPERATIONS[term.operation](*(compute(inner, read) for inner in term.arguments))
    return np.where(np.abs(result) <= limits.SAMPLE, result, math.nan)


def _part_of_time(name: str, local: Array) -> Array:
    if name == "hour":
        return local % _DAY / 3600
    days = np.floor(local / _DAY)
    if name == "weekday":
        return np.asarray((days + 3) % 7)  # 1970 began on a Thursday
    dates = np.nan_to_num(days).clip(-1e9, 1e9).astype(np.int64).astype("datetime64[D]")
    return np.asarray(days - dates.astype("datetime64[Y]").astype(dates.dtype).astype(np.int64) + 1)


def open_names(model: Model) -> list[str]:
    """The names that are computed, unless the data has a column that is called so."""
    if not isinstance(model, Regression):
        return []
    names = [model.inputs[place][0] for place in model.expressions]
    names += [leaf.name for term in model.expressions.values() for leaf in leaves(term, "clock")]
    return list(dict.fromkeys(names))


def settled(model: AnyModel, is_column: Callable[[str], bool]) -> AnyModel:
    """The model in which each of the `open_names` that is a column's is read as that column."""
    if not isinstance(model, Regression):
        return model
    expressions = {
        place: _with_columns(term, is_column)
        for place, term in model.expressions.items()
        if not is_column(model.inputs[place][0])
    }
    return cast(AnyModel, model.model_copy(update={"expressions": expressions}))


def _with_columns(term: Term, is_column: Callable[[str], bool]) -> Term:
    if term.operation == "clock" and is_column(term.name):
        return term.model_copy(update={"operation": "column"})
    arguments = tuple(_with_columns(inner, is_column) for inner in term.arguments)
    return term.model_copy(update={"arguments": arguments})
