"""Locating a target from ranges alone. A sample is an anchor p and a distance r.

The direction comes from the estimate: with u = (w − p)/‖w − p‖, the row x = u, d = r + u·p
has the paper's gradient term (r − ‖w − p‖) u. An estimate on its anchor has u = 0.
"""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from ...protocol.control import Verdict
from ...protocol.vectors import Array, Packed
from ..sources import Sample
from . import Knowledge, Learner
from .floats import Vector


def distances(w: Array, anchors: Array) -> Array:
    lengths: Array = np.linalg.norm(w - anchors, axis=-1)
    return lengths


def linearize(w: Vector, z: Vector) -> None:
    """Turn z = (p, r) into the row (x, d), in place."""
    dimension, squares = len(w), 0.0
    for j in range(dimension):
        squares += (w[j] - z[j]) * (w[j] - z[j])
    distance = math.sqrt(squares) if squares > 0 else 1.0
    for j in range(dimension):
        direction = (w[j] - z[j]) / distance
        z[dimension] += direction * z[j]
        z[j] = direction


class Ranging:
    """A daemon's learner, fed with ranges."""

    def __init__(self, inner: Learner) -> None:
        self._inner = inner
        self.estimate, self.screened = inner.estimate, False
        self.psi_floats, self.psi_limit = inner.psi_floats, inner.psi_limit

    def _rows(self, sample: Sample) -> Sample:
        w, rows = array("d", self.estimate), []
        for anchor, distance in sample:
            z = array("d", anchor)
            z.append(distance)
            linearize(w, z)
            d = z.pop()
            rows.append((z.tobytes(), d))
        return rows

    def assess(self, reading: Sample) -> tuple[int, float]:
        return self._inner.assess(reading)

    def score(self, sample: Sample) -> tuple[float, float]:
        for anchor, distance in sample:
            predicted = math.dist(array("d", self.estimate), array("d", anchor))
            return predicted, distance - predicted
        return math.nan, math.nan

    def adapt(
        self,
        sample: Sample,
        shared: Sequence[Sample],
        outside: Sequence[Packed | None],
        round: int = 1,
        age: float = 0.0,
    ) -> Packed:
        psi = self._inner.adapt(self._rows(sample), [*map(self._rows, shared)], outside, round, age)
        self.screened = self._inner.screened
        return psi

    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        self.estimate = self._inner.combine(own, others)
        return self.estimate

    def knowledge(self) -> Knowledge:
        return self._inner.knowledge()

    def verdict(self) -> Verdict | None:
        return self._inner.verdict()
