"""The simulator's engine for a rule on simulated samples, with no screen and no learned clusters.

Nothing is then decided node by node, so a round is only the rule's own numpy calls. The tables are
stored by column, and node k of run b is row k·batch + b. That is the tuned engine's layout: it
keeps numpy's loops long, and lets the same matrix products do the weighted sums.
"""

from collections.abc import Callable

import numpy as np

from ...node.learning.observation import observation_of
from ...node.learning.registry import kind_of
from ...node.learning.rule import Rows
from ...node.learning.rule_steps import RuleSteps, psi_width
from ...node.learning.setting import take_rows
from ...protocol.control import Learning
from ...protocol.vectors import Array
from ..scenario.weights import Sparse, Weights
from .products import product_by
from .samples import Span
from .settings import Imperfection, setting_of


def suits(learning: Learning) -> bool:
    needs_nodes = learning.screen or learning.learned or not observation_of(learning).is_linear
    return kind_of(learning.update).is_rule and not needs_nodes


class RuleEngine:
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
        """As `LearnerEngine`."""
        size, dimension = start.shape
        self._shape, self._count = (dimension, size, batch), size * batch
        places = np.arange(self._count).reshape(size, batch).T
        setting = setting_of(weights, learning, mu, tau, start, places, imperfection)
        width = psi_width(setting)
        if imperfection is None:
            setting.inside.product = _product(weights.a.T, width, batch)
            setting.outside.product = _product(weights.rho * (tau > 0), dimension, batch)
        self._estimates = np.zeros((setting.outside.table_rows(), dimension), order="F")
        self._estimates[: self._count] = setting.start
        self._psi = np.zeros((setting.inside.table_rows(), width), order="F")
        self._setting, self._steps = setting, RuleSteps(setting, self._estimates, self._psi)
        sharing = setting.sharing
        self._own_weights = sharing.assigned[sharing.starts[:-1], None]
        self._lent = np.flatnonzero(sharing.rows != sharing.node)  # the entries of shared samples
        self._samples = np.zeros((sharing.table_rows(), dimension + 1), order="F")

    @property
    def w(self) -> Array:
        """Shaped (dimension, nodes, batch)."""
        return self._estimates[: self._count].T.reshape(self._shape)

    def advance(self, span: Span) -> tuple[Array, Array]:
        """As `Engine.advance`. Each node has one row in each round."""
        setting, steps, count = self._setting, self._steps, self._count
        estimates, errors = np.empty((len(span.x), *self._shape)), np.empty(span.d.shape)
        for n, (x, d) in enumerate(zip(span.x[:, 0], span.d[:, 0], strict=True)):
            round = span.first + n
            own = Rows(x.reshape(-1, count).T, d.reshape(count, 1), self._own_weights)
            awake = setting.sleep.awake(round) if setting.sleep else None
            setting.outside.deliver(round, self._estimates)
            node = steps.adapt(round, own, self._shared_rows(round, own), awake)
            errors[n, 0] = node.error.reshape(d.shape)
            setting.inside.deliver(round, self._psi)
            steps.combine()
            estimates[n] = self.w
        return estimates, errors

    def _shared_rows(self, round: int, own: Rows) -> Rows | None:
        if not len(self._lent):
            return None
        sharing, samples = self._setting.sharing, self._samples
        samples[: self._count, :-1], samples[: self._count, -1:] = own.x, own.d
        sharing.deliver(round, samples)
        # One that is missing has the weight 0.
        z = take_rows(samples, sharing.rows[self._lent])
        weights = sharing.weights[self._lent, None]
        return Rows(z[:, :-1], z[:, -1:], weights, sharing.node[self._lent])


def _product(matrix: Sparse, width: int, batch: int) -> Callable[[Array], Array]:
    """Takes a table, and gives each node's sum of its rows, weighted by the node's of `matrix`."""
    multiply = product_by(matrix, width, batch)

    def product(table: Array) -> Array:
        values = table.T.reshape(width, -1, batch)
        return multiply(values, np.empty_like(values)).reshape(width, -1).T

    return product
