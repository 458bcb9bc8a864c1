"""How wide the interval around an answer is. It comes from past errors, whatever their shape.

    half-width = factor · scale

The scale is a running mean of |e|. The factor rises after each reference that the interval missed
and falls after each that it held, in the ratio that makes the long-run coverage right. A node
tracks two such widths: of its answers as it gave them, and of its lasting model long after that was
copied. The longer a reference is overdue, the nearer its interval comes to the second.
"""

import math
from statistics import NormalDist

from .floats import Vector
from .store import Store
from .update import Inbox

# The floats that `ClusterBand` puts into ψ.
CLUSTER_BAND_WIDTH = 3

# The scale of the next answer's errors remembers so many samples, and that of later errors so many.
# Shorter memories make the interval jump about, and longer ones miss a rough spell.
_NEXT_MEMORY = 30.0
_LATER_MEMORY = 3000.0
# The factor's steps shrink as this over the number of samples, until the memory is full. Larger
# steps make it noisy, and smaller ones are slow to leave the Gaussian value that it starts from.
_GAIN = 3.0
# An error counts in the scale as at most so many long-run scales. With more, one spike would widen
# the interval for long; with less, it would be slow to widen after a change.
_MOST_SCALES = 10.0
# The long-run scale is this share of the whole. With less, a night of exact zeros would leave no
# width for the morning; with more, the interval would hardly narrow in a calm spell.
_LONG_RUN_SHARE = 0.15
# So many usual gaps after a reference was due, the interval is half way to the later one. Errors
# that persist wear off about this fast; with a larger value it would be too narrow meanwhile.
_OVERDUE = 10.0
# The weight of each gap between references in the usual one.
_GAP_RATE = 0.05
# The cluster's widths count as so many of a node's own errors. With more, a node that is worse
# than its cluster would be too sure for longer; with fewer, its first intervals would be erratic.
_CLUSTER_ERRORS = 3.0
# The weight of each sample in the cluster's mean widths.
_CLUSTER_RATE = 0.1
# No sound value in ψ passes this.
_LARGEST = 1e250


class Width:
    """Tracks the size that a given share of errors stay within."""

    def __init__(self, coverage: float, memory: float) -> None:
        self._misses, self._memory = 1 - coverage, memory
        self.count = 0.0
        self._recent = 0.0  # mean |e|
        self._long_run = 0.0
        self._factor = NormalDist().inv_cdf((1 + coverage) / 2) * math.sqrt(math.pi / 2)

    def half_width(self) -> float:
        scale = self._recent + _LONG_RUN_SHARE * (self._long_run - self._recent)
        return self._factor * scale * (1 + 1 / max(self.count, 1.0))  # a young scale may be low

    def note(self, error: float, given: float) -> None:
        """`given` is the half-width that the answer really had."""
        size = abs(error)
        if not size < _LARGEST:
            return
        if self._long_run > 0:
            step = _GAIN / (min(self.count, self._memory) + 30)
            missed = 1.0 if size > given else 0.0
            self._factor = min(
                max(self._factor * math.exp(step * (missed - self._misses)), 0.1), 100
            )
            size = min(size, _MOST_SCALES * max(self._long_run, self._recent))
        self.count += 1
        # Early errors are a young model's, so the n-th one gets the weight n.
        young = 2 / (self.count + 1)
        self._recent += max(young, 1 / self._memory) * (size - self._recent)
        self._long_run += max(young, 1 / _LATER_MEMORY) * (size - self._long_run)

    def remember(self, store: Store, name: str) -> None:
        values = store.array(name, [self.count, self._recent, self._long_run, self._factor])
        self.count, self._recent, self._long_run, self._factor = values.tolist()


class Pace:
    """How references come: to one node, or on average to those of a cluster."""

    def __init__(self) -> None:
        self.seen = 0.0  # samples
        self.idle = 0.0  # rounds since the last
        self.gap = 0.0  # the usual number of rounds between two

    def note_sample(self) -> None:
        self.seen += 1
        self.gap += max(1 / self.seen, _GAP_RATE) * (self.idle - self.gap)
        self.idle = 0.0

    def gaps_waited(self) -> float:
        return self.idle / max(self.gap, 1.0)

    def between(self, next: float, later: float) -> float:
        """A width that goes from `next` to `later` as a reference becomes overdue."""
        overdue = max(self.gaps_waited() - 1, 0.0)
        return next + max(later - next, 0.0) * overdue / (overdue + _OVERDUE)

    def remember(self, store: Store, name: str) -> None:
        self.seen, self.idle, self.gap = store.array(
            name, [self.seen, self.idle, self.gap]
        ).tolist()


class Band:
    """The two widths of one model."""

    def __init__(self, coverage: float) -> None:
        self.next = Width(coverage, _NEXT_MEMORY)
        self.later = Width(coverage, _LATER_MEMORY)

    def note(self, next_error: float, later_error: float, given: float) -> None:
        self.next.note(next_error, given)
        self.later.note(later_error, self.later.half_width())

    def remember(self, store: Store, name: str) -> None:
        self.next.remember(store, f"{name}.next")
        self.later.remember(store, f"{name}.later")


class ClusterBand:
    """How far the shared model errs at the nodes that have references, for those that have none."""

    def __init__(self, coverage: float) -> None:
        self.here = Band(coverage)  # the shared model's errors at this node
        # Over the cluster: a weight, and the weighted squares of the two widths.
        self._weight, self._next, self._later = 0.0, 0.0, 0.0

    def note(self, next_error: float, later_error: float) -> None:
        self.here.note(next_error, later_error, self.here.next.half_width())
        next, later = self.here.next.half_width(), self.here.later.half_width()
        self._weight += _CLUSTER_RATE * (1 - self._weight)
        self._next += _CLUSTER_RATE * (min(next * next, _LARGEST) - self._next)
        self._later += _CLUSTER_RATE * (min(later * later, _LARGEST) - self._later)

    def is_known(self) -> bool:
        return self._weight > 0

    def next(self) -> float:
        return math.sqrt(self._next / self._weight)

    def later(self) -> float:
        return math.sqrt(self._later / self._weight)

    def leaning_on(self, own: float, errors: float, cluster: float) -> float:
        """A node's `own` width, from so many `errors`, drawn towards the `cluster`'s."""
        return (errors * own + _CLUSTER_ERRORS * cluster) / (errors + _CLUSTER_ERRORS)

    def clear(self) -> None:
        self._weight, self._next, self._later = 0.0, 0.0, 0.0

    def write(self, psi: Vector, at: int) -> None:
        psi[at], psi[at + 1], psi[at + 2] = self._weight, self._next, self._later

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        return inbox.is_within(entry, at, at + 3, 0, 2 * _LARGEST)

    def pool(self, inbox: Inbox, at: int) -> None:
        self._weight = inbox.mean(at)
        self._next, self._later = inbox.mean(at + 1), inbox.mean(at + 2)

    def remember(self, store: Store) -> None:
        self.here.remember(store, "band.shared")
        values = store.array("band.cluster", [self._weight, self._next, self._later])
        self._weight, self._next, self._later = values.tolist()
