"""A daemon's learner: a network of one node, whose neighbours' values come as bytes."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from ...protocol import limits
from ...protocol.control import Assignment, Verdict
from ...protocol.vectors import Packed, unpack, within
from ..sources import Sample, score
from . import DivergedError, Knowledge, Learner
from .lms import Lms
from .network import Learners
from .ranges import Ranging
from .setting import Links, Setting
from .store import Store
from .update import Inbox


def learner_for(assignment: Assignment, estimate: Packed, knowledge: Knowledge) -> Learner:
    """It takes from `knowledge` whatever fits, so that may be another kind of learner's."""
    learner: Learner
    if assignment.learning.plain:
        learner = Lms(assignment, estimate)
    else:
        learner = Single(assignment, estimate, knowledge)
    return Ranging(learner) if assignment.learning.ranges else learner


def _setting_of(assignment: Assignment, estimate: Packed) -> Setting:
    def links(own: float, weights: list[float]) -> Links:
        senders = np.arange(1, len(weights) + 1)
        return Links(np.array([own]), np.zeros_like(senders), senders, np.array(weights))

    return Setting(
        learning=assignment.learning,
        start=unpack(estimate)[None],
        mu=np.array([assignment.mu]),
        tau=assignment.tau,
        normalized=assignment.normalized,
        inside=links(assignment.a, [link.a for link in assignment.inside]),
        sharing=links(assignment.c, [link.c for link in assignment.sharing]),
        outside=links(0.0, [link.rho for link in assignment.outside]),
    )


def _fill(rows: list[memoryview], inbox: Inbox, values: Sequence[Packed | None]) -> None:
    """Put the neighbours' values into their rows of a table. One of another length is missing."""
    for entry, value in enumerate(values, start=1):
        if value and len(value) == len(rows[entry]):
            rows[entry][:] = value
        else:
            inbox.drop(entry)


class Single:
    psi_limit = 1e300

    def __init__(self, assignment: Assignment, estimate: Packed, knowledge: Knowledge) -> None:
        self._learners = Learners(_setting_of(assignment, estimate))
        self._node = self._learners.nodes[0]
        self._neighbours = [link.id for link in assignment.inside]
        self._node.remember(Store(knowledge), self._neighbours)
        self._estimates = [row.data.cast("B") for row in self._learners.estimates]
        self._psi = [row.data.cast("B") for row in self._learners.psi]
        self.estimate, self.psi_floats = estimate, self._node.width
        self.screened = False

    def adapt(
        self, sample: Sample, shared: Sequence[Sample], outside: Sequence[Packed | None]
    ) -> Packed:
        for lender, rows in enumerate((sample, *shared)):
            for x, d in rows:
                if len(x) == len(self.estimate) and not math.isnan(d):
                    z = array("d", x)
                    z.append(d)
                    self._node.add_row(z, 0, lender)
        _fill(self._estimates, self._node.outside, outside)
        self._learners.adapt()
        psi = bytes(self._psi[0])
        if not within(psi, self.psi_limit):
            raise DivergedError
        self.screened = self._node.update.screened()
        return psi

    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        self._psi[0][:] = own  # `apply` may have replaced the learner that adapted
        _fill(self._psi, self._node.inside, others)
        self._learners.combine()
        estimate = bytes(self._estimates[0])
        if not within(estimate, limits.ESTIMATE):
            raise DivergedError
        self.estimate = estimate
        return estimate

    def score(self, sample: Sample) -> tuple[float, float]:
        return score(sample, self.estimate)

    def knowledge(self) -> Knowledge:
        store = Store({})
        self._node.remember(store, self._neighbours)
        return store.current

    def verdict(self) -> Verdict:
        return self._node.verdict(self._neighbours)
