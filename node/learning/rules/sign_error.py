"""Sign-error LMS. An impulse in the noise moves the estimate no further than any other sample.

adapt    ψ_k = w_k + μ sign(d − x·w_k) x + p
combine  w_k = Σ a_lk ψ_l
"""

import numpy as np

from ....protocol.vectors import Array
from ..rule import Rule, RuleNode


class SignError(Rule):
    def adapt(self, node: RuleNode) -> Array:
        return node.w + node.mu * node.descent(score=np.sign) + node.pull
