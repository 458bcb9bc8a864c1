"""How other clusters' estimates move a least-squares estimate ŵ:

    w_k = (ŵ_k + τ Σ_{l∈out(k)} ρ_kl w_l) / (1 + τ Σ ρ_kl)

This minimizes the squared error plus τ Σ ρ (x·w − x·w_l)², so τ has no units. Its sums are
averaged over the cluster, as LMS spreads its pull.
"""

from ...protocol import limits
from .floats import TINY, Vector, vector
from .past import Past
from .store import Store
from .update import Inbox

# The weight of each round in the running sums. With more, a cluster does not agree on them; with
# less, they lag behind the other clusters.
_RATE = 0.1
# No sound sum passes this, and a ψ that does is left out.
_LARGEST = 1e50
_MOST_WEIGHT = limits.ESTIMATE


class Pull:
    def __init__(self, dimension: int, tau: float, possible: bool) -> None:
        """Where a pull is not `possible`, as under learned clusters, one in a ψ is a false one."""
        self._dimension, self._tau, self._possible = dimension, tau, possible
        self.width = 1 + dimension  # floats in ψ
        self._sums = vector(self.width)  # τ Σ ρ, and then τ Σ ρ w_l

    def follow(self, outside: Inbox) -> None:
        kept = 1 - _RATE if self._possible else 0.0
        for j in range(self.width):
            self._sums[j] *= kept
        for entry in range(1, outside.count):
            strength = _RATE * self._tau * outside.weights[entry]
            self._sums[0] += strength
            for j in range(self._dimension):
                self._sums[1 + j] += strength * outside.table[outside.rows[entry], j]

    def is_pulling(self) -> bool:
        return self._sums[0] > 0

    def apply(self, past: Past, model: int, knows: bool) -> None:
        """A cluster that `knows` nothing has nothing to set against the pull."""
        if not self.is_pulling():
            return
        own = 1.0 if knows else 0.0
        for j in range(self._dimension):
            pulled = (own * past.models[model, j] + self._sums[1 + j]) / (
                own + self._sums[0] + TINY
            )
            past.models[model, j] = min(max(pulled, -_MOST_WEIGHT), _MOST_WEIGHT)

    def write(self, psi: Vector, at: int) -> None:
        for j in range(self.width):
            psi[at + j] = self._sums[j]

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        most = _LARGEST if self._possible else 0.0
        strength_is_sound = inbox.is_within(entry, at, at + 1, 0, most)
        return strength_is_sound and inbox.is_within(entry, at + 1, at + self.width, -most, most)

    def pool(self, inbox: Inbox, at: int) -> None:
        for j in range(self.width):
            self._sums[j] = inbox.mean(at + j)

    def remember(self, store: Store) -> None:
        store.floats("pull", self._sums)
