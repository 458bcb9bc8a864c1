"""From nodes' telemetry rows, in any order, to the rows of the curve, in order."""

import math

import numpy as np

from ....protocol import limits
from ....protocol.control import ROW_EXTRAS, Batch
from ....protocol.errors import WireError
from ....protocol.vectors import FLOAT, Array
from ...results.tally import Tally
from ...scenario.model import Scenario
from ...scenario.network import former_places
from .record import Record

SAMPLES = 100


class RecentErrors:
    def __init__(self, nodes: int) -> None:
        self._squares: Array = np.full((nodes, SAMPLES), math.nan)  # a ring for each node
        self._counts: np.ndarray = np.zeros(nodes, np.int64)

    def keep(self, places: np.ndarray) -> None:
        """Rearrange the nodes. A place of −1 is a new node."""
        self._squares = np.vstack([self._squares, np.full(SAMPLES, math.nan)])[places]
        self._counts = np.append(self._counts, 0)[places]

    def add(self, errors: Array) -> None:
        """`errors` is (rounds, nodes), with NaN where there was no sample."""
        known = ~np.isnan(errors)
        numbers = self._counts + known.cumsum(axis=0)
        self._counts = numbers[-1]
        when, who = np.nonzero(known & (numbers > self._counts - SAMPLES))
        self._squares[who, numbers[when, who] % SAMPLES] = errors[when, who] ** 2

    def by_node(self) -> list[float | None]:
        sums, counts = np.nansum(self._squares, axis=1), np.minimum(self._counts, SAMPLES)
        return [math.sqrt(s / n) if n else None for s, n in zip(sums, counts, strict=True)]

    def overall(self) -> float | None:
        count = np.minimum(self._counts, SAMPLES).sum()
        return math.sqrt(np.nansum(self._squares) / count) if count else None


# The window must span the rounds between two reports, and in a large network those are far apart.
_WINDOW_FLOATS, _FLOATS_PER_NODE = 4_000_000, 1500
# Latencies are counted in bins 2% wide, from a microsecond up.
_LATENCY_BINS, _LATENCY_STEP = 1200, math.log(1.02)


