"""Least-squares checkpoints of version 0.1, under today's names and layouts.

That version had no lifetime fits, so each starts as a copy of its long fit. It kept no ranges, so
those are taken as three deviations about the mean. Its intervals start from nothing.
"""

import numpy as np

from ...protocol.vectors import Array
from . import Knowledge
from .memories import MEMORIES

# For each of today's models, its place among that version's. The last is the warm start.
_PLACES = {"auto": [0, 0, 1, 2, 3, 3, 4, 5, 6], "fixed": [0, 1]}
_RESULTS = 4  # the blends that follow the models


def upgraded(knowledge: Knowledge, dimension: int) -> Knowledge:
    for name in _PLACES:
        if f"{name}.fits" in knowledge:
            try:
                found = _least_squares(knowledge, name, dimension)
            except (KeyError, ValueError):  # not of this model after all, so nothing fits
                return knowledge
            added = {key: np.array(value, float).tobytes() for key, value in found.items()}
            return knowledge | added
    return knowledge


def _least_squares(knowledge: Knowledge, name: str, dimension: int) -> dict[str, object]:
    places, size = _PLACES[name], dimension + 1
    count = places[-1] + 1

    def old(key: str, *shape: int) -> Array:
        return np.frombuffer(knowledge[f"{name}.{key}"]).reshape(shape)

    found: dict[str, object] = {}
    fits = old("fits", count - 1, 1 + size + size * size)
    fit_names = [f"fit.{whose}.{memory}" for whose in ("cluster", "own") for memory in MEMORIES]
    for key, place in zip(fit_names if name == "auto" else ["fit.fixed"], places, strict=False):
        scatter = fits[place, 1 + size :].reshape(size, size)
        found[key] = np.concatenate((fits[place, : 1 + size], scatter[np.triu_indices(size)]))
    found["extent.cluster"] = _extent(fits[0], size)

    now, oldest = old("models", 2, count, dimension)
    mix = old("mix", count)
    found[f"{name}.past.models"] = [
        [*models[places], *[mix @ models] * _RESULTS]
        for models in (now, old("copies", count, dimension), oldest)
    ]
    # A long fit's share is split with the lifetime fit that was copied from it.
    split = 1 / np.bincount(places)[places]
    record = old("record", 2, 2 * count + 3)
    for v, view in enumerate(("node", "cluster")):
        found[f"{name}.{view}.pace"] = record[v, -3:]
        for h, horizon in enumerate(("next", "later")):
            blend = f"{name}.{view}.{horizon}"
            found[f"{blend}.losses"] = record[v, h * count : (h + 1) * count][places]
            found[f"{blend}.shares"] = old("shares", 2, 2, count)[v, h, places] * split
            found[f"{blend}.used"] = old("used", 2, 2, count)[v, h, places]
            found[f"{blend}.scale"] = old("scale", 2, 2)[v, h]
    own_samples, cluster_samples = record[:, -3]
    found["samples.own"] = found[f"{name}.past.samples"] = own_samples
    found["samples.cluster"] = max(own_samples, cluster_samples, fits[0, 0])
    return found


def _extent(fit: Array, size: int) -> list[Array]:
    """Without samples it is empty, and of another length, so that it is passed over."""
    mass, mean, scatter = fit[0], fit[1 : 1 + size], fit[1 + size :].reshape(size, size)
    if not mass > 0:
        return []
    reach = 3 * np.sqrt(np.abs(scatter.diagonal()) / mass)
    return [mean - reach, mean + reach]
