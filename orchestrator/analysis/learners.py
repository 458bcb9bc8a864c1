"""The simulator's engine for every learner but plain LMS: the very code that the daemons run."""

import math

import numpy as np
from scipy import sparse

from ...node.learning.network import Learners
from ...node.learning.observation import observation_of
from ...protocol.control import Learning, Verdict
from ...protocol.vectors import Array
from ..scenario.weights import Weights
from .samples import Span
from .settings import Imperfection, setting_of


class LearnerEngine:
    """The runs of a batch are copies of the network, so node k of run b is row b·size + k.

    Sums follow the order of the nodes, which must be the scenario's to match a live run.
    """

    def __init__(
        self,
        weights: Weights,
        learning: Learning,
        mu: Array,
        tau: float,
        start: Array,
        batch: int,
        imperfection: Imperfection | None = None,
    ) -> None:
        """`mu` is (nodes,) or (batch, nodes), and `start` is (nodes, dimension)."""
        self._shape, self._observation = (batch, *start.shape), observation_of(learning)
        places = np.arange(batch * len(start)).reshape(batch, -1)
        setting = setting_of(weights, learning, mu, tau, start, places, imperfection)
        self._inside, self._count = setting.inside, places.size
        self.learners = Learners(setting)

    @property
    def w(self) -> Array:
        """Shaped (dimension, nodes, batch)."""
        return self.learners.estimates[: self._count].reshape(self._shape).T

    def advance(self, span: Span, teach: np.ndarray | None = None) -> tuple[Array, Array]:
        """As `Engine.advance`.

        Afterwards `status` is (rounds, nodes, batch). `half_widths` and `screened` are
        (rounds, nodes), for the first run.
        """
        batch, size, dimension = self._shape
        rounds, rows = span.d.shape[:2]
        x, z = readings_and_rows(span, batch, teach)
        ages = np.broadcast_to(span.ages[:, None], (rounds, batch, size))
        first = self.learners.estimates[: self._count].copy()
        estimates, notes = self.learners.run(x, z.reshape(rounds, -1, rows, dimension + 1), ages)
        notes = notes.reshape(rounds, batch, size, 3)
        self.status, self.half_widths = notes[..., 0].swapaxes(1, 2), notes[:, 0, :, 1]
        self.screened = notes[:, 0, :, 2]
        before = np.concatenate((first[None], estimates[:-1])).reshape(rounds, *self._shape)
        d = span.d.transpose(0, 3, 2, 1)
        errors = d - self._observation.predict(before[:, :, :, None], z[..., :-1])
        if span.present is not None:
            errors *= span.present[:, None, :, None]
        estimates = estimates.reshape(rounds, *self._shape)
        return estimates.transpose(0, 3, 2, 1), errors.transpose(0, 3, 2, 1)

    def verdicts(self, ids: list[str]) -> list[Verdict | None]:
        """What each node of the first run would report."""
        verdicts: list[Verdict | None] = []
        for k, node in enumerate(self.learners.nodes[: len(ids)]):
            _, *neighbours = self._inside.sources[self._inside.entries(k)]
            verdicts.append(node.verdict([ids[sender] for sender in neighbours]))
        return verdicts


def readings_and_rows(span: Span, batch: int, teach: np.ndarray | None) -> tuple[Array, Array]:
    """What is answered, as (rounds, batch, nodes, L), and what is learned, with its rows before L.

    A learned row ends in its d, which is NaN if it is absent or is not to `teach`. Settings that
    are tried side by side share one run's samples, so a span may have fewer runs than `batch`.
    """
    rounds, rows, dimension, size, _ = span.x.shape
    x = np.empty((rounds, batch, size, dimension))
    z = np.empty((rounds, batch, size, rows, dimension + 1))
    x[:] = (span.x if span.inputs is None else span.inputs)[:, 0].transpose(0, 3, 2, 1)
    z[..., :-1], z[..., -1] = span.x.transpose(0, 4, 3, 1, 2), span.d.transpose(0, 3, 2, 1)
    for taught in span.present, teach:
        if taught is not None:
            np.copyto(z[..., -1], math.nan, where=~taught[:, None, :, None])
    return x, z


def floats_per_run(weights: Weights, learning: Learning, dimension: int) -> int:
    """In the ψ of every node and link. A round's working memory is a few times as much."""
    alone = Weights(*[sparse.eye_array(1, format="csr")] * 2, *[sparse.csr_array((1, 1))] * 2)
    probe = LearnerEngine(alone, learning, np.ones(1), 0, np.zeros((1, dimension)), 1)
    size = weights.a.shape[0]
    # A rule's arrays are padded to the most links that any node has.
    inside = max(weights.inside.nnz, size * learning.most_inside)
    outside = max(weights.rho.nnz, size * learning.most_outside)
    return int((size + inside) * probe.learners.psi.shape[1] + outside * dimension)
