"""Vectors as they travel: little-endian float64 in bytes."""

from typing import Final, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Packed: TypeAlias = bytes

FLOAT: Final = np.dtype("<f8")


def pack(values: ArrayLike) -> Packed:
    return np.asarray(values, FLOAT).tobytes()


def unpack(vector: Packed) -> Array:
    return np.frombuffer(vector, FLOAT)
