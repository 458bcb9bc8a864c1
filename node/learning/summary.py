"""What a node tells its neighbours of its own evidence, and how two such summaries compare.

A summary holds a matrix F, with  misfit(w) = ‖F (w, −1)‖².  At the true w, the misfit is about χ²
with L degrees of freedom. evidence.py makes it from the node's own samples.
"""

import math

from .floats import Matrix, Vector, matrix, vector
from .store import Store

# No value of a summary is larger, so that no square overflows.
_LARGEST = 1e100
# An authority never fades below this, since 0 would mean no evidence at all.
_FAINTEST = 1e-30
# Noise variances within this factor count as equal. With less, chance would decide a neighbour's
# weight; with more, a noisy sensor would count in full.
_ALIKE = 3.0


def chance(dimension: int, rarity: float) -> float:
    """A χ² passes this with probability under e^−rarity (Laurent and Massart's bound)."""
    return dimension + 2 * math.sqrt(dimension * rarity) + 2 * rarity


class Summary:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.width = 3 + dimension * (dimension + 1)  # floats in ψ
        self.noise = _LARGEST  # σ²
        self.wobble = 0.0  # the misfit that the learner's own fluctuation would cause, if alone
        # 1 for a node's own fit, less for a borrowed one, and 0 for one too young to tell.
        self.authority = 0.0
        self.root = matrix(dimension, dimension + 1)  # F

    def misfit(self, w: Vector) -> float:
        total = 0.0
        for i in range(self.dimension):
            error = -self.root[i, self.dimension]
            for j in range(self.dimension):
                error += self.root[i, j] * w[j]
            total += error * error
        return total

    def regard_for(self, other: "Summary") -> float:
        """1, or less for another that is much noisier than this one."""
        return min(_ALIKE * self.noise / other.noise, 1.0)

    def fade(self) -> None:
        """Be one hop, or one round, further from the samples."""
        if self.authority > 0:
            self.authority = max(self.authority / 2, _FAINTEST)

    def copy(self, other: "Summary") -> None:
        self.noise, self.wobble, self.authority = other.noise, other.wobble, other.authority
        for i in range(self.dimension):
            for j in range(self.dimension + 1):
                self.root[i, j] = other.root[i, j]

    def write(self, psi: Vector, at: int) -> None:
        psi[at], psi[at + 1], psi[at + 2] = self.noise, self.wobble, self.authority
        for i in range(self.dimension):
            for j in range(self.dimension + 1):
                psi[at + 3 + i * (self.dimension + 1) + j] = self.root[i, j]

    def read(self, table: Matrix, row: int, at: int) -> None:
        self.noise, self.wobble = table[row, at], table[row, at + 1]
        self.authority = table[row, at + 2]
        for i in range(self.dimension):
            for j in range(self.dimension + 1):
                self.root[i, j] = table[row, at + 3 + i * (self.dimension + 1) + j]
        self.confine()

    def confine(self) -> None:
        """Bring every value into its range, so that no summary can make a comparison fail."""
        self.noise = min(max(self.noise, 1 / _LARGEST), _LARGEST)
        self.wobble = min(max(self.wobble, 0.0), _LARGEST)
        self.authority = min(max(self.authority, 0.0), 1.0)
        for i in range(self.dimension):
            for j in range(self.dimension + 1):
                self.root[i, j] = min(max(self.root[i, j], -_LARGEST), _LARGEST)

    def remember(self, store: Store, name: str) -> None:
        values = vector(self.width)
        self.write(values, 0)
        self.read(store.table(name, values), 0, 0)


class Stack:
    """Rows that are waiting to be folded into a triangular root R, so that RᵀR gains their zzᵀ."""

    def __init__(self, dimension: int, capacity: int) -> None:
        self.size = dimension + 1
        self.capacity = capacity
        self.rows = matrix(capacity, self.size)
        self._root = matrix(self.size, self.size)

    def fold_into(self, root: Matrix, count: int) -> None:
        """Fold in the first `count` rows, which are used up, by one reflection for each column."""
        for j in range(self.size):
            below = 0.0
            for row in range(count):
                below += self.rows[row, j] * self.rows[row, j]
            if not below > 0:
                continue
            corner = root[j, j]
            length = math.sqrt(corner * corner + below)
            root[j, j] = -length if corner > 0 else length
            head = corner - root[j, j]  # the mirror's normal is this, and then the column below
            for k in range(j + 1, self.size):
                along = head * root[j, k]
                for row in range(count):
                    along += self.rows[row, j] * self.rows[row, k]
                along /= length * abs(head)
                root[j, k] -= along * head
                for row in range(count):
                    self.rows[row, k] -= along * self.rows[row, j]

    def conflict(self, one: Summary, other: Summary) -> float:
        """The least sum of two misfits that any w leaves. It is χ² if one model is behind both."""
        last = self.size - 1
        for i in range(self.size):
            for j in range(self.size):
                self._root[i, j] = 0.0
                if i < last:
                    self.rows[i, j] = one.root[i, j]
                    self.rows[last + i, j] = other.root[i, j]
        self.fold_into(self._root, 2 * last)
        return self._root[last, last] * self._root[last, last]
