"""The random walk of `data.drift_variance`, which depends only on (seed, run, round).

A node that joins late must not have to add up every step so far. So the walk is drawn from coarse
to fine: a stretch has 16 parts, whose steps are drawn given that they add up to the stretch's.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.vectors import Array
from .hashing import derive, normal

_PARTS = 16
_TOP_LEVEL = 13  # one stretch of it is longer than any run
_DRIFT = 100  # keeps these draws apart from those of the links


class Walk:
    def __init__(self, seed: int, runs: Sequence[int], dimension: int, variance: float) -> None:
        self._keys = derive(seed, _DRIFT, np.array(runs, np.uint64))
        self._dimension, self._deviation = dimension, math.sqrt(variance)
        self._latest: dict[int, tuple[int, Array]] = {}  # by level, a stretch and its points

    def at(self, rounds: np.ndarray) -> Array:
        """The sum of the steps up to each of `rounds`, shaped (dimension, rounds, runs)."""
        stretches, parts = np.divmod(rounds.astype(np.int64), _PARTS)
        walked = np.empty((len(rounds), self._dimension, len(self._keys)))
        for stretch in np.unique(stretches).tolist():
            within = stretches == stretch
            walked[within] = self._points(0, stretch)[parts[within]]
        return self._deviation * walked.swapaxes(0, 1)

    def _points(self, level: int, stretch: int) -> Array:
        """Where the walk is at the ends of the parts, each of which has 16^level rounds."""
        if (latest := self._latest.get(level)) and latest[0] == stretch:
            return latest[1]
        variates = normal(derive(self._keys, level, stretch), _PARTS * self._dimension)
        steps = variates.reshape(_PARTS, self._dimension, -1) * math.sqrt(_PARTS**level)
        start = np.zeros_like(steps[0])
        if level < _TOP_LEVEL:
            longer, part = divmod(stretch, _PARTS)
            start, end = self._points(level + 1, longer)[part : part + 2]
            steps += (end - start) / _PARTS - steps.mean(axis=0)
        points = np.concatenate((start[None], start + steps.cumsum(axis=0)))
        self._latest[level] = stretch, points
        return points
