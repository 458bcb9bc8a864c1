"""`--predictions`: what each node predicted in each round, as CSV or JSON lines."""

import json
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...protocol.control import ROW_EXTRAS
from ...protocol.errors import InputError
from ...protocol.storage import append_whole, trim_lines
from ...protocol.vectors import Array
from .claiming import FILES, require_writable
from .spreadsheet import csv_text, number_lines, quoted

Times = Callable[[np.ndarray], list[str] | None]  # from rounds to their times, as text

_FLOATS_AT_ONCE = 200_000


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(1 << 20)


def _holds_predictions(path: Path) -> bool:
    if not path.is_file():
        return False
    line = _first_line(path)
    as_json = all(b'"%s": ' % key in line for key in (b"round", b"node", b"prediction", b"error"))
    return not line or line.startswith(b"round,node,prediction") or as_json


def _round_of(line: bytes) -> int:
    found = re.search(rb'(?:^|(?:^{|", )"round": )(\d+),', line)
    return int(found[1]) if found else 0


def _has_rows(path: Path) -> bool:
    with path.open("rb") as file:
        return any(map(_round_of, file))


def is_json(path: Path) -> bool:
    return path.suffix.lower() in (".jsonl", ".json", ".ndjson")


def check_replaceable(path: Path, may_exist: bool, option: str) -> None:
    """Raises unless predictions may be written there. Other data is never replaced."""
    if path.name in FILES or path.is_dir():
        raise InputError(f"{option} {path}: name a file of its own")
    if not path.exists():
        require_writable(path.parent, f"{option} {path}")
    elif not _holds_predictions(path):
        raise InputError(f"{option} {path}: this file holds other data; choose another")
    elif not may_exist and _has_rows(path):
        raise InputError(f"{option} {path} exists; choose another, or pass --overwrite")


class Predictions:
    def __init__(self, path: Path, may_exist: bool) -> None:
        """Only checks that the file may be written."""
        check_replaceable(path, may_exist, "--predictions")
        self.path, self._json = path, is_json(path)
        self._times: Times | None = None
        self._names: dict[str, str] = {}  # the ids as they are written

    def begin(
        self,
        dimension: int,
        resumed_after: int | None,
        times: Times | None = None,
        with_references: bool = False,
    ) -> None:
        self._times = times
        if resumed_after is not None and self.path.exists():
            trim_lines(self.path, lambda line: _round_of(line) <= resumed_after)
            if titles := _first_line(self.path):
                if not (self._json or b"time" in titles.rstrip().split(b",")):
                    self._times = None  # a file keeps the columns that it began with
                return
        names = ["round", "node", "prediction", "error", *(f"w{i + 1}" for i in range(dimension))]
        names += ["time"] * bool(times) + ["reference"] * with_references
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_text("" if self._json else csv_text([names]))

    def write(
        self, ids: list[str], rounds: np.ndarray, cells: Array, references: Array | None = None
    ) -> None:
        """A line for each node and round that had inputs, or learned a window."""
        for id in ids:
            if id not in self._names:
                self._names[id] = json.dumps(id) if self._json else quoted(id)
        names = [self._names[id] for id in ids]
        step = max(1, _FLOATS_AT_ONCE // cells[0].size)
        for start in range(0, len(rounds), step):
            part = slice(start, start + step)
            own = None if references is None else references[part]
            append_whole(self.path, self._text(names, rounds[part], cells[part], own))

    def _text(
        self, names: list[str], rounds: np.ndarray, cells: Array, references: Array | None
    ) -> str:
        written = np.asarray(~np.isnan(cells[..., -ROW_EXTRAS:-1]).all(axis=2))
        times = self._times(rounds) if self._times else None
        if times and references is not None:
            # The rounds after a table's last row have no time, and answer nothing.
            written[[not time for time in times]] = False
        when, who = np.nonzero(written)
        rows, numbers = cells[when, who], rounds.tolist()
        estimates, scores = rows[:, :-ROW_EXTRAS], rows[:, -ROW_EXTRAS:-1]
        places = when.tolist(), who.tolist()
        ends = [""] * len(when)
        if times:
            stamps = [f', "time": "{time}"' if self._json else f",{time}" for time in times]
            ends = [stamps[n] for n in places[0]]
        if references is not None:
            lead, none = (', "reference": ', "null") if self._json else (",", "")
            values = number_lines(references[when, who, None], none)
            ends = [end + lead + value for end, value in zip(ends, values, strict=True)]
        if not self._json:
            lines = zip(*places, number_lines(np.hstack([scores, estimates])), ends, strict=True)
            return "".join([f"{numbers[n]},{names[k]},{row}{end}\n" for n, k, row, end in lines])
        columns = (number_lines(part, "null") for part in (estimates, scores[:, :1], scores[:, 1:]))
        return "".join(
            f'{{"node": {names[k]}, "round": {numbers[n]}, "estimate": [{w.replace(",", ", ")}], '
            f'"prediction": {prediction}, "error": {error}{end}}}\n'
            for n, k, w, prediction, error, end in zip(*places, *columns, ends, strict=True)
        )
