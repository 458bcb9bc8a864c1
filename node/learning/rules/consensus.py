"""Consensus: the step is taken at the node's own old estimate, and added to the combination.

w_k = Σ a_lk w_l + μ (d − x·w_k) x + p
"""

from ....protocol.vectors import Array
from ..rule import Received, Rule, RuleNode


class Consensus(Rule):
    def adapt(self, node: RuleNode) -> Array:
        return node.w  # the neighbours get the estimate as it is

    def combine(self, node: RuleNode, psi: Received) -> Array:
        return psi.weighted_sum() + node.mu * node.descent() + node.pull
