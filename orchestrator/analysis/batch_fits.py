"""Ordinary least squares on a table's earlier rounds: what a user would do without difflms."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...node.sources.regressors import Regressors
from ...protocol.vectors import Array
from ..scenario.recorded.dataset import Dataset


class BatchFits:
    def __init__(self, dataset: Dataset, regressors: Regressors, rounds: int) -> None:
        self._dataset, self._regressors, self._rounds = dataset, regressors, rounds
        # R of the QR decomposition of [x d] stands for all of a node's samples.
        self._factors = {id: self._factor(self._samples(id)) for id in dataset.spools}

    def fit(self, ids: list[str], coverage: float) -> tuple[Array, float] | None:
        """The weights from these nodes' samples, and the quantile of their residuals' sizes.

        None if there is no sample. Where the samples leave the weights open, they are the smallest.
        """
        factor = self._factor(self._factors[id] for id in ids)
        if not len(factor):
            return None
        sizes = np.linalg.norm(factor[:, :-1], axis=0)
        sizes[sizes == 0] = 1
        weights = np.linalg.lstsq(factor[:, :-1] / sizes, factor[:, -1], rcond=1e-10)[0] / sizes
        residuals = [z[:, -1] - z[:, :-1] @ weights for id in ids for z in self._samples(id)]
        return weights, float(np.quantile(np.abs(np.concatenate(residuals)), coverage))

    def _samples(self, id: str) -> Iterator[Array]:
        """Rows of [x d], in chunks."""
        for start, count in self._dataset.stretches(id):
            if start >= self._rounds:
                return
            x, d = self._dataset.read(id, self._regressors, start, min(count, self._rounds - start))
            yield np.hstack([x[:, 0], d])[~np.isnan(d[:, 0])]

    def _factor(self, chunks: Iterable[Array]) -> Array:
        factor = np.empty((0, self._regressors.dimension + 1))
        for rows in chunks:
            if len(rows):
                factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
        return factor
