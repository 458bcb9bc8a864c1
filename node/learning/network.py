"""A round, from the rows to the new estimates: for one node in a daemon, or for a whole network.

Follow a sample from `Learners.adapt`. The nodes share two tables, of estimates and of ψ, and each
reads its neighbours' rows there. Every node adapts before any combines, so the order of the nodes
cannot change a result.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol import limits
from ...protocol.control import Verdict
from ...protocol.vectors import Array
from .floats import Matrix, Vector, flat, view
from .gradient import Gradient, RuleRows
from .imperfect import Flags
from .observation import observation_of
from .registry import kind_of
from .rule_steps import RuleSteps, psi_width
from .setting import Setting
from .store import Store
from .trust import Trust
from .update import Row, Update


class NodeLearner:
    """One node: its update, what it thinks of its neighbours, and this round's rows."""

    def __init__(self, update: Update, setting: Setting, k: int) -> None:
        self.update = update
        links = setting.inside.entries(k)
        neighbours = links.stop - links.start - 1
        self.trust = Trust(update, neighbours) if setting.learning.learned else None
        self.width = update.width + (0 if self.trust is None else self.trust.width)
        # Whose samples it uses, itself first, and their c_lk.
        self.lenders = setting.sharing.rows[setting.sharing.entries(k)].data
        self.lender_weights = view(setting.sharing.assigned[setting.sharing.entries(k)])
        self.awake = True
        self.rows: list[Row] = []
        self._spare_rows: list[Row] = []

    def connect(self, setting: Setting, k: int, estimates: Array, psi: Array) -> None:
        self.psi = view(psi[k])
        self.inside = setting.inside.inbox(k, view(psi))
        self.outside = setting.outside.inbox(k, view(estimates))

    def add_row(self, values: Vector, at: int, lender: int) -> Row:
        """Take the x and d that start at `values[at]`, from the node itself (0) or a neighbour."""
        dimension = self.update.dimension
        if len(self.rows) == len(self._spare_rows):
            self._spare_rows.append(Row(dimension))
        row = self._spare_rows[len(self.rows)]
        for j in range(dimension + 1):
            row.z[j] = values[at + j]
        row.weight, row.own = self.lender_weights[lender], lender == 0
        self.rows.append(row)
        return row

    def verdict(self, neighbours: Sequence[str]) -> Verdict:
        findings, trust = self.update.findings(), self.trust
        for model in "lasting", "fleet":
            if not all(abs(weight) <= limits.ESTIMATE for weight in findings.get(model, [])):
                del findings[model]
        opinions = {} if trust is None else dict(zip(neighbours, trust.opinions, strict=True))
        return Verdict(
            **findings,
            # The screen suspects a node that differs from its cluster. With learned clusters, that
            # is for the neighbours to judge.
            doubted=self.update.is_suspect() if trust is None else trust.frozen.is_frozen(),
            distrusted=[id for id, opinion in opinions.items() if not opinion.trusted],
            shunned=[id for id, opinion in opinions.items() if opinion.shunned],
        )

    def remember(self, store: Store, neighbours: Sequence[str]) -> None:
        self.update.remember(store)
        if self.trust is not None:
            self.trust.remember(store, neighbours)


