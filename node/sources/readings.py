"""The first step from a row to a sample, for tables and streams alike: one node's columns."""

import math
from typing import NamedTuple

import numpy as np

from ...protocol import limits
from ...protocol.feeds import NODE, RowFeed
from ...protocol.vectors import Array
from ..tables.cells import fold
from .gross import Guard
from .regressors import IMPOSSIBLE, Regressors


class Rejection(NamedTuple):
    """An impossible reading."""

    row: int
    column: str
    value: float

    def __str__(self) -> str:
        return (
            f'"{self.column}" is {self.value:g}, which would wreck the estimate, so it counts as '
            "missing; if such values are real, give their range in data.valid"
        )


class Readings:
    """`columns` are the model's, as this node's rows name them.

    `wanted` are those to look for in the rows: all, unless the output has a source of its own.
    """

    def __init__(self, node: str, feed: RowFeed) -> None:
        self.regressors = Regressors(feed.model)
        self.columns = [name.replace(NODE, node) for name in self.regressors.columns]
        place = self.regressors.output_place
        self.output = None if place is None else self.columns[place]
        self.wanted = [name for name in self.columns if name]
        # A range that names this node's own column comes before one for all nodes.
        keys = sorted(feed.valid, key=lambda key: NODE not in key)
        exact = {key.replace(NODE, node): feed.valid[key] for key in keys}
        folded = {fold(key): span for key, span in exact.items() if key not in self.columns}
        spans = [exact.get(name) or folded.get(fold(name)) for name in self.columns]
        self.bounded = {name for name, span in zip(self.columns, spans, strict=True) if span}
        self._low, self._high = np.array([span or (-math.inf, math.inf) for span in spans]).T
        ends = np.abs([self._low, self._high])
        self.guard = Guard(np.where(ends < limits.SAMPLE, ends, 0).max(axis=0).tolist(), place)
        # The rest of a raw row. The local time is filled in once the row has its round.
        self._rest = feed.anchor or [math.nan] * self.regressors.reads_clock

    def raw(self, values: Array) -> tuple[Array, list[Rejection]]:
        """The next raw rows, from (rows, columns), which it may overwrite.

        Invalid values go missing, and impossible ones are marked.
        """
        if self.bounded:
            values[(values < self._low) | (values > self._high)] = math.nan
        rejections = []
        for row, place in self.guard.impossible(values):
            rejections.append(Rejection(row, self.columns[place], float(values[row, place])))
            values[row, place] = IMPOSSIBLE
        if self._rest:
            values = np.hstack([values, np.tile(self._rest, (len(values), 1))])
        return values, rejections

    def take_outputs(self, raw: Array) -> tuple[Array, np.ndarray]:
        """Moves the outputs out of rows that hold references.

        Returns them, and whether each row is still a reading, as one with only an output is not.
        """
        place = self.regressors.output_place
        outputs = raw[:, place].copy()
        raw[:, place] = math.nan
        no_inputs = np.isnan(raw).all(axis=1) & (len(self.columns) > 1)
        stays = ~no_inputs | np.isnan(outputs)
        return np.where(outputs == IMPOSSIBLE, math.nan, outputs), stays

    def remarks(self) -> list[str]:
        """What the guard has found out too late, since the last call."""
        found, self.guard.overlooked = self.guard.overlooked, []
        return [
            f'the first value of "{self.columns[place]}" has a size of {size:g}, far beyond those '
            "after it, and was used; if it is a fault, give the right range in data.valid"
            for place, size in found
        ]
