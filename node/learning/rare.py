"""Rare events, such as a door that opens now and then.

Each such row is out of bounds, just as a spike is. But spikes fit no model, whereas rows of one
rare kind recur, and one model explains them together with all the ordinary rows. So the last few
refused rows are kept, and once three of a kind pass that test, they are learned after all.
"""

from .moments import Moments, Solver
from .screen import Screen
from .store import Store
from .update import Row

# So many rows of one kind must agree. One model explains any single row, and two by chance; with
# more, a rare event would be learned later.
_ENOUGH = 3
# So many refused rows are kept. With fewer, spikes would push out the rows of a rare event.
_KEPT = 16


class RareRows:
    def __init__(self, dimension: int, intercept: bool) -> None:
        self._dimension = dimension
        self._trial, self._solver = Moments(dimension, intercept), Solver(dimension)
        self._rows: list[Row] = []  # oldest first

    def vouched_for(self, row: Row, screen: Screen, fit: Moments) -> list[Row]:
        """Given a row out of bounds: the kept rows that show it to be sound, or none.

        `fit` holds the ordinary rows. A row's kind is the input that is furthest out.
        """
        kind = screen.bounds.farthest_input(row)
        alike = [kept for kept in self._rows if screen.bounds.farthest_input(kept) == kind]
        alike = alike[max(len(alike) - (_ENOUGH - 1), 0) :]
        if len(alike) == _ENOUGH - 1 and self._are_explained([*alike, row], screen, fit):
            self._rows = [kept for kept in self._rows if kept not in alike]
            return alike
        self._rows.append(row.copy())
        if len(self._rows) > _KEPT:
            del self._rows[0]
        return []

    def _are_explained(self, rows: list[Row], screen: Screen, fit: Moments) -> bool:
        """Whether all of them together add no more squared error than one sample may."""
        self._trial.copy(fit)
        for row in rows:
            self._trial.add(row.z, 1.0)
        added = self._solver.residual(self._trial) - self._solver.residual(fit)
        limit = screen.error_limit()
        return screen.judges_errors() and added <= limit * limit

    def remember(self, store: Store) -> None:
        rows = self._rows + [Row(self._dimension)] * (_KEPT - len(self._rows))
        count = store.whole("rare.count", len(self._rows))
        if count == 0:
            return
        values = store.array("rare.rows", [[*row.values(), row.weight, row.own] for row in rows])
        self._rows = [Row.of(z, weight, bool(own)) for *z, weight, own in values[:count].tolist()]
