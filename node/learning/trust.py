"""Learned clusters: node k combines only with the neighbours l that share its model.

ψ is the update's, followed by a summary of the node's own evidence (evidence.py). With D_k(w) the
misfit of w to that evidence, and J(w) = D_k(w) + D_l(w), a link has two tests:

    one model   min J ≤ what chance explains
    a sound ψ   J(ψ_l) ≤ max(J(ψ_k), min J + what the learner's fluctuation explains)

So a ψ is taken if it is about right, or at least better than the node's own. J is convex, so a
false ψ cannot drag an estimate away bit by bit. For the round, the links that pass get the weights

    a_lk · min(1, 3 σ_k² / σ_l²),  scaled with a_kk to a sum of 1.
"""

from collections.abc import Sequence

from .borrowing import Borrowing
from .evidence import Evidence
from .floats import Vector, vector
from .frozen import Frozen
from .opinion import Opinion
from .store import Store
from .summary import Stack, Summary, chance
from .update import Inbox, Row, Update

# A neighbour held in less regard than this, which takes 60 times the node's noise variance, has a
# bad round. With more, sensors of another make would be cast out; with less, broken ones would not.
_NOISY = 0.05
# So has one whose ψ is so many times past the limit. Nearer to 1, a sound neighbour that lags
# would be distrusted; further from it, a false ψ would be left out but never reported.
_FALSE = 4.0
# The authority of a frozen sensor's evidence. With more, nodes without references would borrow it.
_FROZEN_AUTHORITY = 0.1
# A ψ may be so many wobbles off. With fewer, LMS's own noise would break links; with more, a
# larger lie would pass.
_WOBBLES = 6.0


class Trust:
    def __init__(self, update: Update, neighbours: int) -> None:
        dimension = update.dimension
        self._update = update
        self._evidence = Evidence(dimension)
        self.frozen = Frozen(dimension)
        self._borrowing = Borrowing(dimension)
        self._summary = Summary(dimension)  # the one that the node sends and judges by
        self._own_summary = Summary(dimension)
        self.width = self._summary.width  # floats in ψ
        self.opinions = [Opinion(dimension) for _ in range(neighbours)]
        # A link is dropped on strong evidence, and taken back only when that is gone.
        self._apart, self._together = chance(dimension, 10), chance(dimension, 3)
        self._stack = Stack(dimension, 2 * dimension)
        self._own_w, self._their_w = vector(dimension), vector(dimension)
        self._step, self._zeros = vector(dimension), vector(dimension)

    def learn(self, rows: list[Row], inside: Inbox, psi: Vector) -> None:
        """Once the update has written its part of ψ, add the summary."""
        update = self._update
        if rows:
            first = rows[0]
            self.frozen.watch(first.z)
        update.implied(inside, 0, self._step)
        for j in range(update.dimension):
            self._step[j] -= update.w[j]
        self._evidence.learn(rows, self._step, self._own_summary)
        if self.frozen.is_frozen():
            self._own_summary.authority *= _FROZEN_AUTHORITY
        if self._evidence.is_current() or self._summary.authority == 0:
            self._summary.copy(self._own_summary)
        else:
            self._summary.fade()
        self._summary.write(psi, update.width)

    def weigh(self, inside: Inbox) -> None:
        """Judge each neighbour that was heard, and set this round's weights."""
        self._update.implied(inside, 0, self._own_w)
        total = inside.weights[0]
        for entry in range(1, inside.count):
            opinion = self.opinions[entry - 1]
            opinion.offers = False
            share = self._judge(opinion, inside, entry) if inside.has(entry) else 0.0
            inside.weights[entry] *= share
            total += inside.weights[entry]
            if share == 0:
                inside.drop(entry)
        if total > 0:
            for entry in range(inside.count):
                inside.weights[entry] /= total
        else:
            inside.weights[0] = 1.0
        self._borrowing.choose(self._summary, self.opinions)

    def _judge(self, opinion: Opinion, inside: Inbox, entry: int) -> float:
        """Update the opinion of one neighbour, and give the share of a_lk that it keeps."""
        mine, theirs = self._summary, opinion.summary
        theirs.read(inside.table, inside.rows[entry], self._update.width)
        conflict = self._stack.conflict(mine, theirs)
        opinion.agrees = conflict <= (self._apart if opinion.agrees else self._together)
        has_evidence = theirs.authority > 0
        if has_evidence and self._evidence.is_current():
            opinion.agreed = opinion.agrees
        if not self._update.implied(inside, entry, self._their_w):
            opinion.note_round(False)
            return 0.0

        slack = self._apart + _WOBBLES * mine.wobble
        own_here, own_there = mine.misfit(self._own_w), theirs.misfit(self._own_w)
        their_here, their_there = mine.misfit(self._their_w), theirs.misfit(self._their_w)
        jointly = (their_here + their_there - conflict) / max(
            slack, own_here + own_there - conflict
        )
        # Forged evidence can flatter any ψ, but cannot hide one that is worse than no model.
        here = their_here / (max(mine.misfit(self._zeros), own_here) + slack)
        is_sound = jointly <= 1 and here <= 1
        is_false = not (jointly <= _FALSE and here <= _FALSE)
        regard = mine.regard_for(theirs)
        is_noisy = has_evidence and regard < _NOISY
        opinion.note_round(opinion.agrees and not is_false and not is_noisy)

        if has_evidence and opinion.agreed and not self._evidence.is_current():
            # Its ψ must fit the summary that came with it.
            opinion.offers = their_there <= _FALSE * max(slack, own_there)
        if opinion.trusted and is_sound and not self._evidence.is_starting():
            return regard
        return 0.0

    def remember(self, store: Store, neighbours: Sequence[str]) -> None:
        self._evidence.remember(store)
        self.frozen.remember(store)
        self._borrowing.remember(store)
        self._summary.remember(store, "card")
        for opinion, neighbour in zip(self.opinions, neighbours, strict=True):
            opinion.remember(store, neighbour)
