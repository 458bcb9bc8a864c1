"""A few rounds of a user's rule on made-up numbers, before anything real runs.

A daemon has one node and the simulator has thousands, so a rule that mixes its nodes, keeps
values on `self` or draws random numbers would give other results in each, and raise no error.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...node.learning.registry import kind_of
from ...node.learning.rule import Received, Rows, Rule, RuleNode
from ...node.learning.rule_steps import GuardedRule
from ...node.learning.setting import Links, Setting
from ...node.user_code import UserCodeError, require
from ...protocol.control import Learning
from ...protocol.errors import InputError
from ...protocol.vectors import Array

_FIRST_ROUNDS = tuple(range(1, 13))
_LATER_ROUNDS = (1, 2, 3, 4, 5, 50, 51, 200, 201, 1000, 1001, 10_000)
_MOST_LINKS = 4


class _WatchedNode(RuleNode):
    _descended = False

    def descent(
        self, w: Array | None = None, score: Callable[[Array], Array] | None = None
    ) -> Array:
        self._descended = True
        return super().descent(w, score)


@dataclass
class _Outcome:
    estimates: Array  # (rounds, nodes, dimension)
    width: int
    uses_descent: bool


def try_rule(learning: Learning, dimension: int, mu: float, needs_descent: str) -> None:
    """Raises InputError if the rule is faulty.

    `needs_descent` says what makes a node's step more than its own plain error times x, if any.
    """
    kind = kind_of(learning.update)
    problem = _wrong_class(require(kind.name).value) if kind.is_users else None
    try:
        problem = problem or _problem(_Trial(learning, dimension, mu), needs_descent)
    except UserCodeError as error:
        raise InputError(f"algorithm.update: {error}") from None
    if problem:
        raise InputError(f"algorithm.update: {kind.title} {problem}")


def _wrong_class(value: object) -> str | None:
    if not (isinstance(value, type) and issubclass(value, Rule)):
        return "must be a subclass of difflms.Rule"
    if value.adapt is Rule.adapt and value.combine is Rule.combine:
        for name, _ in inspect.getmembers(value, inspect.isfunction):
            if not (name.startswith("_") or hasattr(Rule, name)):
                return (
                    f"would be plain LMS, since nothing calls its {name}(); name that method "
                    "adapt(self, node) or combine(self, node, psi)"
                )
    return None


def _problem(trial: "_Trial", needs_descent: str) -> str | None:
    together = trial.run(trial.nodes)
    if not _agree(together.estimates, trial.run(trial.nodes).estimates):
        return (
            "gives other results each time, so a live run could not match a simulation; draw no "
            "random numbers, and keep what changes in node.state"
        )
    try:
        is_stateless = _agree(together.estimates, trial.run(trial.nodes, renewed=True).estimates)
    except UserCodeError:
        is_stateless = False
    if not is_stateless:
        return "keeps values on self, which checkpoints would lose; keep them in node.state"
    alone = [trial.run(trial.nodes[k : k + 1]).estimates for k in trial.nodes]
    if not _agree(together.estimates, np.concatenate(alone, axis=1)) or _mixes_when_rough(trial):
        return (
            "mixes nodes: one node's result depends on the other rows of the arrays; give each "
            "sum, mean or norm an axis other than 0, as in x.sum(axis=1, keepdims=True)"
        )
    if needs_descent and not together.uses_descent:
        return (
            f"would ignore that {needs_descent}, since node.x, node.d and node.error are only of "
            "the node's first own row; take the step from node.descent(), which covers that"
        )
    if trial.learning.learned and together.width != trial.dimension:
        return (
            f'sends {together.width} values, and algorithm.strategy = "learned" can judge only a ψ '
            f"that is an estimate, of {trial.dimension}; choose another strategy"
        )
    return None


def _mixes_when_rough(trial: "_Trial") -> bool:
    """Finds what only gaps, large errors or late rounds bring out, as `if node.x.any()` would be.

    Each node is tried again among copies of itself. The arrays keep their shapes, so that rounding
    cannot differ.
    """
    try:
        together = trial.run(trial.nodes, rough=True).estimates
        for k in trial.nodes:
            copies = trial.run(np.full_like(trial.nodes, k), rough=True).estimates
            if not _agree(together[:, k], copies[:, k]):
                return True
    except UserCodeError:
        pass  # the real run may have no such rounds
    return False


def _agree(one: Array, other: Array) -> bool:
    return np.allclose(one, other, rtol=1e-6, atol=1e-9, equal_nan=True)


class _Trial:
    def __init__(self, learning: Learning, dimension: int, mu: float) -> None:
        self.learning, self.dimension, self._mu = learning, dimension, mu
        # Not as many nodes as weights or links, or a wrong axis could broadcast by luck.
        self.nodes = np.arange(7 if dimension == 6 else 6)

    def run(self, nodes: np.ndarray, renewed: bool = False, rough: bool = False) -> _Outcome:
        """With `renewed`, each step has a new instance of the rule.

        With `rough`, some samples are missing, some are far off, and the rounds skip ahead.
        """
        rng, learning, dimension = np.random.default_rng(0), self.learning, self.dimension

        def drawn(*shape: int) -> Array:
            """A node gets the same numbers, whichever others are tried with it."""
            return rng.uniform(0.5, 1.5, (len(self.nodes), *shape)).take(nodes, axis=0)

        def links(most: int, own: float) -> Links:
            count = min(most, _MOST_LINKS)
            node = np.repeat(np.arange(len(nodes)), count)
            weights = drawn(count) / (2 * count + 1)
            senders = len(nodes) + np.arange(len(node))
            return Links(own * (1 - weights.sum(axis=1)), node, senders, weights.ravel())

        def table(values: Array, links: Links) -> Array:
            """Each neighbour's value is near the node's own."""
            count = len(links.rows) // len(nodes) - 1
            others = values[:, None] * drawn(count, values.shape[1])
            return np.concatenate((values, others.reshape(-1, values.shape[1])))

        inside, outside = links(learning.most_inside, 1), links(learning.most_outside, 0)
        w, mu = drawn(dimension) - 1, self._mu * drawn()
        setting = Setting(learning, w, mu, 0.1, inside, inside, outside)
        rule, state = GuardedRule(setting), dict[str, Array]()
        rounds = _LATER_ROUNDS if rough else _FIRST_ROUNDS
        outcome = _Outcome(np.empty((len(rounds), *w.shape)), 0, False)
        for n, round in enumerate(rounds):
            x, d = drawn(dimension) - 1, drawn(1) - 1
            if rough:
                is_present, is_far_off = drawn(1) > 0.7, drawn(1) > 1.4
                x, d = x * is_present, np.where(is_far_off, 1000 * d, d) * is_present
            rows = Rows(x, d, np.ones((len(nodes), 1)))
            node = _WatchedNode(setting, round, table(w, outside), outside, rows)
            node.state = state
            psi = (GuardedRule(setting) if renewed else rule).adapt(node)
            received = Received(table(psi, inside), inside, with_own=True)
            w = (GuardedRule(setting) if renewed else rule).combine(node, received).astype(float)
            state, outcome.estimates[n], outcome.width = node.state, w, psi.shape[1]
            outcome.uses_descent |= node._descended
        return outcome
