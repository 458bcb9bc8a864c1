"""A rule: the two steps of a round, as numpy over any number of nodes. This is what users see.

The first axis of every array is over n nodes: one in a daemon, and all nodes of all runs in the
simulator. The defaults are the paper's LMS, as lms.py has it for one node.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...protocol.vectors import Array
from .setting import Indices, Links, Setting, take_rows
from .step_forms import step_form_of


class Rule:
    """Subclass it, and override `adapt`, `combine` or both. docs/rules.md has examples.

    `algorithm.options` are the constructor's keyword arguments. Whatever changes from round to
    round belongs in `node.state`, since one instance may serve many nodes.
    """

    def adapt(self, node: "RuleNode") -> Array:
        """Return ψ, which the node sends to its cluster: (n, any fixed width)."""
        return node.w + node.mu * node.descent() + node.pull

    def combine(self, node: "RuleNode", psi: "Received") -> Array:
        """Return the new w. The node's own ψ is the first of `psi`, and the weights are a_lk."""
        return psi.weighted_sum()


class Rows(NamedTuple):
    """Regression rows, each with the node that uses it."""

    x: Array  # (rows, L)
    d: Array  # (rows, 1)
    weight: Array  # (rows, 1): c_lk
    node: Indices | None = None  # None if row k is node k's


class Received:
    """Values that have come over one kind of link, with their weights.

    A link that is missing, or only pads an array, holds the node's own value with weight 0.
    """

    def __init__(self, table: Array, links: Links, with_own: bool) -> None:
        self._table, self._links, self._first = table, links, 0 if with_own else 1

    @cached_property
    def values(self) -> Array:
        """(n, links, width)"""
        return _locked(take_rows(self._table, self._links.padded[0][self._first :].T))

    @cached_property
    def weights(self) -> Array:
        """(n, links, 1)"""
        return _locked(self._links.padded[1][self._first :].T[..., None])

    def weighted_sum(self) -> Array:
        """(n, width): the sum of `weights * values` over the links, but quicker."""
        links = self._links
        if links.product:
            return links.product(self._table)
        terms = links.weights[:, None] * take_rows(self._table, links.rows)
        if self._first:
            terms[links.starts[:-1]] = 0
        return np.add.reduceat(terms, links.starts[:-1])


class RuleNode:
    """What a rule sees of its nodes in one round. Without a sample, x, d and the error are zero.

    Only `state` may be written to. w is the estimate that the round began with, in both steps.
    """

    def __init__(
        self,
        setting: Setting,
        round: int,
        estimates: Array,
        outside: Links,
        own: Rows,
        further: Rows | None = None,
    ) -> None:
        """`own` has each node's first row of its own, and `further` all others that they use."""
        self._setting, self._round, self._estimates = setting, round, estimates
        self._outside, self._own, self._further = outside, own, further
        self.state: dict[str, Array] = {}

    def __setattr__(self, name: str, value: object) -> None:
        if not (name == "state" or name.startswith("_")):
            raise AttributeError(f"node.{name} is read-only")
        super().__setattr__(name, value)

    @property
    def round(self) -> int:
        """From 1."""
        return self._round

    @property
    def tau(self) -> float:
        return self._setting.tau

    @cached_property
    def mu(self) -> Array:
        """(n, 1)"""
        return _locked(self._setting.mu[:, None])

    @cached_property
    def w(self) -> Array:
        """(n, L)"""
        return _locked(self._estimates[: len(self._own.x)])

    @cached_property
    def x(self) -> Array:
        """(n, L)"""
        return _locked(self._own.x)

    @cached_property
    def d(self) -> Array:
        """(n, 1)"""
        return _locked(self._own.d)

    @cached_property
    def error(self) -> Array:
        """(n, 1): d − x·w."""
        return _locked(self._own.d - _dot(self._own.x, self.w))

    def descent(
        self, w: Array | None = None, score: Callable[[Array], Array] | None = None
    ) -> Array:
        """(n, L): the paper's Σ c_lk (d_l − x_l·w) x_l, over all the rows that the node uses.

        It heeds `algorithm.normalized`. The default w is the node's. `score` is applied to each
        error by itself, as `np.sign` would be.
        """
        own, further = self._own, self._further
        errors = self.error if w is None else own.d - _dot(own.x, w)
        descent = self._terms(own, errors, score)
        if further is not None and further.node is not None:
            errors = further.d - _dot(further.x, (self.w if w is None else w)[further.node])
            np.add.at(descent, further.node, self._terms(further, errors, score))
        return descent

    def _terms(self, rows: Rows, errors: Array, score: Callable[[Array], Array] | None) -> Array:
        if score is not None:
            errors = score(errors)
        errors = step_form_of(self._setting.learning).divided(errors, rows.x)
        return rows.weight * errors * rows.x

    @cached_property
    def outside(self) -> Received:
        """The other clusters' w, with the ρ as weights."""
        return Received(self._estimates, self._outside, with_own=False)

    @cached_property
    def pull(self) -> Array:
        """(n, L): the paper's μτ Σ ρ (w_l − w_k)."""
        links = self._outside
        if len(links.rows) == len(self.w):
            return _locked(np.zeros_like(self.w))
        if links.product:
            pull = links.product(self._estimates) - links.totals[:, None] * self.w
        else:
            apart = take_rows(self._estimates, links.rows) - take_rows(self.w, links.node)
            pull = np.add.reduceat(links.weights[:, None] * apart, links.starts[:-1])
        return _locked(self.tau * self.mu * pull)


def _dot(one: Array, other: Array) -> Array:
    """Row by row, as a column."""
    products: Array = np.einsum("nl,nl->n", one, other)
    return products[:, None]


def _locked(values: Array) -> Array:
    """A view that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view
