"""Whether a node's samples belong in its cluster's fits at all.

A sensor that is wrong from its first row bends the shared fits, so that nobody's errors stand out
and the screen sees nothing. So each node also sends the moments of all its own samples, and asks of
each neighbour how well one model can explain them both:

    conflict = the least mean squared error over the two, with each node counting half

A node's typical conflict is the median over its neighbours. It is an outlier if that is many times
the typical conflict of those neighbours. Two nodes alone cannot settle which of them is wrong.

An outlier stops teaching its cluster, and starts a new *era*. A node that hears of a new era builds
its shared fits again from its own samples, so the outlier's earlier samples leave them as well.
"""

from .floats import TINY, Vector
from .moments import Moments, Solver
from .store import Store
from .update import Inbox

# An outlier's conflict is over so many times its neighbours', which is three times their error.
# A lower limit would leave out sensors that merely differ, and a higher one would miss a wrong
# gain where the noise is large. It is taken back below half of this, so that it does not flicker.
_OUTLIER = 9.0
# A conflict counts as at least this share of the output's variance. With less, rounding would set
# apart nodes whose samples have no noise; with more, faults of precise sensors would pass.
_FLOOR = 1e-3
# So many samples beyond twice the dimension make a node a witness. With fewer, chance would make
# outliers; with more, a wrong sensor would spoil the answers for longer.
_SPARE = 6.0
# Conflicts are reviewed every so many rounds. More often costs time, and less often delays them.
_REVIEW_EVERY = 8
# After so many samples as an outlier, a node is suspect. Fewer would raise an alarm at a passing
# difference, and more would raise it late.
_SUSPECT_SAMPLES = 20.0
# No sound value in ψ passes these.
_MOST_CONFLICT = 1e280
_LAST_ERA = 1e15


class Vetting:
    def __init__(self, dimension: int, intercept: bool) -> None:
        self._theirs, self._both = Moments(dimension, intercept), Moments(dimension, intercept)
        self._solver = Solver(dimension)
        self._enough = 2 * dimension + _SPARE
        self.width = 2 + self._theirs.width  # floats in ψ: the era, the conflict and the moments
        self.era = 0.0
        self.is_outlier = False
        self._typical = 0.0  # 0 while it is unknown
        self._rounds = 0  # since the last review
        self._outlying_samples = 0.0

    def note_sample(self) -> None:
        if self.is_outlier:
            self._outlying_samples += 1

    def is_suspect(self) -> bool:
        return self.is_outlier and self._outlying_samples >= _SUSPECT_SAMPLES

    def write(self, psi: Vector, at: int, lifetime: Moments) -> None:
        psi[at], psi[at + 1] = self.era, self._typical
        lifetime.write(psi, at + 2)

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        """The moments are checked only when they are read."""
        era_is_sound = inbox.is_within(entry, at, at + 1, 0, _LAST_ERA)
        return era_is_sound and inbox.is_within(entry, at + 1, at + 2, 0, _MOST_CONFLICT)

    def starts_era(self, inbox: Inbox, at: int, lifetime: Moments, recent: Moments) -> bool:
        """Whether the shared fits must be built again. If not, drop the ψ of earlier eras.

        `lifetime` and `recent` are the node's own. If it was wrong but no longer is, its lifetime
        starts again from the recent samples.
        """
        before = self.era
        for entry in range(1, inbox.count):
            self.era = max(self.era, inbox.table[inbox.rows[entry], at])
        self._rounds += 1
        if self._rounds >= _REVIEW_EVERY:
            self._rounds = 0
            if lifetime.mass >= self._enough:
                self._review(inbox, at, lifetime, recent)
        for entry in range(1, inbox.count):
            if inbox.table[inbox.rows[entry], at] < self.era:
                inbox.drop(entry)
        return self.era > before

    def _review(self, inbox: Inbox, at: int, lifetime: Moments, recent: Moments) -> None:
        before, self._typical = self._typical, self._typical_conflict(inbox, at, lifetime)
        of_neighbours = []
        for entry in range(1, inbox.count):
            theirs = inbox.table[inbox.rows[entry], at + 1]
            if inbox.has(entry) and theirs > 0:
                of_neighbours.append(theirs)
        if not of_neighbours or self._typical == 0:
            return
        limit = _OUTLIER * _median(of_neighbours)
        if self.is_outlier:
            limit /= 2
        # The neighbours' conflicts are from their last review. When all rise together, as at
        # sunrise, only the node's last one can be held against them.
        if min(before, self._typical) <= limit:
            self.is_outlier = False
            return
        if not self.is_outlier:  # the cluster has been taught samples that do not belong
            self.era = min(self.era + 1, _LAST_ERA)
            self._outlying_samples = 0.0
        self.is_outlier = self._typical_conflict(inbox, at, recent) > limit
        if not self.is_outlier:
            lifetime.copy(recent)
            self._typical = 0.0

    def _typical_conflict(self, inbox: Inbox, at: int, mine: Moments) -> float:
        conflicts = []
        for entry in range(1, inbox.count):
            if inbox.has(entry) and self._theirs.is_sound(inbox, entry, at + 2):
                self._theirs.read(inbox.table, inbox.rows[entry], at + 2)
                if self._theirs.mass >= self._enough:
                    conflicts.append(self._conflict(mine, self._theirs))
        return _median(conflicts) if conflicts else 0.0

    def _conflict(self, mine: Moments, theirs: Moments) -> float:
        both = self._both
        both.copy(mine)
        both.forget(0.5 / (mine.mass + TINY))
        both.merge(theirs, 0.5 / theirs.mass)
        variance = both.scatter[both.size - 1, both.size - 1]
        conflict = max(self._solver.residual(both), _FLOOR * variance, TINY)
        return conflict if conflict < _MOST_CONFLICT else _MOST_CONFLICT

    def remember(self, store: Store) -> None:
        self.era = store.number("vetting.era", self.era)
        self.is_outlier = store.flag("vetting.outlier", self.is_outlier)
        self._typical = store.number("vetting.typical", self._typical)
        self._rounds = store.whole("vetting.rounds", self._rounds)
        self._outlying_samples = store.number("vetting.outlying", self._outlying_samples)


def _median(values: list[float]) -> float:
    """The lower of the two in the middle, so that a tie goes in the node's favour."""
    values.sort()
    return values[(len(values) - 1) // 2]
