"""Weighing a node's models by how well each has predicted.

Each sample gives each model a loss, before any learns from it. A model's share of a blend is

    p ∝ exp(−handicap − Σ β^age loss),   with loss ∝ log(1 + e²/4s²)

where s is the blend's own recent error. The loss has no units, so neighbours pool it, and it grows
slowly, so one bad error is soon forgiven. There are four blends, of two views and two horizons:

node      all models, by the node's losses and its cluster's
cluster   the shared models, by the cluster's losses: for a node that has no references
next      the losses of the models as they are: the best guess for the next sample
later     the losses of copies made 64 to 128 samples ago: the model to keep

The estimate is `next` while references come at their usual pace, and fades to `later` without.
Shares move slowly, so they are reviewed only every fourth round, on all the samples since.
"""

import math
from array import array

import numpy as np

from .floats import TINY, Vector, matrix, vector
from .store import Store
from .update import Inbox

# e²/4s² counts as at most this, so that the product of a review's terms stays finite.
_WORST = 1e20
# The weight of each sample in the running means of a blend's error and of the gap between
# references. With more they are noisy, and with less they lag behind a change.
_RATE = 0.05
# Models are copied every so many samples, to be judged later. More often, short memories would
# look fit to keep; less often, the model to keep would follow a change late.
_COPY_EVERY = 64.0
# Shares are reviewed every so many rounds. More often costs time, and less often delays them.
_REVIEW_EVERY = 4
# After so many usual gaps without a reference, `next` counts half. Sooner, a short outage would
# throw away a good correction; later, a stale one would be used for too long.
_PATIENCE = 40.0
# A model that has lately had less than `_USED` of a blend has its handicap doubled, against
# flukes. A larger share would slow every change of model. `_USED_RATE` is the weight of each review
# in that running mean: with more, one fluke would clear the way for the next.
_USED = 0.03
_USED_RATE = 0.02
# In the node's view, the cluster's losses cost a model at most this, so that the node's own can
# overrule them. With more, a node that differs would be held to its cluster; with less, the
# cluster's experience would go unused.
_MOST_CLUSTER_COST = 12.0
# In the cluster's view they count so many times, since their mean is steadier than one node's.
_CLUSTER_CONFIDENCE = 2.0
# No sound record passes these, and a ψ that does is left out.
_MOST_LOSS = 1e6
_MOST_COUNT = 1e18
# The cost of a model that may have no share.
_BARRED = math.inf


class Horizon:
    """The models as one horizon judges them, and their errors since the last review."""

    def __init__(
        self, dimension: int, handicaps: list[float], kept: float, stride: float, sharpness: float
    ) -> None:
        self.count = len(handicaps)
        self.dimension = dimension
        self.models = matrix(self.count, dimension)
        self.errors = matrix(_REVIEW_EVERY, self.count)
        self.handicaps = vector(self.count)
        for model in range(self.count):
            self.handicaps[model] = handicaps[model]
        self.kept = kept  # β
        # A model is judged this share of the way from the blend to itself. That credits one whose
        # errors offset the blend's, though it would be worse alone.
        self.stride = stride
        self.sharpness = sharpness  # the loss is multiplied by this

    def error(self, model: int, z: Vector) -> float:
        error = z[self.dimension]
        for j in range(self.dimension):
            error -= self.models[model, j] * z[j]
        return error


