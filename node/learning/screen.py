"""The screen: which samples a node may teach its cluster. A sample counts fully or not at all.

It must be in bounds (bounds.py), and its error e must pass two tests against the usual error s,
a running median of |e| that the cluster shares:

the sample   |e| ≤ 10 s
the node     its running mean of |e| ≤ 3 s, so a stuck or noisy sensor screens itself out

A real change fails these at every node, and a fault only at some. So nodes also share an alarm,
which only a pass with room to spare clears. Once it is high, s grows fourfold a sample.
"""

import math

from .bounds import Bounds
from .floats import TINY, Vector
from .store import Store
from .update import Inbox, Row

# The floats that the screen puts into ψ: 1/s, and the alarm.
SCREEN_WIDTH = 2

# A sample fails beyond so many usual errors, which is 6.7 deviations of Gaussian noise. A lower
# limit would cut the tails of real errors, and a higher one would admit moderate spikes.
_SAMPLE_LIMIT = 10.0
# A node fails while its recent error is beyond so many. A lower limit would shut out sound nodes
# by chance, and a higher one would let a noisy sensor spoil the cluster's fit.
_NODE_LIMIT = 3.0
# A node clears the alarm only within so many. Nearer to the node's limit, one lucky sample would
# hide a real change; nearer to 1, ordinary noise would keep the alarm up.
_CALM_LIMIT = 2.0
# The median moves by this factor towards each error. Larger steps make the limits jitter, and
# smaller ones follow a change in the noise too slowly.
_MEDIAN_STEP = 1.05
# The weight of each error in the node's recent error. With more, one bad sample fails the node;
# with less, a broken sensor teaches the cluster for longer.
_RECENT_RATE = 0.1
# The usual error is at least this share of the output's reach. With less, a night of exact zeros
# would shut out the day; with more, faults of a precise sensor would pass.
_FLOOR = 0.02
# It is also at least this share of the smallest step that the output has made. With less, whole
# numbers that are mostly hit exactly would fail when they are off by one; with more, a wrong
# sensor with a coarse output would pass.
_ROUNDING = 0.35
# Each failure moves the alarm this share of the way to 1, and it sounds above `_ALARM`: for a lone
# node, after three failures in a row. Sooner, a burst of spikes would pass as a change; later, a
# real change would be followed late.
_ALARM_RATE = 0.55
_ALARM = 0.9
# From this alarm on, a failure is not a lone one. A lower value would let the short fits learn
# spikes, and a higher one would hide a change from them.
_UNEASE = 0.05
# While the alarm sounds, the usual error grows at most so many times a sample. Faster growth
# would admit gross values during a change, and slower growth would delay a large one.
_GROWTH = 4.0
# A sample counts against a node whose recent error is beyond so many usual errors. A lower limit
# would mark sensors that merely differ, and a higher one would miss a wrong gain.
_SUSPECT_LIMIT = 4.0
# That count fades by `_COUNT_KEPT` a sample. The node is suspect above `_SUSPECT`, which takes some
# 50 bad samples, until it is below `_CLEARED`, after at most 60 good ones. Lower marks would raise
# false alarms, higher ones would be late, and marks closer together would flicker.
_COUNT_KEPT = 0.98
_SUSPECT = 30.0
_CLEARED = 15.0


