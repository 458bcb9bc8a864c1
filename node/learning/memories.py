"""The eight fits of an automatic memory (fits.py): their order, and how the blend ranks them."""

import math

from ...protocol.control import Learning
from .observation import observation_of

MEMORIES = ("lifetime", "long", "medium", "short")
# The cluster's fits come first, and then the node's own.
LIFETIME, LONG, MEDIUM, SHORT, OWN_LIFETIME, OWN_LONG, OWN_MEDIUM, OWN_SHORT = range(8)

# Each fit's handicap, for the next sample and for later. Where the data cannot tell the fits apart,
# the least noisy one then wins. Larger handicaps delay a needed change of fit, and smaller ones
# follow flukes.
_NEXT_HANDICAPS = [0.0, 2.0, 3.0, 5.0, 2.0, 3.0, 5.0, 6.0]
_LATER_HANDICAPS = [0.0, 1.0, 3.0, 6.0, 1.0, 2.0, 4.0, 7.0]


def handicaps(learning: Learning) -> tuple[list[float], list[float]]:
    """For the next sample and for later. A fit that may have no share gets an infinite one."""
    next, later = list(_NEXT_HANDICAPS), list(_LATER_HANDICAPS)
    barred: list[int] = []
    if not observation_of(learning).suffices_alone:
        barred += [OWN_LIFETIME, OWN_LONG, OWN_MEDIUM, OWN_SHORT]
    if learning.learned:  # what clusters mixed before they were told apart stays in it for good
        barred.append(LIFETIME)
        next[LONG] = later[LONG] = 0.0  # which is then the least noisy
    for fit in barred:
        next[fit] = later[fit] = math.inf
    return next, later
