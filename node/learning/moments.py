"""Weighted moments of z = (x, d), and the least-squares fit that they stand for.

They are the mass n = Σ g, the mean m = Σ g z / n, and the scatter C = Σ g (z − m)(z − m)ᵀ. Raw
moments would lose their digits to an offset such as 1e9.

add    n ← λn + g,   m ← m + (g/n) δ,   C ← λC + g (1 − g/n) δδᵀ,   with δ = z − m
pool   n = Σ a n_l,   m = Σ a n_l m_l / n,   C = Σ a (C_l + n_l (m_l − m)(m_l − m)ᵀ)
solve  C_xx w = C_xd, and the intercept is m_d − m_x·w

A model without an intercept passes through the origin, so its m stays zero. C is symmetric, and
only its upper triangle is kept. In ψ and in checkpoints, moments are n, m and the whole of C.
"""

from ...protocol import limits
from .floats import TINY, Matrix, Vector, matrix, vector
from .update import Inbox

# This share of each input's variance is added to it, which only decides between inputs that say
# the same. More would shrink sound weights, and less would leave that decision to rounding.
_RIDGE = 1e-10
# An input that varies by less than this share of its mean counts as constant. More would drop an
# input with a large offset, and less would fit a weight to rounding errors.
_ROUNDING = 1e-13
# No sound moments pass these, and none within them overflow when they are pooled.
_MOST_MASS = 1e18
_MOST_MEAN = 10 * limits.SAMPLE
_MOST_SCATTER = 1e250
_MOST_WEIGHT = limits.ESTIMATE


class Moments:
    def __init__(self, dimension: int, intercept: bool) -> None:
        self.size = dimension + 1
        self.intercept = intercept
        self.width = 1 + self.size + self.size * self.size  # floats in ψ
        self.mass = 0.0
        self.mean = vector(self.size)
        self.scatter = matrix(self.size, self.size)
        self._delta = vector(self.size)

    def forget(self, keep: float) -> None:
        self.mass *= keep
        for i in range(self.size):
            for j in range(i, self.size):
                self.scatter[i, j] *= keep

    def add(self, z: Vector, weight: float) -> None:
        for i in range(self.size):
            self._delta[i] = z[i] - self.mean[i]
        before = self.mass
        self.mass += weight
        if self.intercept:
            share = weight / (self.mass + TINY)
            for i in range(self.size):
                self.mean[i] += share * self._delta[i]
            self._spread(before * share)
        else:
            self._spread(weight)

    def _spread(self, weight: float) -> None:
        """Add `weight` times δδᵀ to the scatter."""
        for i in range(self.size):
            scaled = weight * self._delta[i]
            for j in range(i, self.size):
                self.scatter[i, j] += scaled * self._delta[j]

    def pool(self, inbox: Inbox, at: int) -> None:
        """Become the weighted mean of the moments that each ψ holds from column `at`."""
        self.mass = inbox.mean(at)
        if self.intercept:
            self._pool_means(inbox, at)
        self.forget_scatter()
        for entry in range(inbox.count):
            row, weight = inbox.rows[entry], inbox.weights[entry]
            mass = inbox.table[row, at]
            for i in range(self.size):
                self._delta[i] = inbox.table[row, at + 1 + i] - self.mean[i]
            for i in range(self.size):
                start = at + 1 + self.size * (i + 1)
                apart = mass * self._delta[i] if self.intercept else 0.0
                for j in range(i, self.size):
                    theirs = inbox.table[row, start + j] + apart * self._delta[j]
                    self.scatter[i, j] += weight * theirs

    def _pool_means(self, inbox: Inbox, at: int) -> None:
        """Means are counted from the node's own, so that a constant input stays exactly so."""
        for i in range(self.size):
            shift = 0.0
            for entry in range(inbox.count):
                row = inbox.rows[entry]
                mass = inbox.weights[entry] * inbox.table[row, at]
                shift += mass * (inbox.table[row, at + 1 + i] - self.mean[i])
            self.mean[i] += shift / (self.mass + TINY)

    def forget_scatter(self) -> None:
        for i in range(self.size):
            for j in range(i, self.size):
                self.scatter[i, j] = 0.0

    def write(self, values: Vector, at: int) -> None:
        values[at] = self.mass
        start = at + 1 + self.size
        for i in range(self.size):
            values[at + 1 + i] = self.mean[i]
            for j in range(i, self.size):
                values[start + i * self.size + j] = self.scatter[i, j]
                values[start + j * self.size + i] = self.scatter[i, j]

    def read(self, table: Matrix, row: int, at: int) -> None:
        self.mass = table[row, at]
        start = at + 1 + self.size
        for i in range(self.size):
            self.mean[i] = table[row, at + 1 + i]
            for j in range(i, self.size):
                self.scatter[i, j] = table[row, start + i * self.size + j]

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        """Whether the moments that a neighbour's ψ holds from column `at` are safe to pool."""
        row, start = inbox.rows[entry], at + 1 + self.size
        if not 0 <= inbox.table[row, at] <= _MOST_MASS:
            return False
        for i in range(self.size):
            if not abs(inbox.table[row, at + 1 + i]) <= _MOST_MEAN:
                return False
            if inbox.table[row, start + i * self.size + i] < 0:
                return False
            for j in range(i, self.size):
                if not abs(inbox.table[row, start + i * self.size + j]) <= _MOST_SCATTER:
                    return False
        return True


