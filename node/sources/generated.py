"""Samples from a user's `generate(rng, nodes, rounds)`, which makes one whole run at a time."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...protocol import limits
from ...protocol.feeds import CustomFeed
from ...protocol.vectors import Array, pack
from ..user_code import UserCodeError, failure, require
from . import Turn


class Generated(NamedTuple):
    x: Array  # (rounds, nodes, dimension)
    d: Array  # (rounds, nodes)
    truth: Array  # as x, but its first two axes may have the length 1


def generate(feed: CustomFeed, run: int) -> Generated:
    """The run depends only on the seed and its number. Raises UserCodeError if it is faulty."""
    code, shape = require(feed.generator), (feed.rounds, feed.nodes)

    def fault(text: str) -> UserCodeError:
        return UserCodeError(f'the generator "{code.reference.name}" {text}')

    try:
        made = code.value(np.random.default_rng([feed.seed, run]), feed.nodes, feed.rounds)
    except (Exception, SystemExit) as error:
        raise fault(f"failed in run {run}: {failure(error)}") from None
    try:
        # A complex array is refused, where a plain conversion would drop half of it.
        x, d, truth = (np.asarray(part).astype(float, casting="same_kind") for part in made)
    except (TypeError, ValueError):
        raise fault("must return three arrays of real numbers: x, d and the truth") from None
    dimension = feed.dimension or (x.shape[-1] if x.ndim == 3 else 0)
    if x.shape != (*shape, dimension) or d.shape != shape or not dimension:
        raise fault(
            f"returned x with the shape {x.shape} and d with {d.shape}; they must be "
            f"({feed.rounds}, {feed.nodes}, {dimension or 'L'}) and {shape}, for rounds and nodes"
        )
    if dimension > limits.DIMENSION:
        raise fault(f"returned {dimension:,} inputs, past the limit of {limits.DIMENSION:,}")
    try:
        np.broadcast_to(truth, x.shape)
    except ValueError:
        raise fault(
            f"returned a truth with the shape {truth.shape}, which does not fit x's {x.shape}"
        ) from None
    for name, values in (("x", x), ("d", d), ("the truth", truth)):
        if not -limits.SAMPLE <= values.min() <= values.max() <= limits.SAMPLE:
            raise fault(f"returned NaN, or a value past {limits.SAMPLE:g}, in {name} of run {run}")
    truth = truth.reshape((1,) * (3 - truth.ndim) + truth.shape)
    return Generated(x, d, np.broadcast_to(truth, (*truth.shape[:2], dimension)))


class GeneratedSource:
    """One node's samples in run 0."""

    def __init__(self, feed: CustomFeed) -> None:
        run = _first_run(feed.model_copy(update={"place": 0}))
        self._x, self._d = run.x[:, feed.place], run.d[:, feed.place]

    def turn(self, round: int) -> Turn:
        if round > len(self._d):
            return Turn()
        sample = ((pack(self._x[round - 1]), float(self._d[round - 1])),)
        return Turn(sample, sample)

    def origin(self, round: int) -> str:
        return ""


@lru_cache(maxsize=1)
def _first_run(feed: CustomFeed) -> Generated:
    """The nodes of one process share it."""
    return generate(feed, 0)
