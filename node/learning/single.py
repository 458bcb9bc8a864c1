"""An array learner as one node's `Learner`."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...protocol import limits
from ...protocol.control import Assignment, Verdict
from ...protocol.vectors import FLOAT, Array, Packed, pack, unpack, within
from ..sources import Sample, score
from . import DivergedError, Knowledge
from .arrays import ArrayLearner, Links, Rows, Setting, State

_FLOAT = struct.Struct("<d")


def setting_of(assignment: Assignment, estimate: Packed) -> Setting:
    def links(weights: list[float]) -> Links:
        return Links(np.zeros(len(weights), np.intp), np.array(weights), 1)

    return Setting(
        learning=assignment.learning,
        start=unpack(estimate)[None],
        mu=np.array([assignment.mu]),
        tau=assignment.tau,
        normalized=assignment.normalized,
        a=np.array([assignment.a]),
        c=np.array([assignment.c]),
        inside=links([link.a for link in assignment.inside]),
        sharing=links([link.c for link in assignment.sharing]),
        outside=links([link.rho for link in assignment.outside]),
    )


class Single:
    psi_limit = 1e300

    def __init__(
        self, learner: ArrayLearner, state: State, inside: list[str], knowledge: Knowledge
    ) -> None:
        """Takes from `knowledge` whatever fits, so it may be another kind of learner's."""
        self._learner, self._state, self._inside = learner, state, inside
        for name, values in self._parts():
            if len(known := knowledge.get(name, b"")) == values.nbytes:
                values[:] = np.frombuffer(known, values.dtype).reshape(values.shape)
        self.estimate, self.psi_floats = pack(learner.w), learner.width
        self.screened = False
        self._dimension = learner.w.shape[1]
        self._unknown = pack([math.nan] * self._dimension)
        self._blank = bytes(8 * self._dimension + 8)
        self._nothing = self._rows([])

    def _parts(self) -> Iterator[tuple[str, NDArray[Any]]]:
        yield from self._state.nodes.items()
        for name, values in self._state.links.items():
            yield from ((f"{name}@{id}", values[i : i + 1]) for i, id in enumerate(self._inside))

    def _rows(self, samples: Sequence[Sample]) -> Rows:
        count, blank = max([1, *map(len, samples)]), self._blank
        rows = [
            blank if math.isnan(d) else x + _FLOAT.pack(d)
            for sample in samples
            for x, d in (*sample, *[(b"", math.nan)] * (count - len(sample)))
        ]
        z = np.ndarray((len(samples), count, self._dimension + 1), FLOAT, b"".join(rows))
        return Rows(z, np.ndarray(z.shape[:2], bool, bytes([row is not blank for row in rows])))

    @np.errstate(all="ignore")
    def adapt(
        self, sample: Sample, shared: Sequence[Sample], outside: Sequence[Packed | None]
    ) -> Packed:
        pulling = _stack([w or self._unknown for w in outside], self._dimension)
        lent = self._rows(shared) if shared else self._nothing
        psi = pack(self._learner.adapt(self._rows([sample]), lent, pulling))
        if not within(psi, self.psi_limit):
            raise DivergedError
        self.screened = self._learner.screened.item()
        return psi

    @np.errstate(all="ignore")
    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        psi = _stack([own, *[psi or own for psi in others]], self.psi_floats)
        heard = np.ndarray(len(others), bool, bytes(map(bool, others)))
        self._learner.combine(psi[:1], psi[1:], heard)
        estimate = pack(self._learner.w)
        if not within(estimate, limits.ESTIMATE):
            raise DivergedError
        self.estimate = estimate
        return estimate

    def score(self, sample: Sample) -> tuple[float, float]:
        return score(sample, self.estimate)

    def knowledge(self) -> Knowledge:
        return {name: values.tobytes() for name, values in self._parts()}

    def verdict(self) -> Verdict:
        return self._learner.verdicts(self._inside, 1)[0]


def _stack(vectors: list[Packed], width: int) -> Array:
    return np.ndarray((len(vectors), width), FLOAT, b"".join(vectors))
