"""A pull by the ℓ1 norm, for clusters that share most of their weights and differ in a few.

pull     v_k = argmin ½ ‖v − w_k‖² + μτ Σ ρ ‖v − w_l‖₁
adapt    ψ_k = v_k + μ (d − x·v_k) x
combine  w_k = Σ a_lk ψ_l
"""

import numpy as np

from ....protocol.vectors import Array
from ..rule import Rule, RuleNode


class L1Pull(Rule):
    def adapt(self, node: RuleNode) -> Array:
        others = node.outside.values
        strengths = node.tau * node.mu[:, None] * node.outside.weights
        # Each weight is a problem of its own, whose slope jumps at each w_l. In the stretch just
        # below one, the slope would be zero at w + (the strengths above) − (those beneath). The
        # minimizer is the largest of these points, each capped at the top of its stretch.
        order = np.argsort(others, axis=1)
        tops, jumps = np.take_along_axis(others, order, 1), np.take_along_axis(strengths, order, 1)
        total, beneath = strengths.sum(axis=1), jumps.cumsum(axis=1) - jumps
        points = np.minimum(tops, (node.w + total)[:, None] - 2 * beneath)
        v: Array = np.maximum(points.max(axis=1, initial=-np.inf), node.w - total)
        return v + node.mu * node.descent(v)
