"""A stream's open step: the readings that will make one row. No I/O."""

import math
from typing import Any

import numpy as np

from ...protocol.vectors import Array
from .regressors import IMPOSSIBLE


class Step:
    """`number` counts steps from the epoch, and `line` is that of its first reading."""

    def __init__(self, number: int, line: int, width: int) -> None:
        self.number, self.line = number, line
        # By column: the sum of its sound readings, their number, how many impossible ones came,
        # and the last sound one with its time.
        self._totals: Array = np.zeros((5, width))
        self._totals[3], self._totals[4] = math.nan, -math.inf

    def add(self, time: float, raw: Array) -> None:
        sums, counts, impossible, latest, moments = self._totals
        sound = np.isfinite(raw)
        sums[sound] += raw[sound]
        counts += sound
        impossible += raw == IMPOSSIBLE
        newest = sound & (time >= moments)
        latest[newest], moments[newest] = raw[newest], time

    @property
    def means(self) -> Array:
        sums, counts, impossible = self._totals[:3]
        absent = np.where(impossible > 0, IMPOSSIBLE, math.nan)
        return np.where(counts > 0, sums / np.maximum(counts, 1), absent)

    @property
    def latest(self) -> Array:
        return np.asarray(self._totals[3])

    def state(self) -> dict[str, Any]:
        return {"number": self.number, "line": self.line, "totals": self._totals.tolist()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Step":
        step = cls(state["number"], state["line"], 0)
        step._totals = np.array(state["totals"])
        return step
