"""Clustered adapt-then-combine on least-squares statistics S, the moments of z = (x, d).

adapt     Ψ_k = λ S_k + Σ_{l∈in(k)} c_lk z_l z_lᵀ
combine   S_k = Σ_{l∈in(k)} a_lk Ψ_l
estimate  w_k = (ŵ_k + τ Σ_{l∈out(k)} ρ_kl w_l) / (1 + τ Σ ρ_kl),  where ŵ_k solves S_k

The last line minimizes the squared error plus τ Σ ρ (x·w − x·w_l)², so τ has no units. Its sums
are averaged over the cluster, as LMS spreads its pull.

A fixed memory keeps one fit, with λ = 1 − 1/memory each round. Otherwise a node keeps six, and
blend.py weighs them: a long, a medium and a short memory, each of the cluster's samples and of
its own alone. These forget by the sample, so scarce references last.

ψ holds the shared fits, the screen's two values, the cluster's record of losses, and the pull.
"""

import math

from ...protocol import limits
from ...protocol.control import Learning
from .blend import Blend
from .floats import TINY, Vector, vector
from .moments import Moments, Solver
from .screen import SCREEN_WIDTH, Screen
from .store import Store
from .update import Inbox, Row, Update

# The short memory, in samples. It follows errors that resemble the last one; a longer one would
# only repeat the medium fit, and a memory of 1 would copy the noise.
_SHORT = 2.0
# The medium memory, which follows drift, is so many samples, or three for each weight if that is
# more. A shorter one cannot find its slopes, and a longer one follows a jump late.
_MEDIUM = 20.0
# The long memory is so many medium ones. A shorter one is noisy where the truth stands still, and
# a longer one carries an old truth for longer.
_LONG = 25.0
# A short fit cannot find every slope, so it adds so many samples' worth of the long fit's scatter.
# With less its slopes are wild, and with more it can only correct the intercept.
_LEAN = 0.3
# A node's own long and medium fits borrow so many samples' worth from the cluster's, until they
# have a few samples for each input. With less they start wildly; with more, a node that differs
# is slow to show it.
_BORROW = 3.0
# Each fit's handicap, for the next sample and for later: shared long, medium and short, and then
# the node's own. Where the data cannot tell the fits apart, the least noisy one then wins. Larger
# handicaps delay a needed change of fit, and smaller ones follow flukes.
_NEXT_HANDICAPS = [0.0, 3.0, 5.0, 2.0, 5.0, 6.0]
_LATER_HANDICAPS = [0.0, 2.0, 5.0, 1.0, 3.0, 6.0]
# A fixed memory stops forgetting at this mass, so that a model outlasts any gap. More would bend
# the exponential weights after a gap, and with much less the moments would underflow.
_LEAST_MASS = 1e-6
# The weight of each round in the running sums of the pull. With more, a cluster does not agree on
# them; with less, they lag behind the other clusters.
_PULL_RATE = 0.1
# No sound pull passes this, and a ψ that does is left out.
_MOST_PULL = 1e50
_MOST_WEIGHT = limits.ESTIMATE


class Memories:
    """A long, a medium and a short fit of the same samples."""

    def __init__(self, dimension: int, intercept: bool) -> None:
        self.long = Moments(dimension, intercept)
        self.medium = Moments(dimension, intercept)
        self.short = Moments(dimension, intercept)
        self._medium_memory = max(_MEDIUM, 3.0 * dimension)

    def add_long(self, z: Vector, weight: float) -> None:
        self._add(self.long, _LONG * self._medium_memory, z, weight)

    def add_shorter(self, z: Vector, weight: float) -> None:
        self._add(self.medium, self._medium_memory, z, weight)
        self._add(self.short, _SHORT, z, weight)

    def _add(self, fit: Moments, memory: float, z: Vector, weight: float) -> None:
        keep = 1 - 1 / memory
        fit.forget(keep if weight == 1 else math.pow(keep, weight))
        fit.add(z, weight)


