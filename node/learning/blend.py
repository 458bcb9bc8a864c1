"""Weighing a node's models by how well each has predicted.

Each sample gives each model a loss, before any learns from it. A model's share of a blend is

    p ∝ exp(−handicap − Σ β^age loss),   with loss ∝ log(1 + e²/4s²)

where s is the blend's own recent error. The loss has no units, so neighbours pool it, and it grows
slowly, so one bad error is soon forgiven. There are four blends, of two views and two horizons:

node      all models, by the node's losses and its cluster's
cluster   the shared models, by the cluster's losses: for a node that has no references
next      by the errors of the answers that each model gave: the best guess for the next sample
later     by the errors of copies made long ago (past.py): the model to keep

The estimate is `next` while references come at their usual pace, and fades to `later` without.
Errors that each resemble the last are worth fewer independent ones, and `later` allows for it.
"""

import math

from .band import Pace
from .floats import TINY, Vector, vector
from .memories import OWN_MEDIUM
from .past import Past
from .store import Store
from .update import Inbox

# e²/4s² counts as at most this, so that the product of a review's terms stays finite.
_WORST = 1e20
# The weight of each sample in a blend's recent error. With more it is noisy, and with less it lags
# behind a change.
_RATE = 0.05
# Shares are reviewed every so many rounds, or samples if those come faster. More often costs
# time, and less often delays them.
_REVIEW_EVERY = 4
# After so many usual gaps without a reference, `next` counts half; until half as many it counts in
# full. Sooner, a short outage would throw away a good correction; later, a stale one would be used
# for too long.
_PATIENCE = 40.0
# A model that has lately had less than `_USED` of a blend has its handicap doubled, against
# flukes. A larger share would slow every change of model. `_USED_RATE` is the weight of each review
# in that running mean: with more, one fluke would clear the way for the next.
_USED = 0.03
_USED_RATE = 0.02
# In the node's view, the cluster's losses cost a model at most this, so that the node's own can
# overrule them. With more, a node that differs would be held to its cluster; with less, the
# cluster's experience would go unused.
_MOST_CLUSTER_COST = 8.0
# A warm start begins with this lead, and ends with as large a handicap. With less, the first wild
# fits would push it aside; with more, a wrong one would hold on.
_HEAD_START = 12.0
# The weight of each sample in the streak. With more it is noisy, and so is the lasting model.
_STREAK_RATE = 0.005
# No sound record passes these, and a ψ that does is left out.
_MOST_LOSS = 1e6
_MOST_COUNT = 1e18
# The cost of a model that may have no share.
_BARRED = math.inf
_HALF_PI = math.pi / 2


