"""Each node's prediction error over its last samples."""

import math

import numpy as np

from difflms.protocol.vectors import Array

SAMPLES = 100


class RecentErrors:
    def __init__(self, nodes: int) -> None:
        self._squares: Array = np.full((nodes, SAMPLES), math.nan)  # a ring for each node
        self._counts: np.ndarray = np.zeros(nodes, np.int64)

    def keep(self, places: np.ndarray) -> None:
        """Rearrange the nodes. A place of −1 is a new node."""
        self._squares = np.vstack([self._squares, np.full(SAMPLES, math.nan)])[places]
        self._counts = np.append(self._counts, 0)[places]

    def add(self, errors: Array) -> None:
        """`errors` is (rounds, nodes), with NaN where there was no sample."""
        known = ~np.isnan(errors)
        numbers = self._counts + known.cumsum(axis=0)
        self._counts = numbers[-1]
        when, who = np.nonzero(known & (numbers > self._counts - SAMPLES))
        self._squares[who, numbers[when, who] % SAMPLES] = errors[when, who] ** 2

    def by_node(self) -> list[float | None]:
        sums, counts = np.nansum(self._squares, axis=1), np.minimum(self._counts, SAMPLES)
        return [math.sqrt(s / n) if n else None for s, n in zip(sums, counts, strict=True)]

    def overall(self) -> float | None:
        count = np.minimum(self._counts, SAMPLES).sum()
        return math.sqrt(np.nansum(self._squares) / count) if count else None
