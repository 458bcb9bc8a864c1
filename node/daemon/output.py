"""`--output`: one JSON line per round, written so that a slow reader never stalls the node."""

import json
import logging
import math
import os
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from ...protocol import answers
from ...protocol.errors import InputError, explain
from ...protocol.vectors import Array
from ..rounds.answering import Answer
from ..tables.times import show_time

log = logging.getLogger("difflms")

MOST_BYTES = 4 << 20
_FLUSH_SECONDS = 5


class _Unpacked(NamedTuple):
    node: str
    round: int
    estimate: Array
    prediction: float | None
    error: float | None


class Update(_Unpacked):
    """A finished round. The estimate is in the data's own units.

    The prediction was made before the round's sample was learned from, and `status` says why
    there is none. The error is None without an output. A round with no reading has no status.

    Programs unpack it into its first five values, so the rest are attributes only.
    """

    time: str | None = None  # the reading's: ISO 8601, or the number that the data has
    low: float | None = None
    high: float | None = None
    status: str | None = None

    @classmethod
    def of(cls, node: str, round: int, estimate: Array, answer: Answer, time_form: str) -> Self:
        update = cls(node, round, estimate, present(answer.prediction), present(answer.error))
        update.time = show_time(answer.time, time_form) or None
        update.low, update.high = present(answer.low), present(answer.high)
        update.status = None if math.isnan(answer.status) else answers.STATUSES[int(answer.status)]
        return update

    def _rest(self) -> dict[str, object]:
        return {"time": self.time, "low": self.low, "high": self.high, "status": self.status}

    def __repr__(self) -> str:
        fields = self._asdict() | self._rest()
        return f"Update({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    def json(self) -> str:
        fields = self._asdict() | {"estimate": self.estimate.tolist()} | self._rest()
        return json.dumps(fields) + "\n"


def present(value: float) -> float | None:
    return value if math.isfinite(value) else None


class Output:
    """Past the bound, the oldest lines are dropped."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._lines: deque[bytes] = deque()
        self._size = self._given = self._written = 0
        self._closing = self._broken = False
        self._changed = threading.Condition()
        try:
            # Opening a named pipe waits for its reader, so the thread does that.
            self._descriptor = (
                1 if place == "-" else None if Path(place).is_fifo() else self._open()
            )
        except OSError as error:
            raise InputError(f"--output {explain(error)}") from None
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    def _open(self) -> int:
        return os.open(self._place, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)

    def write(self, update: Update) -> int:
        """Returns how many lines were dropped."""
        if self._broken:
            return 1
        line, dropped = update.json().encode(), 0
        with self._changed:
            self._lines.append(line)
            self._size += len(line)
            self._given += 1
            while self._size > MOST_BYTES:
                self._size -= len(self._lines.popleft())
                dropped += 1
            self._changed.notify_all()
        return dropped

    def _drain(self) -> None:
        try:
            descriptor = self._descriptor = self._descriptor or self._open()
            taken = 0
            while True:
                with self._changed:
                    self._written = taken
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._lines or self._closing)
                    data, self._size = memoryview(b"".join(self._lines)), 0
                    self._lines.clear()
                    taken = self._given
                if not data:
                    return
                while data:
                    data = data[os.write(descriptor, data) :]
        except OSError as error:
            self._broken = True
            log.error("--output %s failed, but learning goes on: %s", self._place, explain(error))

    def flush(self) -> None:
        """Wait a while for the lines so far to be written and, in a file, to be on disk."""
        with self._changed:
            given = self._given
            self._changed.wait_for(lambda: self._written >= given or self._broken, _FLUSH_SECONDS)
        if self._descriptor:
            with suppress(OSError):  # a pipe or a terminal
                os.fsync(self._descriptor)

    def close(self, patience: float) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(patience)
