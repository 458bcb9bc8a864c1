"""The update for a whole network at once, over a batch of runs or of settings.

Arrays are (dimension, nodes, batch), so that the matrix products run along the batch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse

from difflms.node.sources import simulated
from difflms.node.sources.regressors import Regressors
from difflms.node.update import EPSILON
from difflms.orchestrator.scenario.model import Scenario
from difflms.orchestrator.scenario.weights import Sparse, Weights
from difflms.protocol.feeds import Leg
from difflms.protocol.names import tag
from difflms.protocol.vectors import Array

# Rounds are handled in spans of about this many floats, which stay in the processor's cache.
_SPAN_FLOATS = 150_000
# A matrix with fewer entries than this for each nonzero one is multiplied as a dense one.
_DENSE_BELOW = 25


@dataclass(frozen=True)
class Span:
    """The samples of consecutive rounds. A missing sample has x = 0 and d = 0."""

    first: int
    x: Array  # (rounds, rows, dimension, nodes, batch)
    d: Array  # (rounds, rows, nodes, batch)
    present: np.ndarray | None = None  # (rounds, nodes), where samples may be missing


class Feed(Protocol):
    def spans(self, rounds: int, runs: range) -> Iterator[Span]: ...


class SimulatedFeed:
    """Holds only arrays, so that it can be sent to other processes."""

    def __init__(self, scenario: Scenario) -> None:
        self._gaussian = scenario.spec.data.kind == "gaussian"
        self._seed, self._width = scenario.spec.seed, scenario.dimension + 1
        self._tags = [tag(id) for id in scenario.nodes]
        self._paths, self._cluster_of = scenario.paths, scenario.network.cluster_of
        self._parameters = list(scenario.parameters.values())
        self._positions = scenario.network.positions.T

    def spans(self, rounds: int, runs: range) -> Iterator[Span]:
        """`runs` must begin where a group does."""
        length, normals = simulated.block_rounds(self._width), simulated.Normals(self._seed)
        shape = len(self._tags), len(runs)
        drawn = np.empty((*shape, self._width, length))
        step = max(4, _SPAN_FLOATS // drawn[..., 0].size)
        moving = any(len(path) > 1 for path in self._paths)

        def spread(values: Array) -> Array:
            """Contiguous along the batch, which numpy handles much faster than a broadcast."""
            return np.repeat(values[..., None], len(runs), axis=-1)

        given = [spread(values**0.5 if self._gaussian else values) for values in self._parameters]
        positions = spread(self._positions)[:, None]
        truth = spread(node_truth(self._paths, self._cluster_of, np.zeros(1)))
        sight = None if self._gaussian else simulated.line_of_sight(positions, truth)
        for block in range(-(-rounds // length)):
            for node, node_tag in zip(drawn, self._tags, strict=True):
                for run in runs[:: simulated.GROUP]:
                    group = node[run - runs.start :][: simulated.GROUP]
                    normals.fill(group, run // simulated.GROUP, node_tag, block)
            end = min(length, rounds - block * length)
            for start in range(0, end, step):
                z = drawn[..., start : min(start + step, end)].transpose(2, 3, 0, 1).copy()
                first = block * length + start + 1
                if moving:
                    truth = node_truth(self._paths, self._cluster_of, first + np.arange(z.shape[1]))
                    truth = truth[..., None]
                    sight = sight and simulated.line_of_sight(positions, truth)
                if sight:
                    x, d = simulated.localization(z, sight, positions, *given)
                else:
                    x, d = simulated.gaussian(z, truth, *given)
                yield Span(first, x.swapaxes(0, 1)[:, None], d[:, None])


class RecordedFeed:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.dataset and scenario.model
        self._dataset, self._ids = scenario.dataset, scenario.nodes
        self._regressors = Regressors(scenario.model)

    def spans(self, rounds: int, runs: range) -> Iterator[Span]:
        step = int(np.clip(1_000_000 // (len(self._ids) * self._regressors.dimension), 8, 256))
        for start in range(0, rounds, step):
            count = min(step, rounds - start)
            parts = [self._dataset.read(id, self._regressors, start, count) for id in self._ids]
            x, d = (np.stack(column, axis=-1) for column in zip(*parts, strict=True))
            present = ~np.isnan(d[:, 0])
            x = np.where(present[:, None, None], x, 0)
            yield Span(start + 1, x[..., None], np.nan_to_num(d)[..., None], present)


def node_truth(paths: list[list[Leg]], cluster_of: np.ndarray, rounds: np.ndarray) -> Array:
    """(dimension, rounds, nodes)."""
    return np.stack([simulated.truth_at(path, rounds) for path in paths], axis=-1)[..., cluster_of]


def feed_of(scenario: Scenario) -> Feed:
    return SimulatedFeed(scenario) if scenario.simulated else RecordedFeed(scenario)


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
