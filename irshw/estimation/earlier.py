"""An earlier calibration of one channel: whether it still holds, and what it suggests if not."""

import numpy as np

from irshw.arrays import Complex, Real
from irshw.estimation.model import Model
from irshw.estimation.observations import Observations
from irshw.estimation.posterior import Posterior
from irshw.estimation.waves.dictionary import Aperture, Wave
from irshw.estimation.waves.pursuit import pursue

_SLACK = 2.5
"""The misfit of 20 readings is seldom this many times what noise and earlier errors explain."""
_UNMODELLED = 0.05
"""The share of the elements' power that a linear model errors anyway, through coupling."""
_MOST_MISFIT = 0.4
"""Of the elements' power. With more, the readings are too noisy to confirm anything."""
_SAME_LEVEL = 0.02
"""About 0.2 dB."""
_HIGHEST_GAIN = 1.1
"""No beam gains by turning away, so only a rise that could hide such a loss counts as a change."""
_NEGLIGIBLE_DB = 0.1
_SIGNIFICANT = 12.0
"""The log likelihood by which a fit of a dozen free parameters seldom beats the truth."""
_IMAGINED = 96


class Earlier:
    def __init__(self, model: Model, table: Complex) -> None:
        """`table` is centred."""
        self.model, self.table, in_phase = model, table, model.kind == "in-phase"
        self.best = model.best()
        model = model.near(self.best)
        self.centre = complex(model.base + model.steps.mean(axis=1).sum())
        self.halved = in_phase and not table.imag.any()
        """Whether only the real part of h is known. Four states show both parts of it."""
        self.h: Complex = model.steps @ table.conj() / len(table) * (1 + in_phase - self.halved)
        self.beam = complex(self.centre + table[self.best] @ self.h)
        errors = np.sum(np.nan_to_num(model.errors) ** 2) / np.sum(np.abs(table - table[0]) ** 2)
        self._error = float(errors) * (1 + in_phase)
        self._power = float(np.vdot(self.h, self.h).real) * (1 + self.halved)
        """This and `_error` are what h and its errors add to the variance of a random pattern."""

    def waves(self, aperture: Aperture) -> tuple[Wave, ...]:
        """The channel as the envelope of one wave, or none where half of it stays unknown."""
        h = self._completed(aperture) if self.halved else self.h
        if not h.any():
            return ()
        shape = np.zeros(len(aperture.basis))
        return (Wave(aperture, 1, shape, h / np.sqrt(np.mean(np.abs(h) ** 2))),)

    def gain(self, now: Posterior) -> complex | None:
        """The factor with which the model predicts the readings of `now`. None if it cannot."""
        seen, trusted = now.seen, ~now.outliers
        patterns, measured = (
            seen.patterns[trusted],
            (seen.values / now.estimate.gain.factor)[trusted],
        )
        fitted, predicted = now.sums(patterns), self.centre + self.table[patterns] @ self.h
        if self.model.kind != "in-phase":
            predicted = self.model.predict(patterns)
        parts = seen.parts if self.model.kind == "complex" else 1
        if parts == 1:
            measured, predicted, fitted = np.abs(measured), np.abs(predicted), np.abs(fitted)
        if not (gain := np.vdot(predicted, measured) / (np.vdot(predicted, predicted).real or 1)):
            return None

        def variance(errors: Complex | Real) -> float:
            """Of complex errors, of which these hold one part or both."""
            return float(np.sum(np.abs(errors / gain) ** 2) * 2 / parts / max(len(errors), 1))

        repeats = (patterns[1:] == patterns[:-1]).all(axis=1)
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
        moved = misfit > least * np.exp(2 * _SIGNIFICANT / parts / len(patterns))
        kept = abs(now.sums(self.best[None])[0] / now.beam)
        if moved and kept < 10 ** (-_NEGLIGIBLE_DB / 20):
            return None
        return complex(gain * now.estimate.gain.latest)

    def _completed(self, aperture: Aperture) -> Complex:
        """h with the imaginary part of the waves that fit its real part, or zeros if none do.

        Beside a strong centre, the amplitudes of imagined patterns hold just that real part.
        """
        patterns = np.random.default_rng(0).integers(len(self.table), size=(_IMAGINED, len(self.h)))
        levels = 10 * np.sqrt(self._power) + self.table.real[patterns] @ self.h.real
        times = np.arange(_IMAGINED)
        found = pursue(
            Observations(patterns.astype(np.uint8), levels, self.table, times, None, aperture)
        )
        if not found.settled:
            return np.zeros_like(self.h)
        estimate = found.best.estimate
        smooth = estimate.smooth * np.exp(-1j * np.angle(estimate.centre))
        return np.asarray(self.h.real + 1j * smooth.imag)