class Shares:
    """One of the four blends: each model's loss and share."""

    def __init__(
        self, handicaps: list[float], kept: float, stride: float, sharpness: float
    ) -> None:
        self.count = len(handicaps)
        self._handicaps = vector(self.count)
        for model in range(self.count):
            self._handicaps[model] = handicaps[model]
        self._kept = kept  # β
        # A model is judged this share of the way from the blend to itself. That credits one whose
        # errors offset the blend's, though it would be worse alone.
        self._stride = stride
        self._sharpness = sharpness  # the loss is multiplied by this
        self.losses = vector(self.count)
        self.costs = vector(self.count)  # the caller sets these before each `divide`
        self.shares = vector(self.count, 1 / float(self.count))
        self._used = vector(self.count)  # the running mean of the shares
        self._scale = 0.0  # 4s²
        # Since the last review, the product of the terms whose logarithms are the losses.
        self._products = vector(self.count, 1.0)

    def score(self, errors: Vector, rate: float) -> None:
        blended = 0.0
        for model in range(self.count):
            blended += self.shares[model] * errors[model]
        self._scale += rate * (4 * blended * blended - self._scale)
        inverse = 1 / (self._scale + TINY)
        for model in range(self.count):
            judged = blended + self._stride * (errors[model] - blended)
            self._products[model] *= 1 + min(_WORST, judged * judged * inverse)

    def add_losses(self, samples: float, worth: float) -> None:
        kept = math.pow(self._kept, samples)
        for model in range(self.count):
            loss = worth * self._sharpness * math.log(self._products[model])
            self.losses[model] = kept * self.losses[model] + loss
            self._products[model] = 1.0

    def least_loss(self) -> float:
        least = self.losses[0]
        for model in range(self.count):
            least = min(least, self.losses[model])
        return least

    def divide(self) -> None:
        """Turn the costs, with the handicaps, into shares."""
        least = _BARRED
        for model in range(self.count):
            unproven = _USED / (_USED + self._used[model] + TINY)
            self.costs[model] += self._handicaps[model] * (1 + unproven)
            least = min(least, self.costs[model])
        total = 0.0
        for model in range(self.count):
            self.shares[model] = math.exp(least - self.costs[model])
            total += self.shares[model]
        for model in range(self.count):
            self.shares[model] /= total
            self._used[model] += _USED_RATE * (self.shares[model] - self._used[model])

    def remember(self, store: Store, name: str) -> None:
        store.floats(f"{name}.losses", self.losses)
        store.floats(f"{name}.shares", self.shares)
        store.floats(f"{name}.used", self._used)
        store.floats(f"{name}.products", self._products)
        self._scale = store.number(f"{name}.scale", self._scale)


class View:
    """The node's record or its cluster's: a blend for each horizon, and the pace of references."""

    def __init__(self, next_handicaps: list[float], later_handicaps: list[float]) -> None:
        # The next sample's blend must move within tens of samples, and the lasting one within
        # hundreds. A sharper blend follows flukes, and a blunter one keeps a share of a bad model.
        self.next = Shares(next_handicaps, kept=0.95, stride=0.3, sharpness=10.0)
        self.later = Shares(later_handicaps, kept=0.998, stride=1.0, sharpness=0.5)
        self.pace = Pace()
        self.streak = 0.0  # the mean product of the signs of successive errors
        self._count = len(next_handicaps)
        self.width = 2 * self._count + 4  # floats in ψ

    def worth(self) -> float:
        """What a sample is worth in independent ones, if each error resembles the last."""
        rho = math.sin(_HALF_PI * max(self.streak, 0.0))
        return max((1 - rho) / (1 + rho), 0.01)

    def freshness(self) -> float:
        """From 1 while references come at their usual pace, to 0 without them."""
        if self.pace.seen == 0:
            return 0.0
        overdue = max(2 * self.pace.gaps_waited() / _PATIENCE - 1, 0.0)
        return 1 / (1 + overdue * overdue * overdue * overdue)

    def write(self, psi: Vector, at: int) -> None:
        for model in range(self._count):
            psi[at + model] = self.next.losses[model]
            psi[at + self._count + model] = self.later.losses[model]
        at += 2 * self._count
        psi[at], psi[at + 1], psi[at + 2] = self.pace.seen, self.pace.idle, self.pace.gap
        psi[at + 3] = self.streak + 1  # like the rest, never negative

    def is_sound(self, inbox: Inbox, entry: int, at: int) -> bool:
        end = at + 2 * self._count
        losses_are_sound = inbox.is_within(entry, at, end, 0, _MOST_LOSS)
        return losses_are_sound and inbox.is_within(entry, end, end + 4, 0, _MOST_COUNT)

    def pool(self, inbox: Inbox, at: int) -> None:
        for model in range(self._count):
            self.next.losses[model] = inbox.mean(at + model)
            self.later.losses[model] = inbox.mean(at + self._count + model)
        at += 2 * self._count
        pace = self.pace
        pace.seen, pace.idle, pace.gap = inbox.mean(at), inbox.mean(at + 1), inbox.mean(at + 2)
        self.streak = min(inbox.mean(at + 3) - 1, 1.0)

    def remember(self, store: Store, name: str) -> None:
        self.next.remember(store, f"{name}.next")
        self.later.remember(store, f"{name}.later")
        self.pace.remember(store, f"{name}.pace")
        self.streak = store.number(f"{name}.streak", self.streak)


