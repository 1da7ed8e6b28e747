"""An earlier calibration of one channel: whether it still holds, and what it suggests if not."""

from functools import cached_property

import numpy as np

from irshw.arrays import Complex, Real
from irshw.estimation.model import Model
from irshw.estimation.ridge import Matrix
from irshw.estimation.waves.dictionary import Aperture, Wave
from irshw.estimation.waves.observations import Observations
from irshw.estimation.waves.posterior import Posterior
from irshw.estimation.waves.probing import Beam
from irshw.estimation.waves.pursuit import pursue

_SLACK = 2.5
"""The misfit of 20 readings is seldom this many times what noise and earlier errors explain."""
_UNMODELLED = 0.05
"""The share of the elements' power that a linear model misses anyway, through coupling."""
_MOST_MISFIT = 0.4
"""Of the elements' power. With more, the readings are too noisy to vouch for anything."""
_SAME_LEVEL = 0.02
"""About 0.2 dB."""
_HIGHEST_GAIN = 1.1
"""No beam gains by turning away, so only a rise that could hide such a loss counts as a change."""
_NEGLIGIBLE_DB = 0.1
_SIGNIFICANT = 12.0
"""The log likelihood by which a fit of a dozen free parameters seldom beats the truth."""
_IMAGINED = 96


class Earlier:
    def __init__(self, model: Model, table: Matrix, aperture: Aperture) -> None:
        self.model, self._table, self._aperture = model, table, aperture
        self._centre = complex(model.base + model.steps.mean(axis=1).sum())
        self._h: Complex = model.steps @ table.conj() / len(table)
        in_phase = model.kind == "in-phase"
        self._halved = in_phase and np.isrealobj(table)
        """Whether only the real part of h is known. Four states show both parts of it."""
        if in_phase and not self._halved:
            self._h *= 2
        errors = np.sum(np.nan_to_num(model.errors) ** 2) / np.sum(np.abs(table - table[0]) ** 2)
        self._error = float(errors) * (1 + in_phase)
        self._power = float(np.vdot(self._h, self._h).real) * (1 + self._halved)
        """This and `_error` are what h and its errors add to the variance of a random pattern."""

    @cached_property
    def beam(self) -> Beam:
        return Beam(self._centre, self._h, self._table)

    @cached_property
    def waves(self) -> tuple[Wave, ...]:
        """The channel as the envelope of one wave, or none where half of it stays unknown."""
        h = self._completed() if self._halved else self._h
        if not h.any():
            return ()
        shape = np.zeros(len(self._aperture.basis))
        return (Wave(1, shape, h / np.sqrt(np.mean(np.abs(h) ** 2))),)

    def gain(self, now: Posterior) -> complex | None:
        """The factor with which the model predicts the readings of `now`. None if it cannot."""
        seen, trusted = now.seen, now.trust >= 0.5
        design, fitted = seen.design[trusted], now.rows.sums[trusted]
        measured, predicted = now.rows.values[trusted], self._centre + design @ self._h
        parts = 2 if seen.has_phase and self.model.kind == "complex" else 1
        if parts == 1:
            measured, predicted, fitted = np.abs(measured), np.abs(predicted), np.abs(fitted)
        if not (gain := np.vdot(predicted, measured) / (np.vdot(predicted, predicted).real or 1)):
            return None

        def variance(misses: Complex | Real) -> float:
            """Of complex errors, of which these hold one part or both."""
            return float(np.sum(np.abs(misses / gain) ** 2) * 2 / parts / max(len(misses), 1))

        repeats = (design[1:] == design[:-1]).all(axis=1)
        noise = max(variance(np.diff(measured)[repeats]) / 2, (self.model.quality.noise or 0) ** 2)
        misfit = variance(measured - gain * predicted)
        usual = _SLACK * (noise + self._error) + _UNMODELLED * self._power
        if misfit > min(usual, _MOST_MISFIT * self._power):
            return None
        # In levels alone, a beam that has turned away looks much like a lower gain.
        deviation = np.sqrt(misfit / 2 / np.vdot(predicted, predicted).real)
        overrated = 10 ** ((self.model.quality.expected_loss_db or 0) / 20) - 1
        lowest = 1 - _SAME_LEVEL - 3 * deviation - overrated
        if parts == 1 and not lowest <= abs(gain) <= _HIGHEST_GAIN + 3 * deviation:
            return None
        # A small tilt hides in the misfit, but not from a fit that looks for it.
        least = max(variance(measured - fitted), noise + self._error / 4)
        moved = misfit > least * np.exp(2 * _SIGNIFICANT / parts / len(design))
        beam = Beam.of(now, self._table)
        kept = beam.level(self.model.best()) / beam.level(beam.pattern)
        if moved and kept < 10 ** (-_NEGLIGIBLE_DB / 20):
            return None
        return complex(gain * now.estimate.gains[-1])

    def _completed(self) -> Complex:
        """h with the imaginary part of the waves that fit its real part, or zeros if none do.

        Beside a strong centre, the amplitudes of imagined patterns hold just that real part.
        """
        design = np.random.default_rng(0).choice(self._table, (_IMAGINED, len(self._h)))
        levels = 10 * np.sqrt(self._power) + design @ self._h.real
        found = pursue(Observations(self._aperture, design, levels))
        if not found.settled:
            return np.zeros_like(self._h)
        smooth = found.best.smooth * np.exp(-1j * np.angle(found.best.estimate.centre))
        return np.asarray(self._h.real + 1j * smooth.imag)
