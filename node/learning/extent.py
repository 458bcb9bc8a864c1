"""The range of each input, and of the output, in the samples that a model was learned from."""

from ...protocol import answers, limits
from .floats import Vector, vector
from .store import Store
from .update import Inbox

_OK, _EXTRAPOLATING, _REJECTED = answers.OK, answers.EXTRAPOLATING, answers.REJECTED
_EXTRAPOLATING_EXCESS, _REJECTED_EXCESS = answers.EXTRAPOLATING_EXCESS, answers.REJECTED_EXCESS
# With fewer samples behind it, a range would flag ordinary inputs; with more, the first answers
# would have no check.
_FEWEST_SAMPLES = 8.0
_LARGEST = 10 * limits.SAMPLE


class Extent:
    def __init__(self, dimension: int) -> None:
        self._dimension, self._size = dimension, dimension + 1
        self.width = 2 * self._size  # floats in ψ
        self.lowest, self.highest = vector(self._size), vector(self._size)
        self.clear()

    def clear(self) -> None:
        for j in range(self._size):
            self.lowest[j], self.highest[j] = _LARGEST, -_LARGEST

    def is_empty(self) -> bool:
        return self.lowest[0] > self.highest[0]

    def add(self, z: Vector) -> None:
        for j in range(self._size):
            self.lowest[j] = min(self.lowest[j], z[j])
            self.highest[j] = max(self.highest[j], z[j])

    def cover(self, other: "Extent") -> None:
        for j in range(self._size):
            self.lowest[j] = min(self.lowest[j], other.lowest[j])
            self.highest[j] = max(self.highest[j], other.highest[j])

    def excess(self, values: Vector, at: int, samples: float) -> float:
        """How far the worst input lies outside its range, in widths of that range.

        The inputs start at `values[at]`. The range of only a few `samples` says nothing yet.
        """
        worst = 0.0
        if self.is_empty() or samples < _FEWEST_SAMPLES:
            return worst
        for j in range(self._dimension):
            outside = max(self.lowest[j] - values[at + j], values[at + j] - self.highest[j])
            if outside > 0:
                width = self.highest[j] - self.lowest[j]
                if not width > 0:  # it has never varied
                    width = abs(self.highest[j]) if self.highest[j] != 0 else 1.0
                worst = max(worst, outside / width)
        return worst

    def status_at(self, excess: float) -> int:
        if excess > _REJECTED_EXCESS:
            return _REJECTED
        return _EXTRAPOLATING if excess > _EXTRAPOLATING_EXCESS else _OK

    def output_range(self) -> float:
        return self.highest[self._dimension] - self.lowest[self._dimension]

    def findings(self) -> dict[str, list[float]]:
        if self.is_empty():
            return {}
        inputs = self._dimension
        return {"lowest": list(self.lowest)[:inputs], "highest": list(self.highest)[:inputs]}

    def write(self, psi: Vector, at: int) -> None:
        for j in range(self._size):
            psi[at + j], psi[at + self._size + j] = self.lowest[j], self.highest[j]

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        return inbox.is_within(entry, at, at + self.width, -_LARGEST, _LARGEST)

    def pool(self, inbox: Inbox, at: int) -> None:
        for entry in range(1, inbox.count):
            row = inbox.rows[entry]
            for j in range(self._size):
                self.lowest[j] = min(self.lowest[j], inbox.table[row, at + j])
                self.highest[j] = max(self.highest[j], inbox.table[row, at + self._size + j])

    def remember(self, store: Store, name: str) -> None:
        store.floats(name, self.lowest, self.highest)
