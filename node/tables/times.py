"""The times of a table's rows. They only order and align rounds, so each becomes one float."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ...protocol.vectors import Array
from .clock import Clock, UnclearDateError, day_comes_first
from .reader import Table


class TimeParser:
    """Reads a table's time columns with a `Clock`, which it tells the order of day and month."""

    def __init__(
        self,
        table: Table,
        columns: list[str],
        format: str | None,
        zone: str | None = None,
        *,
        epochs: bool = False,
    ) -> None:
        self._table = table
        self._columns = columns
        self.clock = Clock(format, zone, epochs=epochs, find_order=self._find_order)

    @property
    def form(self) -> str:
        return self.clock.form

    def parse(self, cells: Sequence[str], line: int) -> float:
        try:
            return self.clock.read(cells)
        except ValueError as cause:
            raise self._table.error(str(cause), line) from None

    def read(
        self, cells: Sequence[Sequence[str]], lines: Sequence[int], series: Sequence[str] = ()
    ) -> Array:
        """The times of rows in the file's order, with NaN for a damaged one, which is reported.

        `cells` has each row's time cells, and `series` its node and quantity, if there are several.
        """
        times, repeatable = np.empty(len(cells)), not self.clock.goes_by_order
        latest: Sequence[str] | None = None
        time = math.nan
        for row, own in enumerate(cells):
            if own != latest:
                try:
                    time = self.clock.read(own, series[row] if series else "")
                    latest = own if repeatable else None
                except UnclearDateError as cause:
                    raise self._table.error(str(cause), lines[row]) from None
                except ValueError as cause:
                    self._table.skip(lines[row], str(cause))
                    time, latest = math.nan, None
            times[row] = time
        return times

    def _find_order(self) -> bool | None:
        """Look ahead for a date that shows it."""
        for (text,), _ in self._table.reopened(self._columns[:1]).rows():
            if (order := day_comes_first(text)) is not None:
                return order
        return None


def show_time(time: float, form: str) -> str:
    """ISO 8601 for a date, in the `form` of its parser, and otherwise the plain number."""
    if form == "number":
        return f"{time:.15g}" if abs(time) < 1e15 else f"{time:.0f}"
    moment = datetime(1970, 1, 1) + timedelta(seconds=time)
    return moment.isoformat() + "Z" * (form == "utc")