class LeastSquares(Update):
    def __init__(self, w: Vector, learning: Learning, tau: float) -> None:
        super().__init__(w)
        dimension = self.dimension
        self._tau = tau
        self._auto = learning.memory is None
        self._keep = 1.0 if learning.memory is None else 1 - 1 / learning.memory
        # A fixed memory uses only the cluster's long fit.
        self._cluster = Memories(dimension, learning.intercept)
        self._own = Memories(dimension, learning.intercept)
        self._fits = [self._cluster.long]
        self._shared = 3 if self._auto else 1
        if self._auto:
            self._fits += [self._cluster.medium, self._cluster.short]
            self._fits += [self._own.long, self._own.medium, self._own.short]
            next, later = _NEXT_HANDICAPS, _LATER_HANDICAPS
            if learning.ranges:  # alone, an anchor predicts its ranges from anywhere on a circle
                next, later = next[:3] + [math.inf] * 3, later[:3] + [math.inf] * 3
            self._blend = Blend(w, next, later, 3)
        else:
            self._blend = Blend(w, [0.0], [0.0], 1)
        self._lean = 0.0 if learning.ranges else _LEAN  # a target's past says little of its place
        self._screen = Screen(dimension, 2 * dimension) if learning.screen else None
        self._solver = Solver(dimension)
        self._heard = Moments(dimension, learning.intercept)  # a neighbour's long fit
        self._zeros = vector(dimension)
        self._pull = vector(1 + dimension)  # τ Σ ρ, and then τ Σ ρ w_l
        # Under `learned` no link pulls, so a pull in a ψ is a false one.
        self._may_pull = not learning.learned

        self._screen_at = self._shared * self._heard.width
        self._blend_at = self._screen_at + SCREEN_WIDTH
        self._pull_at = self._blend_at + self._blend.width
        self.width = self._pull_at + 1 + dimension

    def adapt(self, rows: list[Row], outside: Inbox, psi: Vector) -> None:
        if not self._auto:
            self._forget_a_round()
        if self._screen is None:
            for row in rows:
                self._learn(row, True, True)
        else:
            self._screen.screened = False
            for row in rows:
                for admitted in self._screen.bounds.admit(row):
                    self._screen_and_learn(self._screen, admitted)
        self._follow_pull(outside)
        self._write(psi)

    def _forget_a_round(self) -> None:
        fit = self._cluster.long
        fit.forget(max(self._keep, min(_LEAST_MASS / (fit.mass + TINY), 1.0)))
        if self._screen is not None:
            self._screen.bounds.age(self._keep, _LEAST_MASS)

    def _screen_and_learn(self, screen: Screen, row: Row) -> None:
        error = abs(self._blend.next.error(0, row.z))
        if not screen.is_ordinary(row, error):
            error /= self._novelty(row.z)
        accepted = screen.accepts(row, error)
        self._learn(row, accepted, screen.plausible)

    def _novelty(self, z: Vector) -> float:
        """About how many times the usual error is to be expected, at inputs seldom seen."""
        fit, leverage = self._cluster.long, 0.0
        for j in range(self.dimension):
            deviation = z[j] - fit.mean[j]
            if abs(deviation) > 1e-12 * abs(fit.mean[j]):  # not a constant's rounding error
                leverage += deviation * deviation / (fit.scatter[j, j] + TINY)
        return math.sqrt(1 + leverage)

    def _learn(self, row: Row, accepted: bool, plausible: bool) -> None:
        if plausible and row.own:
            self._blend.record(row.z, accepted)
        if not self._auto:
            if accepted:
                self._cluster.long.add(row.z, row.weight)
            return
        if accepted:
            self._cluster.add_long(row.z, row.weight)
        # The shorter shared fits can be outvoted, so they take more, until the node is suspect.
        if accepted or (plausible and not self.is_suspect()):
            self._cluster.add_shorter(row.z, row.weight)
        if plausible and row.own:
            self._own.add_long(row.z, 1.0)
            self._own.add_shorter(row.z, 1.0)

    def _follow_pull(self, outside: Inbox) -> None:
        kept = 1 - _PULL_RATE if self._may_pull else 0.0
        for j in range(1 + self.dimension):
            self._pull[j] *= kept
        for entry in range(1, outside.count):
            strength = _PULL_RATE * self._tau * outside.weights[entry]
            self._pull[0] += strength
            for j in range(self.dimension):
                self._pull[1 + j] += strength * outside.table[outside.rows[entry], j]

    def _write(self, psi: Vector) -> None:
        for i in range(self._shared):
            fit = self._fits[i]
            fit.write(psi, i * fit.width)
        if self._screen is not None:
            self._screen.write(psi, self._screen_at)
        self._blend.cluster.write(psi, self._blend_at)
        for j in range(1 + self.dimension):
            psi[self._pull_at + j] = self._pull[j]

    def combine(self, inside: Inbox) -> None:
        for entry in range(1, inside.count):
            if not self._is_sound(inside, entry):
                inside.drop(entry)
        if inside.count > 1:
            self._pool(inside)
        self._solve()
        self._blend.end_round()
        self._blend.estimate(self.w)
        self._apply_pull(self.w)

    def _is_sound(self, inside: Inbox, entry: int) -> bool:
        for i in range(self._shared):
            if not self._heard.is_sound(inside, entry, i * self._heard.width):
                return False
        if self._screen is not None and not self._screen.is_sound(inside, entry, self._screen_at):
            return False
        most, at = _MOST_PULL if self._may_pull else 0.0, self._pull_at
        return (
            self._blend.cluster.is_sound(inside, entry, self._blend_at)
            and inside.is_within(entry, at, at + 1, 0, most)
            and inside.is_within(entry, at + 1, self.width, -most, most)
        )

    def _pool(self, inside: Inbox) -> None:
        for i in range(self._shared):
            fit = self._fits[i]
            fit.pool(inside, i * fit.width)
        if self._screen is not None:
            self._screen.pool(inside, self._screen_at)
        self._blend.cluster.pool(inside, self._blend_at)
        for j in range(1 + self.dimension):
            self._pull[j] = inside.mean(self._pull_at + j)

    def _solve(self) -> None:
        """Give the blend each fit's model, in the order of the handicaps."""
        cluster, own, solver = self._cluster, self._own, self._solver
        solver.begin(cluster.long)
        self._finish(0, cluster.long)
        if not self._auto:
            return
        solver.begin(cluster.medium)
        self._finish(1, cluster.medium)
        solver.begin(cluster.short)
        solver.borrow(cluster.long, self._lean)
        self._finish(2, cluster.short)

        experience = own.long.mass / (2 * self.dimension)
        need = 1 / (1 + experience * experience)
        solver.begin(own.long)
        solver.borrow(cluster.long, _BORROW * need)
        self._finish(3, own.long)
        solver.begin(own.medium)
        solver.borrow(cluster.medium, _BORROW * need)
        self._finish(4, own.medium)
        solver.begin(own.short)
        solver.borrow(own.long, self._lean)
        solver.borrow(cluster.long, _LEAN * need)
        self._finish(5, own.short)

    def _finish(self, model: int, fit: Moments) -> None:
        if fit.mass == 0:  # a fit with no samples stands in for the cluster's long one
            fit = self._cluster.long
            self._solver.begin(fit)
        self._solver.solve(fit, self._blend.start)
        self._blend.set_model(model, self._solver.w)

    def _apply_pull(self, w: Vector) -> None:
        strength = self._pull[0]
        # A cluster that knows nothing has nothing to set against the pull.
        knows = self._cluster.long.mass > 0 or self._blend.is_warm or strength == 0
        for j in range(self.dimension):
            if knows:
                pulled = (w[j] + self._pull[1 + j]) / (1 + strength)
            else:
                pulled = self._pull[1 + j] / (strength + TINY)
            w[j] = min(max(pulled, -_MOST_WEIGHT), _MOST_WEIGHT)

    def implied(self, inside: Inbox, entry: int, w: Vector) -> bool:
        """The estimate of the longest memory."""
        if not self._is_sound(inside, entry):
            return False
        self._heard.read(inside.table, inside.rows[entry], 0)
        self._solver.begin(self._heard)
        self._solver.solve(self._heard, self._zeros)
        for j in range(self.dimension):
            w[j] = self._solver.w[j]
        return True

    def screened(self) -> bool:
        return self._screen is not None and self._screen.screened

    def is_suspect(self) -> bool:
        return self._screen is not None and self._screen.suspect

    def lasting(self) -> Vector:
        w = vector(self.dimension)
        self._blend.lasting(w)
        self._apply_pull(w)
        return w

    def remember(self, store: Store) -> None:
        name = "auto" if self._auto else "fixed"
        self._remember_fits(store, f"{name}.fits")
        self._blend.remember(store, name)
        store.floats("pull", self._pull)
        if self._screen is not None:
            self._screen.remember(store)

    def _remember_fits(self, store: Store, name: str) -> None:
        width = self._heard.width
        values = vector(len(self._fits) * width)
        for i, fit in enumerate(self._fits):
            fit.write(values, i * width)
        table = store.table(name, values)
        for i, fit in enumerate(self._fits):
            fit.read(table, 0, i * width)
