"""A scenario's network, once for each run of a batch, as the learners' `Setting`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...node.learning.imperfect import Faults, Sleep
from ...node.learning.observation import observation_of
from ...node.learning.setting import Links, Setting
from ...protocol.control import Learning, LinkQuality
from ...protocol.names import tag
from ...protocol.peer import ESTIMATE, PSI, SAMPLE
from ...protocol.vectors import Array
from ..scenario.network import Indices
from ..scenario.weights import Sparse, Weights


@dataclass(frozen=True)
class Imperfection:
    """All that decides the faults of a batch's links."""

    quality: LinkQuality
    ids: Sequence[str]
    runs: Sequence[int]  # for each member of the batch


def has_tuned_engine(learning: Learning, quality: LinkQuality | None) -> bool:
    """Whether it is the paper's LMS on plain rows and perfect links, which engine.py runs."""
    return learning.plain and observation_of(learning).is_linear and quality is None


def setting_of(
    weights: Weights,
    learning: Learning,
    mu: Array,
    tau: float,
    start: Array,
    places: Indices,
    imperfection: Imperfection | None,
) -> Setting:
    """Node k of the batch's member b is row `places[b, k]`. `mu` is (nodes,) or (batch, nodes)."""
    batch, size = places.shape
    member, node_at = np.divmod(np.argsort(places, axis=None), size)  # of each row
    sleep = None
    if imperfection:
        quality = imperfection.quality
        runs = np.array(imperfection.runs, np.uint64)[member]
        tags = np.array([tag(id) for id in imperfection.ids], np.uint64)[node_at]
        sleep = Sleep(quality, runs, tags) if quality.awake < 1 else None

    def links(kind: int, pattern: Sparse, matrix: Sparse, padding: int = 0) -> Links:
        """The links in `pattern`, with their weights. Both are indexed [node, sender]."""
        node, sender = sparse.csr_array(pattern).sorted_indices().nonzero()
        weight = np.tile(matrix.tocsr()[node, sender] if len(node) else np.zeros(0), batch)
        node, sender = places[:, node].ravel(), places[:, sender].ravel()
        faults = None
        if imperfection:
            faults = Faults(quality, kind, runs[node], tags[sender], tags[node])
        own = matrix.diagonal().clip(0)[node_at]
        return Links(own, node, sender, weight, padding=padding, faults=faults)

    return Setting(
        learning=learning,
        start=start[node_at],
        mu=np.broadcast_to(mu, (batch, size))[member, node_at],
        tau=tau,
        inside=links(PSI, weights.inside, weights.a.T, learning.most_inside),
        sharing=links(SAMPLE, weights.inside.multiply(weights.c.T), weights.c.T),
        outside=links(ESTIMATE, weights.pulling(tau), weights.rho, learning.most_outside),
        sleep=sleep,
    )
