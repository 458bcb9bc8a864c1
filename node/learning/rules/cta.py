"""Combine, then adapt.

combine  φ_k = Σ a_lk w_l
adapt    w_k = φ_k + μ (d − x·φ_k) x + p
"""

from ....protocol.vectors import Array
from ..rule import Received, Rule, RuleNode


class CombineThenAdapt(Rule):
    def adapt(self, node: RuleNode) -> Array:
        return node.w  # the neighbours get the estimate as it is

    def combine(self, node: RuleNode, psi: Received) -> Array:
        phi = psi.weighted_sum()
        return phi + node.mu * node.descent(phi) + node.pull
