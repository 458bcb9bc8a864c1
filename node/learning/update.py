"""The contract that every update fulfils, for one node, and what it is given in a round.

A round has two steps. `adapt` learns from the node's rows and writes ψ. Once the neighbours' ψ
have come, `combine` writes the new estimate. The daemon, the pack and the simulator all drive an
update through network.py, so they give the same numbers.
"""

from array import array
from typing import Any

from ...protocol.answers import OK
from .floats import UNKNOWN, Integers, Matrix, Vector, vector
from .store import Store


class Row:
    """One regression row that has its output."""

    def __init__(self, dimension: int) -> None:
        self.z = vector(dimension + 1)  # x, and then d
        self.weight = 0.0  # c_lk
        self.own = False  # whether it is the node's own, and not lent by a neighbour
        self.age = 0.0  # how many rounds ago it was answered, if its output came late
        self.in_bounds = True  # the screen's first test sets this

    @staticmethod
    def of(z: list[float], weight: float, own: bool) -> "Row":
        row = Row(len(z) - 1)
        row.z, row.weight, row.own = array("d", z), weight, own
        return row

    def values(self) -> list[float]:
        return list(self.z)

    def copy(self) -> "Row":
        """The rows of a round are used again in the next, so a part that keeps one needs a copy."""
        row = Row.of(self.values(), self.weight, self.own)
        row.age, row.in_bounds = self.age, self.in_bounds
        return row


class Inbox:
    """The values that one node has received in this round. Entry 0 is the node's own.

    Entry i has the weight `weights[i]`, and its values are row `rows[i]` of `table`. Both hold for
    this round only: `reset` goes back to the `senders` and weights that were `assigned`.
    """

    def __init__(
        self, table: Matrix, senders: Integers, assigned: Vector, rows: Integers, weights: Vector
    ) -> None:
        self.table, self.rows, self.weights = table, rows, weights
        self._senders, self._assigned = senders, assigned
        self.count = len(rows)

    def reset(self) -> None:
        for entry in range(self.count):
            self.rows[entry] = self._senders[entry]
            self.weights[entry] = self._assigned[entry]

    def has(self, entry: int) -> bool:
        return self.rows[entry] != self.rows[0]

    def drop(self, entry: int) -> None:
        """Do without a neighbour in this round. Its weight goes to the node itself."""
        self.weights[0] += self.weights[entry]
        self.weights[entry] = 0.0
        self.rows[entry] = self.rows[0]

    def mean(self, column: int) -> float:
        """The weighted mean of one value of ψ."""
        total = 0.0
        for entry in range(self.count):
            total += self.weights[entry] * self.table[self.rows[entry], column]
        return total

    def is_within(self, entry: int, start: int, stop: int, lowest: float, highest: float) -> bool:
        """Whether an entry's values in these columns all lie in a range. NaN never does."""
        row = self.rows[entry]
        for column in range(start, stop):  # noqa: SIM110 (Cython makes a C loop of this form)
            if not lowest <= self.table[row, column] <= highest:
                return False
        return True


class Update:
    """What one node does in a round. A subclass overrides each step that it has."""

    def __init__(self, w: Vector) -> None:
        self.w = w  # the estimate, which predicts the next sample as x·w
        self.dimension = len(w)
        self.width = 0  # the number of floats that it puts at the start of ψ
        self.status, self.half_width = OK, UNKNOWN

    def adapt(self, rows: list[Row], outside: Inbox, psi: Vector) -> None:
        """Learn from `rows` and from the other clusters' estimates, and write ψ."""

    def combine(self, inside: Inbox) -> None:
        """Set `w` from the ψ of the node and its cluster."""

    def implied(self, inside: Inbox, entry: int, w: Vector) -> bool:
        """Write the estimate that a ψ stands for. Returns False if the ψ is unusable."""
        for j in range(self.dimension):
            w[j] = inside.table[inside.rows[entry], j]
        return True

    def screened(self) -> bool:
        """Whether this round's sample was taken for a wild one."""
        return False

    def is_suspect(self) -> bool:
        """Whether the node's own samples have long disagreed with its cluster."""
        return False

    def assess(self, values: Vector, at: int) -> None:
        """Set `status` and `half_width` for the reading that starts at `values[at]`.

        A gradient rule leaves this to record.py.
        """

    def findings(self) -> dict[str, Any]:
        """The fields of a `Verdict` that say which model to save, and how good it is."""
        return {"lasting": list(self.w)}

    def remember(self, store: Store) -> None:
        """Pass all state but `w` through the store."""
