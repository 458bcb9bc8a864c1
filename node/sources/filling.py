"""What a row gains once it has its time: the values that are held, and the local time."""

import math
from datetime import UTC, datetime

import numpy as np

from ...protocol.feeds import RowFeed
from ...protocol.vectors import Array
from ..tables.zones import zone_named
from .regressors import Regressors

# A zone's offset changes only at a multiple of so many seconds.
_QUARTER_HOUR = 900


class Filler:
    """Takes one node's rows in the order of their times."""

    def __init__(self, feed: RowFeed, regressors: Regressors) -> None:
        self._hold = feed.hold
        self._reads_clock = regressors.reads_clock
        self._zone = zone_named(feed.dialect.timezone) if feed.dialect.timezone else UTC
        # An output is never held: an old one beside new inputs would teach a falsehood.
        self.inputs = [p for p in range(len(regressors.columns)) if p != regressors.output_place]
        self.held: Array = np.full((2, len(self.inputs)), math.nan)  # the values, and their times

    def fill(self, times: Array, raw: Array, latest: Array | None = None) -> None:
        """Changes `raw`. Where its rows are means, `latest` has each column's last reading."""
        self.hold(times, raw, raw if latest is None else latest)
        if self._reads_clock:
            quarters, which = np.unique(times // _QUARTER_HOUR, return_inverse=True)
            offsets = np.array([self._offset(q * _QUARTER_HOUR) for q in quarters.tolist()])
            raw[:, -1] = times + offsets[which]

    def hold(self, times: Array, raw: Array, latest: Array) -> None:
        if not (self._hold and len(raw)):
            return
        # Row 0 of these is what earlier calls have left.
        values = np.vstack([self.held[0], latest[:, self.inputs]])
        moments = np.vstack([self.held[1], np.tile(times[:, None], len(self.inputs))])
        numbers = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
        sources = np.maximum.accumulate(numbers)[1:]
        values, moments = (np.take_along_axis(part, sources, 0) for part in (values, moments))
        self.held = np.array([values[-1], moments[-1]])
        fresh = np.abs(times[:, None] - moments) <= self._hold * (1 + 1e-9)
        own = raw[:, self.inputs]
        raw[:, self.inputs] = np.where(np.isnan(own) & fresh, values, own)

    def _offset(self, time: float) -> float:
        try:
            offset = datetime.fromtimestamp(time, self._zone).utcoffset()
        except (ValueError, OverflowError, OSError):
            return math.nan  # it is no date, so the inputs that read the clock are missing
        return offset.total_seconds() if offset else 0.0
