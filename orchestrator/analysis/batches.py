"""One batch of Monte-Carlo runs: the unit of work that goes to a core or a cluster."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...node.learning.step_forms import step_form_of
from ...node.sources.simulated import GROUP
from ...node.user_code import Parcel
from ...protocol.control import ROW_EXTRAS, Verdict
from ...protocol.errors import InputError
from ...protocol.vectors import Array
from ..results.curve import Totals, cluster_sums, disagreement, last_unsettled
from ..results.deviations import Deviations
from ..results.predictions import Answers
from ..scenario.model import Scenario
from ..scenario.own_code import parcels
from .answering import Answering
from .assessing import Assessing
from .engine import Engine, past_limit
from .learners import LearnerEngine, floats_per_run
from .rule_engine import RuleEngine, suits
from .samples import Span, samples_of
from .scatter import Scatter, ScatterOfBatch
from .settings import Imperfection, has_tuned_engine

MOST_ESTIMATES = 2_000_000
MOST_EXCHANGED = 30_000_000
# A batch has as many runs as keep the estimates of LMS, or other learners' ψ, within these sizes.
_BATCH_FLOATS, _LEARNER_FLOATS = 12_000, 200_000
# Likewise for a generator's inputs, since all of a batch's runs are in memory at once.
_GENERATED_FLOATS = 10_000_000
_SCREENED_SHOWN = 5

# Takes rounds of the batch's first run, with their cells and answers as a live run has them.
Observer = Callable[[np.ndarray, Array, Answers], None]


@dataclass(frozen=True)
class Diverged:
    run: int
    node: int
    round: int


@dataclass(frozen=True)
class Outcome:
    totals: Totals  # summed over the batch
    node_sums: Array | None  # likewise, over the last tenth of the rounds; see `SteadyState.of`
    # The rest is of the batch's first run.
    estimates: Array  # the last, (nodes, dimension)
    verdicts: list[Verdict | None] | None
    screened: int
    first_screened: list[list[int]]  # each a round and a node
    # These are summed over the batch too, if they were asked for and there is a truth.
    scatter: Scatter | None = None
    node_curves: Array | None = None  # of ‖w − w*‖², as (rounds + 1, nodes)

    def __add__(self, later: "Outcome") -> "Outcome":
        sums: dict[str, Any] = {}
        for name in ("totals", "node_sums", "scatter", "node_curves"):
            if getattr(self, name) is not None:
                sums[name] = getattr(self, name) + getattr(later, name)
        return replace(self, **sums)


class Job:
    """All that a worker needs of a scenario."""

    def __init__(
        self, scenario: Scenario, rounds: int, scatter: bool = False, node_curves: bool = False
    ) -> None:
        self._wants_scatter, self._wants_node_curves = scatter, node_curves
        self._learning, self._ids = scenario.learning, scenario.nodes
        self._quality, self._custom_feed = scenario.link_quality, scenario.custom_feed
        self._tuned = has_tuned_engine(self._learning, self._quality)
        self._code, self._parcels = scenario.code, list[Parcel]()
        self._weights = scenario.weights
        self._tau = scenario.tau
        self._steps, self._initial = scenario.steps, scenario.initial
        self._samples, self._rounds = samples_of(scenario), rounds
        self._deviations = Deviations(scenario) if scenario.paths else None
        self._cluster_of, self._divisors = scenario.network.cluster_of, scenario.divisors
        self._recorded, self._clip = scenario.recorded, scenario.clip

    def for_workers(self) -> "Job":
        """A copy that carries the user's rule and generator, which no worker has loaded."""
        job = copy.copy(self)
        job._parcels = parcels(self._code)
        return job

    def batches(self, runs: int) -> list[range]:
        """The split depends on the scenario alone, so sums do not depend on the workers."""
        if self._tuned:
            size = GROUP * min(4, max(1, _BATCH_FLOATS // (GROUP * self._initial.size)))
        else:
            floats = floats_per_run(self._weights, self._learning, len(self._divisors))
            if floats > MOST_EXCHANGED:
                raise InputError(
                    f"the nodes would exchange {floats:,} values a round, past the simulator's "
                    f"limit of {MOST_EXCHANGED:,}; use fewer nodes, links or inputs, or plain LMS"
                )
            whole = (n for n in range(2, 4 * GROUP + 1) if not (GROUP % n and n % GROUP))
            size = max([1, *(n for n in whole if n * floats <= _LEARNER_FLOATS)])
        if feed := self._custom_feed:
            size = min(size, max(1, _GENERATED_FLOATS // (feed.rounds * self._initial.size)))
        if not self._recorded and self._initial.size * min(runs, size) > MOST_ESTIMATES:
            raise InputError(
                f"nodes × dimension × runs (up to {size}) is past the limit of {MOST_ESTIMATES:,}"
            )
        return [range(start, min(start + size, runs)) for start in range(0, runs, size)]

    def __call__(self, runs: range, observe: Observer | None = None) -> Outcome | Diverged:
        for parcel in self._parcels:
            parcel.unpack()
        # The products are small, so threads would only fight the other workers.
        with threadpool_limits(1), np.errstate(all="ignore"):
            return self._run(runs, observe)

    def _engine(self, runs: range) -> Engine | LearnerEngine | RuleEngine:
        weights, steps, start = self._weights, self._steps, self._initial * self._divisors
        learning, batch = self._learning, len(runs)
        if not self._tuned:
            engine = RuleEngine if suits(learning) and not self._recorded else LearnerEngine
            faults = Imperfection(self._quality, self._ids, runs) if self._quality else None
            return engine(weights, learning, steps, self._tau, start, batch, faults)
        mu = steps[:, None] if np.ptp(steps) else float(steps[0])
        shape = len(self._divisors), len(start), batch
        return Engine(weights, step_form_of(learning), mu, self._tau, shape, start)

    def _run(self, runs: range, observe: Observer | None) -> Outcome | Diverged:
        engine, scaled = self._engine(runs), (self._divisors != 1).any()
        sums = _Sums(self._rounds, self._cluster_of, self._deviations, self._recorded)
        if self._deviations and self._wants_scatter:
            sums.scatter = ScatterOfBatch(self._rounds, len(runs))
        if self._deviations and self._wants_node_curves:
            sums.node_curves = np.zeros((self._rounds + 1, len(self._ids)))
        screened, first_screened = 0, list[list[int]]()
        answering = Answering(self._clip, self._learning)
        assessing = None
        if observe or answering.withholds:
            assessing = Assessing(self._learning, engine.w[..., 0].T, self._recorded)
        for span in self._samples.spans(self._rounds, runs):
            if span.first == 1:
                start = engine.w[None] / self._divisors[:, None, None]
                sums.add_estimates(np.zeros(1, np.int64), start, span.first_truth)
            before = engine.w[..., :1].copy()
            estimates, errors = engine.advance(span)
            assessed = assessing.assess(engine, span, estimates) if assessing else None
            errors = answering.errors(span, before, estimates, errors, assessed)
            rounds = span.first + np.arange(len(estimates))
            if (past := past_limit(estimates)) is not None:
                n, _, node, run = np.argwhere(past)[0]
                return Diverged(runs[run], int(node), int(rounds[n]))
            if isinstance(engine, LearnerEngine):
                found = np.argwhere(engine.screened) + np.array([span.first, 0])
                first_screened += found[: max(0, _SCREENED_SHOWN - screened)].tolist()
                screened += len(found)
            if observe and assessed:
                predictions, answers = answering.first_run(span, before, estimates, assessed)
                cells = self._cells(span, estimates[..., 0], predictions, errors[..., 0])
                references, low, high, status = answers
                observe(rounds, cells, Answers(references, low, high, status))
            if scaled:
                estimates /= self._divisors[:, None, None]
            sums.add_errors(rounds, errors, span.present, answering.withholds)
            sums.add_estimates(rounds, estimates, span.truth)
        verdicts = None
        if isinstance(engine, LearnerEngine) and not (runs.start or self._learning.plain):
            verdicts = engine.verdicts(self._ids)
        if assessing:
            verdicts = assessing.completed(verdicts)
        return Outcome(
            sums.totals(),
            sums.by_node,
            engine.w[..., 0].T / self._divisors,
            verdicts,
            screened,
            first_screened,
            scatter=None if sums.scatter is None else sums.scatter.total(),
            node_curves=sums.node_curves,
        )

    def _cells(self, span: Span, estimates: Array, predictions: Array, errors: Array) -> Array:
        """The arrays are the engine's, for one run."""
        shape = len(estimates), len(self._ids), estimates.shape[1] + ROW_EXTRAS
        cells = np.zeros(shape)
        cells[..., :-ROW_EXTRAS] = estimates.swapaxes(1, 2) / self._divisors
        cells[..., -ROW_EXTRAS] = predictions
        cells[..., -2] = errors[:, 0] if errors.shape[1] == 1 else np.sqrt((errors**2).mean(axis=1))
        if span.present is not None:
            cells[~span.present, -2] = math.nan
        return cells


class _Sums:
    """A batch's sums, by round and cluster for the curve, and by node for the steady state."""

    def __init__(
        self, rounds: int, cluster_of: np.ndarray, deviations: Deviations | None, recorded: bool
    ) -> None:
        self._rounds, self._cluster_of, self._deviations = rounds, cluster_of, deviations
        self._sizes, self._by_cluster = np.bincount(cluster_of), cluster_sums(cluster_of)
        self._recorded = recorded
        self._tables: dict[str, Array] = {}
        self.by_node: Array | None = None
        self.scatter: ScatterOfBatch | None = None
        self.node_curves: Array | None = None

    def _put(self, name: str, rounds: np.ndarray, sums: Array) -> None:
        if name not in self._tables:
            self._tables[name] = np.zeros((self._rounds + 1, len(self._sizes)))
        self._tables[name][rounds] = sums

    def add_errors(
        self, rounds: np.ndarray, errors: Array, present: np.ndarray | None, withheld: bool
    ) -> None:
        """If some answers may have been `withheld`, their errors are NaN."""
        _, rows, _, runs = errors.shape
        counts = self._sizes * runs if present is None else self._by_cluster(present * 1.0)
        self._put("samples", rounds, counts)
        if withheld:
            unscored = np.isnan(errors)
            self._put("scored", rounds, counts - self._by_cluster(unscored[:, 0].sum(axis=2)))
            errors = np.where(unscored, 0, errors)
        squares = np.einsum("nmkb,nmkb->nk", errors, errors)
        self._put("error", rounds, self._by_cluster(squares) / rows)

    def add_estimates(self, rounds: np.ndarray, estimates: Array, truth: Array | None) -> None:
        """Overwrites them."""
        if self._recorded:
            w = estimates[..., 0].swapaxes(1, 2)
            self._put("spread", rounds, disagreement(w, self._cluster_of))
        if not self._deviations:
            return
        measured = self._deviations(rounds, estimates, truth)
        self._put("deviation", rounds, self._by_cluster(measured.squares))
        if self.scatter:
            self.scatter.add(rounds, measured.v)
        if self.node_curves is not None:
            self.node_curves[rounds] = measured.squares
        if measured.excess is not None:
            self._put("excess", rounds, self._by_cluster(measured.excess))
        if (late := rounds > last_unsettled(self._rounds)).any():
            sums = measured.node_sums(np.broadcast_to(late[:, None], measured.squares.shape))
            self.by_node = sums if self.by_node is None else self.by_node + sums

    def totals(self) -> Totals:
        every = np.arange(self._rounds + 1), np.tile(self._sizes, (self._rounds + 1, 1))
        return Totals(*every, self._tables.pop("deviation", None), **self._tables)
