"""The fits that a least-squares node keeps, and how each is solved.

A fixed memory keeps one fit of the cluster's samples, with λ = 1 − 1/memory each round. Otherwise
there are eight: four memories, each of the cluster's samples and of the node's own alone. These
forget by the sample, so scarce references last.

    lifetime   never forgets          it wins while the truth stands still
    long       500 samples or more    the truth drifts slowly, or has changed
    medium     20 samples or more     it drifts, or has just jumped
    short      2 samples              each error resembles the last

A fit that forgets may have lost all sight of an input, such as a heater that has long stayed on.
So each adds a little of the lifetime's scatter, which decides only what its own samples leave open.
"""

import math

from ...protocol.control import Learning
from .floats import TINY, Vector, vector
from .memories import (
    LIFETIME,
    LONG,
    MEDIUM,
    MEMORIES,
    OWN_LIFETIME,
    OWN_LONG,
    OWN_MEDIUM,
    OWN_SHORT,
    SHORT,
)
from .moments import Moments, Solver
from .observation import observation_of
from .past import Past
from .store import Store
from .update import Inbox, Row

# The short memory, in samples. A longer one would only repeat the medium fit, and a memory of 1
# would copy the noise.
_SHORT_MEMORY = 2.0
# The medium memory is so many samples, or three for each weight if that is more. A shorter one
# cannot find its slopes, and a longer one follows a jump late.
_MEDIUM_MEMORY = 20.0
# The long memory is so many medium ones. A shorter one is noisy, and a longer one would only
# repeat the lifetime.
_LONG_TIMES = 25.0
# A fit adds this share of its own mass in samples' worth of the lifetime's scatter. With less, the
# noise of a held input would decide its weight; with more, an old truth would bend the slopes.
_PRIOR = 0.003
# A short fit cannot find every slope, so it adds so many samples' worth of the long fit's scatter.
# With less its slopes are wild, and with more it can only correct the intercept.
_LEAN = 0.2
# A node's own fits borrow so many samples' worth from the cluster's. With less they start
# wildly; with more, they are biased for longer at a node that differs.
_BORROW = 3.0
# A fixed memory stops forgetting at this mass, so that a model outlasts any gap. More would bend
# the exponential weights after a gap, and with much less the moments would underflow.
_LEAST_MASS = 1e-6


class Memories:
    """Four fits of the same samples."""

    def __init__(self, dimension: int, intercept: bool) -> None:
        self.lifetime = Moments(dimension, intercept)
        self.long = Moments(dimension, intercept)
        self.medium = Moments(dimension, intercept)
        self.short = Moments(dimension, intercept)
        self._medium_memory = max(_MEDIUM_MEMORY, 3.0 * dimension)

    def add_longer(self, z: Vector, weight: float) -> None:
        self.lifetime.add(z, weight)
        self._add(self.long, _LONG_TIMES * self._medium_memory, z, weight)

    def add_shorter(self, z: Vector, weight: float) -> None:
        self._add(self.medium, self._medium_memory, z, weight)
        self._add(self.short, _SHORT_MEMORY, z, weight)

    def _add(self, fit: Moments, memory: float, z: Vector, weight: float) -> None:
        keep = 1 - 1 / memory
        fit.forget(keep if weight == 1 else math.pow(keep, weight))
        fit.add(z, weight)

    def restart_from(self, other: "Memories", share: float) -> None:
        """Become the other's fits, with `share` of their weight."""
        for fit, source in zip(self.every(), other.every(), strict=True):
            fit.copy(source)
            fit.forget(share)

    def every(self) -> list[Moments]:
        return [self.lifetime, self.long, self.medium, self.short]


