"""What a simulated network's nodes say of their answers, and of their models at the end."""

import math
from typing import NamedTuple

import numpy as np

from ...node.learning.floats import flat, view
from ...node.learning.record import TrackRecord
from ...node.learning.registry import kind_of
from ...node.learning.tracked import is_tracked
from ...protocol import answers
from ...protocol.control import Learning, Verdict
from ...protocol.vectors import Array
from .learners import LearnerEngine, readings_and_rows
from .samples import Span


class Assessed(NamedTuple):
    """What the learners said of each reading."""

    status: np.ndarray  # (rounds, nodes, batch); of a rule, for the first run alone
    half_widths: Array  # (rounds, nodes), for the first run


class Assessing:
    """Least squares judges its own answers. A rule's are judged here, as a daemon would do it."""

    def __init__(self, learning: Learning, start: Array, recorded: bool) -> None:
        """`start` is (nodes, dimension)."""
        self._is_rule, self._recorded = kind_of(learning.update).is_rule, recorded
        tracked = self._is_rule and is_tracked(not recorded, start.shape[1])
        self._records = [TrackRecord(flat(w), learning) for w in start] if tracked else []
        self._rejected_in_a_row = np.zeros(len(start), int)

    def assess(self, engine: object, span: Span, estimates: Array) -> Assessed:
        """Of the span that the engine has just run. It must see every span, in order."""
        self._count_rejected(span)
        if not self._is_rule:
            assert isinstance(engine, LearnerEngine)
            return Assessed(engine.status, engine.half_widths)
        rounds, _, nodes, _ = estimates.shape
        assessed = np.tile([answers.OK, math.nan], (nodes, rounds, 1))
        if self._records:
            learned = engine.screened == 0 if isinstance(engine, LearnerEngine) else None
            x, z = readings_and_rows(span, span.d.shape[3], learned)
            ages = span.ages
            for k, record in enumerate(self._records):
                given = flat(x[:, 0, k]), flat(z[:, 0, k]), flat(ages[:, k])
                record.replay(*given, flat(estimates[:, :, k, 0]), view(assessed[k]))
        return Assessed(assessed[..., 0].T[..., None], assessed[..., 1].T)

    def _count_rejected(self, span: Span) -> None:
        if span.inputs is None or span.gaps is None:
            return
        usable = ~np.isnan(span.inputs[:, 0, ..., 0]).any(axis=1)
        since_last_usable = np.cumsum(np.flip(usable, 0), axis=0)[::-1] == 0
        self._rejected_in_a_row[usable.any(axis=0)] = 0
        self._rejected_in_a_row += (since_last_usable & (span.gaps == answers.REJECTED)).sum(axis=0)

    def completed(self, verdicts: list[Verdict | None] | None) -> list[Verdict | None] | None:
        """The learners' own verdicts, with what has been found here."""
        if not self._recorded:
            return verdicts
        complete: list[Verdict | None] = []
        for k, rejected in enumerate(self._rejected_in_a_row):
            found = self._records[k].findings() if self._records else {}
            if rejected >= answers.SUSPECT_REJECTIONS:
                found["doubted"] = True
            verdict = (verdicts[k] if verdicts else None) or Verdict()
            complete.append(verdict.model_copy(update=found))
        return complete