class Screen:
    def __init__(self, dimension: int, patience: int) -> None:
        """Errors are not judged until a node has had `patience` samples past its opening."""
        self._dimension = dimension
        self.bounds = Bounds(dimension)
        self.screened = False  # whether this round had a wild sample
        self.plausible = False  # whether the last row passed, or was one failure of many
        self.suspect = False  # whether the node's errors have long been far off
        # The cluster averages 1/s, in which one node's huge s counts for nothing. It is 0 until
        # errors are judged.
        self._inverse_median = 0.0
        self._alarm = 0.0
        self._recent_error = 0.0
        self._bad_samples = 0.0
        self._last_failed = False
        self._last_output = math.nan
        self._resolution = 0.0  # 0 until the output has moved
        self._unjudged = self.bounds.opening + patience

    def usual_error(self) -> float:
        median = 1 / (self._inverse_median + TINY)
        reach = self.bounds.reach[self._dimension]
        return max(median, _FLOOR * reach, _ROUNDING * min(self._resolution, reach))

    def judges_errors(self) -> bool:
        return self._inverse_median > 0

    def error_limit(self) -> float:
        return _SAMPLE_LIMIT * self.usual_error()

    def is_ordinary(self, row: Row, error: float) -> bool:
        """Whether a row passes on its own, whatever the node's other rows were like."""
        return row.in_bounds and error <= self.error_limit()

    def accepts(self, row: Row, error: float) -> bool:
        """Whether a row, whose error has the size `error`, may teach the cluster."""
        ordinary = self.is_ordinary(row, error)
        among_many = self._last_failed or self._alarm > _UNEASE
        self.plausible = ordinary or (row.in_bounds and among_many)
        if not row.own:
            return ordinary  # a neighbour's row says nothing about this node

        self._follow_resolution(row)
        usual = self.usual_error()
        # Before errors are judged, nothing would cap that of a row out of bounds.
        if row.in_bounds or self.judges_errors():
            capped = min(error, _SAMPLE_LIMIT * usual)
            self._recent_error += (capped - self._recent_error) * _RECENT_RATE
        # A stuck sensor's errors are each plausible, so judge their recent mean too.
        node_passes = self._recent_error <= _NODE_LIMIT * usual
        if node_passes:
            self._follow_median(error)
        accepted = ordinary and node_passes
        if not ordinary or (self.suspect and not accepted):
            self.screened = True
        self._last_failed = not accepted

        if ordinary and self._recent_error <= _CALM_LIMIT * usual:
            self._alarm = 0.0
        else:
            self._raise_alarm(error, usual)
        self._review_suspicion(usual)
        self._count_down()
        return accepted

    def _follow_resolution(self, row: Row) -> None:
        output = row.z[self._dimension]
        step = abs(output - self._last_output)
        if row.in_bounds:
            if step > 0 and (step < self._resolution or self._resolution == 0):
                self._resolution = step
            self._last_output = output

    def _follow_median(self, error: float) -> None:
        if error > 1 / (self._inverse_median + TINY):
            self._inverse_median /= _MEDIAN_STEP
        else:
            self._inverse_median = min(self._inverse_median * _MEDIAN_STEP, 1 / TINY)

    def _raise_alarm(self, error: float, usual: float) -> None:
        if self._alarm > _ALARM and self.judges_errors():
            # Nobody nearby has samples that fit, so it is the truth that has changed.
            wanted = max(error + self._recent_error, usual)
            self._inverse_median = 1 / min(wanted, _GROWTH * usual)
        self._alarm += (1 - self._alarm) * _ALARM_RATE

    def _review_suspicion(self, usual: float) -> None:
        if self._recent_error > _SUSPECT_LIMIT * usual:
            self._bad_samples += 1
        self._bad_samples = self._bad_samples * _COUNT_KEPT if self._bad_samples > 0.5 else 0.0
        self.suspect = self._bad_samples > (_CLEARED if self.suspect else _SUSPECT)

    def _count_down(self) -> None:
        if self._unjudged > 0:
            self._unjudged -= 1
            if self._unjudged == 0:
                own = 1 / (self._recent_error + TINY)
                self._inverse_median = max(self._inverse_median, own)

    def write(self, psi: Vector, at: int) -> None:
        psi[at] = self._inverse_median
        psi[at + 1] = self._alarm

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        median_is_sound = inbox.is_within(entry, at, at + 1, 0, 2 / TINY)
        return median_is_sound and inbox.is_within(entry, at + 1, at + 2, 0, 2)

    def pool(self, inbox: Inbox, at: int) -> None:
        self._inverse_median = inbox.mean(at)
        self._alarm = inbox.mean(at + 1)

    def remember(self, store: Store) -> None:
        self.bounds.remember(store)
        shared = store.array("screen.notes", [self._inverse_median, self._alarm])
        self._inverse_median, self._alarm = shared.tolist()
        self._recent_error = store.number("screen.level", self._recent_error)
        self._bad_samples = store.number("screen.doubt", self._bad_samples)
        self._unjudged = store.whole("screen.wait", self._unjudged)
        self._last_failed = store.flag("screen.failed", self._last_failed)
        self._last_output = store.number("screen.output", self._last_output)
        self._resolution = store.number("screen.resolution", self._resolution)
        # In older checkpoints this flag may be that of learned clusters, with no count behind it.
        self.suspect = store.flag("doubted", self.suspect) and self._bad_samples > _CLEARED
