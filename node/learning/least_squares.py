"""Clustered adapt-then-combine on least-squares statistics S, the moments of z = (x, d).

adapt     Ψ_k = λ S_k + Σ_{l∈in(k)} c_lk z_l z_lᵀ
combine   S_k = Σ_{l∈in(k)} a_lk Ψ_l
estimate  w_k solves the normal equations in S_k

This file follows a sample through a round. Each part that it calls has a file of its own:

    screen, rare    whether the sample is learned
    fits            S, with each memory
    vetting         whether the node's samples belong in the cluster's S at all
    blend           which fits to believe
    pull            how other clusters move the estimate
    confidence      the status and the interval of an answer

ψ holds each part's values, one part after another.
"""

import math
from typing import Any

from ...protocol import answers
from ...protocol.control import Learning
from .blend import Blend
from .confidence import Confidence
from .fits import Fits
from .floats import UNKNOWN, Vector, vector
from .memories import LONG, OWN_LIFETIME, handicaps
from .observation import observation_of
from .pull import Pull
from .rare import RareRows
from .screen import SCREEN_WIDTH, Screen
from .store import Store
from .update import Inbox, Row, Update
from .vetting import Vetting

_WARMING = answers.WARMING


class LeastSquares(Update):
    def __init__(self, w: Vector, learning: Learning, tau: float) -> None:
        super().__init__(w)
        dimension, intercept = self.dimension, learning.intercept
        self._fits = Fits(dimension, learning)
        if self._fits.is_auto:
            next, later = handicaps(learning)
            self._blend, self._long_model = Blend(w, next, later, OWN_LIFETIME), LONG
        else:
            self._blend, self._long_model = Blend(w, [0.0], [0.0], 1), 0
        self._screen = Screen(dimension, 2 * dimension) if learning.screen else None
        observation = observation_of(learning)
        self._has_inputs = observation.has_inputs
        self._had_rows = False  # in this round
        self._rare = RareRows(dimension, intercept)
        # Learned clusters vet their neighbours themselves, and vetting needs each node's own model.
        can_vet = observation.suffices_alone and not learning.learned
        vets = self._fits.is_auto and learning.screen and can_vet
        self._vetting = Vetting(dimension, intercept) if vets else None
        self._pull = Pull(dimension, tau, not learning.learned)
        self._confidence = Confidence(dimension, learning.coverage)

        self._blend_at = self._fits.width
        self._pull_at = self._blend_at + self._blend.cluster.width
        self._confidence_at = self._pull_at + self._pull.width
        self._screen_at = self._confidence_at + self._confidence.width
        self._vetting_at = self._screen_at + (SCREEN_WIDTH if learning.screen else 0)
        self.width = self._vetting_at + (0 if self._vetting is None else self._vetting.width)

    def assess(self, values: Vector, at: int) -> None:
        if self._is_warming(values, at):
            self.status, self.half_width = _WARMING, UNKNOWN
            return
        excess = self._confidence.excess(values, at) if self._has_inputs else 0.0
        self.status = self._confidence.extent.status_at(excess)
        self.half_width = self._blend.past.half_width * (1 + excess)

    def _is_usable(self) -> bool:
        return self._confidence.samples >= 2 * self.dimension or self._blend.is_warm

    def _is_warming(self, values: Vector, at: int) -> bool:
        """A fit with hardly more samples than weights is usable only among those samples."""
        samples, fit = self._confidence.samples, self._fits.cluster.long
        if self._is_usable():
            return False
        if samples == 0 and self._pull.is_pulling():
            return not any(self.w)
        if samples < self.dimension or not self._has_inputs:
            return True
        x = values[at : at + self.dimension]
        return not self._fits.solver.leverage(fit, x) * fit.mass <= samples

    def adapt(self, rows: list[Row], outside: Inbox, psi: Vector) -> None:
        screen, self._had_rows = self._screen, len(rows) > 0
        if not self._fits.is_auto:
            self._fits.forget_a_round(self._waiting_rows())
        if screen is None:
            for row in rows:
                self._learn(row, True, True)
        else:
            screen.screened = False
            for row in rows:
                for admitted in screen.bounds.admit(row):
                    self._screen_and_learn(screen, admitted)
        self._pull.follow(outside)
        self._write(psi)

    def _screen_and_learn(self, screen: Screen, row: Row) -> None:
        if not row.in_bounds:
            self._admit_if_rare(screen, row)
        error = row.z[self.dimension]
        for j in range(self.dimension):
            error -= self._blend.past.models[self._long_model, j] * row.z[j]
        error = abs(error)
        if not screen.is_ordinary(row, error):
            # A larger error is to be expected at inputs that were seldom seen.
            error /= math.sqrt(1 + self._fits.solver.leverage(self._fits.cluster.long, row.z))
        accepted = screen.accepts(row, error)
        self._learn(row, accepted, screen.plausible)

    def _admit_if_rare(self, screen: Screen, row: Row) -> None:
        earlier = self._rare.vouched_for(row, screen, self._fits.cluster.long)
        if earlier:
            row.in_bounds = True
            screen.bounds.widen(row)
            for kept in earlier:
                self._add_to_fits(kept, True)

    def _learn(self, row: Row, accepted: bool, plausible: bool) -> None:
        """An accepted row is always plausible. One that is neither is learned by no fit."""
        if row.own and row.in_bounds:
            self._blend.past.score(row)
            if self._confidence.samples >= self.dimension or self._blend.is_warm:
                self._confidence.note_errors(self._blend, self._belongs())
        if row.own and plausible:
            self._blend.record(accepted and not self._is_outlier())
            if self._vetting is not None:
                self._vetting.note_sample()
        if plausible:
            self._add_to_fits(row, accepted)

    def _add_to_fits(self, row: Row, accepted: bool) -> None:
        fits = self._fits
        accepted = accepted and not (row.own and self._is_outlier())
        if not fits.is_auto:
            if accepted:
                fits.cluster.long.add(row.z, row.weight)
                self._confidence.note_learned(row, True)
            return
        if accepted:
            fits.cluster.add_longer(row.z, row.weight)
        # The shorter shared fits can be outvoted, so they take more, while the node belongs.
        if accepted or self._belongs():
            fits.cluster.add_shorter(row.z, row.weight)
        if row.own:
            fits.own.add_longer(row.z, 1.0)
            fits.own.add_shorter(row.z, 1.0)
        self._confidence.note_learned(row, accepted)

    def _is_outlier(self) -> bool:
        return self._vetting is not None and self._vetting.is_outlier

    def _belongs(self) -> bool:
        return not self._is_outlier() and not (self._screen is not None and self._screen.suspect)

    def _write(self, psi: Vector) -> None:
        self._fits.write(psi)
        self._blend.cluster.write(psi, self._blend_at)
        self._pull.write(psi, self._pull_at)
        self._confidence.write(psi, self._confidence_at)
        if self._screen is not None:
            self._screen.write(psi, self._screen_at)
        if self._vetting is not None:
            self._vetting.write(psi, self._vetting_at, self._fits.own.lifetime)

    def combine(self, inside: Inbox) -> None:
        fits, blend, vetting = self._fits, self._blend, self._vetting
        for entry in range(1, inside.count):
            if not self._is_sound(inside, entry):
                inside.drop(entry)
        if vetting is not None and vetting.starts_era(
            inside, self._vetting_at, fits.own.lifetime, fits.own.medium
        ):
            fits.cluster.restart_from(fits.own, 1.0 if self._belongs() else 0.0)
            self._confidence.restart(self._belongs())
        elif inside.count > 1:
            self._pool(inside)
        fits.solve(blend.past, blend.start)
        if self._confidence.samples < self.dimension:
            self._solve_with_waiting_rows()
        has_news = self._had_rows or inside.count > 1 or self._pull.is_pulling()
        blend.end_round(has_news)
        knows = self._confidence.samples > 0 or blend.is_warm
        for result in range(blend.estimate, blend.shared_lasting + 1):
            self._pull.apply(blend.past, result, knows)
        blend.past.end_round(self._confidence.half_width(blend), has_news, self._is_usable())
        blend.read_model(blend.estimate, self.w)

    def _is_sound(self, inside: Inbox, entry: int) -> bool:
        screen, vetting = self._screen, self._vetting
        return (
            self._fits.is_sound(inside, entry)
            and self._blend.cluster.is_sound(inside, entry, self._blend_at)
            and self._pull.is_sound(inside, entry, self._pull_at)
            and self._confidence.is_sound(inside, entry, self._confidence_at)
            and (screen is None or screen.is_sound(inside, entry, self._screen_at))
            and (vetting is None or vetting.is_sound(inside, entry, self._vetting_at))
        )

    def _pool(self, inside: Inbox) -> None:
        self._fits.pool(inside)
        self._blend.cluster.pool(inside, self._blend_at)
        self._pull.pool(inside, self._pull_at)
        self._confidence.pool(inside, self._confidence_at)
        if self._screen is not None:
            self._screen.pool(inside, self._screen_at)

    def _waiting_rows(self) -> list[Row]:
        return [] if self._screen is None else self._screen.bounds.waiting()

    def _solve_with_waiting_rows(self) -> None:
        """Rows that the screen cannot vouch for yet are better than no model at all.

        They make a calibration from two points work, and stay out of the fits.
        """
        waiting, fits = self._waiting_rows(), self._fits
        if self._confidence.samples + len(waiting) < self.dimension:
            return
        fits.scratch.copy(fits.cluster.long)
        for row in waiting:
            fits.scratch.add(row.z, 1.0)
        fits.solver.begin(fits.scratch)
        fits.solver.solve(fits.scratch, self._blend.start)
        for model in range(self._blend.estimate - 1):
            self._blend.past.set_model(model, fits.solver.w)

    def implied(self, inside: Inbox, entry: int, w: Vector) -> bool:
        if not self._is_sound(inside, entry):
            return False
        self._fits.implied(inside, entry, w)
        return True

    def screened(self) -> bool:
        return self._screen is not None and self._screen.screened

    def is_suspect(self) -> bool:
        if self._vetting is not None and self._vetting.is_suspect():
            return True
        return self._screen is not None and self._screen.suspect

    def findings(self) -> dict[str, Any]:
        lasting, fleet = vector(self.dimension), vector(self.dimension)
        self._blend.read_model(self._blend.lasting, lasting)
        self._blend.read_model(self._blend.shared_lasting, fleet)
        samples = self._confidence.samples + len(self._waiting_rows())
        has_model = samples >= self.dimension or self._blend.is_warm or self._pull.is_pulling()
        models = {"lasting": list(lasting), "fleet": list(fleet), "warming": not has_model}
        return models | self._confidence.findings(self._waiting_rows())

    def remember(self, store: Store) -> None:
        self._fits.remember(store)
        self._blend.remember(store, "auto" if self._fits.is_auto else "fixed")
        self._pull.remember(store)
        self._had_rows = store.flag("had_rows", self._had_rows)
        self._confidence.remember(store)
        if self._screen is not None:
            self._screen.remember(store)
            self._rare.remember(store)
        if self._vetting is not None:
            self._vetting.remember(store)
