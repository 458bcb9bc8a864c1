"""A daemon's gradient rule, with the track record that judges its answers."""

import math
from array import array
from collections.abc import Sequence

from ...protocol.control import Assignment, Verdict
from ...protocol.feeds import SimulatedFeed
from ...protocol.vectors import Packed
from ..sources import Sample
from . import Knowledge, Learner, packed
from .floats import vector
from .record import TrackRecord
from .store import Store

# A simulation of more weights than this is an experiment on the rule itself. Its answers get no
# interval, which would cost more than the rule does.
_WIDEST_SIMULATED = 64


def is_tracked(simulated: bool, dimension: int) -> bool:
    return not simulated or dimension <= _WIDEST_SIMULATED


class Tracked:
    def __init__(self, inner: Learner, assignment: Assignment, knowledge: Knowledge) -> None:
        self._inner = inner
        self._saves_scope = not isinstance(assignment.feed, SimulatedFeed)
        self.estimate, self.screened = inner.estimate, False
        self.psi_floats, self.psi_limit = inner.psi_floats, inner.psi_limit
        self.score = inner.score
        self._record = TrackRecord(array("d", inner.estimate), assignment.learning)
        self._record.remember(Store(knowledge))
        self._dimension = assignment.dimension
        self._values = vector(assignment.dimension + 1)  # room to unpack a w, or a row (x, d)

    def assess(self, reading: Sample) -> tuple[int, float]:
        packed.unpack_into(self._values, reading[0][0])
        self._record.assess(self._values, 0)
        return self._record.status, self._record.half_width

    def adapt(
        self,
        sample: Sample,
        shared: Sequence[Sample],
        outside: Sequence[Packed | None],
        round: int = 1,
        age: float = 0.0,
    ) -> Packed:
        psi = self._inner.adapt(sample, shared, outside, round, age)
        self.screened = self._inner.screened
        for x, d in sample:
            if not (self.screened or math.isnan(d)):
                packed.unpack_into(self._values, x)
                self._values[self._dimension] = d
                self._record.learn(self._values, 0, age)
        return psi

    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        try:
            self._inner.combine(own, others)
        finally:
            self.estimate = self._inner.estimate
        packed.unpack_into(self._values, self.estimate)
        self._record.end_round(self._values, 0)
        return self.estimate

    def knowledge(self) -> Knowledge:
        store = Store({})
        self._record.remember(store)
        return self._inner.knowledge() | store.current

    def verdict(self) -> Verdict | None:
        verdict = self._inner.verdict()
        if not self._saves_scope:  # a model of simulated data has no new rows to answer
            return verdict
        return (verdict or Verdict()).model_copy(update=self._record.findings())