class Blend:
    def __init__(
        self, start: Vector, next_handicaps: list[float], later_handicaps: list[float], shared: int
    ) -> None:
        """There is a handicap for each fit, and the first fits are `shared` by the cluster.

        In `past`, the fits are followed by `start` itself, which competes with them, and then by
        the four results.
        """
        self._dimension, self._shared = len(start), shared
        self._count = len(next_handicaps) + 1
        self.estimate, self.lasting = self._count, self._count + 1
        self.shared_estimate, self.shared_lasting = self._count + 2, self._count + 3
        self.past = Past(self._count + 4, start)
        self.node = View([*next_handicaps, 0.0], [*later_handicaps, 0.0])
        self.cluster = View([*next_handicaps, 0.0], [*later_handicaps, 0.0])
        self._mix = vector(self._count)  # the shares of the estimate
        self._sign = 0.0  # of the last error
        self._told = vector(self._count)
        self._rounds, self._samples = _REVIEW_EVERY, 0  # since the last review
        self.start = vector(self._dimension)
        self.read_model(self._count - 1, self.start)
        self.is_warm = any(start)

    def read_model(self, model: int, w: Vector) -> None:
        for j in range(self._dimension):
            w[j] = self.past.models[model, j]

    def record(self, accepted: bool) -> None:
        """Count the errors that `past` holds of an own row, which the screen may have refused."""
        past, node, cluster = self.past, self.node, self.cluster
        node.pace.note_sample()
        cluster.pace.note_sample()
        rate = max(1 / node.pace.seen, _RATE)
        if self.has_own_fits():
            self._follow_streak(past.next_errors[OWN_MEDIUM])
        node.next.score(past.next_errors, rate)
        node.later.score(past.later_errors, rate)
        self._tell_cluster(cluster.next, past.next_errors, accepted, rate)
        self._tell_cluster(cluster.later, past.later_errors, accepted, rate)
        self._samples += 1
        if self._samples == _REVIEW_EVERY:
            self._add_losses()

    def _follow_streak(self, error: float) -> None:
        """Signs give the errors' autocorrelation, and no single error can sway them."""
        sign = 1.0 if error > 0 else -1.0
        rate = max(1 / self.node.pace.seen, _STREAK_RATE)
        self.cluster.streak += rate * (sign * self._sign - self.cluster.streak)
        self._sign = sign

    def _tell_cluster(self, shares: Shares, errors: Vector, accepted: bool, rate: float) -> None:
        # That a node differs from its cluster is no reason for the others to go alone, so its own
        # fits then count as their shared twins do.
        for model in range(self._count):
            as_twin = self._is_own_fit(model) and not accepted
            self._told[model] = errors[model - self._shared] if as_twin else errors[model]
        shares.score(self._told, rate)

    def has_own_fits(self) -> bool:
        return self._shared < self._count - 1

    def _is_own_fit(self, model: int) -> bool:
        return self._shared <= model < self._count - 1

    def _add_losses(self) -> None:
        if self._samples > 0:
            worth = self.cluster.worth()
            self.node.next.add_losses(self._samples, 1.0)
            self.node.later.add_losses(self._samples, worth)
            self.cluster.next.add_losses(self._samples, 1.0)
            self.cluster.later.add_losses(self._samples, worth)
            self._samples = 0

    def end_round(self, has_news: bool) -> None:
        """Blend the fits as they now are. A round `has_news` from a sample or from a neighbour.

        Other rounds bring no review nearer, so a lone node's stream and its recording agree,
        though only the recording has rounds for the times without readings.
        """
        if has_news:
            self._rounds += 1
            if self._rounds >= _REVIEW_EVERY:
                self._rounds = 0
                self._add_losses()
                self._share()
        self._mix_views()
        self.node.pace.idle += 1
        self.cluster.pace.idle += 1
        self._blend(self._mix, self.estimate)
        self._blend(self.node.later.shares, self.lasting)
        self._blend(self.cluster.next.shares, self.shared_estimate)
        self._blend(self.cluster.later.shares, self.shared_lasting)

    def _blend(self, shares: Vector, result: int) -> None:
        past = self.past
        for j in range(self._dimension):
            total = 0.0
            for model in range(self._count):
                total += shares[model] * past.models[model, j]
            past.models[result, j] = total

    def _share(self) -> None:
        """Turn losses into shares."""
        node, cluster = self.node, self.cluster
        stale = node.freshness() < cluster.freshness() / 2
        self._share_horizon(node.next, cluster.next, stale, False)
        self._share_horizon(node.later, cluster.later, stale, True)

    def _mix_views(self) -> None:
        """Turn the four blends into the one mix."""
        node, cluster = self.node, self.cluster
        own_news = node.freshness()
        cluster_news = cluster.freshness() * (1 - own_news)
        for model in range(self._count):
            self._mix[model] = (
                node.later.shares[model]
                + own_news * (node.next.shares[model] - node.later.shares[model])
                + cluster_news * (cluster.next.shares[model] - cluster.later.shares[model])
            )

    def _share_horizon(self, node: Shares, cluster: Shares, stale: bool, later: bool) -> None:
        """`stale` says that the cluster gets references, and this node no longer does."""
        least = cluster.least_loss()
        for model in range(self._count):
            behind = cluster.losses[model] - least
            cluster.costs[model] = behind
            node.costs[model] = node.losses[model]
            if self._is_own_fit(model):
                cluster.costs[model] = _BARRED
                if self.node.pace.seen == 0:
                    node.costs[model] = _BARRED
                elif stale:
                    # The neighbours' own fits are fed, so their record says nothing of this one's.
                    behind = cluster.losses[0] - least
            node.costs[model] += min(behind, _MOST_CLUSTER_COST)
        if later and self.has_own_fits():
            self._favour_lifetimes(node)
            self._favour_lifetimes(cluster)
        lead = self._lead_of_start()
        node.costs[self._count - 1] -= lead
        cluster.costs[self._count - 1] -= lead
        node.divide()
        cluster.divide()

    def _favour_lifetimes(self, shares: Shares) -> None:
        """Believe only part of what a fit that forgets has gained on those that never do.

        Where errors persist, it mostly gains by following a spell that will be over by the time a
        saved model is used. Where they do not, it can gain only because the truth has changed.
        """
        doubt = 1 - self.cluster.worth()
        lifetime = min(shares.costs[0], shares.costs[self._shared])
        for model in range(self._count - 1):
            if shares.costs[model] < lifetime:
                shares.costs[model] += doubt * (lifetime - shares.costs[model])

    def _lead_of_start(self) -> float:
        """A warm start leads until the fits are determined, must then earn its share, and goes."""
        age = self.cluster.pace.seen / (2 * self._dimension + 4)  # the fits are determined at 1
        if not self.is_warm or age > 20:
            return -_BARRED
        if age < 1:
            return _HEAD_START * (1 - age * age)
        return -_HEAD_START * (age - 1) / 19

    def remember(self, store: Store, name: str) -> None:
        self.past.remember(store, f"{name}.past")
        self.node.remember(store, f"{name}.node")
        self.cluster.remember(store, f"{name}.cluster")
        self._sign = store.number(f"{name}.sign", self._sign)
        self._rounds = store.whole(f"{name}.rounds", self._rounds)
        self._samples = store.whole(f"{name}.samples", self._samples) % _REVIEW_EVERY
        self.read_model(self._count - 1, self.start)
        self.is_warm = any(self.start)
