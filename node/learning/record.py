"""The status and the interval of a gradient rule's answers.

A rule's ψ is its equations' alone, so this goes by the node's own references: a node that has none
gets no interval. It only watches the estimates, and never changes one.
"""

import math
from typing import Any

from ...protocol import answers
from ...protocol.control import Learning
from .band import Band, Pace
from .extent import Extent
from .floats import UNKNOWN, Matrix, Vector, vector
from .observation import observation_of
from .past import Past
from .store import Store
from .update import Row

_WARMING = answers.WARMING


class TrackRecord:
    def __init__(self, start: Vector, learning: Learning) -> None:
        self._dimension, observation = len(start), observation_of(learning)
        self._has_inputs, self._linearize = observation.has_inputs, observation.linearize
        self._past = Past(1, start)
        self._band, self._pace = Band(learning.coverage), Pace()
        self._extent = Extent(self._dimension)
        self._row, self._w = Row(self._dimension), vector(self._dimension)
        for j in range(self._dimension):
            self._w[j] = start[j]
        # The rounds that have moved the estimate. It is usable after two for each weight.
        self._steps = 2.0 * self._dimension if any(start) else 0.0
        self.status, self.half_width = _WARMING, UNKNOWN

    def assess(self, values: Vector, at: int) -> None:
        """Set `status` and `half_width` for the reading that starts at `values[at]`."""
        if self._steps < 2 * self._dimension:
            self.status, self.half_width = _WARMING, UNKNOWN
            return
        excess = 0.0
        if self._has_inputs:
            excess = self._extent.excess(values, at, self._pace.seen)
        self.status = self._extent.status_at(excess)
        self.half_width = self._past.half_width * (1 + excess)

    def learn(self, values: Vector, at: int, age: float) -> None:
        """Count the row that starts at `values[at]`, which was answered `age` rounds ago."""
        row, past = self._row, self._past
        for j in range(self._dimension + 1):
            row.z[j] = values[at + j]
        row.age = age
        if self._linearize is not None:
            self._linearize(self._w, row.z)
        past.score(row)
        if self._steps >= self._dimension:
            self._band.note(past.next_errors[0], past.later_error(0), past.given_half_width)
        self._pace.note_sample()
        self._extent.add(row.z)

    def end_round(self, estimates: Vector, at: int) -> None:
        moved = False
        for j in range(self._dimension):
            moved = moved or self._w[j] != estimates[at + j]
            self._w[j] = estimates[at + j]
        if moved:
            self._steps += 1
        self._pace.idle += 1
        self._past.set_model(0, self._w)
        band, half_width = self._band, UNKNOWN
        if band.next.count > 0:
            half_width = self._pace.between(band.next.half_width(), band.later.half_width())
        self._past.end_round(half_width, moved, self._steps >= 2 * self._dimension)

    def replay(
        self, x: Vector, z: Vector, ages: Vector, estimates: Vector, assessed: Matrix
    ) -> None:
        """Many rounds at once, from flat arrays. A reading or a row of NaN is absent.

        Each round's status and half-width go into its row of `assessed`.
        """
        dimension, rounds = self._dimension, len(ages)
        rows = len(z) // (rounds * (dimension + 1))
        for n in range(rounds):
            self.assess(x, n * dimension)
            assessed[n, 0], assessed[n, 1] = self.status, self.half_width
            for row in range(n * rows, (n + 1) * rows):
                at = row * (dimension + 1)
                if math.isfinite(z[at + dimension]):
                    self.learn(z, at, ages[n])
            self.end_round(estimates, n * dimension)

    def findings(self) -> dict[str, Any]:
        """As `Update.findings`."""
        found: dict[str, Any] = self._extent.findings()
        if self._band.later.count > 0:
            found["half_width"] = self._band.later.half_width()
        return found | {"warming": self._steps == 0}

    def remember(self, store: Store) -> None:
        self._past.remember(store, "record.past")
        self._band.remember(store, "record.band")
        self._pace.remember(store, "record.pace")
        self._extent.remember(store, "record.extent")
        self._steps = store.number("record.steps", self._steps)
