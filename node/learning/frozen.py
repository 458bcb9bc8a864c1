"""A sensor that has stopped: a reading that used to change at most samples no longer does.

No test of the model can tell, since a constant is easy to fit, and stopped sensors agree with
each other. Zero is exempt: it is what a sound sensor reads at night, or at rest.
"""

from .floats import Vector, vector
from .store import Store

# So many equal values in a row are a freeze. Fewer would mark a coarse sensor in a calm spell, and
# more would mark a dead one late.
_SAMPLES = 50.0


class Frozen:
    def __init__(self, dimension: int) -> None:
        self._columns = dimension + 1
        self._last = vector(self._columns)
        self._repeats = vector(self._columns)  # samples since it changed
        self._liveliness = vector(self._columns)  # its earlier changes, less its earlier repeats

    def watch(self, z: Vector) -> None:
        for j in range(self._columns):
            if z[j] == self._last[j]:
                self._repeats[j] += 1
            else:
                self._liveliness[j] += 1 - min(self._repeats[j], _SAMPLES)
                self._repeats[j] = 0.0
                self._last[j] = z[j]

    def is_frozen(self) -> bool:
        for j in range(self._columns):
            used_to_change = self._liveliness[j] >= _SAMPLES
            if used_to_change and self._repeats[j] >= _SAMPLES and self._last[j] != 0:
                return True
        return False

    def remember(self, store: Store) -> None:
        store.floats("frozen.last", self._last)
        store.floats("frozen.run", self._repeats)
        store.floats("frozen.lead", self._liveliness)
