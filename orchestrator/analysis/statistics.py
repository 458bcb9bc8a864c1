"""The moments of a scenario's data, and whether the theory can use them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...node.sources.simulated import line_of_sight
from ...protocol.vectors import Array
from ..scenario.model import Scenario
from ..scenario.parameters import sight_covariance

# The theory multiplies dense matrices of this order in every round.
MOST_UNKNOWNS = 1000
_MOST_FOURTH_ORDER_TERMS = 5_000_000


@dataclass(frozen=True, eq=False)
class Statistics:
    """Per node, with z = d − x·w*."""

    truth: Array  # w*
    mean: Array  # E[x]
    covariance: Array  # R_x = E[x xᵀ]
    cross: Array  # E[x z]
    noise: Array  # E[z²]
    initial: Array  # w in round 0

    @cached_property
    def joint(self) -> Array:
        """E[y yᵀ] for y = (x, z)."""
        top = np.concatenate([self.covariance, self.cross[:, :, None]], axis=2)
        bottom = np.concatenate([self.cross, self.noise[:, None]], axis=1)
        return np.concatenate([top, bottom[:, None]], axis=1)


def statistics(scenario: Scenario) -> Statistics:
    """Of a simulated feed at round 0."""
    truth = scenario.truth(np.zeros(1))[:, 0, scenario.network.cluster_of]
    given, initial = scenario.parameters, scenario.initial
    if run := scenario.generated:  # as measured, which serves the limits on μ but no theory
        x = run.x.swapaxes(0, 1)
        z = run.d.T - np.einsum("nkl,nkl->kn", run.x, np.broadcast_to(run.truth, run.x.shape))
        covariance, cross = x.swapaxes(1, 2) @ x / x.shape[1], (x * z[..., None]).mean(axis=1)
        return Statistics(truth.T, x.mean(axis=1), covariance, cross, (z**2).mean(axis=1), initial)
    if scenario.spec.data.kind == "gaussian":
        covariance = given.get("input_covariance")
        if covariance is None:
            covariance = given["input_variance"][:, None, None] * np.eye(scenario.dimension)
        zero = np.zeros_like(truth.T)
        return Statistics(truth.T, zero, covariance, zero, given["noise_variance"], initial)
    positions = scenario.network.positions.T
    distance, u = line_of_sight(positions, truth)
    beta, v = given["sigma_beta"] ** 2, given["sigma_v"] ** 2
    covariance, cross = sight_covariance(given, positions, truth), -(beta * distance * u).T
    return Statistics(truth.T, u.T, covariance, cross, v + beta * distance**2, initial)


def objection(scenario: Scenario, model: str = "paper", most: int = MOST_UNKNOWNS) -> str | None:
    """Why the theory does not apply, or None if it does."""
    learning = scenario.learning
    for used, setting in (
        (not scenario.update.has_theory, f'algorithm.update = "{scenario.spec.algorithm.update}"'),
        (learning.learned, 'algorithm.strategy = "learned"'),
        (learning.screen, "algorithm.screen"),
        (scenario.link_quality, "[links]"),
        (scenario.drift_variance, "data.drift_variance"),
        (scenario.generator, "data.generator"),
    ):
        if used:
            return f"it covers only the paper's LMS, and not {setting}"
    if not scenario.simulated:
        return (
            f"it needs independent samples of known statistics, and {scenario.spec.data.kind} "
            "data has none"
        )
    if scenario.spec.algorithm.normalized:
        return "it models the plain step, and algorithm.normalized is true"
    if scenario.spec.moves:
        return "it assumes a fixed truth, and this scenario has moves"
    unknowns = len(scenario.nodes) * scenario.dimension
    if unknowns > most:
        return f"nodes × dimension is {unknowns:,}, past its limit of {most:,}"
    terms = int((np.diff(scenario.weights.c.indptr) ** 2).sum()) * (scenario.dimension + 1) ** 2
    if model == "exact" and terms > _MOST_FOURTH_ORDER_TERMS:
        return (
            f"C gives {terms:,} fourth-order terms, past its limit of {_MOST_FOURTH_ORDER_TERMS:,}"
        )
    return None
