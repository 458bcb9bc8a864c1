"""The paper's clustered adapt-then-combine update of one node k.

adapt    ψ_k = w_k + μ Σ_{l∈in(k)} c_lk (d_l − x_l·w_k) x_l
                   + μτ Σ_{l∈out(k)} (ρ_kl + ρ_lk)/2 · (w_l − w_k)
combine  w_k = Σ_{l∈in(k)} a_lk ψ_l
"""

import math
from collections.abc import Sequence

from ...protocol import answers, limits
from ...protocol.control import Assignment
from ...protocol.vectors import Packed
from ..sources import Sample
from . import DivergedError, Knowledge, packed
from .floats import UNKNOWN

EPSILON = 1e-6


class Lms:
    psi_limit = 2 * limits.ESTIMATE
    screened = False

    def __init__(self, assignment: Assignment, estimate: Packed) -> None:
        self.estimate, self.psi_floats = estimate, assignment.dimension
        self._mu, self._normalized = assignment.mu, assignment.normalized
        self._a = [assignment.a, *(link.a for link in assignment.inside)]
        self._c = [assignment.c, *(link.c for link in assignment.sharing)]
        pulls = [assignment.mu * assignment.tau * link.rho for link in assignment.outside]
        self._pulled = [1 - sum(pulls), *pulls]  # the weights of w_k and of each w_l

    def adapt(
        self,
        sample: Sample,
        shared: Sequence[Sample],
        outside: Sequence[Packed | None],
        round: int = 1,
        age: float = 0.0,
    ) -> Packed:
        w, mu = self.estimate, self._mu
        weights, terms = [*self._pulled], _own_where_missing(w, outside)
        for c, rows in zip(self._c, (sample, *shared), strict=True):
            for x, d in rows:
                if not math.isnan(d):
                    norm = EPSILON + packed.dot(x, x) if self._normalized else 1.0
                    weights.append(mu * c * (d - packed.dot(x, w)) / norm)
                    terms.append(x)
        psi = packed.weighted_sum(weights, terms)
        if not packed.within(psi, limits.ESTIMATE):
            raise DivergedError
        return psi

    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        self.estimate = packed.weighted_sum(self._a, _own_where_missing(own, others))
        return self.estimate

    def assess(self, reading: Sample) -> tuple[int, float]:
        return answers.OK, UNKNOWN

    def score(self, sample: Sample) -> tuple[float, float]:
        return packed.score(sample, self.estimate)

    def knowledge(self) -> Knowledge:
        return {}

    def verdict(self) -> None:
        return None


def _own_where_missing(own: Packed, others: Sequence[Packed | None]) -> list[Packed]:
    """A missing neighbour pulls nothing, and its a_lk goes to the node itself."""
    return [own] + [own if vector is None else vector for vector in others]
