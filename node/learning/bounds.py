"""The screen's first test: is each value of a sample near those that the node has seen?

A value is in bounds while  |z − centre| ≤ 6 · 4^r · reach,  where the reach is the largest recent
deviation and r counts the samples in a row that were not. So a lone spike never passes, and a
real move does after a few samples. No model is needed, so this catches a wild input whose error
is small.

The first samples have no past to be held against, so they vouch for each other: each waits until
it lies near the median of those so far, which takes three at least.
"""

import math

from .floats import TINY, vector
from .store import Store
from .update import Row

# So many first samples vouch for each other. With fewer, the reach starts too small and sound
# samples are refused; with more, the start costs more time and memory.
_OPENING = 16
# Among those, a value is near the others within so many spreads. A smaller number holds back
# sound samples while there are only a few, and a larger one admits early spikes.
_OPENING_SPREADS = 10.0
# A value is in bounds within so many reaches. Fewer would refuse the peaks of skewed data, such
# as pollution, and more would admit spikes.
_REACHES = 6.0
# The bounds widen so many times with each miss in a row. More would admit a short burst of wild
# values, and less would keep a real move out for longer.
_WIDENING = 4.0
# The centre moves this share of the way to each sample. Faster, it would follow the noise;
# slower, a drifting value would inflate the reach.
_CENTRE_RATE = 0.02
# The share of the reach that is kept with each sample. With less, a calm spell makes the next
# ordinary swing look wild; with more, one large value blunts the test for longer.
_REACH_KEPT = 0.999


class Bounds:
    def __init__(self, dimension: int) -> None:
        self._columns = dimension + 1
        self.reach = vector(self._columns)
        self._centre = vector(self._columns)
        self.opening = _OPENING
        self._slack = _REACHES
        self._first: list[Row] = []  # the opening's rows; those not yet in bounds are waiting

    def admit(self, row: Row) -> list[Row]:
        """The rows that can now be judged, oldest first, each with `in_bounds` set.

        During the opening, `row` itself may be missing from them, and earlier ones may be there.
        """
        if len(self._first) < _OPENING:
            return self._open_with(row)
        row.in_bounds = self._test(row)
        return [row]

    def waiting(self) -> list[Row]:
        """The first rows that have yet to be vouched for."""
        if len(self._first) == _OPENING:
            return []
        return [kept for kept in self._first if not kept.in_bounds]

    def farthest_input(self, row: Row) -> int:
        """The input that lies furthest from its centre, for its reach."""
        farthest, most = 0, 0.0
        for j in range(self._columns - 1):
            distance = abs(row.z[j] - self._centre[j]) / (self.reach[j] + TINY)
            if distance > most:
                farthest, most = j, distance
        return farthest

    def widen(self, row: Row) -> None:
        """From now on, values like this row's are ordinary."""
        self._slack = _REACHES
        for j in range(self._columns):
            self.reach[j] = max(self.reach[j], abs(row.z[j] - self._centre[j]))

    def _test(self, row: Row) -> bool:
        if not self._contains(row):
            self._slack *= _WIDENING
            for j in range(self._columns):
                # A column that has never varied has no scale, so its first move gives it one.
                if self.reach[j] == 0:
                    self.reach[j] = abs(row.z[j] - self._centre[j])
            return False
        self._slack = _REACHES
        for j in range(self._columns):
            deviation = row.z[j] - self._centre[j]
            self._centre[j] += _CENTRE_RATE * deviation
            self.reach[j] = max(_REACH_KEPT * self.reach[j], abs(deviation))
        return True

    def _contains(self, row: Row) -> bool:
        for j in range(self._columns):
            if not abs(row.z[j] - self._centre[j]) <= self._slack * self.reach[j]:
                return False
        return True

    def _open_with(self, row: Row) -> list[Row]:
        """Keep one of the first rows, and release those that now lie near the rest."""
        newest = row.copy()
        newest.in_bounds = False
        newest.age = 0.0  # it may wait, and is judged by the models of the round that releases it
        self._first.append(newest)
        spreads = [self._spread(j) for j in range(self._columns)]
        near = [kept for kept in self._first if self._is_near(kept, spreads, _OPENING_SPREADS)]
        if len(self._first) < 3:
            near = []
        for j in range(self._columns):
            self.reach[j] = max([abs(kept.z[j] - self._centre[j]) for kept in near], default=0.0)
        released = [kept for kept in near if not kept.in_bounds]
        for kept in released:
            kept.in_bounds = True
        row.in_bounds = newest.in_bounds
        if row.in_bounds:
            return [*released[: len(released) - 1], row]
        # A row that is very far off is reported at once, though it may yet be released.
        known = [spread or math.inf for spread in spreads]
        if len(self._first) >= 5 and not self._is_near(row, known, _OPENING_SPREADS**2):
            return [*released, row]
        return released

    def _spread(self, column: int) -> float:
        """Centre a column on the median of the first rows, and say how far they lie from it.

        The largest deviation is left out, and from five rows on the two largest.
        """
        values = sorted([kept.z[column] for kept in self._first])
        count = len(values)
        centre = self._centre[column] = values[(count - 1) // 2]
        deviations = sorted([abs(value - centre) for value in values])
        if count >= 5 and deviations[count - 3] > 0:
            return deviations[count - 3]
        return deviations[max(count - 2, 0)]

    def _is_near(self, row: Row, spreads: list[float], times: float) -> bool:
        deviations = [abs(row.z[j] - self._centre[j]) for j in range(self._columns)]
        return all(deviations[j] <= times * spreads[j] for j in range(self._columns))

    def remember(self, store: Store) -> None:
        store.floats("bounds.reach", self.reach)
        store.floats("bounds.centre", self._centre)
        self._slack = store.number("bounds.slack", self._slack)
        first = self._first + [Row(self._columns - 1)] * (_OPENING - len(self._first))
        count = store.whole("bounds.count", len(self._first))
        values = store.array("bounds.first", [kept.values() for kept in first])
        weights = store.array("bounds.weights", [kept.weight for kept in first])
        own = store.array("bounds.own", [kept.own for kept in first], bool)
        waiting = store.array("bounds.waits", [not kept.in_bounds for kept in first], bool)
        self._first = []
        for i in range(min(count, _OPENING)):
            self._first.append(Row.of(values[i].tolist(), float(weights[i]), bool(own[i])))
            self._first[i].in_bounds = not waiting[i]
