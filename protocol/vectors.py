"""Vectors as they travel, little-endian float64 in bytes, and the arithmetic that a node needs.

Short ones are handled in plain Python. A daemon wakes with cold caches, and then one numpy
call costs more than a whole update of a short vector.
"""

import math
import struct
from collections.abc import Sequence
from operator import mul
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Packed: TypeAlias = bytes

FLOAT: Final = np.dtype("<f8")

_SHORT = {8 * count: struct.Struct(f"<{count}d") for count in range(9)}
# A float's last byte holds its sign and the top of its exponent. This table turns those of all
# floats below 2³³ into ASCII, and no others.
_TOPS, _ORDINARY = bytes(0 if top & 0x7F < 0x42 else 0x80 for top in range(256)), 2.0**33
_SEVERAL = {8 * count: struct.Struct(f"<{count}d") for count in range(65)}


def pack(values: ArrayLike) -> Packed:
    return np.asarray(values, FLOAT).tobytes()


def unpack(vector: Packed) -> Array:
    return np.frombuffer(vector, FLOAT)


def dot(x: Packed, y: Packed) -> float:
    if form := _SHORT.get(len(x)):
        return sum(map(mul, form.unpack(x), form.unpack(y)))  # type: ignore[no-any-return]
    return float(unpack(x).dot(unpack(y)))


def weighted_sum(weights: Sequence[float], vectors: Sequence[Packed]) -> Packed:
    joined, size = b"".join(vectors), len(vectors[0])
    if size in _SHORT and (form := _SEVERAL.get(len(joined))):
        values, step = form.unpack(joined), size // 8
        return _SHORT[size].pack(*[sum(map(mul, weights, values[i::step])) for i in range(step)])
    return pack(np.array(weights).dot(np.ndarray((len(vectors), size // 8), FLOAT, joined)))


def magnitude(vector: Packed) -> float:
    """Its length. It is NaN or infinite if any value is."""
    if form := _SHORT.get(len(vector)):
        return math.hypot(*form.unpack(vector))
    values = unpack(vector)
    return math.sqrt(np.vdot(values, values))


def within(vector: Packed, bound: float) -> bool:
    """Whether no value is NaN or larger in size than `bound`."""
    if bound >= _ORDINARY and vector[7::8].translate(_TOPS).isascii():
        return True
    return bool((np.abs(unpack(vector)) <= bound).all())
