"""The update for a whole network at once, over a batch of runs or of settings.

Arrays are (dimension, nodes, batch), so that the matrix products run along the batch.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from difflms.node.update import EPSILON
from difflms.orchestrator.analysis.samples import Span
from difflms.orchestrator.scenario.weights import Sparse, Weights
from difflms.protocol.vectors import Array

# A matrix with fewer entries than this for each nonzero one is multiplied as a dense one.
_DENSE_BELOW = 16


def _across_nodes(matrix: Sparse, dimension: int) -> Callable[[Array], Array]:
    """Multiplies each component by `matrix`. Unless it is very sparse, BLAS is faster."""
    if matrix.shape[0] * matrix.shape[1] <= max(_DENSE_BELOW * matrix.nnz, 1000):
        return partial(np.matmul, matrix.toarray())
    whole = sparse.kron(sparse.eye_array(dimension), matrix, format="csr")
    return lambda v: (whole @ v.reshape(-1, v.shape[2])).reshape(dimension, -1, v.shape[2])


class Engine:
    def __init__(
        self,
        weights: Weights,
        normalized: bool,
        mu: Array | float,
        tau: Array | float,
        shape: tuple[int, int, int],
    ) -> None:
        """`mu` and `tau` may have one value for each member of the batch."""
        self.w: Array = np.zeros(shape)
        self._mu, self._normalized = mu, normalized
        dimension, size, _ = shape
        self._combine = _across_nodes(weights.a.T, dimension)
        strength = mu * np.asarray(tau)
        # w + μτ Σ ρ (w_l − w_k), as a new array.
        self._regularize: Callable[[Array], Array] = np.copy
        if strength.any() and strength.ndim:
            pull = _across_nodes(weights.laplacian, dimension)
            self._regularize = lambda w: w - strength * pull(w)
        elif strength.any():
            keep = sparse.eye_array(size) - float(strength) * weights.laplacian
            self._regularize = _across_nodes(keep, dimension)
        self._sharing = None
        if weights.shares_samples:
            c = weights.c.tocoo()
            gather = sparse.csr_array((c.data, (c.col, np.arange(c.nnz))), shape=(size, c.nnz))
            self._sharing = c.row, c.col, _across_nodes(gather, dimension)

    def advance(self, span: Span, teach: np.ndarray | None = None) -> tuple[Array, Array]:
        """Each round's estimates, and its errors d − x·w before adapting.

        Only the samples in `teach`, shaped (rounds, nodes), are learned from.
        """
        w, mu = self.w, self._mu
        estimates = np.empty((len(span.x), *w.shape))
        errors = np.empty((*span.d.shape[:3], w.shape[2]))
        gains = span.x
        if self._normalized:
            gains = gains / (EPSILON + (gains**2).sum(axis=2, keepdims=True))
        if teach is not None:
            gains = gains * teach[:, None, None, :, None]
        for n, rows in enumerate(span.x):
            psi = self._regularize(w)
            for m, x in enumerate(rows):
                d, gain = span.d[n, m], gains[n, m]
                error = np.subtract(d, _dot(x, w), out=errors[n, m])
                if self._sharing is None:
                    psi += gain * (mu * error)
                else:
                    sender, user, gather = self._sharing
                    psi += gather(
                        gain[:, sender] * (mu * (d[sender] - _dot(x[:, sender], w[:, user])))
                    )
            w = estimates[n] = self._combine(psi)
        self.w = w
        return estimates, errors


def _dot(x: Array, w: Array) -> Array:
    return np.einsum("lkb,lkb->kb", x, w)  # type: ignore[no-any-return]