class Collector:
    """Holds a fixed window of rounds. Nodes keep whatever lies beyond it."""

    def __init__(self, scenario: Scenario, record: Record) -> None:
        recorded = record.last_round
        self.recorded = self._resumed_after = max(recorded, 0)
        self.late_rows = 0  # that came after their round was written
        self._write, self._folder = record.append, record.folder
        self._latencies = np.zeros(_LATENCY_BINS, dtype=np.int64)
        self._scenario = scenario
        self.estimates: Array = scenario.initial.copy()
        self.tally = Tally(scenario)
        self.recent_errors = RecentErrors(len(scenario.nodes))
        self._open_window()
        if recorded < 0:
            self._write(self.tally.start())

    def configure(self, scenario: Scenario) -> None:
        """The window may shrink. Nodes must then send again what lies beyond it."""
        kept = np.array(former_places(self._scenario.nodes, scenario.nodes))
        self.estimates = np.where((kept >= 0)[:, None], self.estimates[kept], scenario.initial)
        self.tally.configure(scenario)
        self.recent_errors.keep(kept)
        self._scenario, cells, filled = scenario, self._cells, self._filled
        references = self._references
        self._open_window()
        slots = np.flatnonzero((filled > 0) & (filled <= self.recorded + self.window))
        cells = np.where((kept >= 0)[:, None], cells[slots][:, kept], math.nan)
        used = ~np.isnan(cells[..., -1]).all(axis=1)
        rounds = filled[slots][used]
        self._cells[rounds % self.window], self._filled[rounds % self.window] = cells[used], rounds
        if references is not None and self._references is not None:
            references = np.where(kept >= 0, references[slots][:, kept], math.nan)
            self._references[rounds % self.window] = references[used]

    def _open_window(self) -> None:
        shape = len(self._scenario.nodes), self._scenario.dimension + ROW_EXTRAS
        floats = max(_WINDOW_FLOATS, _FLOATS_PER_NODE * shape[0])
        self.window = min(8192, max(4, floats // math.prod(shape)))
        # With a reference, a row ends in that of the window which it learned.
        windowed = getattr(self._scenario.spec.data, "reference", None) is not None
        self._references = np.full((self.window, shape[0]), math.nan) if windowed else None
        self.row_bytes = 8 * (shape[1] + windowed)
        self._cells: Array = np.full((self.window, *shape), math.nan)
        self._filled: np.ndarray = np.zeros(self.window, np.int64)  # each slot's round, or 0

    def store(self, k: int, batch: Batch, received: int) -> int:
        """Returns the last round that the window could take. Up to `received`, rows are repeats."""
        if not batch.rows or len(batch.rows) % self.row_bytes or not batch.first:
            raise WireError("wrong_length")
        whole = np.frombuffer(batch.rows, FLOAT).reshape(-1, self.row_bytes // 8)
        rows, references = whole[:, : self._cells.shape[2]], whole[:, -1]
        sound = np.abs(rows[:, :-ROW_EXTRAS]).max() <= 2 * limits.ESTIMATE
        if (
            not sound
            or (np.abs(whole[:, self._scenario.dimension :]) > 1e130).any()
            or np.isnan(rows[:, -1]).any()
        ):
            raise WireError("non_finite")
        last = batch.first + len(rows) - 1
        # Even if it is too late or too early for the curve, this is the node's newest estimate.
        if last <= self.recorded or self._scenario.streamed:
            self.estimates[k] = rows[-1, :-ROW_EXTRAS] / self._scenario.divisors
        first_new = max(batch.first, received + 1, self._resumed_after + 1)
        if (late := np.arange(first_new, min(last, self.recorded) + 1)).size:
            self._take_late(k, late, rows[late - batch.first], references[late - batch.first])
        last = min(last, self.recorded + self.window)
        rounds = np.arange(max(batch.first, self.recorded + 1), last + 1)
        # A restored node gives its checkpoint's round again, without the prediction.
        rounds = rounds[np.isnan(self._cells[rounds % self.window, k, -1])]
        self._cells[rounds % self.window, k] = rows[rounds - batch.first]
        self._filled[rounds % self.window] = rounds
        if self._references is not None:
            self._references[rounds % self.window, k] = references[rounds - batch.first]
        return last

    def _take_late(self, k: int, rounds: np.ndarray, rows: Array, references: Array) -> None:
        self.late_rows += len(rounds)
        rows[:, :-ROW_EXTRAS] /= self._scenario.divisors
        self._folder.observe_late(k, rounds, rows, None if self._references is None else references)

    def flush(self, frontier: int) -> None:
        """Write the rounds up to `frontier`. One that no node ran gets no row."""
        if frontier <= self.recorded:
            return
        every = np.sort(self._filled[(self._filled > 0) & (self._filled <= frontier)])
        step = max(1, 250_000 // self._cells[0].size)
        for start in range(0, len(every), step):
            rounds = every[start : start + step]
            slots = rounds % self.window
            cells = self._cells[slots]
            cells[..., :-ROW_EXTRAS] /= self._scenario.divisors
            references = None
            if self._references is not None:
                references, self._references[slots] = self._references[slots], math.nan
            # This comes first, since a resume begins at the curve's end.
            self._folder.observe(rounds, cells, references)
            self._write(self.tally.totals(rounds, cells))
            self._cells[slots], self._filled[slots] = math.nan, 0
            self.recorded = int(rounds[-1])
            self._keep_latest(cells)
        self.recorded = frontier

    def _keep_latest(self, cells: Array) -> None:
        present = ~np.isnan(cells[..., -1])
        if not self._scenario.streamed:
            nodes = np.flatnonzero(present.any(axis=0))
            last = len(cells) - 1 - present[::-1].argmax(axis=0)
            self.estimates[nodes] = cells[last[nodes], nodes, :-ROW_EXTRAS]
        self.recent_errors.add(cells[..., -2])
        bins = np.log(np.maximum(cells[..., -1][present] * 1e6, 1)) / _LATENCY_STEP
        np.add.at(self._latencies, bins.astype(np.intp).clip(max=_LATENCY_BINS - 1), 1)

    def latency_ms(self, share: float) -> float | None:
        """A quantile of the time from a round being due to its estimate."""
        running = self._latencies.cumsum()
        if not running[-1]:
            return None
        found = int(np.searchsorted(running, share * running[-1]))
        return round(math.exp((found + 0.5) * _LATENCY_STEP) / 1000, 3)
