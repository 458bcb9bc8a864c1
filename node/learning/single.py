"""A daemon's learner: a network of one node, whose neighbours' values come as bytes."""

import hashlib
import math
from array import array
from collections.abc import Sequence
from typing import cast

import numpy as np

from ...protocol import limits
from ...protocol.control import Assignment, Verdict
from ...protocol.feeds import SimulatedFeed
from ...protocol.vectors import Packed, unpack
from ..sources import Sample
from . import DivergedError, Knowledge, Learner
from .imperfect import Impaired
from .lms import Lms
from .network import Learners
from .observation import observation_of
from .packed import score, within
from .registry import kind_of
from .setting import Links, Setting
from .store import Store
from .tracked import Tracked, is_tracked
from .update import Inbox
from .upgrade import upgraded


def learner_for(assignment: Assignment, estimate: Packed, knowledge: Knowledge) -> Learner:
    """It takes from `knowledge` whatever fits, so that may be another kind of learner's."""
    learner: Learner
    if assignment.learning.plain:
        learner = Lms(assignment, estimate)
    else:
        learner = Single(assignment, estimate, knowledge)
    if wrap := observation_of(assignment.learning).wrap:
        learner = wrap(learner)
    if quality := assignment.link_quality:
        learner = cast(Learner, Impaired(learner, assignment, quality, knowledge))
    simulated = isinstance(assignment.feed, SimulatedFeed)
    if kind_of(assignment.learning.update).is_rule and is_tracked(simulated, assignment.dimension):
        learner = Tracked(learner, assignment, knowledge)
    return learner


def learns_alike(one: Assignment, other: Assignment) -> bool:
    """Whether the learner of one assignment serves the other too."""
    keys = "learning", "mu", "tau", "a", "c", "link_quality"
    links = [[(k.id, k.inside, k.a, k.c, k.rho) for k in each.links] for each in (one, other)]
    return links[0] == links[1] and all(getattr(one, key) == getattr(other, key) for key in keys)


def _state_owner(assignment: Assignment) -> str:
    """A rule's state may have a place for each link, and shapes that depend on its options."""
    links = [(link.id, link.inside) for link in assignment.links]
    return hashlib.sha256(repr((assignment.learning.rule_form, links)).encode()).hexdigest()[:16]


def _setting_of(assignment: Assignment, estimate: Packed) -> Setting:
    def links(own: float, weights: list[float], padding: int = 0) -> Links:
        senders = np.arange(1, len(weights) + 1)
        node = np.zeros_like(senders)
        return Links(np.array([own]), node, senders, np.array(weights), padding=padding)

    learning = assignment.learning
    return Setting(
        learning=learning,
        start=unpack(estimate)[None],
        mu=np.array([assignment.mu]),
        tau=assignment.tau,
        inside=links(assignment.a, [link.a for link in assignment.inside], learning.most_inside),
        sharing=links(assignment.c, [link.c for link in assignment.sharing]),
        outside=links(0.0, [link.rho for link in assignment.outside], learning.most_outside),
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
        self._state_owner = _state_owner(assignment)
        self._remember(Store(upgraded(knowledge, assignment.dimension)))
        self._estimates = [row.data.cast("B") for row in self._learners.estimates]
        self._psi = [row.data.cast("B") for row in self._learners.psi]
        self.estimate, self.psi_floats = estimate, self._node.width
        self.screened = False

    def adapt(
        self,
        sample: Sample,
        shared: Sequence[Sample],
        outside: Sequence[Packed | None],
        round: int = 1,
        age: float = 0.0,
    ) -> Packed:
        for lender, rows in enumerate((sample, *shared)):
            for x, d in rows:
                if len(x) == len(self.estimate) and not math.isnan(d):
                    z = array("d", x)
                    z.append(d)
                    self._node.add_row(z, 0, lender).age = age
        _fill(self._estimates, self._node.outside, outside)
        self._learners.round = round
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

    def assess(self, reading: Sample) -> tuple[int, float]:
        update = self._node.update
        update.assess(array("d", reading[0][0]), 0)
        return update.status, update.half_width

    def score(self, sample: Sample) -> tuple[float, float]:
        return score(sample, self.estimate)

    def knowledge(self) -> Knowledge:
        store = Store({})
        self._remember(store)
        return store.current

    def _remember(self, store: Store) -> None:
        self._node.remember(store, self._neighbours)
        if rule := self._learners.rule:
            rule.remember(store, self._state_owner)

    def verdict(self) -> Verdict:
        return self._node.verdict(self._neighbours)