class Fits:
    def __init__(self, dimension: int, learning: Learning) -> None:
        memory, intercept = learning.memory, learning.intercept
        self._dimension = dimension
        self.is_auto = memory is None
        self._keep = 1.0 if memory is None else 1 - 1 / memory
        # Without inputs the estimate is a target's place, of which its past says little.
        has_inputs = observation_of(learning).has_inputs
        self._lean, self._prior = (_LEAN, _PRIOR) if has_inputs else (0.0, 0.0)
        self.cluster, self.own = Memories(dimension, intercept), Memories(dimension, intercept)
        # Learned clusters change, so the cluster's lifetime may hold another cluster's samples.
        self._anchor = self.own.lifetime if learning.learned else self.cluster.lifetime
        self._shared = self.cluster.every() if self.is_auto else [self.cluster.long]
        self._fit_width = self.cluster.long.width
        self.width = len(self._shared) * self._fit_width  # floats in ψ
        self.solver = Solver(dimension)
        self.scratch = Moments(dimension, intercept)
        self._zeros = vector(dimension)

    def forget_a_round(self, waiting: list[Row]) -> None:
        """For a fixed memory. Rows that are `waiting` to be learned grow older too."""
        fit = self.cluster.long
        fit.forget(max(self._keep, min(_LEAST_MASS / (fit.mass + TINY), 1.0)))
        for row in waiting:
            if row.weight > _LEAST_MASS:
                row.weight *= self._keep

    def write(self, psi: Vector) -> None:
        at = 0
        for fit in self._shared:
            fit.write(psi, at)
            at += self._fit_width

    def is_sound(self, inbox: Inbox, entry: int) -> bool:
        for i in range(len(self._shared)):
            if not self.scratch.is_sound(inbox, entry, i * self._fit_width):
                return False
        return True

    def pool(self, inbox: Inbox) -> None:
        at = 0
        for fit in self._shared:
            fit.pool(inbox, at)
            at += self._fit_width

    def implied(self, inbox: Inbox, entry: int, w: Vector) -> None:
        """The estimate of the long fit in a sound ψ."""
        self.scratch.read(inbox.table, inbox.rows[entry], self._fit_width if self.is_auto else 0)
        self.solver.begin(self.scratch)
        self.solver.solve(self.scratch, self._zeros)
        for j in range(self._dimension):
            w[j] = self.solver.w[j]

    def solve(self, past: Past, start: Vector) -> None:
        """Set each fit's model in `past`."""
        cluster, own, solver = self.cluster, self.own, self.solver
        if not self.is_auto:
            solver.begin(cluster.long)
            self._finish(cluster.long, start, past, 0)
            return
        solver.begin(cluster.lifetime)
        self._finish(cluster.lifetime, start, past, LIFETIME)
        self._begin(cluster.long, self._anchor)
        self._finish(cluster.long, start, past, LONG)
        self._begin(cluster.medium, self._anchor)
        self._finish(cluster.medium, start, past, MEDIUM)
        self._begin(cluster.short, self._anchor)
        solver.borrow(cluster.long, self._lean)
        self._finish(cluster.short, start, past, SHORT)

        if own.long.mass == 0:  # its own fits have nothing to add yet
            for model in range(OWN_LIFETIME):
                for j in range(self._dimension):
                    past.models[OWN_LIFETIME + model, j] = past.models[model, j]
            return
        self._begin(own.lifetime, self._anchor)
        solver.borrow(cluster.long, _BORROW)
        self._finish(own.lifetime, start, past, OWN_LIFETIME)
        self._begin(own.long, own.lifetime)
        solver.borrow(cluster.long, _BORROW)
        self._finish(own.long, start, past, OWN_LONG)
        self._begin(own.medium, own.lifetime)
        solver.borrow(cluster.medium, _BORROW)
        self._finish(own.medium, start, past, OWN_MEDIUM)
        self._begin(own.short, own.lifetime)
        solver.borrow(own.long, self._lean)
        solver.borrow(cluster.long, self._lean)
        self._finish(own.short, start, past, OWN_SHORT)

    def _begin(self, fit: Moments, lifetime: Moments) -> None:
        self.solver.begin(fit)
        self.solver.borrow(lifetime, self._prior * fit.mass)

    def _finish(self, fit: Moments, start: Vector, past: Past, model: int) -> None:
        if fit.mass > 0:  # else the model stays as it was
            self.solver.solve(fit, start)
            past.set_model(model, self.solver.w)

    def remember(self, store: Store) -> None:
        if not self.is_auto:
            self.cluster.long.remember(store, "fit.fixed")
            return
        for whose, memories in {"cluster": self.cluster, "own": self.own}.items():
            for memory, fit in zip(MEMORIES, memories.every(), strict=True):
                fit.remember(store, f"fit.{whose}.{memory}")
