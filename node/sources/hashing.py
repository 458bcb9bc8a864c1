"""Random numbers that are a function of their keys, so that any host can make any of them.

The mixing function is the output stage of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import numpy as np
from numpy.typing import NDArray

from ...protocol.vectors import Array

Keys = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def derive(keys: Keys | int, *parts: Keys | int) -> Keys:
    """New keys, which depend on the old ones and on each part in its place. They broadcast."""
    mixed = np.array(keys, np.uint64, ndmin=1)
    for part in parts:
        mixed = mixed + (np.array(part, np.uint64, ndmin=1) + np.uint64(1)) * _GOLDEN
        mixed ^= mixed >> np.uint64(30)
        mixed *= _FIRST
        mixed ^= mixed >> np.uint64(27)
        mixed *= _SECOND
        mixed ^= mixed >> np.uint64(31)
    return mixed


def uniform(keys: Keys) -> Array:
    """One variate in [0, 1) for each key."""
    variates: Array = (keys >> np.uint64(11)).view(np.int64) * np.float64(2.0**-53)
    return variates


def normal(keys: Keys, count: int) -> Array:
    """(count, keys) standard normal variates, by Box and Muller. A larger count only adds some."""
    pairs = (count + 1) // 2
    variates = uniform(derive(keys, np.arange(2 * pairs, dtype=np.uint64)[:, None]))
    radius = np.sqrt(-2 * np.log(1 - variates[0::2]))
    angle = 2 * np.pi * variates[1::2]
    variates[0::2], variates[1::2] = radius * np.cos(angle), radius * np.sin(angle)
    return variates[:count]
