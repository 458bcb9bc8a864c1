"""Every update that `algorithm.update` can name, and all that the rest of difflms may ask of it.

A new one is entered here, and a user's rule is known by its label. Other code asks about an
update's properties, and never compares its name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ...protocol import limits
from ...protocol.control import LEAST_SQUARES_DIMENSION, Learning
from ...protocol.feeds import FEED_ABILITIES
from .. import user_code
from .floats import Vector
from .least_squares import LeastSquares
from .rule import Rule
from .rules.adaptive_weights import AdaptiveWeights
from .rules.consensus import Consensus
from .rules.cta import CombineThenAdapt
from .rules.l1 import L1Pull
from .rules.sign_error import SignError
from .update import Update

# The ways to arrange LMS's two steps that have a theory: adapt then combine, combine then adapt,
# or both from the same estimates.
Order = Literal["atc", "cta", "consensus"]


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
    theory: Order | None = None  # the one that describes it, and gives its limits on μ
    is_users: bool = False  # a user's rule, which this process may not have loaded

    @property
    def is_rule(self) -> bool:
        return self.update is None

    def rule_class(self) -> type[Rule]:
        return self.rule or user_code.require(self.name).value


def _built_in(name: str, rule: type[Rule], theory: Order | None = None) -> UpdateKind:
    return UpdateKind(name, f'the rule "{name}"', rule=rule, ability=name, theory=theory)


LMS = UpdateKind("lms", "LMS", rule=Rule, theory="atc")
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
CTA = _built_in("cta", CombineThenAdapt, theory="cta")
CONSENSUS = _built_in("consensus", Consensus, theory="consensus")
_OTHER_RULES = (
    _built_in("sign-error", SignError),
    _built_in("l1", L1Pull),
    _built_in("adaptive-weights", AdaptiveWeights),
)
UPDATES = {kind.name: kind for kind in (LMS, LEAST_SQUARES, CTA, CONSENSUS, *_OTHER_RULES)}


def kind_of(name: str) -> UpdateKind:
    """`name` is a built-in update's, or the label of a user's rule."""
    if name in UPDATES:
        return UPDATES[name]
    # Only a node that has loaded this very code announces its label.
    return UpdateKind(name, f'the rule "{name.partition("@")[0]}"', ability=name, is_users=True)


# What a node of this release can do beyond the paper's LMS on the first release's feeds.
ABILITIES = (
    "clip",
    "initial",
    "learned",
    "links",
    "new-inputs",
    "reset",
    "screen",
    "write-budget",
    *[kind.ability for kind in UPDATES.values() if kind.ability],
    *FEED_ABILITIES,
)


def abilities_for(learning: Learning, initial: bool) -> set[str]:
    """Those that a node must have to learn so, with or without an `initial`."""
    options = {"initial": initial, "learned": learning.learned, "screen": learning.screen}
    needed = {name for name, used in options.items() if used}
    if ability := kind_of(learning.update).ability:
        needed.add(ability)
    return needed
