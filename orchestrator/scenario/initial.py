"""`algorithm.initial`: the estimates that a run begins with."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.errors import InputError, count, listing
from ...protocol.vectors import Array
from . import schema
from .saved_model import INTERCEPT, SavedModel, read_model, weight_names

# As for any number in a scenario, since the stored one spells these out.
_LARGEST = 1e9


def initial_estimates(
    spec: schema.Spec,
    nodes: list[schema.NodeEntry],
    dimension: int,
    folder: Path,
    note: Callable[[str], None],
) -> Array:
    """Shaped (nodes, dimension), in the data's own units.

    An earlier run's weights come first, then a node's own `initial`, then the shared vector.
    """
    shared = spec.algorithm.initial
    own = [(f'node "{node.id}": initial', node.initial) for node in nodes]
    for place, vector in [("algorithm.initial", shared), *own]:
        if isinstance(vector, list) and len(vector) != dimension:
            names = weight_names(spec.data, dimension)
            raise InputError(
                f"{place} has {count(len(vector), 'value')}; give one for each of {listing(names)}"
            )
    if isinstance(shared, str):
        # A name given with --set is likely to start at the working folder.
        beside = (folder / shared).exists() or not Path(shared).exists()
        try:
            model = read_model(folder / shared if beside else Path(shared))
            return _warm_start(model, spec.data, nodes, dimension, note)
        except InputError as error:
            raise InputError(f"algorithm.initial: {error}") from None
    if shared and not spec.network.discover and all(node.initial for node in nodes):
        note("algorithm.initial is not used, since every node has its own")
    own_or_shared = [node.initial or shared or [0.0] * dimension for node in nodes]
    return np.array(own_or_shared).reshape(-1, dimension)


def _weights_for(
    model: SavedModel, data: schema.Data, names: list[str], note: Callable[[str], None]
) -> Array:
    """Shaped (the model's nodes, names). An input that the model lacks starts at zero."""
    added = [name for name in names if name not in model.weights]
    dropped = [name for name in model.weights if name not in names]
    # A model that shares nothing but the constant is more likely the wrong one than a start.
    shared = set(names) - set(added) - {INTERCEPT}
    related = isinstance(data, schema.Columns) and (shared or model.weights == [INTERCEPT])
    if (added or dropped) and not related:
        raise InputError(
            f"that model has weights for {listing(model.weights)}, but this scenario needs "
            f"{listing(names)}; use a model of the same quantities, or start afresh"
        )
    if added:
        note(f"algorithm.initial: that model lacks {listing(added, 5)}; a new input starts at zero")
    if dropped:
        note(f"algorithm.initial: that model's weights for {listing(dropped, 5)} are left out")
    return np.array([[saved.get(name, 0.0) for name in names] for saved in model.nodes.values()])


def _warm_start(
    model: SavedModel,
    data: schema.Data,
    nodes: list[schema.NodeEntry],
    dimension: int,
    note: Callable[[str], None],
) -> Array:
    weights = _weights_for(model, data, weight_names(data, dimension), note)
    if np.abs(weights).max() > _LARGEST:
        raise InputError("that model has a weight past the limit of 1e9; rescale that input")
    output = getattr(data, "output", None)
    if output and (learned := model.data.get("output", output)) != output:
        note(f'algorithm.initial: that model predicts "{learned}", not "{output}"')
    saved = dict(zip(model.nodes, weights, strict=True))
    cluster_of = model.clusters | {node.id: node.cluster for node in nodes}
    members: dict[str | None, list[Array]] = {}
    for id, w in saved.items():
        members.setdefault(cluster_of.get(id), []).append(w)
    if new := [node for node in nodes if node.id not in saved and not node.initial]:
        note(
            f"algorithm.initial: that model lacks {listing((node.id for node in new), 5)}; a new "
            "node starts from the mean of its cluster, or else of the network"
        )
    means = {name: np.mean(members.get(name, weights), axis=0) for name in {n.cluster for n in new}}
    return np.array(
        [saved[n.id] if n.id in saved else n.initial or means[n.cluster] for n in nodes]
    ).reshape(-1, dimension)


def spell_out(document: dict[str, Any], initial: Array) -> None:
    """Put an earlier run's weights into a scenario's document, in place of that run's name."""
    if isinstance(document["algorithm"].get("initial"), str):
        del document["algorithm"]["initial"]
        for node, w in zip(document["network"]["nodes"], initial.tolist(), strict=True):
            node["initial"] = w
