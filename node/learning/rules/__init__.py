"""The built-in rules. Each uses only what docs/rules.md offers to any user's rule.

In their equations, p is the paper's pull μτ Σ ρ (w_l − w_k). A term (d − x·w) x stands for its sum
over the rows that the node uses, with the weights c_lk.
"""