class Shares:
    """One of the four blends: each model's loss and share."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.count = horizon.count
        self.losses = vector(self.count)
        self.costs = vector(self.count)  # the caller sets these before each `divide`
        self.shares = vector(self.count, 1 / float(self.count))
        self.used = vector(self.count)  # the running mean of the shares
        self.scale = 0.0  # 4s²
        self._blended = vector(_REVIEW_EVERY)

    def score(self, slots: list[int], rate: float, like_first: list[int], shared: int) -> None:
        """Add the losses of the errors in `slots`.

        In those of `like_first`, the node's own fits get the loss of the first shared one.
        """
        horizon, squares = self.horizon, 0.0
        for slot in slots:
            blended = 0.0
            for model in range(self.count):
                blended += self.shares[model] * horizon.errors[slot, model]
            self._blended[slot] = blended
            squares += blended * blended
        self.scale += rate * (4 * squares - len(slots) * self.scale)
        kept = math.pow(horizon.kept, len(slots))
        for model in range(self.count):
            is_own_fit = shared <= model < self.count - 1
            product = 1.0  # whose logarithm is the sum of the losses
            for slot in slots:
                scored = 0 if is_own_fit and slot in like_first else model
                blended = self._blended[slot]
                judged = blended + horizon.stride * (horizon.errors[slot, scored] - blended)
                product *= 1 + min(_WORST, judged * judged / (self.scale + TINY))
            self.losses[model] = kept * self.losses[model] + horizon.sharpness * math.log(product)

    def least_loss(self) -> float:
        least = self.losses[0]
        for model in range(self.count):
            least = min(least, self.losses[model])
        return least

    def divide(self) -> None:
        """Turn the costs, with the handicaps, into shares."""
        least = _BARRED
        for model in range(self.count):
            unproven = _USED / (_USED + self.used[model])
            self.costs[model] += self.horizon.handicaps[model] * (1 + unproven)
            least = min(least, self.costs[model])
        total = 0.0
        for model in range(self.count):
            self.shares[model] = math.exp(least - self.costs[model])
            total += self.shares[model]
        for model in range(self.count):
            self.shares[model] /= total
            self.used[model] += _USED_RATE * (self.shares[model] - self.used[model])


class View:
    """The node's record or its cluster's: a blend for each horizon, and the pace of references."""

    def __init__(self, next: Horizon, later: Horizon) -> None:
        self.next, self.later = Shares(next), Shares(later)
        self.count = next.count
        self.seen = 0.0  # samples
        self.idle = 0.0  # rounds since the last
        self.gap = 0.0  # the usual number of rounds between two

    def note_samples(self, new: int, rate: float) -> None:
        self.seen += new
        self.gap += rate * (self.idle - new * self.gap)
        self.idle = 0.0

    def freshness(self) -> float:
        """From 1 while references come at their usual pace, to 0 without them."""
        if self.seen == 0:
            return 0.0
        overdue = self.idle / (_PATIENCE * max(self.gap, 1.0))
        return 1 / (1 + overdue * overdue * overdue * overdue)

    def write(self, values: Vector, at: int) -> None:
        for model in range(self.count):
            values[at + model] = self.next.losses[model]
            values[at + self.count + model] = self.later.losses[model]
        at += 2 * self.count
        values[at], values[at + 1], values[at + 2] = self.seen, self.idle, self.gap

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        end = at + 2 * self.count
        losses_are_sound = inbox.is_within(entry, at, end, 0, _MOST_LOSS)
        return losses_are_sound and inbox.is_within(entry, end, end + 3, 0, _MOST_COUNT)

    def pool(self, inbox: Inbox, at: int) -> None:
        for model in range(self.count):
            self.next.losses[model] = inbox.mean(at + model)
            self.later.losses[model] = inbox.mean(at + self.count + model)
        at += 2 * self.count
        self.seen, self.idle, self.gap = inbox.mean(at), inbox.mean(at + 1), inbox.mean(at + 2)


class Blend:
    def __init__(
        self, start: Vector, next_handicaps: list[float], later_handicaps: list[float], shared: int
    ) -> None:
        """There is a handicap for each fit, and the first fits are `shared` by the cluster.

        One more model, the last, is `start` itself.
        """
        self._dimension = dimension = len(start)
        self._shared = shared
        # The next sample's blend must move within tens of samples, and the lasting one hundreds.
        self.next = Horizon(dimension, [*next_handicaps, 0.0], 0.95, 0.3, 10.0)
        self._later = Horizon(dimension, [*later_handicaps, 0.0], 0.997, 1.0, 0.2)
        self._count = self.next.count
        self._node, self.cluster = View(self.next, self._later), View(self.next, self._later)
        self.width = 2 * self._count + 3  # floats in ψ
        self._copies = matrix(self._count, dimension)  # the next to be judged as `later`
        self._copy_due = 1.0  # in samples
        self._mix = vector(self._count, 1 / float(self._count))  # the shares of the estimate
        # Each round has a slot for one sample's errors, until the review.
        self._slot = _REVIEW_EVERY - 1
        self._filled: list[int] = []
        self._refused: list[int] = []  # the slots whose samples did not teach the cluster
        self.start = vector(dimension)
        np.asarray(self.start)[:] = start
        np.asarray(self.next.models)[:] = start
        np.asarray(self._later.models)[:] = start
        np.asarray(self._copies)[:] = start
        self.is_warm = any(start)

    def record(self, z: Vector, accepted: bool) -> None:
        """Keep the errors of one of the node's own rows, before any model learns from it."""
        if self._slot in self._filled:
            # Of several rows in a round, the first and the last are kept by turns.
            if self._slot % 2:
                return
            if self._slot in self._refused:
                self._refused.remove(self._slot)
        else:
            self._filled.append(self._slot)
        if not accepted:
            self._refused.append(self._slot)
        for model in range(self._count):
            self.next.errors[self._slot, model] = self.next.error(model, z)
            self._later.errors[self._slot, model] = self._later.error(model, z)

    def set_model(self, model: int, w: Vector) -> None:
        for j in range(self._dimension):
            self.next.models[model, j] = w[j]

    def end_round(self) -> None:
        self._slot = (self._slot + 1) % _REVIEW_EVERY
        if self._slot == 0:
            self._score()
            self._share()

    def estimate(self, w: Vector) -> None:
        self._blend(self._mix, w)

    def lasting(self, w: Vector) -> None:
        self._blend(self._node.later.shares, w)

    def _blend(self, shares: Vector, w: Vector) -> None:
        for j in range(self._dimension):
            total = 0.0
            for model in range(self._count):
                total += shares[model] * self.next.models[model, j]
            w[j] = total

    def _score(self) -> None:
        """Add the losses of the samples since the last review."""
        node, cluster, filled = self._node, self.cluster, self._filled
        node.idle += _REVIEW_EVERY
        cluster.idle += _REVIEW_EVERY
        if not filled:
            return
        rate = max(1 / (node.seen + len(filled)), _RATE)
        node.note_samples(len(filled), rate)
        cluster.note_samples(len(filled), rate)
        node.next.score(filled, rate, [], self._shared)
        node.later.score(filled, rate, [], self._shared)
        # That a node differs from its cluster is no reason for the others to go alone.
        cluster.next.score(filled, rate, self._refused, self._shared)
        cluster.later.score(filled, rate, self._refused, self._shared)
        self._filled, self._refused = [], []
        if node.seen >= self._copy_due:
            self._copy_due += min(self._copy_due / 2, _COPY_EVERY)  # sooner, at first
            for model in range(self._count):
                for j in range(self._dimension):
                    self._later.models[model, j] = self._copies[model, j]
                    self._copies[model, j] = self.next.models[model, j]

    def _share(self) -> None:
        """Turn losses into shares, and the four blends into the one mix."""
        node, cluster = self._node, self.cluster
        own_news, cluster_news = node.freshness(), cluster.freshness()
        stale = own_news < cluster_news / 2
        self._share_horizon(node.next, cluster.next, stale)
        self._share_horizon(node.later, cluster.later, stale)
        cluster_news *= 1 - own_news
        for model in range(self._count):
            self._mix[model] = (
                node.later.shares[model]
                + own_news * (node.next.shares[model] - node.later.shares[model])
                + cluster_news * (cluster.next.shares[model] - cluster.later.shares[model])
            )

    def _share_horizon(self, node: Shares, cluster: Shares, stale: bool) -> None:
        """`stale` says that the cluster gets references, and this node no longer does."""
        least, last = cluster.least_loss(), self._count - 1
        for model in range(self._count):
            behind = cluster.losses[model] - least
            if not self._shared <= model < last:
                cluster.costs[model] = _CLUSTER_CONFIDENCE * behind
            else:
                cluster.costs[model] = _BARRED
                if stale:
                    # The neighbours' own fits are fed, so their record says nothing of this one's.
                    behind = cluster.losses[0] - least
            node.costs[model] = min(behind, _MOST_CLUSTER_COST) + node.losses[model]
            if stale and self._node.seen == 0 and self._shared <= model < last:
                node.costs[model] = _BARRED
        lead = self._lead_of_start()
        node.costs[last] -= lead
        cluster.costs[last] -= lead
        node.divide()
        cluster.divide()

    def _lead_of_start(self) -> float:
        """A warm start leads until the fits are determined, must then earn its share, and goes."""
        if not self.is_warm:
            return -_BARRED
        age = self.cluster.seen / (2 * self._dimension + 4)  # the fits are determined at 1
        if age < 1:
            return 12 * (1 - age)
        if age < 20:
            return -12 * (age - 1) / 19
        return -12 - 988 * min(age - 20, 1.0)

    def remember(self, store: Store, name: str) -> None:
        store.floats(f"{name}.models", self.next.models, self._later.models)
        store.floats(f"{name}.copies", self._copies)
        store.floats(f"{name}.mix", self._mix)
        np.asarray(self.start)[:] = np.asarray(self.next.models)[self._count - 1]
        self.is_warm = any(self.start)
        self._copy_due = store.number(f"{name}.due", self._copy_due)
        self._remember_slots(store, name)
        self._remember_views(store, name)

    def _remember_slots(self, store: Store, name: str) -> None:
        self._slot = store.whole(f"{name}.slot", self._slot) % _REVIEW_EVERY
        both = np.asarray(self.next.errors), np.asarray(self._later.errors)
        both[0][:], both[1][:] = store.array(f"{name}.errors", np.stack(both, 1)).swapaxes(0, 1)
        slots = range(_REVIEW_EVERY)
        filled = store.array(f"{name}.counts", [slot in self._filled for slot in slots], bool)
        passed = store.array(f"{name}.passed", [slot not in self._refused for slot in slots], bool)
        self._filled = [slot for slot in slots if filled[slot]]
        self._refused = [slot for slot in self._filled if not passed[slot]]

    def _remember_views(self, store: Store, name: str) -> None:
        blends = [self._node.next, self._node.later, self.cluster.next, self.cluster.later]
        store.floats(f"{name}.shares", *[blend.shares for blend in blends])
        store.floats(f"{name}.used", *[blend.used for blend in blends])
        scales = store.array(f"{name}.scale", [blend.scale for blend in blends])
        for blend, scale in zip(blends, scales.tolist(), strict=True):
            blend.scale = scale
        views = [self._node, self.cluster]
        parts: list[Vector] = []
        for view in views:
            pace: Vector = array("d", [view.seen, view.idle, view.gap])
            parts += [view.next.losses, view.later.losses, pace]
        store.floats(f"{name}.record", *parts)
        for view, pace in zip(views, parts[2::3], strict=True):
            view.seen, view.idle, view.gap = pace
