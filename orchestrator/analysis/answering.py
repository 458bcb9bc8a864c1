"""The answers of a simulated network: node/rounds/answering.py, for a span of rounds at once."""

import math

import numpy as np

from ...node.learning.observation import observation_of
from ...node.learning.registry import kind_of
from ...protocol import answers
from ...protocol.control import Learning
from ...protocol.vectors import Array
from .assessing import Assessed
from .samples import Span, WindowScores


class Answering:
    """It must see every span of one batch, in order."""

    def __init__(self, clip: tuple[float, float] | None, learning: Learning) -> None:
        self._clip, self._observation = clip, observation_of(learning)
        self.withholds = not kind_of(learning.update).is_rule  # a rule's scores are its equations'
        self._windows = WindowScores()

    def errors(
        self, span: Span, before: Array, estimates: Array, errors: Array, assessed: Assessed | None
    ) -> Array:
        """The engine's errors, changed to those of the answers. An unscored one is NaN.

        `before` is the estimate from before the span, as (dimension, nodes, batch).
        """
        if errors.shape[1] > 1:  # a sighting has two rows, and no prediction
            return errors
        if self._clip or span.windows:  # the data is recorded, so there is one run
            predictions = self._clipped(self._predictions(span, before, estimates))
            predictions = self._withheld(predictions[..., None], assessed)
            if span.windows:
                return self._windows.errors(span, predictions)
            errors = span.d - predictions[:, None]
        elif self.withholds:
            errors = self._withheld(errors[:, 0], assessed)[:, None]
        else:
            return errors
        return (
            errors if span.present is None else np.where(span.present[:, None, :, None], errors, 0)
        )

    def first_run(
        self, span: Span, before: Array, estimates: Array, assessed: Assessed
    ) -> tuple[Array, list[Array]]:
        """Its predictions, and its references, lows, highs and statuses, as (rounds, nodes)."""
        status = assessed.status[..., 0].astype(float)
        centres, references = np.full((2, *status.shape), math.nan)
        if span.d.shape[1] == 1:
            centres = self._predictions(span, before, estimates)
            references = span.d[:, 0, :, 0] if span.present is None else span.references
        if span.inputs is not None and span.gaps is not None:
            lacking = np.isnan(span.inputs[:, 0, ..., 0]).any(axis=1)
            status[lacking] = span.gaps[lacking]
        unanswered = status == answers.REJECTED
        if self.withholds:
            unanswered |= status == answers.WARMING
        centres[unanswered] = math.nan
        reach = assessed.half_widths
        predictions, low, high = map(self._clipped, (centres, centres - reach, centres + reach))
        return predictions, [references, low, high, status]

    def _predictions(self, span: Span, before: Array, estimates: Array) -> Array:
        """Of the first run, as (rounds, nodes)."""
        x = (span.x if span.inputs is None else span.inputs)[:, 0, ..., 0].swapaxes(1, 2)
        w = np.concatenate([before[None, ..., 0], estimates[:-1, ..., 0]]).swapaxes(1, 2)
        return self._observation.predict(w, x)

    def _clipped(self, values: Array) -> Array:
        return values.clip(*self._clip) if self._clip else values

    def _withheld(self, values: Array, assessed: Assessed | None) -> Array:
        if not self.withholds:
            return values
        assert assessed
        unanswered = np.isin(assessed.status, (answers.WARMING, answers.REJECTED))
        return np.where(unanswered, math.nan, values)
