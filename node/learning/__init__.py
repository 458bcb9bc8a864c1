"""The mathematics of a round.

lms.py is the paper's update, to hold beside the paper. registry.py lists every update, update.py
is their contract, and network.py runs them. The round logic sees only the `Learner` below.
"""

from collections.abc import Sequence
from typing import Protocol

from ...protocol.control import Verdict
from ...protocol.vectors import Packed
from ..sources import Sample

# All that a learner knows besides its estimate, by name.
Knowledge = dict[str, bytes]


class DivergedError(ArithmeticError):
    """The estimate has passed its limit."""


class Learner(Protocol):
    """One node's learner. To the round logic, its w and ψ are only bytes.

    Neighbours' values come in the order of the assignment's links, so arrival order cannot
    change a result. None stands for one that is missing.
    """

    estimate: Packed
    psi_floats: int
    psi_limit: float  # no value of a sound ψ is larger
    screened: bool  # whether the last sample was taken for a wild one

    def score(self, sample: Sample) -> tuple[float, float]:
        """The prediction and its error, before learning from the sample."""

    def assess(self, reading: Sample) -> tuple[int, float]:
        """The status of that prediction, and the half-width of its interval or NaN."""

    def adapt(
        self,
        sample: Sample,
        shared: Sequence[Sample],
        outside: Sequence[Packed | None],
        round: int = 1,
        age: float = 0.0,
    ) -> Packed:
        """ψ, from the node's sample, those shared with it and other clusters' w.

        If the sample's reference came late, its reading was answered `age` rounds ago.
        """

    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        """The new estimate, from the node's ψ and its cluster's."""

    def knowledge(self) -> Knowledge: ...

    def verdict(self) -> Verdict | None: ...
