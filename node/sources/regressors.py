"""From a table's raw columns to the regression rows (x, d) that the update takes."""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.expressions import Term, leaves
from ...protocol.feeds import Model, Ranges, Regression, Sighting
from ...protocol.vectors import Array, pack
from . import MISSING, REJECTED, Turn
from .expressions import compute

# In a raw row, this stands where an impossible reading came.
IMPOSSIBLE = math.inf


class Regressors:
    """A raw row is `width` values: the named `columns`, then any anchor or the local time.

    `history` is the earlier rounds that lags reach, and `output` the column that may be absent.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.output = None if isinstance(model, Sighting) else model.output
        self.reads_clock = False
        reads: list[tuple[str, int]] = []
        if isinstance(model, Ranges):
            self.columns = [model.output]
            self.divisors: Array = np.ones(model.dimension)
        elif isinstance(model, Sighting):
            self.columns = list(model.columns)
            self.divisors = np.ones(2)
            reads = [(name, 0) for name in self.columns]
        else:
            reads = model.reads
            self.columns = list(dict.fromkeys([*(name for name, _ in reads), model.output]))
            self.divisors = np.array(model.scale + [1.0] * model.intercept)
        self.dimension = len(self.divisors)
        self._places = {name: place for place, name in enumerate(self.columns)}
        self.output_place = None if self.output is None else self._places[self.output]
        # Each raw value that the inputs use: its column, and how many rounds back it lies.
        self._read = np.array([self._places[name] for name, _ in reads], dtype=np.intp)
        self._lags = np.array([lag for _, lag in reads], dtype=np.intp)
        self.history = int(self._lags.max(initial=0))
        if isinstance(model, Regression) and model.expressions:
            clocks = [leaf for e in model.expressions.values() for leaf in leaves(e, "clock")]
            self.reads_clock = bool(clocks)
            self.history = max([self.history, *(leaf.lag for leaf in clocks)])
        rest = self.dimension if isinstance(model, Ranges) else self.reads_clock
        self.width = len(self.columns) + rest

    def rows(self, raw: Array) -> tuple[Array, Array]:
        """x as (rounds, rows, dimension) and d as (rounds, rows), with NaN in gaps.

        `raw` is (history + rounds, width). Where an input is missing, d is too.
        """
        if (impossible := raw == IMPOSSIBLE).any():
            raw = np.where(impossible, math.nan, raw)
        if isinstance(self.model, Ranges):  # the learner makes a regression row of these
            x, d = raw[:, None, 1:], raw[:, :1].copy()
        elif isinstance(self.model, Sighting):
            x, d = self._sightings(raw)
        else:
            x, d = self._regression(self.model, raw)
        d[has_gap(x[:, 0])] = math.nan
        return x, d

    def lacking(self, rows: Array) -> np.ndarray:
        """As (rows, columns): which inputs each raw row should have brought itself, and did not."""
        own = np.zeros(len(self.columns), bool)
        own[self._read[self._lags == 0]] = True
        return np.asarray(~np.isfinite(rows[:, : len(own)]) & own)

    def rejected(self, raw: Array) -> np.ndarray:
        """For each round, whether an input reads an impossible value."""
        if not isinstance(self.model, Regression):
            return np.asarray((raw == IMPOSSIBLE).any(axis=1))
        return np.asarray((self._values_read(raw) == IMPOSSIBLE).any(axis=1))

    def turns(self, raw: Array, times: Sequence[float]) -> list[Turn]:
        """Each round learns its own row. `times` has one for each round."""
        x, d = self.rows(raw)
        gaps = has_gap(x[:, 0]).tolist()
        rejected = self.rejected(raw) if any(gaps) else gaps
        turns = []
        for n, (rows, outputs) in enumerate(zip(x, d.tolist(), strict=True)):
            if gaps[n]:
                turns.append(Turn(time=times[n], gap=REJECTED if rejected[n] else MISSING))
            else:
                sample = tuple(zip(map(pack, rows), outputs, strict=True))
                turns.append(Turn(sample, sample, times[n]))
        return turns

    def _values_read(self, raw: Array) -> Array:
        if not self.history:
            return raw.take(self._read, axis=1)
        rounds = np.arange(self.history, len(raw))
        return np.asarray(raw[rounds[:, None] - self._lags, self._read])

    def _regression(self, model: Regression, raw: Array) -> tuple[Array, Array]:
        def column(place: int, lag: int) -> Array:
            return raw[self.history - lag : len(raw) - lag, place]

        def read(leaf: Term) -> Array:
            return column(-1 if leaf.operation == "clock" else self._places[leaf.name], leaf.lag)

        x = np.ones((len(raw) - self.history, 1, self.dimension))
        if not model.expressions:
            x[:, 0, : len(model.inputs)] = self._values_read(raw)
        else:
            for place, (name, lag) in enumerate(model.inputs):
                term = model.expressions.get(place)
                x[:, 0, place] = compute(term, read) if term else column(self._places[name], lag)
        x /= self.divisors
        return x, column(self._places[model.output], 0)[:, None].copy()

    def _sightings(self, raw: Array) -> tuple[Array, Array]:
        """One row along the line of sight, and one across it."""
        degrees = isinstance(self.model, Sighting) and self.model.degrees
        bearing = np.radians(raw[:, 3]) if degrees else raw[:, 3]
        bearing = np.where(np.isnan(raw).any(axis=1), math.nan, bearing)
        cos, sin = np.cos(bearing), np.sin(bearing)
        x = np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2)
        d = np.einsum("nij,nj->ni", x, raw[:, :2])
        d[:, 0] += raw[:, 2]
        return x, d


def has_gap(rows: Array) -> np.ndarray:
    """A product carries any NaN along, and is far quicker than `any` over short rows."""
    return np.asarray(np.isnan(rows @ np.ones(rows.shape[1])))
