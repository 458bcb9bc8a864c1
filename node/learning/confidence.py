"""What a least-squares node knows of how far its answers can be relied on.

That is how many samples lie behind its model, over which range of inputs (extent.py), and how large
its errors have been (band.py). The cluster shares all three, for nodes that have no references.
"""

import math

from .band import CLUSTER_BAND_WIDTH, Band, ClusterBand
from .blend import Blend
from .extent import Extent
from .floats import UNKNOWN, Vector
from .memories import LONG, OWN_LONG
from .store import Store
from .update import Inbox, Row

# A node's offset from the cluster's fit counts so many times in the error of a stranger, whose own
# offset that fit has not taken up in part. With less, nodes without references would get too
# narrow an interval wherever sensors differ; with more, too wide a one.
_STRANGER = 1.5
# No sound count passes this.
_MOST_SAMPLES = 1e18


class Confidence:
    def __init__(self, dimension: int, coverage: float) -> None:
        self._own_samples = 0.0
        self.samples = 0.0  # at least so many lie behind the shared fits
        self._own_extent, self.extent = Extent(dimension), Extent(dimension)
        self._band, self._cluster_band = Band(coverage), ClusterBand(coverage)
        self.width = 2 + CLUSTER_BAND_WIDTH + self.extent.width  # floats in ψ

    def note_learned(self, row: Row, by_cluster: bool) -> None:
        if row.own:
            self._own_samples += 1
            self.samples = max(self.samples, self._own_samples)
            self._own_extent.add(row.z)
        if by_cluster:
            self.extent.add(row.z)

    def note_errors(self, blend: Blend, for_cluster: bool) -> None:
        """Count the errors that the blend's past holds of one of the node's own rows."""
        past = blend.past
        next_error, later_error = past.next_errors[blend.estimate], past.later_error(blend.lasting)
        self._band.note(next_error, later_error, past.given_half_width)
        if not for_cluster:
            return
        next_error = past.next_errors[blend.shared_estimate]
        if blend.has_own_fits():
            # The short shared fits follow this node's own offset, as they would not a stranger's.
            offset = _STRANGER * (past.next_errors[LONG] - past.next_errors[OWN_LONG])
            next_error = math.sqrt(next_error * next_error + offset * offset)
        self._cluster_band.note(next_error, past.later_error(blend.shared_lasting))

    def restart(self, belongs: bool) -> None:
        """The shared fits are being built again, from the own samples of a node that `belongs`."""
        self._cluster_band.clear()
        self.extent.clear()
        if belongs:
            self.extent.cover(self._own_extent)

    def excess(self, values: Vector, at: int) -> float:
        excess = self.extent.excess(values, at, self.samples)
        if excess > 0 and not self._own_extent.is_empty():
            return min(excess, self._own_extent.excess(values, at, self.samples))
        return excess

    def half_width(self, blend: Blend) -> float:
        """Of the next answer, or NaN if nothing is known."""
        band, cluster = self._band, self._cluster_band
        own = blend.node.pace.between(band.next.half_width(), band.later.half_width())
        if not cluster.is_known():
            return own if band.next.count > 0 else self._widest()
        shared = blend.cluster.pace.between(cluster.next(), cluster.later())
        return cluster.leaning_on(own, band.next.count, shared)

    def _widest(self) -> float:
        """With no errors to go by, any output that has been seen is possible."""
        return UNKNOWN if self.extent.is_empty() else self.extent.output_range()

    def findings(self, waiting: list[Row]) -> dict[str, object]:
        """The `waiting` rows are in no fit yet, but a model of very few samples rests on them."""
        band, cluster = self._band, self._cluster_band
        own = shared = band.later.half_width() if band.later.count > 0 else self._widest()
        if cluster.is_known():
            shared = cluster.later()
            own = cluster.leaning_on(band.later.half_width(), band.later.count, shared)
        dimension = len(self.extent.lowest) - 1
        both = Extent(dimension)
        both.cover(self.extent)
        both.cover(self._own_extent)
        if self.samples < dimension:
            for row in waiting:
                both.add(row.z)
        widths = {"half_width": own, "fleet_half_width": shared}
        known = {name: width for name, width in widths.items() if math.isfinite(width)}
        return {**known, **both.findings()}

    def write(self, psi: Vector, at: int) -> None:
        psi[at], psi[at + 1] = self._own_samples, self.samples
        self._cluster_band.write(psi, at + 2)
        self.extent.write(psi, at + self.width - self.extent.width)

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        return (
            inbox.is_within(entry, at, at + 2, 0, _MOST_SAMPLES)
            and self._cluster_band.is_sound(inbox, entry, at + 2)
            and self.extent.is_sound(inbox, entry, at + self.width - self.extent.width)
        )

    def pool(self, inbox: Inbox, at: int) -> None:
        nearby = self._own_samples
        for entry in range(1, inbox.count):
            if inbox.has(entry):
                nearby += inbox.table[inbox.rows[entry], at]
                self.samples = max(self.samples, inbox.table[inbox.rows[entry], at + 1])
        self.samples = min(max(self.samples, nearby), _MOST_SAMPLES)
        self._cluster_band.pool(inbox, at + 2)
        self.extent.pool(inbox, at + self.width - self.extent.width)

    def remember(self, store: Store) -> None:
        self._own_samples = store.number("samples.own", self._own_samples)
        self.samples = store.number("samples.cluster", self.samples)
        self._own_extent.remember(store, "extent.own")
        self.extent.remember(store, "extent.cluster")
        self._band.remember(store, "band")
        self._cluster_band.remember(store)
