"""What a scenario says about how some nodes learn: one in a daemon, and many in the simulator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...protocol.control import Learning
from ...protocol.vectors import Array
from .floats import Matrix, view
from .update import Inbox

Indices = NDArray[np.intp]


class Links:
    """The links of one kind that lead to each node, in flat arrays.

    Node k's entries run from `starts[k]` to `starts[k + 1]`, and the first is the node itself. A
    sender is a row of a table of values. The nodes that learn here are the table's first rows, and
    in a daemon the rows after them hold what has come from its neighbours.
    """

    def __init__(self, own: Array, node: Indices, sender: Indices, weight: Array) -> None:
        """`own` has each node's weight for itself, and the other three an item for each link."""
        itself = np.arange(len(own))
        nodes = np.concatenate((itself, node))
        order = np.argsort(nodes, kind="stable")
        self.node = nodes[order]
        self.starts = np.searchsorted(self.node, np.arange(len(own) + 1))
        self.senders = np.concatenate((itself, sender))[order].astype(np.intp)
        self.assigned = np.concatenate((own, weight))[order].astype(float)
        # As they stand in this round, through each node's `Inbox`.
        self.rows, self.weights = self.senders.copy(), self.assigned.copy()

    def entries(self, k: int) -> slice:
        return slice(self.starts[k], self.starts[k + 1])

    def inbox(self, k: int, table: Matrix) -> Inbox:
        own = self.entries(k)
        senders, assigned = self.senders[own].data, view(self.assigned[own])
        return Inbox(table, senders, assigned, self.rows[own].data, view(self.weights[own]))

    def table_rows(self) -> int:
        return int(self.senders.max()) + 1


@dataclass(frozen=True)
class Setting:
    learning: Learning
    start: Array  # (nodes, dimension): the estimates to begin with
    mu: Array  # (nodes,)
    tau: float
    normalized: bool
    inside: Links  # with a_lk; they bring ψ
    sharing: Links  # with c_lk; they bring samples
    outside: Links  # with the pull's ρ; they bring w
