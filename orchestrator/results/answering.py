"""A calibration's answers to all of one node's rows in a dataset."""

import math
from typing import NamedTuple

import numpy as np

from ...node.sources.regressors import Regressors
from ...protocol.vectors import Array
from ..scenario.recorded.dataset import Dataset
from .calibration import Calibration


class NodeAnswers(NamedTuple):
    """An entry for each row, with NaN for none.

    The last three are what a reference is compared with: the row's own answer or, where
    references cover windows, the mean of a window's answers. Those stand at its last row.
    """

    lines: Array
    rounds: Array
    predictions: Array
    low: Array
    high: Array
    status: Array
    references: Array
    scored_predictions: Array
    scored_low: Array
    scored_high: Array


def answer_node(
    dataset: Dataset, id: str, regressors: Regressors, calibration: Calibration
) -> NodeAnswers:
    """`regressors` must give x in the data's own units."""
    parts = [np.empty((0, 8))]
    for start, raw in dataset.chunks(id):
        lines, (x, d) = raw[regressors.history :, 0], regressors.rows(raw[:, 1:])
        answered = calibration.answer(x[:, 0], regressors.rejected(raw[:, 1:]))
        windows = np.full(len(x), math.nan)
        if dataset.lessons:
            windows = dataset.read_lessons(id, regressors, start, len(x)).window
        rounds = start + 1 + np.arange(len(lines))
        columns = [lines, rounds, *answered, d[:, 0], windows]
        parts.append(np.column_stack(columns)[~np.isnan(lines)])
    lines, rounds, predictions, low, high, status, references, windows = np.concatenate(parts).T
    scored = [predictions, low, high]
    if dataset.lessons:
        # A window's rows follow one another.
        rows = np.flatnonzero(~np.isnan(windows))
        labels = windows[rows].astype(np.intp)
        last = np.diff(labels, append=-1) != 0
        references[rows[last]] = dataset.references(id)[1][labels[last]]
        scored = [np.full(len(lines), math.nan) for _ in scored]
        for means, values in zip(scored, (predictions, low, high), strict=True):
            means[rows[last]] = _means(values[rows], labels)[labels[last]]
    return NodeAnswers(lines, rounds, predictions, low, high, status, references, *scored)


def _means(values: Array, labels: np.ndarray) -> Array:
    """By label, of the values that are not NaN."""
    given = ~np.isnan(values)
    counts = np.bincount(labels, given)
    return np.bincount(labels, np.where(given, values, 0)) / np.where(counts, counts, math.nan)
