"""How well predictions agree with references, in the measures of sensor performance reports."""

import math
from typing import NamedTuple, Self

import numpy as np

from ...protocol.vectors import Array


class Scores(NamedTuple):
    """None stands for a measure that the samples do not determine."""

    samples: int = 0
    rmse: float | None = None
    mae: float | None = None
    bias: float | None = None  # the mean of prediction − reference
    # Of the least-squares line: prediction ≈ slope · reference + intercept.
    r2: float | None = None
    slope: float | None = None
    intercept: float | None = None
    nrmse: float | None = None  # the RMSE over the size of the mean reference
    coverage: float | None = None  # the share of the references from `low` to `high`

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, references: Array, predictions: Array, low: Array, high: Array) -> Self:
        """Entries that lack the reference or the prediction are left out."""
        scored = ~np.isnan(references + predictions)
        if not scored.any():
            return cls()
        references, predictions = references[scored], predictions[scored]
        low, high = low[scored], high[scored]
        errors = predictions - references
        rmse = np.sqrt(np.mean(errors**2))
        across, up = _centred(references), _centred(predictions)
        slope = (across @ up) / (across @ across)
        inside = (low <= references) & (references <= high)
        measures = [
            rmse,
            np.abs(errors).mean(),
            errors.mean(),
            slope * (across @ up) / (up @ up),
            slope,
            predictions.mean() - slope * references.mean(),
            rmse / abs(references.mean()),
            math.nan if np.isnan(low).all() else inside.mean(),
        ]
        return cls(len(errors), *(float(m) if math.isfinite(m) else None for m in measures))


def _centred(values: Array) -> Array:
    """Values that are all the same give exactly zero, whatever the rounding of their mean."""
    return values - values.mean() if np.ptp(values) else np.zeros_like(values)
