"""Refreshes an earlier calibration, and measures only as much as has changed.

    h_n = a·earlier_n·exp(j·tilt and curvature) + further waves + remainder

It opens with patterns around the earlier beam. If one gain carries the earlier predictions over to
these readings, the earlier model stands. Otherwise the earlier channel becomes the envelope of a
wave, which is what a moved antenna makes of it, and the sparse method goes on from there.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError
from irshw.estimation.checks import Checks
from irshw.estimation.draws import blurred
from irshw.estimation.earlier import Earlier
from irshw.estimation.method import Problem
from irshw.estimation.methods.sparse import AIM, Sparse
from irshw.estimation.model import Model
from irshw.estimation.observations import centred_table
from irshw.estimation.posterior import Posterior
from irshw.estimation.waves.dictionary import Aperture, Wave
from irshw.estimation.waves.pursuit import Hypotheses

_BLURS = (0.6, 1.2, 2.0, 3.0)
"""Strong and weak patterns together tell the surface's part from the direct path."""
_CYCLES = 4
"""Each goes through the blurs and repeats its last pattern, which makes 20 readings."""


class Refresh(Sparse):
    spends_budget = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        shapes = [model.steps.shape for model in problem.earlier]
        if shapes != [(problem.groups, len(problem.gamma))] * problem.channels:
            raise InputError(
                "a refresh needs an earlier calibration of the same surface and channels",
                "Name one, with --from or `start_from`.",
            )
        self._earlier = [
            Earlier(model, centred_table(gamma))
            for model, gamma in zip(problem.earlier, problem.tables, strict=True)
        ]
        self._hints: dict[int, tuple[Wave, ...]] = {}

    def _grid(self) -> Aperture:
        """Groups are taken for a row. No wave fits them then, but the earlier channel does."""
        return super()._grid() if self.problem.layout else Aperture(1, self.problem.groups)

    def _hint(self, channel: int) -> tuple[Wave, ...]:
        if channel not in self._hints:
            self._hints[channel] = self._earlier[channel].waves(self._aperture)
        return self._hints[channel]

    def _opening(self) -> States:
        rng, patterns = self._rng(0), []
        for turn in range(_CYCLES):
            for place, blur in enumerate(np.roll(_BLURS, turn)):
                earlier = self._earlier[self._guides[(turn + place) % len(self._guides)]]
                # An in-phase model says nothing of patterns that aim aside.
                aim = 0 if earlier.model.kind == "in-phase" else AIM
                phase = np.angle(earlier.beam) + aim * rng.uniform(-1, 1)
                patterns.append(blurred(earlier.h, earlier.table, blur, phase, rng))
            patterns.append(patterns[-1])
        return np.array(patterns)

    def _check(self, channel: int, found: Hypotheses, rng: np.random.Generator) -> States:
        if (earlier := self._earlier[channel]).gain(found.best):
            return blurred(earlier.h, earlier.table, 0.5, np.angle(earlier.beam), rng)
        return super()._check(channel, found, rng)

    def _is_good(self, channel: int, found: Hypotheses) -> bool:
        return bool(self._earlier[channel].gain(found.best)) or super()._is_good(channel, found)

    def _model(self, channel: int, posterior: Posterior, checks: Checks) -> Model:
        fresh, earlier = super()._model(channel, posterior, checks), self.problem.earlier[channel]
        if not (gain := self._earlier[channel].gain(posterior)):
            return fresh
        quality = replace(
            earlier.quality,
            noise=earlier.quality.noise and abs(gain) * earlier.quality.noise,
            prediction_error_db=fresh.quality.prediction_error_db,
            set_aside=fresh.quality.set_aside,
            overload=earlier.quality.overload and abs(gain) * earlier.quality.overload,
            phase_drift_deg=None,
            gain_drift_db=None,
        )
        # The receiver's phase carries over only if both runs measured it.
        lost_phase = earlier.kind == "complex" and self.problem.kind == "power"
        return replace(
            earlier,
            kind="relative" if lost_phase else earlier.kind,
            base=gain * earlier.base,
            steps=gain * earlier.steps,
            errors=abs(gain) * earlier.errors,
            base_error=abs(gain) * earlier.base_error,
            centre_error=abs(gain) * earlier.centre_error,
            quality=quality,
        )
