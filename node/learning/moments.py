"""Weighted moments of z = (x, d), and the least-squares fit that they stand for.

They are the mass n = Σ g, the mean m = Σ g z / n, and the scatter C = Σ g (z − m)(z − m)ᵀ. Raw
moments would lose their digits to an offset such as 1e9.

add    n ← λn + g,   m ← m + (g/n) δ,   C ← λC + g (1 − g/n) δδᵀ,   with δ = z − m
pool   n = Σ a n_l,   m = Σ a n_l m_l / n,   C = Σ a (C_l + n_l (m_l − m)(m_l − m)ᵀ)
solve  C_xx w = C_xd, and the intercept is m_d − m_x·w

A model without an intercept passes through the origin, so its m stays zero. C is symmetric, and
only its upper triangle is kept. In ψ and in checkpoints, n, m and that triangle stand in a row.
"""

from ...protocol import limits
from .floats import TINY, Matrix, Vector, matrix, vector
from .store import Store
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
        self.width = 1 + self.size + self.size * (self.size + 1) // 2  # floats in ψ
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

    def copy(self, other: "Moments") -> None:
        self.mass = other.mass
        for i in range(self.size):
            self.mean[i] = other.mean[i]
            for j in range(i, self.size):
                self.scatter[i, j] = other.scatter[i, j]

    def merge(self, other: "Moments", weight: float) -> None:
        """Add the other's samples, each with `weight` times its weight there."""
        if self.intercept:
            self.add(other.mean, weight * other.mass)
        else:
            self.mass += weight * other.mass
        for i in range(self.size):
            for j in range(i, self.size):
                self.scatter[i, j] += weight * other.scatter[i, j]

    def pool(self, inbox: Inbox, at: int) -> None:
        """Become the weighted mean of the moments that each ψ holds from column `at`.

        The node's own ψ must hold these very moments.
        """
        self.forget(inbox.weights[0])
        for entry in range(1, inbox.count):
            row, weight = inbox.rows[entry], inbox.weights[entry]
            added = weight * inbox.table[row, at]
            before = self.mass
            self.mass += added
            share = added / (self.mass + TINY) if self.intercept else 0.0
            # Means move by their differences, so that a constant input stays exactly so.
            for i in range(self.size):
                self._delta[i] = inbox.table[row, at + 1 + i] - self.mean[i]
                self.mean[i] += share * self._delta[i]
            column = at + 1 + self.size
            for i in range(self.size):
                apart = before * share * self._delta[i]
                for j in range(i, self.size):
                    self.scatter[i, j] += weight * inbox.table[row, column] + apart * self._delta[j]
                    column += 1

    def write(self, values: Vector, at: int) -> None:
        values[at] = self.mass
        column = at + 1 + self.size
        for i in range(self.size):
            values[at + 1 + i] = self.mean[i]
            for j in range(i, self.size):
                values[column] = self.scatter[i, j]
                column += 1

    def read(self, table: Matrix, row: int, at: int) -> None:
        self.mass = table[row, at]
        column = at + 1 + self.size
        for i in range(self.size):
            self.mean[i] = table[row, at + 1 + i]
            for j in range(i, self.size):
                self.scatter[i, j] = table[row, column]
                column += 1

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        """Whether the moments that a neighbour's ψ holds from column `at` are safe to use."""
        scatter_at = at + 1 + self.size
        return (
            inbox.is_within(entry, at, at + 1, 0, _MOST_MASS)
            and inbox.is_within(entry, at + 1, scatter_at, -_MOST_MEAN, _MOST_MEAN)
            and inbox.is_within(entry, scatter_at, at + self.width, -_MOST_SCATTER, _MOST_SCATTER)
        )

    def remember(self, store: Store, name: str) -> None:
        values = vector(self.width)
        self.write(values, 0)
        self.read(store.table(name, values), 0, 0)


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

    def residual(self, fit: Moments) -> float:
        """The sum of squared errors that the best w leaves."""
        self.begin(fit)
        self._eliminate(fit)
        last = self.dimension
        left = fit.scatter[last, last]
        for i in range(last):
            left -= self._system[i, last] * self._inverse[i] * self._system[i, last]
        return left if left > 0 else 0.0

    def leverage(self, fit: Moments, x: Vector) -> float:
        """The variance of the fit's prediction at x, over that of the noise."""
        self.begin(fit)
        self._eliminate(fit)
        total = 1 / (fit.mass + TINY) if fit.intercept else 0.0
        for i in range(self.dimension):
            new = x[i] - fit.mean[i]  # becomes what the earlier inputs do not already say
            if self._inverse[i] == 0 and abs(new) > _ROUNDING * abs(fit.mean[i]):
                return 1 / TINY  # this input has never varied
            for earlier in range(i):
                new -= self._system[earlier, i] * self._inverse[earlier] * self.w[earlier]
            self.w[i] = new
            total += new * self._inverse[i] * new
        return total if total >= 0 else 0.0  # moments that no samples could give may overflow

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