class Solver:
    """The normal equations of one fit at a time: `begin`, perhaps `borrow`, and then `solve`."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.w = vector(dimension)
        self._system = matrix(dimension, dimension + 1)  # the upper triangle of C_xx, and C_xd
        self._inverse = vector(dimension)  # of each pivot, or 0 for an input that gets no weight

    def begin(self, fit: Moments) -> None:
        for i in range(self.dimension):
            for j in range(i, self.dimension + 1):
                self._system[i, j] = fit.scatter[i, j]

    def borrow(self, other: Moments, samples: float) -> None:
        """Add so many samples' worth of another fit's scatter, which draws the slopes to its."""
        share = samples / (other.mass + TINY)
        for i in range(self.dimension):
            for j in range(i, self.dimension + 1):
                self._system[i, j] += share * other.scatter[i, j]

    def solve(self, fit: Moments, start: Vector) -> None:
        """Set `w`. What the data leaves open stays at `start`, as does a w beyond the limit."""
        last = self.dimension
        self._count_from(start)
        self._eliminate(fit)
        for i in range(last - 1, -1, -1):
            rest = self._system[i, last]
            for j in range(i + 1, last):
                rest -= self._system[i, j] * self.w[j]
            self.w[i] = rest * self._inverse[i]
        at_mean = 0.0
        for i in range(last):
            self.w[i] += start[i]
            at_mean += fit.mean[i] * self.w[i]
        if fit.intercept:
            self.w[last - 1] += fit.mean[last] - at_mean
        if not self._within_limit():
            for i in range(last):
                self.w[i] = start[i]

    def _count_from(self, start: Vector) -> None:
        """Leave on the right only what `start` does not explain."""
        last = self.dimension
        for j in range(last):
            if start[j] != 0:
                for i in range(last):
                    self._system[i, last] -= self._system[min(i, j), max(i, j)] * start[j]

    def _eliminate(self, fit: Moments) -> None:
        """Gaussian elimination, which needs no row swaps on a symmetric, positive matrix."""
        last = self.dimension
        for i in range(last):
            rounding = _ROUNDING * fit.mean[i]
            if self._system[i, i] > rounding * rounding * fit.mass:
                self._system[i, i] *= 1 + _RIDGE
            else:
                self._system[i, i] = 0.0
        for i in range(last):
            # A pivot is negative only for moments that no samples could give.
            if not self._system[i, i] > TINY:
                self._inverse[i] = 0.0
                continue
            self._inverse[i] = 1 / self._system[i, i]
            for below in range(i + 1, last):
                factor = self._system[i, below] * self._inverse[i]
                for j in range(below, last + 1):
                    self._system[below, j] -= factor * self._system[i, j]

    def _within_limit(self) -> bool:
        for i in range(self.dimension):  # noqa: SIM110
            if not abs(self.w[i]) <= _MOST_WEIGHT:
                return False
        return True
