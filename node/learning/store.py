"""How the parts of a learner get their state into a checkpoint, and back."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import Knowledge
from .floats import Matrix, Vector, view


class Store:
    """Each part shows the store its values by name, and gets back the saved ones if there are any.

    So one method of a part both saves and restores it. The names and layouts are a stored format.
    What no part asks for is dropped: the state of a part goes when the part does.
    """

    def __init__(self, saved: Knowledge) -> None:
        self._saved = saved
        self.current: Knowledge = {}

    def array(self, name: str, values: ArrayLike, kind: DTypeLike = float) -> NDArray[np.float64]:
        """Saved values of another size are another learner's, and are passed over."""
        current = np.asarray(values, kind)
        self.current[name] = current.tobytes()
        saved = self._saved.get(name)
        if saved is None or len(saved) != current.nbytes:
            return current
        return np.frombuffer(saved, kind).reshape(current.shape)

    def blob(self, name: str, value: bytes) -> bytes:
        """For state whose size is not known beforehand."""
        self.current[name] = value
        return self._saved.get(name, value)

    def number(self, name: str, value: float) -> float:
        return float(self.array(name, value))

    def whole(self, name: str, value: int) -> int:
        return int(self.array(name, value, np.int64))

    def flag(self, name: str, value: bool) -> bool:
        return bool(self.array(name, value, bool))

    def table(self, name: str, values: Vector) -> Matrix:
        """As a table of one row, for a part that reads its state as it reads a neighbour's ψ."""
        return view(self.array(name, np.asarray(values)[None]).copy())

    def floats(self, name: str, *parts: Vector) -> None:
        """Vectors or matrices, stored one after another and restored in place."""
        flat = [np.asarray(part).reshape(-1) for part in parts]
        values, start = self.array(name, np.concatenate(flat)), 0
        for part in flat:
            part[:] = values[start : start + len(part)]
            start += len(part)
