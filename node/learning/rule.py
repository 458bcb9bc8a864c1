"""A gradient rule: the two steps of a round, as numpy over any number of nodes.

The first axis of every array is over n nodes: one in a daemon, and all nodes of all runs in the
simulator. The defaults are the paper's LMS, as lms.py has it for one node.
"""

from functools import cached_property

import numpy as np

from ...protocol.vectors import Array
from .gradient import RuleRows
from .lms import EPSILON
from .setting import Links, Setting


def _dot(one: Array, other: Array) -> Array:
    """Row by row, as a column."""
    products: Array = np.einsum("nl,nl->n", one, other)
    return products[:, None]


class Received:
    """Values that have come over one kind of link, with their weights.

    A link that is missing, or only pads an array, holds the node's own value with weight 0.
    """

    def __init__(self, table: Array, links: Links, with_own: bool) -> None:
        self._table, self._links, self._first = table, links, 0 if with_own else 1

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """As (n, links): each place's entry in the flat arrays, and whether it is a real one."""
        starts, stops = self._links.starts[:-1, None], self._links.starts[1:, None]
        entries = starts + np.arange(self._first, (stops - starts).max())
        return np.where(entries < stops, entries, starts), entries < stops

    @cached_property
    def values(self) -> Array:
        """(n, links, width)"""
        values: Array = self._table[self._links.rows[self._entries[0]]]
        return values

    @cached_property
    def weights(self) -> Array:
        """(n, links, 1)"""
        entries, real = self._entries
        return np.where(real, self._links.weights[entries], 0.0)[..., None]

    def weighted_sum(self) -> Array:
        """(n, width). It needs no padding, so one node with very many links costs little."""
        links = self._links
        terms = links.weights[:, None] * self._table.take(links.rows, axis=0)
        if self._first:
            terms[links.starts[:-1]] = 0
        return np.add.reduceat(terms, links.starts[:-1])


class RuleNode:
    """What a rule sees of its nodes in one round. Without a sample, x, d and the error are zero."""

    def __init__(self, setting: Setting, estimates: Array, rows: RuleRows) -> None:
        self._setting, self._estimates, self._rows = setting, estimates, rows
        count = len(setting.start)
        self.w: Array = estimates[:count]  # (n, L)
        self.x: Array = rows.all_z[:count, :-1]  # (n, L)
        self.d: Array = rows.all_z[:count, -1:]  # (n, 1)
        self.mu: Array = setting.mu[:, None]  # (n, 1)

    @cached_property
    def error(self) -> Array:
        """(n, 1): d − x·w."""
        return self.d - _dot(self.x, self.w)

    @cached_property
    def descent(self) -> Array:
        """(n, L): the paper's Σ c_lk (d_l − x_l·w_k) x_l, over all the rows that the node uses."""
        rows, count = self._rows, len(self.w)
        descent = self._terms(self.x, self.error, rows.all_weights[:count])
        if rows.count > count:
            further = slice(count, rows.count)
            x, d, node = rows.all_z[further, :-1], rows.all_z[further, -1:], rows.all_nodes[further]
            errors = d - _dot(x, self.w[node])
            np.add.at(descent, node, self._terms(x, errors, rows.all_weights[further]))
        return descent

    def _terms(self, x: Array, errors: Array, weights: Array) -> Array:
        if self._setting.normalized:
            errors = errors / (EPSILON + _dot(x, x))
        return weights[:, None] * errors * x

    @cached_property
    def outside(self) -> Received:
        """The other clusters' w, with the ρ as weights."""
        return Received(self._estimates, self._setting.outside, with_own=False)

    @cached_property
    def pull(self) -> Array:
        """(n, L): the paper's μτ Σ ρ (w_l − w_k)."""
        links = self._setting.outside
        if len(links.rows) == len(self.w):
            return np.zeros_like(self.w)
        apart = self._estimates.take(links.rows, axis=0) - self.w.take(links.node, axis=0)
        pull: Array = np.add.reduceat(links.weights[:, None] * apart, links.starts[:-1])
        return self._setting.tau * self.mu * pull


class Rule:
    def adapt(self, node: RuleNode) -> Array:
        """Return ψ."""
        return node.w + node.mu * node.descent + node.pull

    def combine(self, node: RuleNode, psi: Received) -> Array:
        """Return the new w. The node's own ψ is the first of `psi`, and the weights are a_lk."""
        return psi.weighted_sum()


class RuleSteps:
    """Runs a rule for all nodes at once, on the tables that they share."""

    def __init__(
        self, rule: Rule, setting: Setting, rows: RuleRows, estimates: Array, psi: Array
    ) -> None:
        self._rule, self._setting, self._rows, self._estimates = rule, setting, rows, estimates
        self._count, dimension = setting.start.shape
        self._psi = psi[:, :dimension]

    @np.errstate(all="ignore")
    def adapt(self) -> None:
        node = RuleNode(self._setting, self._estimates, self._rows)
        self._psi[: self._count] = self._rule.adapt(node)

    @np.errstate(all="ignore")
    def combine(self) -> None:
        node = RuleNode(self._setting, self._estimates, self._rows)
        received = Received(self._psi, self._setting.inside, with_own=True)
        self._estimates[: self._count] = self._rule.combine(node, received)
