"""A scenario's [links]: lost, noisy and rounded values, and nodes that sleep.

They are applied at the receiver. Every draw depends only on the seed, the run, the link, the kind
of value and the round, so a daemon and the simulator meet the very same faults.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...protocol.control import Assignment, Link, LinkQuality
from ...protocol.names import tag
from ...protocol.peer import ESTIMATE, PSI, SAMPLE
from ...protocol.vectors import Array, Packed, pack, unpack
from ..sources import Sample, pack_sample, unpack_sample
from ..sources.hashing import Keys, derive, normal, uniform
from . import Knowledge, Learner
from .store import Store

Flags = NDArray[np.bool_]

_SLEEP, _LOSS, _NOISE = range(3)


class Sleep:
    """When each of some nodes is awake. A node is its run and its tag."""

    def __init__(self, quality: LinkQuality, runs: Keys, nodes: Keys) -> None:
        self._chance = quality.awake
        self._keys = derive(quality.seed, _SLEEP, runs, nodes)

    def awake(self, round: int) -> Flags:
        return uniform(derive(self._keys, round)) < self._chance


class Faults:
    """What befalls one kind of value on some links. A link is its run and the tags of its ends."""

    def __init__(
        self, quality: LinkQuality, kind: int, runs: Keys, senders: Keys, receivers: Keys
    ) -> None:
        self._quality = quality
        self._senders = Sleep(quality, runs, senders)
        self._loss_keys = derive(quality.seed, _LOSS, runs, senders, receivers, kind)
        self._noise_keys = derive(quality.seed, _NOISE, runs, senders, receivers, kind)
        self.disturbs = bool(quality.noise_variance or quality.resolution)

    def missing(self, round: int) -> Flags:
        missing = np.zeros(len(self._loss_keys), bool)
        if self._quality.loss:
            missing |= uniform(derive(self._loss_keys, round)) < self._quality.loss
        if self._quality.awake < 1:
            missing |= ~self._senders.awake(round)
        return missing

    def disturbed(self, round: int, values: Array) -> Array:
        """`values` is (links, width). The noise comes first, and then the rounding."""
        if variance := self._quality.noise_variance:
            noise = normal(derive(self._noise_keys, round), values.shape[1])
            values = values + math.sqrt(variance) * noise.T
        if step := self._quality.resolution:
            values = step * np.rint(values / step)
        return values


class Impaired:
    """A daemon's learner, behind imperfect links. A live network is run 0.

    A node that sleeps still sends, so that lockstep goes on, and its neighbours drop the values.
    """

    def __init__(
        self, inner: Learner, assignment: Assignment, quality: LinkQuality, knowledge: Knowledge
    ) -> None:
        self._inner = inner
        self._round = Store(knowledge).whole("links.round", 1)
        self._psi: Packed | None = None  # the last that it made
        run, own = np.zeros(1, np.uint64), np.array([tag(assignment.node)], np.uint64)

        def faults(kind: int, links: list[Link]) -> Faults:
            senders = np.array([tag(link.id) for link in links], np.uint64)
            return Faults(quality, kind, run, senders, own)

        self._sleep = Sleep(quality, run, own)
        self._faults = {
            ESTIMATE: faults(ESTIMATE, assignment.outside),
            SAMPLE: faults(SAMPLE, assignment.sharing),
            PSI: faults(PSI, assignment.inside),
        }

    def __getattr__(self, name: str) -> object:
        return getattr(self._inner, name)

    @property
    def screened(self) -> bool:
        return self._is_awake() and self._inner.screened

    def adapt(
        self,
        sample: Sample,
        shared: Sequence[Sample],
        outside: Sequence[Packed | None],
        round: int = 1,
        age: float = 0.0,
    ) -> Packed:
        self._round = round
        if not self._is_awake():
            return self._psi or self._first_psi()
        size = len(self._inner.estimate)
        packed = self._receive(SAMPLE, [pack_sample(rows) for rows in shared])
        shared = [unpack_sample(rows or b"", size) for rows in packed]
        outside = self._receive(ESTIMATE, outside)
        self._psi = self._inner.adapt(sample, shared, outside, round, age)
        return self._psi

    def combine(self, own: Packed, others: Sequence[Packed | None]) -> Packed:
        if not self._is_awake():
            return self._inner.estimate
        return self._inner.combine(own, self._receive(PSI, others))

    def knowledge(self) -> Knowledge:
        store = Store({})
        store.whole("links.round", self._round)
        return self._inner.knowledge() | store.current

    def _first_psi(self) -> Packed:
        """By the clock, a neighbour may use it in a later round, so it should do no harm there."""
        size = 8 * self._inner.psi_floats
        return self._inner.estimate if size == len(self._inner.estimate) else bytes(size)

    def _is_awake(self) -> bool:
        return bool(self._sleep.awake(self._round)[0])

    def _receive(self, kind: int, sent: Sequence[Packed | None]) -> list[Packed | None]:
        """What arrives of the values that the neighbours sent, in the order of their links."""
        if not sent:
            return []
        faults, round = self._faults[kind], self._round
        missing = faults.missing(round)
        values = [None if lost else value for value, lost in zip(sent, missing, strict=True)]
        if not (faults.disturbs and any(values)):
            return values
        rows = [unpack(value or b"") for value in values]
        table = np.zeros((len(rows), max(map(len, rows))))
        for place, row in zip(table, rows, strict=True):
            place[: len(row)] = row
        table = faults.disturbed(round, table)
        return [pack(place[: len(row)]) or None for place, row in zip(table, rows, strict=True)]
