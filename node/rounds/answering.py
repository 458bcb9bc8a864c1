"""From a learner's prediction to the answer that a reading gets.

orchestrator/analysis/answering.py does the same for the simulator, with arrays.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...protocol import answers
from ...protocol.control import Assignment, Verdict
from ...protocol.feeds import has_reference
from ..learning import Learner
from ..learning.registry import kind_of
from ..sources import MISSING, REJECTED, Turn
from ..sources.windows import Ledger

_GAPS = {MISSING: answers.MISSING, REJECTED: answers.REJECTED}
_UNANSWERED = answers.WARMING, answers.REJECTED


class Answer(NamedTuple):
    """NaN stands for none. Where a reference covers a window, the error is that window's."""

    prediction: float = math.nan
    error: float = math.nan
    # A telemetry row has the rest in this order.
    reference: float = math.nan  # of the sample that the round learned
    low: float = math.nan
    high: float = math.nan
    status: float = math.nan  # a code of protocol/answers.py; NaN if no reading came
    time: float = math.nan


class Answering:
    """Call `answer` before a round's sample is learned, and `finish` once that round is over."""

    def __init__(self, assignment: Assignment, ledger_state: Sequence[Any]) -> None:
        self.ledger = Ledger(ledger_state) if has_reference(assignment.feed) else None
        self.age = 0.0  # how many rounds ago the rows of the round's sample came
        self.learners_error = math.nan  # before anything was clipped or withheld
        self._scored = math.nan  # the prediction by which the reading is scored
        self._rejected_in_a_row = 0
        self.configure(assignment)

    def configure(self, assignment: Assignment) -> None:
        self._clip = assignment.clip
        self._always_scored = kind_of(assignment.learning.update).is_rule

    def answer(self, turn: Turn, round: int, learner: Learner) -> Answer:
        reading = turn.reading
        prediction, error = learner.score(reading)
        self.learners_error = error
        status, low, high = _GAPS.get(turn.gap, math.nan), math.nan, math.nan
        if turn.gap == REJECTED:
            self._rejected_in_a_row += 1
        if reading:
            self._rejected_in_a_row = 0
            status, half_width = learner.assess(reading)
            low, high = prediction - half_width, prediction + half_width
        if len(reading) == 1:  # a sighting has two rows, and no prediction
            if self._clip:
                prediction, low, high = map(self._clipped, (prediction, low, high))
                error = reading[0][1] - prediction
            if status in _UNANSWERED and not self._always_scored:
                prediction = error = low = high = math.nan
        self._scored = prediction
        if self.ledger:
            error, self.age = self.ledger.judge(turn, round, prediction)
            self.learners_error = error
        if status == answers.REJECTED:
            prediction = low = high = math.nan
        reference = turn.learned[0][1] if len(turn.learned) == 1 else math.nan
        time = turn.time if reading or turn.gap else math.nan
        return Answer(prediction, error, reference, low, high, status, time)

    def verdict(self, learner: Learner) -> Verdict | None:
        """The learner's own. That never sees a sensor which is stuck at an impossible value."""
        verdict = learner.verdict()
        if self._rejected_in_a_row >= answers.SUSPECT_REJECTIONS:
            return (verdict or Verdict()).model_copy(update={"doubted": True})
        return verdict

    def finish(self, turn: Turn, round: int) -> None:
        if self.ledger:
            self.ledger.enter(turn, round, self._scored)

    def _clipped(self, value: float) -> float:
        assert self._clip
        low, high = self._clip
        return low if value < low else high if value > high else value  # NaN stays NaN
