"""Adaptive combination weights: a neighbour counts for less, the further its ψ tends to lie.

adapt    ψ_k = w_k + μ (d − x·w_k) x + p
measure  γ_lk = (1 − ν) γ_lk + ν ‖ψ_l − w_k‖²,  which starts at its first value that is not zero
combine  w_k = Σ a_lk ψ_l,  with a_lk ∝ 1 / γ_lk

A missing neighbour keeps its γ, and has no weight in that round.
"""

import numpy as np

from ....protocol.vectors import Array
from ..rule import Received, Rule, RuleNode


class AdaptiveWeights(Rule):
    def __init__(self, nu: float = 0.1) -> None:
        if not 0 < nu <= 1:
            raise ValueError(f"nu must be above 0 and at most 1, not {nu}")
        self.nu = nu

    def combine(self, node: RuleNode, psi: Received) -> Array:
        heard = psi.weights > 0
        distance = ((psi.values - node.w[:, None]) ** 2).sum(axis=2, keepdims=True)
        before = node.state.get("gamma", np.zeros_like(distance))
        mean = np.where(before > 0, (1 - self.nu) * before + self.nu * distance, distance)
        gamma = node.state["gamma"] = np.where(heard, mean, before)
        # In a long gap, γ decays towards zero, and its reciprocal must stay finite.
        trust = np.where(heard & (gamma > 0), 1 / np.maximum(gamma, 1e-200), 0)
        total = trust.sum(axis=1, keepdims=True)
        weights = np.where(total > 0, trust / total, psi.weights)
        combined: Array = (weights * psi.values).sum(axis=1)
        return combined
