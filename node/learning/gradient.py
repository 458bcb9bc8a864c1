"""One node's part in a gradient rule: which rows it uses, and which ψ.

The arithmetic itself is in rule.py, for all nodes at once.
"""

import numpy as np

from ...protocol import limits
from .floats import Vector, view
from .rule import Rows
from .screen import SCREEN_WIDTH, Screen
from .store import Store
from .update import Inbox, Row, Update

_MOST_WEIGHT = limits.ESTIMATE


class RuleRows:
    """The rows of one round. Row k is node k's first own row, or zeros. Any others follow."""

    def __init__(self, nodes: int, dimension: int) -> None:
        self._size, self._first_rows = dimension + 1, nodes
        self.count = nodes
        self.all_z, self.all_weights = np.zeros((nodes, dimension + 1)), np.zeros(nodes)
        self.all_nodes = np.arange(nodes)
        self._view_arrays()

    def _view_arrays(self) -> None:
        self._z, self._weights = view(self.all_z), view(self.all_weights)
        self._nodes = self.all_nodes.data

    def as_arrays(self) -> tuple[Rows, Rows | None]:
        """The nodes' first own rows, and any others."""
        first, z, weights = self._first_rows, self.all_z, self.all_weights[:, None]
        own = Rows(z[:first, : self._size - 1], z[:first, self._size - 1 :], weights[:first])
        if self.count == first:
            return own, None
        z, rest = z[first : self.count], slice(first, self.count)
        x, d = z[:, : self._size - 1], z[:, self._size - 1 :]
        return own, Rows(x, d, weights[rest], self.all_nodes[rest])

    def clear(self) -> None:
        self.count = self._first_rows
        for k in range(self._first_rows):
            self._weights[k] = 0.0
            for j in range(self._size):
                self._z[k, j] = 0.0

    def put(self, k: int, row: Row, is_first: bool) -> None:
        place = k
        if not is_first:
            place = self.count
            self.count += 1
            if place == len(self._weights):
                self._grow()
        self._nodes[place], self._weights[place] = k, row.weight
        for j in range(self._size):
            self._z[place, j] = row.z[j]

    def _grow(self) -> None:
        self.all_z = np.concatenate((self.all_z, self.all_z))
        self.all_weights = np.concatenate((self.all_weights, self.all_weights))
        self.all_nodes = np.concatenate((self.all_nodes, self.all_nodes))
        self._view_arrays()


class Gradient(Update):
    def __init__(self, w: Vector, screen: bool, rows: RuleRows, k: int, width: int) -> None:
        """This is node `k` of `rows`. With the screen, its two values follow the rule's `width`."""
        super().__init__(w)
        self._rows, self._k, self._rule_width = rows, k, width
        self._screen = Screen(self.dimension, 0) if screen else None
        self.width = width + (SCREEN_WIDTH if screen else 0)

    def adapt(self, rows: list[Row], outside: Inbox, psi: Vector) -> None:
        screen, has_own = self._screen, False
        if screen is not None:
            screen.screened = False
        for row in rows:
            if screen is None or self._passes(screen, row):
                self._rows.put(self._k, row, row.own and not has_own)
                has_own = has_own or row.own
        if screen is not None:
            screen.write(psi, self._rule_width)

    def _passes(self, screen: Screen, row: Row) -> bool:
        # Rows that had to wait are left out: their steps together could overshoot.
        if row not in screen.bounds.admit(row):
            return False
        error = row.z[self.dimension]
        for j in range(self.dimension):
            error -= row.z[j] * self.w[j]
        return screen.accepts(row, abs(error))

    def combine(self, inside: Inbox) -> None:
        screen = self._screen
        if screen is None:
            return
        # A ψ of another width is no estimate, so nothing is known of its size.
        weights = self.dimension if self._rule_width == self.dimension else 0
        for entry in range(1, inside.count):
            is_estimate = inside.is_within(entry, 0, weights, -_MOST_WEIGHT, _MOST_WEIGHT)
            if not (is_estimate and screen.is_sound(inside, entry, self._rule_width)):
                inside.drop(entry)
        screen.pool(inside, self._rule_width)

    def screened(self) -> bool:
        return self._screen is not None and self._screen.screened

    def is_suspect(self) -> bool:
        return self._screen is not None and self._screen.suspect

    def remember(self, store: Store) -> None:
        if self._screen is not None:
            self._screen.remember(store)
