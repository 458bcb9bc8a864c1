"""Every update that `algorithm.update` can name, and all that the rest of difflms may ask of it.

A new one is entered here. Other code asks about its properties, and never compares its name.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ...protocol import limits
from ...protocol.control import LEAST_SQUARES_DIMENSION, Learning
from ...protocol.feeds import FEED_ABILITIES
from .floats import Vector
from .least_squares import LeastSquares
from .rule import Rule
from .update import Update


@dataclass(frozen=True)
class UpdateKind:
    name: str
    title: str  # what messages call it
    # It is either a gradient rule, or an update written for one node, which gets w and τ.
    rule: type[Rule] | None = None
    update: Callable[[Vector, Learning, float], Update] | None = None
    ability: str | None = None  # what a node must announce; None if every release has it
    needs_mu: bool = True
    has_memory: bool = False  # whether `algorithm.memory` applies
    screens: bool = False  # whether the screen is on by default
    largest_dimension: int = limits.DIMENSION
    has_theory: bool = False  # whether the theory and the limits on μ describe it


LMS = UpdateKind("lms", "LMS", rule=Rule, has_theory=True)
LEAST_SQUARES = UpdateKind(
    "rls",
    "least squares",
    update=LeastSquares,
    ability="rls",
    needs_mu=False,
    has_memory=True,
    screens=True,
    largest_dimension=LEAST_SQUARES_DIMENSION,
)
UPDATES = {kind.name: kind for kind in (LMS, LEAST_SQUARES)}

# What a node of this release can do beyond the paper's LMS on the first release's feeds.
ABILITIES = (
    "initial",
    "learned",
    "screen",
    *[kind.ability for kind in UPDATES.values() if kind.ability],
    *FEED_ABILITIES,
)


def abilities_for(learning: Learning, initial: bool) -> set[str]:
    """Those that a node must have to learn so, with or without an `initial`."""
    options = {"initial": initial, "learned": learning.learned, "screen": learning.screen}
    needed = {name for name, used in options.items() if used}
    if ability := UPDATES[learning.update].ability:
        needed.add(ability)
    return needed
