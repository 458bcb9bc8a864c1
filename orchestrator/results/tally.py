"""From a live run's rows to the curve's totals and each node's steady state."""

import math
from dataclasses import dataclass

import numpy as np

from ...protocol.control import ROW_EXTRAS
from ...protocol.vectors import Array
from ..scenario.model import Scenario
from ..scenario.network import former_places
from .curve import Totals, cluster_sums, disagreement, last_unsettled
from .deviations import Deviations, Measured, SteadyState

# A stretch of rounds shares this many leading bits, so it is about a hundredth of the run so far.
_STRETCH_BITS = 7


@dataclass
class _Stretch:
    first: int
    sums: Array


class Tally:
    """A run may end at any round, so its last tenth is kept in a dozen stretches or so.

    One of them begins just where the last tenth of the planned rounds does.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._stretches: dict[tuple[int, bool], _Stretch] = {}
        self._scenario = scenario
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        places = former_places(self._scenario.nodes, scenario.nodes)
        for stretch in self._stretches.values():
            stretch.sums = np.vstack([stretch.sums, np.zeros_like(stretch.sums[0])])[places]
        self._scenario = scenario
        self._deviations = Deviations(scenario) if scenario.paths else None

    def start(self) -> Totals:
        """Round 0."""
        initial = self._scenario.initial
        extras = np.tile([math.nan, math.nan, 0], (len(initial), 1))
        cells = np.hstack([initial, extras])[None]
        return self.totals(np.zeros(1, np.int64), cells, references=cells[..., -2])

    def totals(self, rounds: np.ndarray, cells: Array, references: Array) -> Totals:
        """`cells` is (rounds, nodes, dimension + 3), as telemetry but in the data's own units."""
        cluster_of = self._scenario.network.cluster_of
        estimates, errors = cells[..., :-ROW_EXTRAS], cells[..., -2]
        by_cluster, present = cluster_sums(cluster_of), ~np.isnan(cells[..., -1])
        deviation = excess = None
        if self._deviations:
            scenario, truth = self._scenario, None
            if scenario.drift_variance or scenario.generated:
                truth = scenario.node_truth(rounds).swapaxes(0, 1)[..., None]
            measured = self._deviations(rounds, estimates.copy().swapaxes(1, 2)[..., None], truth)
            deviation = by_cluster(np.where(present, measured.squares, 0))
            if measured.excess is not None:
                excess = by_cluster(np.where(present, measured.excess, 0))
            self._keep(rounds, measured, present)
        scored = ~np.isnan(errors)
        withholds = not self._scenario.update.is_rule
        learned = scored | ~np.isnan(references) if withholds else scored
        return Totals(
            rounds,
            by_cluster(present * 1.0),
            deviation,
            by_cluster(learned.astype(float)),
            by_cluster(np.nan_to_num(errors) ** 2),
            disagreement(estimates, cluster_of),
            excess,
            by_cluster(scored * 1.0) if withholds else None,
        )

    def _keep(self, rounds: np.ndarray, measured: Measured, present: np.ndarray) -> None:
        unsettled = last_unsettled(int(rounds[-1]))
        shift = np.maximum(np.frexp(rounds)[1] - _STRETCH_BITS, 0)
        edges = rounds >> shift << shift
        planned = rounds > last_unsettled(self._scenario.rounds or 0)
        late = rounds > unsettled
        for key in dict.fromkeys(zip(edges[late].tolist(), planned[late].tolist(), strict=True)):
            inside = late & (edges == key[0]) & (planned == key[1])
            sums = measured.node_sums(present & inside[:, None])
            first = int(rounds[inside][0])
            self._stretches.setdefault(key, _Stretch(first, np.zeros_like(sums))).sums += sums
        self._stretches = {k: s for k, s in self._stretches.items() if s.first > unsettled}

    def steady_state(self) -> SteadyState | None:
        """Over the last tenth of the rounds, as far as this object has seen them."""
        sums = [stretch.sums for stretch in self._stretches.values()]
        return SteadyState.of(np.sum(sums, axis=0)) if sums else None
