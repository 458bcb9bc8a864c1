"""`scale = "auto"`: the size of each input over the whole network."""

import math

import numpy as np

from ....node.tables import Note
from ....protocol.vectors import Array
from .dataset import Dataset

_OCTAVES, _LOWEST = 400, -64  # from 2⁻⁶⁴ to beyond the limit of a sample's value
_NAMED = 3


def root_mean_squares(dataset: Dataset, note: Note) -> list[float]:
    """Of each input, to six digits, and 1 for one that is all zero. Outliers are left out."""
    regressors = dataset.regressors
    total, count, noted = np.zeros(regressors.dimension), np.zeros(regressors.dimension), 0
    for id in dataset.spools:
        most = _outlier_limits(dataset, id)
        for start, length in dataset.stretches(id):
            x, d = dataset.read(id, regressors, start, length)
            whole = ~np.isnan(d)
            wild = whole & (np.abs(x[:, 0]) > most)
            total += (np.where(whole & ~wild, x[:, 0], 0) ** 2).sum(axis=0)
            count += (whole & ~wild).sum(axis=0)
            for row, column in np.argwhere(wild)[: _NAMED - noted]:
                noted += 1
                note(
                    f"{dataset.origin(id, start + row + 1)}: an input of {x[row, 0, column]:g} is "
                    "far beyond the others, so the automatic scale leaves it out; data.valid "
                    "would drop it"
                )
    return [float(f"{value:.6g}") or 1.0 for value in np.sqrt(total / np.maximum(count, 1))]


def _outlier_limits(dataset: Dataset, id: str) -> Array:
    """Outliers are few, and lie beyond four empty octaves: over 16 times all the rest."""
    size = dataset.regressors.dimension
    counts = np.zeros((size, _OCTAVES), dtype=np.intp)
    for x in dataset.samples(id, dataset.regressors):
        octaves = (np.frexp(x[:, 0])[1] - _LOWEST).clip(0, _OCTAVES - 1)
        np.add.at(counts.reshape(-1), (octaves + _OCTAVES * np.arange(size))[x[:, 0] != 0], 1)
    below = counts.cumsum(axis=1)
    total = below[:, -1:]
    few = (total - below <= np.maximum(total // 50, total >= 20)) & (below > 0)
    gap = few[:, :-4] & (below[:, 4:] == below[:, :-4])
    return np.where(gap.any(axis=1), 2.0 ** (_LOWEST + gap.argmax(axis=1)), math.inf)
