"""The times of a table's rows. They only order and align rounds, so each becomes one float."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta

import numpy as np

from ...protocol.vectors import Array
from . import zones
from .clock import DATE_IN_DIGITS, EPOCH, Clock, UnclearDateError, day_comes_first
from .header import opening_lines
from .reader import Table

_PLAIN_ISO = re.compile(r"[1-9]\d{3}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d)?", re.ASCII)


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
        self._check_zone(zone)

    @property
    def form(self) -> str:
        return self.clock.form

    def read(
        self, cells: Sequence[Sequence[str]], lines: Sequence[int], series: Sequence[str] = ()
    ) -> Array:
        """The times of rows in the file's order, with NaN for a damaged one, which is reported.

        `cells` has each row's time cells, and `series` its node and quantity, if there are several.
        """
        repeatable = not self.clock.goes_by_order
        if cells and repeatable and not self.clock.format:
            in_bulk = _from_plain_iso(cells) if len(cells[0]) == 1 else _from_whole_parts(cells)
            if in_bulk is not None:
                return in_bulk + self.clock.seconds(EPOCH)
        times = np.empty(len(cells))
        latest: Sequence[str] | None = None
        time = math.nan
        for row, own in enumerate(cells):
            if own != latest:
                try:
                    time = self.clock.read(own, series[row] if series else "")
                    latest = own if repeatable else None
                except UnclearDateError as cause:
                    raise self._table.error(self._reworded(cause), lines[row]) from None
                except ValueError as cause:
                    self._table.skip(lines[row], self._reworded(cause))
                    time, latest = math.nan, None
            times[row] = time
        return times

    def _find_order(self) -> bool | None:
        rows = self._table.reopened(self._columns).rows()
        order, certain = order_of_dates(" ".join(texts) for texts, _ in rows)
        if order is not None and not certain:
            self._table.note(
                f"took the {'day' if order else 'month'} to come first in its dates, since they "
                f"then follow one another; if wrong, set {self._table.section}.time_format"
            )
        return order

    def _reworded(self, cause: ValueError) -> str:
        return str(cause).replace("data.time_format", f"{self._table.section}.time_format")

    def _check_zone(self, zone: str | None) -> None:
        stated = zone_stated_in(self._table, self._columns) if self._columns else None
        # A zone with daylight saving is often stated by one of its offsets.
        if not stated or self.clock.goes_by_order:
            return
        if zones.zone_named(stated) != zones.zone_named(zone or "UTC"):
            self._table.note(
                f"it states the time zone {stated}, but times that name none are read in "
                f'{zone or "UTC"}; if it is right, set {self._table.section}.timezone = "{stated}"'
            )


def zone_stated_in(table: Table, columns: Sequence[str]) -> str | None:
    """The zone in the time columns' names, or else in the lines above the header."""
    above = opening_lines(table.file)[: table.header.line - 1] if table.header.line > 1 else []
    titles = (zones.stated_zone(line[:1000]) for line in above if not zones.dates_itself(line))
    return next(filter(None, itertools.chain(map(zones.stated_zone, columns), titles)), None)


def order_of_dates(texts: Iterable[str]) -> tuple[bool | None, bool]:
    """Whether the day comes first, and whether a number above 12 proves it.

    Otherwise, readings at several times of day are taken to run from one day into the next.
    """
    clocks: dict[tuple[int, int], set[str]] = {}
    for text in texts:
        if (order := day_comes_first(text)) is not None:
            return order, True
        if (found := DATE_IN_DIGITS.search(text)) and len(found["a"]) < 4:
            seen = clocks.setdefault((int(found["a"]), int(found["b"])), set())
            if len(seen) < 3:
                seen.add(text[found.end() :])
    if len(clocks) > 1 and max(map(len, clocks.values())) == 3:
        for day_first in (True, False):
            days, months = zip(*(date if day_first else date[::-1] for date in clocks), strict=True)
            if len(set(months)) == 1 and max(days) - min(days) == len(days) - 1:
                return day_first, False
    return None, False


def _from_plain_iso(cells: Sequence[Sequence[str]]) -> Array | None:
    """The quick way for one column such as 2024-05-01 12:00:00. None if `Clock` must look."""
    texts = [text for (text,) in cells]
    if not all(map(_PLAIN_ISO.fullmatch, texts)):
        return None
    try:
        return np.array(texts, "datetime64[s]").astype(np.int64).astype(float)
    except ValueError:
        return None  # such as the 31st of April, or 24:00


def _from_whole_parts(cells: Sequence[Sequence[str]]) -> Array | None:
    """The quick way for columns of year, month, day and so on. None if `Clock` must look."""
    if not 3 <= len(cells[0]) <= 6:
        return None
    try:
        parts = np.fromiter(map(int, itertools.chain.from_iterable(cells)), np.int64)
    except (ValueError, OverflowError):
        return None
    parts = parts.reshape(len(cells), -1)
    size = parts.shape[1]
    least, most = [100, 1, 1, 0, 0, 0][:size], [9998, 12, 31, 24, 59, 60][:size]
    if (parts < least).any() or (parts > most).any():
        return None
    months = (12 * (parts[:, 0] - 1970) + parts[:, 1] - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (parts[:, 2] - 1).astype("timedelta64[D]")
    if (days.astype("datetime64[M]") != months).any():
        return None  # such as the 31st of April
    clock = parts[:, 3:] @ np.array([3600.0, 60.0, 1.0][: size - 3])
    return np.asarray(86_400.0 * days.astype(np.int64) + clock)


def show_time(time: float, form: str) -> str:
    """ISO 8601 for a date, in the `form` of its parser, and otherwise the plain number.

    It is "" for NaN, and for what lies outside the calendar.
    """
    if not math.isfinite(time):
        return ""
    if form == "number":
        return f"{time:.15g}" if abs(time) < 1e15 else f"{time:.0f}"
    try:
        moment = EPOCH + timedelta(seconds=time)
    except OverflowError:
        return ""
    return moment.isoformat() + ("Z" if form == "utc" else "")
