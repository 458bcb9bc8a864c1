"""Splitting lines into cells, and reading numbers from cells."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ...protocol import limits
from ...protocol.names import tidy

DELIMITERS = (",", ";", "\t", "|", " ")

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil"}
    | {"missing", "-", "--", "---", "–", "—", "?", ".", "\\n", "unavailable", "unknown"}
)

# The lines above each block of an InfluxDB export.
ANNOTATION = re.compile(r"#(group|datatype|default)\b")

_SPACING = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(
    r"(?P<number>[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)(?P<space>\s?)"
    r"(?P<unit>(?:[^\W\d_]|[°%‰℃℉€$£])(?:[^\W\d_]|[°%/·]|\^?[23](?![^/])){0,11})"
)
# HOBO loggers put their serial number into each column's name, so that no two files agree.
_SERIAL = re.compile(r" \(lgr s/n: (\d+)(, sen s/n: \1)?\)$")

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))


def splitter(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader`. A space as the delimiter stands for any run of white space."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(splitter([line], delimiter), [])
    except csv.Error:
        return []


def fold(cell: str) -> str:
    """A header cell as it is compared: without case, padding or a comment sign."""
    folded = " ".join(tidy(cell.lstrip("\ufeff#")).casefold().split())
    return _SERIAL.sub("", folded) if "s/n" in folded else folded


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves, "?" if it can be read both ways, or None."""
    text = _plain(cell)
    if "." not in text and "," not in text:
        return None
    if found := _WITH_UNIT.fullmatch(text):
        text = found["number"]
    if _EITHER_WAY.fullmatch(text):
        return "?"
    readable = [mark for mark in ".," if _number(text, mark) is not None]
    return readable[0] if len(readable) == 1 else None


def _plain(cell: str) -> str:
    return _SPACING.sub("", cell.strip().replace("−", "-").replace("．", "."))


def _number(text: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if "_" in text or (other in text and not _GROUPED[mark].fullmatch(text)):
        return None
    try:
        return float(text.replace(other, "").replace(",", "."))
    except ValueError:
        return None


def is_comment(lead: str) -> bool:
    """Whether a first cell opens a comment. Spreadsheets' errors, such as #DIV/0!, do not."""
    return lead[:1] == "#" and lead.casefold() not in MISSING and lead[-1] not in "!?"


class MixedUnitsError(ValueError):
    """One quantity's values are in two units, as when a dashboard turns 1200 W into 1.2 kW."""


class Numbers:
    """Reads cells as floats, with NaN for a missing value."""

    def __init__(self, missing: list[str | float], mark: str = ".") -> None:
        self.mark = mark
        self._words = MISSING | {m.strip().casefold() for m in missing if isinstance(m, str)}
        self.markers = frozenset(m for m in missing if not isinstance(m, str))
        # Whether a marker is text, such as "-999", that would also pass for a number.
        self.spelled_markers = any(re.search(r"\d|inf", word) for word in self._words - MISSING)
        self._units: dict[str, str] = {}  # of each quantity's first value; "" for a bare number
        self.has_units = False

    def read(self, cell: str, bounded: bool = False, quantity: str | None = None) -> float:
        """Raises ValueError with the cause. If `bounded`, a value past the limit is missing.

        The values of a named `quantity` may have a unit, as in "21.5 °C", if all have the same.
        """
        if cell.strip().casefold() in self._words:
            return math.nan
        text, unit = _plain(cell), ""
        value = _number(text, self.mark)
        found = _WITH_UNIT.fullmatch(text) if value is None and quantity is not None else None
        # Letters stuck to a number are a unit only if the quantity is known to have one.
        if found and (
            found["space"] or not found["unit"].isalpha() or self._units.get(quantity or "") != ""
        ):
            value, unit = _number(found["number"], self.mark), found["unit"]
        if value is None:
            raise ValueError(f"{cell.strip()[:40]!r} is not a number")
        value = self.check(value, bounded)
        # Zero is the same in any unit, and is often written with none.
        if quantity is not None and not math.isnan(value) and (value or unit):
            self._check_unit(quantity, unit, cell)
        return value

    def _check_unit(self, quantity: str, unit: str, cell: str) -> None:
        usual = self._units.setdefault(quantity, unit)
        self.has_units = self.has_units or bool(usual)
        if unit != usual:
            earlier = f"are in {usual}" if usual else "have no unit"
            raise MixedUnitsError(
                f'"{quantity}" has mixed units: {cell.strip()[:40]!r} follows values that '
                f"{earlier}; export it in one unit, or as plain numbers"
            )

    def saw_bare(self, quantities: Iterable[str]) -> None:
        """These have had values without a unit, which were read another way."""
        for quantity in quantities:
            self._units.setdefault(quantity, "")

    def check(self, value: float, bounded: bool = False) -> float:
        if abs(value) > limits.SAMPLE:
            if bounded:
                return math.nan
            raise ValueError(f"{value} is past the limit of ±{limits.SAMPLE}")
        return math.nan if value in self.markers else float(value)

    def read_plain(self, cells: list[str], quantities: Sequence[str] = ()) -> list[float] | None:
        """The quick way for a row of ordinary numbers. None if `read` must look at them."""
        if self.mark != "." or self.markers or self.spelled_markers or self.has_units:
            return None
        try:
            values = list(map(float, cells))
        except ValueError:
            return None
        if not math.hypot(*values) <= limits.SAMPLE or "_" in "".join(cells):
            return None
        if len(self._units) < len(quantities):
            self.saw_bare(name for name, value in zip(quantities, values, strict=True) if value)
        return values
