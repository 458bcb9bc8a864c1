"""Arithmetic on vectors as they travel, in bytes.

Short ones are worked through in loops. A daemon wakes with cold caches, and then one numpy call
costs more than a whole update of a short vector. Compiled loops do not check their indices, so
each function checks its lengths first.
"""

import math
from array import array

import numpy as np

from ...protocol.vectors import FLOAT, Packed, pack, unpack
from ..sources import Sample
from . import floats
from .floats import UNKNOWN, Vector

# Sums of more values than this go to numpy. It is the same whether this module is compiled or not,
# because numpy adds in another order, and both forms must give the same numbers.
_SHORT = 8
_UNEQUAL = "the vectors differ in length"


def dot(x: Packed, y: Packed) -> float:
    if len(x) != len(y):
        raise ValueError(_UNEQUAL)
    count = len(x) // 8
    if count > _SHORT:
        return float(unpack(x).dot(unpack(y)))
    xs, ys, total = floats.in_bytes(x), floats.in_bytes(y), 0.0
    for j in range(count):
        total += xs[j] * ys[j]
    return total


def weighted_sum(weights: list[float], vectors: list[Packed]) -> Packed:
    if not vectors or len(weights) != len(vectors):
        raise ValueError("a sum needs vectors, and a weight for each")
    size = len(vectors[0])
    count = size // 8
    if count > _SHORT:
        table = np.ndarray((len(vectors), count), FLOAT, b"".join(vectors))
        return pack(np.array(weights).dot(table))
    result = bytearray(size)
    sums = floats.in_bytes(result)
    for i, vector in enumerate(vectors):
        if len(vector) != size:
            raise ValueError(_UNEQUAL)
        weight, values = weights[i], floats.in_bytes(vector)
        for j in range(count):
            sums[j] += weight * values[j]
    return bytes(result)


def magnitude(vector: Packed) -> float:
    """Its length. It is NaN or infinite if any value is."""
    return math.hypot(*array("d", vector))


def within(vector: Packed, bound: float) -> bool:
    """Whether no value is NaN or larger in size than `bound`."""
    count = len(vector) // 8
    if count > floats.LONGEST_LOOP:
        return bool(np.abs(unpack(vector)).max() <= bound)
    values = floats.in_bytes(vector)
    for j in range(count):  # noqa: SIM110
        if not abs(values[j]) <= bound:
            return False
    return True


def unpack_into(target: Vector, vector: Packed) -> None:
    """Overwrite the first values of `target`."""
    count = len(vector) // 8
    if count > len(target):
        raise ValueError(_UNEQUAL)
    values = floats.in_bytes(vector)
    for j in range(count):
        target[j] = values[j]


def score(sample: Sample, w: Packed) -> tuple[float, float]:
    """The prediction x·w and the error d − x·w; for several rows, only the errors' RMS."""
    if not sample:
        return UNKNOWN, UNKNOWN
    if len(sample) == 1:
        x, d = sample[0]
        prediction = dot(x, w)
        return prediction, d - prediction
    errors = [d - dot(x, w) for x, d in sample]
    return UNKNOWN, math.hypot(*errors) / math.sqrt(len(errors))
