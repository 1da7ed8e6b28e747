"""What one receiver's readings of some random patterns say of noise and of the surface's effect.

Each pattern is visited twice, far apart, and read several times at each visit. Neighbouring
readings differ by the noise, two visits by noise and drift, and patterns by the effect as well.
Variances are of amplitudes, and are means over the frequencies of a band.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real, States, power_of, signal_of, to_db

_STEPS_DB = (3.0, 2.0, 1.0, 0.5, 0.25, 0.2, 0.1)
_NEPERS_PER_DB = np.log(10) / 20
_OUTLYING = 7
"""Times the upper quartile of the residuals, which makes about 7σ of Gaussian noise."""
_FALSE_EFFECT = 3e-4
"""How often noise passes for an effect, in each of up to four tests."""
_CLEAR = 6
"""Two levels this many σ apart can be told from one reading."""


def step_db(readings: Complex | Real) -> float:
    """The step to which levels are rounded, or 0."""
    levels = np.unique(to_db(power_of(readings)).round(4))
    levels = levels[levels > to_db(0)]
    for step in _STEPS_DB if len(levels) else ():
        # A few whole numbers may all be even by chance.
        believable = step <= 1 or len(levels) >= 6
        if believable and np.abs(levels - step * np.rint(levels / step)).max() < 1e-3:
            return step
    return 0.0


def without_outliers(readings: Complex | Real) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """(…, reading, F) as amplitudes, with medians in place of outliers; and where those were."""
    values = signal_of(readings)
    middle = np.median(values.real, axis=-2, keepdims=True)
    if np.iscomplexobj(values):
        middle = middle + 1j * np.median(values.imag, axis=-2, keepdims=True)
    misses, level = np.abs(values - middle), np.abs(middle)
    over = tuple(range(values.ndim - 1))
    # Noise may be the same at all levels, or grow with them. An outlier is far out either way.
    share = np.quantile(misses / np.maximum(level, 1e-30), 0.75, axis=over)
    share = np.clip(share, step_db(readings) * _NEPERS_PER_DB / 4 + 1e-6, 1)
    outlying = misses > _OUTLYING * np.maximum(np.quantile(misses, 0.75, axis=over), share * level)
    return np.where(outlying, middle, values), outlying


@dataclass(frozen=True, eq=False)
class Survey:
    patterns: States
    readings: Complex | Real
    """(visit, pattern, reading, frequency)"""
    wait: float
    """Seconds that each pattern was given before its readings."""

    @cached_property
    def _screened(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        return without_outliers(self.readings)

    @cached_property
    def step_db(self) -> float:
        return step_db(self.readings)

    @property
    def outliers(self) -> int:
        """Lone ones. A surface that settles late spoils a visit's first readings instead."""
        hit = np.asarray(self._screened[1].any(axis=-1))
        return int(np.sum(hit[..., 1:-1] & ~hit[..., :-2] & ~hit[..., 2:]))

    @cached_property
    def levels(self) -> Real:
        """(pattern, frequency) mean amplitudes."""
        return np.asarray(np.abs(self._screened[0]).mean(axis=(0, 2)))

    @property
    def strong(self) -> States:
        return np.asarray(self.patterns[self.levels.mean(axis=1).argmax()])

    @cached_property
    def _noises(self) -> tuple[Real, Real]:
        """(F,) variances along the reading and across it."""
        values = self._screened[0]
        changes = np.diff(values, axis=2) * np.exp(-1j * np.angle(values.mean(2, keepdims=True)))
        along, across = (np.mean(x**2, axis=(0, 1, 2)) / 2 for x in (changes.real, changes.imag))
        # Rounding does not show between equal readings, but it is in each of them.
        rounding = (self.step_db * _NEPERS_PER_DB) ** 2 / 12 * np.mean(self.levels**2, axis=0)
        return np.maximum(along, rounding), across

    @property
    def noise(self) -> float:
        """The power of one reading's noise, half of which moves its amplitude."""
        return 2 * float(self._noises[0].mean())

    @property
    def jitter(self) -> float:
        """The power by which phase jitter moves one reading, beyond what the noise does."""
        along, across = self._noises
        return max(float(np.mean(across - along)), 0.0)

    @cached_property
    def effect(self) -> float:
        """The power by which random patterns move the channel, or 0 if noise could explain it.

        Amplitudes show half of it, and are blind to a drift of phase.
        """
        values = self._screened[0]
        from_amplitudes = 2 * _excess(np.abs(values).mean(axis=2))
        return max(from_amplitudes, _excess(values.mean(axis=2)))

    @property
    def least_effect(self) -> float:
        """The smallest that would have shown through the noise."""
        _, count, readings, _ = self.readings.shape
        return self.noise / int(readings) * (_threshold(count) - 1) / 2

    @property
    def clear_frequency(self) -> int | None:
        """The first at which a single reading tells the weakest pattern from the strongest."""
        clear = np.ptp(self.levels, axis=0) > _CLEAR * np.sqrt(self._noises[0])
        return int(clear.argmax()) if clear.any() else None

    def tolerance(self, frequency: int) -> float:
        """How far noise may take one amplitude."""
        return 4 * float(np.sqrt(self._noises[0][frequency]))

    def transitions(self, frequency: int) -> Iterator[tuple[States, float, float]]:
        """Back and forth between the extremes: a pattern, the level before it, and its own."""
        levels = self.levels[:, frequency]
        weak, strong = int(levels.argmin()), int(levels.argmax())
        for old, new in [(strong, weak), (weak, strong)] * 3:
            yield self.patterns[new], levels[old], levels[new]


def is_noise(held: Complex | Real) -> bool:
    """Noise changes from one reading to the next by as much as it is large, unless averaged."""
    values = held if np.iscomplexobj(held) else held**2  # powers scatter more than amplitudes
    return bool(np.mean(np.abs(np.diff(values, axis=0)) ** 2) >= 0.4 * np.mean(np.abs(values) ** 2))


def _excess(visits: NDArray[Any]) -> float:
    """The variance between patterns, less that between two visits, if Fisher's test finds any."""
    between = 2 * visits.mean(axis=0).var(axis=0, ddof=1).mean()
    within = visits.var(axis=0, ddof=1).mean()
    significant = between > within * _threshold(visits.shape[1])
    beyond_rounding = between > (1e-9 * np.abs(visits).mean()) ** 2
    return float(between - within) / 2 if significant and beyond_rounding else 0.0


def _threshold(patterns: int) -> float:
    from scipy.special import fdtri

    # Jitter moves a reading one way only, and a whole sweep at once. So neither the two parts of a
    # complex number nor the frequencies count as degrees of freedom.
    return float(fdtri(patterns - 1, patterns, 1 - _FALSE_EFFECT))
