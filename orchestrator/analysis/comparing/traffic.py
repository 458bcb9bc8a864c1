"""What an algorithm costs in messages."""

import numpy as np

from ...scenario.model import Scenario
from ..learners import LearnerEngine


def numbers_sent(scenario: Scenario) -> float:
    """In a round on average, by all nodes to all their neighbours: ψ, w and shared samples."""
    weights, size = scenario.weights, scenario.dimension
    pulling = weights.pulling(scenario.tau).count_nonzero()
    sharing = weights.c.count_nonzero() - np.count_nonzero(weights.c.diagonal())
    rows = scenario.spec.data.rows_per_sample
    sent = int(
        weights.inside.count_nonzero() * _psi_width(scenario)
        + pulling * size
        + sharing * rows * (size + 1)
    )
    awake = scenario.spec.links.awake
    return sent if awake == 1 else sent * awake


def _psi_width(scenario: Scenario) -> int:
    probe = LearnerEngine(
        scenario.weights, scenario.learning, scenario.steps, 0, scenario.initial, 1
    )
    return int(probe.learners.psi.shape[1])
