"""What befell each amplitude: noise, the link's gain at the time, and outliers.

    amplitude[m] = gain[m] · |sum[m]| + noise[m]

The noise is learned from repeated patterns, so it owes nothing to the fit. Steps of the gain and
outliers are found against predictions that did not use the reading in question.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from irshw.arrays import Indices, Real
from irshw.estimation.climb.repeats import Repeats
from irshw.estimation.gain import Gain, find_steps
from irshw.estimation.noise import MEDIAN_SQUARE, OUTLIER, Flags, Noise, rounding

_PROMPT = 48
"""Within so many readings, drift cannot explain why a repeat differs."""
_NEIGHBOURS = 31
"""A reading stands out only if it does so among this many. Else the model is at fault."""


@dataclass(frozen=True, eq=False)
class Disturbance:
    noise: Noise
    """Of the receiver."""
    floor: float
    """The noise's floor, raised by what the model cannot explain."""
    gain: Gain
    outliers: Flags
    predicted: Real
    """(M,) each amplitude at a gain of 1, from the other readings."""
    uncertainty: Real
    """(M,) the variance of that."""

    @classmethod
    def before_readings(cls, noise: Noise) -> Self:
        return cls(noise, noise.floor, Gain.steady(0), np.zeros(0, bool), np.zeros(0), np.zeros(0))

    @property
    def factor(self) -> Real:
        return self.gain.factor.real

    def variance(self, levels: Real) -> Real:
        """(M,) the noise of each reading, given its amplitude at a gain of 1 and on that scale."""
        return self.floor / self.factor**2 + self.noise.along * levels**2

    def extended(self, predicted: Real, uncertainty: Real) -> Self:
        """With further readings, at the latest gain."""
        steps = np.full(len(predicted), self.gain.steps[-1] if len(self.outliers) else 0)
        return replace(
            self,
            gain=Gain(np.append(self.gain.drift, 0 * steps), np.append(self.gain.steps, steps)),
            outliers=np.append(self.outliers, np.zeros(len(predicted), bool)),
            predicted=np.append(self.predicted, predicted),
            uncertainty=np.append(self.uncertainty, uncertainty),
        )

    def without(self, log_gain: float) -> Self:
        """For a channel that has taken this gain upon itself."""
        return replace(
            self,
            gain=replace(self.gain, steps=self.gain.steps - log_gain),
            predicted=self.predicted * np.exp(log_gain),
            uncertainty=self.uncertainty * np.exp(2 * log_gain),
        )

    def screened(self, amplitudes: Real, earlier: Indices, caution: float) -> Self:
        """With outliers found anew, and steps, which are sought at `caution` times the variance."""
        misses, variance = self.misses(amplitudes)
        # Changes from one miss to the next show a poor model, but hardly a step.
        scatter = _usual(np.diff(misses, prepend=0) ** 2 / 2)
        variance = caution * scatter * variance
        found = replace(
            self, gain=find_steps(amplitudes, self.predicted, variance[None], self.gain)
        )
        distance = found.misses(amplitudes)[0] ** 2
        outliers = distance > OUTLIER[1] * _usual(distance)
        return replace(found, outliers=outliers | found._contradicted(amplitudes, earlier))

    def _contradicted(self, amplitudes: Real, earlier: Indices) -> Flags:
        """Readings that a prompt repeat denies and none confirms. This needs no model."""
        later = np.flatnonzero((earlier >= 0) & (np.arange(len(earlier)) - earlier < _PROMPT))
        pairs = np.array([earlier[later], later])
        noise = (self.noise.variance(amplitudes**2)[0] / self.factor**2)[pairs].sum(axis=0)
        apart = np.diff((amplitudes / self.factor)[pairs], axis=0)[0] ** 2 > 4 * OUTLIER[1] * noise
        contradicted = np.zeros(len(amplitudes), dtype=bool)
        contradicted[pairs[:, apart]] = True
        contradicted[pairs[:, ~apart]] = False
        return contradicted

    def misses(self, amplitudes: Real) -> tuple[Real, Real]:
        """Each reading's miss in standard deviations, and its variance."""
        variance = (self.variance(self.predicted) + self.uncertainty) * self.factor**2
        return (amplitudes - self.factor * self.predicted) / np.sqrt(variance), variance

    def with_noise(self, amplitudes: Real, earlier: Indices) -> Self:
        repeats = Repeats.of(amplitudes, earlier)
        noise = repeats.noise(self.factor, rounding(amplitudes))
        return replace(self, noise=noise, floor=max(self.floor, noise.floor))


def _usual(squares: Real) -> Real:
    """By how much squares that should average 1 exceed that, around each reading."""
    from scipy.ndimage import median_filter

    return np.maximum(median_filter(squares, _NEIGHBOURS, mode="mirror") / MEDIAN_SQUARE, 1)