class Learners:
    def __init__(self, setting: Setting) -> None:
        count, dimension = setting.start.shape
        learning, kind = setting.learning, kind_of(setting.learning.update)
        self._setting, self._dimension = setting, dimension
        self._linearize = observation_of(learning).linearize
        self.round = 1  # in progress, or next
        self.estimates = np.zeros((setting.outside.table_rows(), dimension))
        self.estimates[:count] = setting.start
        self._estimates = view(self.estimates)
        self._rule_rows = RuleRows(count if kind.is_rule else 1, dimension)
        width = psi_width(setting) if kind.is_rule else 0
        self.nodes = [NodeLearner(self._update_for(k, width), setting, k) for k in range(count)]
        self.psi = np.zeros((setting.inside.table_rows(), self.nodes[0].width))
        for k, node in enumerate(self.nodes):
            node.connect(setting, k, self.estimates, self.psi)
        self.rule = None
        if kind.is_rule:
            self.rule = RuleSteps(setting, self.estimates, self.psi[:, :width])
        self._awake: Flags | None = None  # None where nodes never sleep

    def _update_for(self, k: int, rule_width: int) -> Update:
        w, learning = view(self.estimates[k]), self._setting.learning
        if make_update := kind_of(learning.update).update:
            return make_update(w, learning, self._setting.tau)
        return Gradient(w, learning.screen, self._rule_rows, k, rule_width)

    def adapt(self) -> None:
        """From the rows that each node was given, to its ψ."""
        self._rule_rows.clear()
        for node in self.nodes:
            if node.awake:
                node.update.adapt(node.rows, node.outside, node.psi)
        if self.rule is not None:
            self.rule.adapt(self.round, *self._rule_rows.as_arrays(), self._awake)
        for node in self.nodes:
            if node.awake and node.trust is not None:
                node.trust.learn(node.rows, node.inside, node.psi)
            node.rows.clear()
            node.outside.reset()

    def combine(self) -> None:
        """From the table of ψ, to each node's estimate."""
        for node in self.nodes:
            if node.awake:
                if node.trust is not None:
                    node.trust.weigh(node.inside)
                node.update.combine(node.inside)
        if self.rule is not None:
            self.rule.combine()
        for node in self.nodes:
            node.inside.reset()
        self.round += 1

    def run(self, x: Array, z: Array, ages: Array) -> tuple[Array, Array]:
        """Simulated rounds, each of which answers x and learns z, whose age is in `ages`.

        x is (rounds, nodes, L), and z is (rounds, nodes, rows, L + 1), with a d of NaN for no row.
        Gives the estimates after each round, and as (rounds, nodes, 3) each answer's status, its
        half-width, and a 1 if the sample was screened.
        """
        rounds, count, rows, _ = z.shape
        estimates = np.empty((rounds * count, self._dimension))
        notes = np.empty((rounds * count, 3))
        self._run(flat(x), flat(z), flat(ages), rows, view(estimates), view(notes))
        return estimates.reshape(rounds, count, -1), notes.reshape(rounds, count, 3)

    def _run(
        self,
        readings: Vector,
        samples: Vector,
        ages: Vector,
        rows: int,
        estimates: Matrix,
        notes: Matrix,
    ) -> None:
        count, size = len(self.nodes), self._dimension + 1
        is_imperfect = self._setting.is_imperfect
        for n in range(len(ages) // count):
            first = n * count  # the round's first place in the flat arrays
            arrived, start = samples, first * rows * size
            if is_imperfect:
                arrived, start = self._meet_faults(samples[start : start + count * rows * size]), 0
            for k in range(count):
                node = self.nodes[k]
                node.update.assess(readings, (first + k) * self._dimension)
                notes[first + k, 0] = node.update.status
                notes[first + k, 1] = node.update.half_width
                self._give_rows(node, arrived, start, rows, ages[first + k])
            self.adapt()
            if is_imperfect:
                self._setting.inside.deliver(self.round, self.psi)
            self.combine()
            for k in range(count):
                node = self.nodes[k]
                notes[first + k, 2] = node.awake and node.update.screened()
                for j in range(self._dimension):
                    estimates[first + k, j] = self._estimates[k, j]

    def _meet_faults(self, samples: Vector) -> Vector:
        """Apply the scenario's [links] to a round's start. Gives the samples as they arrive."""
        setting, count = self._setting, len(self.nodes)
        if setting.sleep is not None:
            self._awake = setting.sleep.awake(self.round)
            for node, is_awake in zip(self.nodes, self._awake.tolist(), strict=True):
                node.awake = is_awake
        setting.outside.deliver(self.round, self.estimates)
        table = np.empty((setting.sharing.table_rows(), len(samples) // count))
        table[:count] = np.reshape(samples, (count, -1))
        setting.sharing.deliver(self.round, table)
        return view(table.reshape(-1))

    def _give_rows(
        self, node: NodeLearner, samples: Vector, start: int, rows: int, age: float
    ) -> None:
        size = self._dimension + 1
        for lender in range(len(node.lenders)):
            if lender > 0 and node.lenders[lender] == node.lenders[0]:
                continue  # its sample was lost
            for i in range(rows):
                at = start + (node.lenders[lender] * rows + i) * size
                if math.isfinite(samples[at + size - 1]):
                    row = node.add_row(samples, at, lender)
                    row.age = age
                    if self._linearize is not None:
                        self._linearize(node.update.w, row.z)
