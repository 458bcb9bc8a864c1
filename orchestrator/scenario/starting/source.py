"""Files of one form, such as the sensors' or the reference's, and the keys that read them."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from ....node.tables.cells import fold
from ....node.tables.clock import DATE_IN_DIGITS, SERIAL, Clock
from ....node.tables.reader import Table
from ....node.tables.times import TimeParser, order_of_dates, zone_stated_in
from ....protocol.errors import InputError, listing
from ....protocol.feeds import Dialect
from ....protocol.vectors import Array
from .. import schema
from ..network import dialect_of
from ..validation import describe
from . import Keys, time_columns
from .names import spelled, split_list
from .survey import open_table, reading_names, survey
from .time_finding import counts_days, find_time_columns

log = logging.getLogger("difflms")

# So many of the files stand for all, where each would have to be read whole.
_SAMPLED_FILES = 40


class Source:
    """`keys` begin as those that the user gave, and gain what is found out."""

    def __init__(
        self, files: list[Path], keys: Keys, output: str | None, section: str = "data"
    ) -> None:
        self.files, self.keys, self.section = files, dict(keys), section
        self.found = found = survey(files[0], self.dialect, output)
        pair = found.name_and_value(output)
        if pair and not (output and spelled(output, found.names)):
            self.keys = {"name_column": pair[0], "value_column": pair[1]} | self.keys
        if given := split_list(time_columns(self.keys), found.names):
            self.keys["time_column"] = [spelled(name, found.names) or name for name in given]
        self.clock = time_columns(self.keys) or find_time_columns(found)

    @property
    def dialect(self) -> Dialect:
        form = schema.Files if self.section == "data" else schema.Reference
        try:
            return dialect_of(form.model_validate(self.keys))
        except ValidationError as error:
            raise InputError(f"--set {self.section}.{describe(error)}") from None

    @property
    def is_long(self) -> bool:
        """Whether it has one reading per row."""
        return "name_column" in self.keys and "value_column" in self.keys

    @property
    def sampled(self) -> list[Path]:
        return self.files[:: -(-len(self.files) // _SAMPLED_FILES)]

    @cached_property
    def quantities(self) -> list[str]:
        """The names that have numbers."""
        if not self.is_long:
            return self.found.numeric
        columns = self.keys["name_column"], self.keys["value_column"]
        names = (n for path in self.sampled for n in reading_names(path, self.dialect, *columns))
        return list(dict.fromkeys(names))

    @property
    def names(self) -> list[str]:
        """All that an input or the output may be called."""
        return self.quantities if self.is_long else self.found.names

    def has(self, name: str) -> bool:
        return fold(name) in set(map(fold, self.names))

    def table(self, path: Path, names: Sequence[str], texts: Sequence[str] = ()) -> Table:
        """The numbers of `names`. If `is_long`, the first text of a row is its name."""
        if not self.is_long:
            return open_table(
                path, self.dialect, numbers=names, texts=texts, optional=names, bounded=names,
                section=self.section,
            )  # fmt: skip
        value = [self.keys["value_column"]]
        return open_table(
            path, self.dialect, numbers=value, texts=[self.keys["name_column"], *texts],
            only=set(names), bounded=value, section=self.section,
        )  # fmt: skip

    def times(self, path: Path, name: str) -> tuple[Array, Clock]:
        """The distinct times at which `name` has a value in one of the files."""
        table = self.table(path, [name], self.clock)
        dialect, found = self.dialect, [np.empty(0)]
        parser = TimeParser(table, self.clock, dialect.time_format, dialect.timezone, epochs=True)
        for block in table.blocks():
            rows = np.flatnonzero(~np.isnan(block.numbers[:, 0])).tolist()
            cells = [*zip(*block.texts[self.is_long :], strict=True)]
            lines = block.lines[rows].astype(int).tolist()
            found.append(parser.read([cells[row] for row in rows], lines))
        times = np.unique(np.concatenate(found))
        return times[~np.isnan(times)], parser.clock

    def settle_times(self) -> None:
        """Add the zone that the files state, and the form of times that could be misread."""
        if not self.clock or not all(self.found.named([name]) for name in self.clock):
            return
        if "timezone" not in self.keys:
            self._settle_zone()
        cells = [self.found.columns[self.found.named([name]) or ""] for name in self.clock]
        if "time_format" not in self.keys and counts_days(self.clock[0], cells[0]):
            self.keys["time_format"] = SERIAL
            log.warning(
                'took "%s" for a spreadsheet\'s count of days, in which 45364.5 is noon on 13 '
                "March 2024; if it is not, delete %s.time_format",
                self.clock[0],
                self.section,
            )
        first = cells[0][:1]
        date = DATE_IN_DIGITS.search(first[0]) if first else None
        unclear = date and len(date["a"]) < 4 and date["mark"] != "."
        if unclear and len(self.files) > 1 and "time_format" not in self.keys:
            order, _ = order_of_dates(itertools.chain.from_iterable(map(self._dates, self.files)))
            if order is not None:
                self.keys["time_format"] = "day first" if order else "month first"

    def _settle_zone(self) -> None:
        stated = {zone_stated_in(self._time_table(path), self.clock) for path in self.sampled}
        zones = sorted(zone for zone in stated if zone)
        if len(zones) > 1:
            raise InputError(
                f"the files state different time zones, {listing(zones)}; if that is daylight "
                f"saving, name the place, as in --set {self.section}.timezone=America/New_York, "
                "or else export them in one zone"
            )
        if zones:
            self.keys["timezone"] = zones[0]

    def _time_table(self, path: Path) -> Table:
        return open_table(path, self.dialect, numbers=[], texts=self.clock, section=self.section)

    def _dates(self, path: Path) -> Iterator[str]:
        return (" ".join(texts) for texts, _ in self._time_table(path).rows())
