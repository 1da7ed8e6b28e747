"""Fits waves to a channel whose elements have been measured one by one.

    measured[n] = Σ_k wave_k[n] + r[n] + error[n],    r[n] ~ CN(0, remainder)

The real and the imaginary part of each error have their own variance, since powers show one far
better than the other. The waves then serve as a prior, which averages noise across the surface.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from irshw.arrays import Complex, Real
from irshw.estimation.waves.dictionary import MOST_WAVES, SEARCHED, Aperture, Wave
from irshw.estimation.waves.screening import linear_scores, shortlist

_BEYOND_LUCK = 16.0
"""The χ² that a wave must explain beyond the luckiest of the grid, for its further parameters."""
_FEWEST_ELEMENTS = 24
"""Per wave. Fewer could be fitted by anything."""
_STEPS = 6
_PROMISING = 0.6
"""Refining cannot save a wave that pays less than this share of its price on the grid."""
_LONGEST_STEP = 0.6
"""Rms change of a wave's phase in one step, in radians. Beyond it the linearisation fails."""
_LEAST_REMAINDER = 0.01
"""Of the waves' power."""


@dataclass(frozen=True, eq=False)
class Image:
    """Arrays of shape (2, N) hold the real and the imaginary parts."""

    values: Real
    variances: Real

    @classmethod
    def without_prior(
        cls, h: Complex, variances: Real, prior_mean: Complex | float, prior_variance: Real | float
    ) -> Self:
        """What the readings alone say, given a posterior and the prior that went into it."""
        learned = np.clip(1 - variances / prior_variance, 1e-6, 1)
        return cls(
            _parts(prior_mean + 0 * h) + _parts(h - prior_mean) / learned, variances / learned
        )

    def given(self, waves: "WaveFit") -> tuple[Complex, Real]:
        """The posterior mean, and the variances of its parts."""
        kept = waves.variance / (waves.variance + self.variances)
        shift = kept * (self.values - _parts(waves.smooth))
        return waves.smooth + shift[0] + 1j * shift[1], kept * self.variances


@dataclass(frozen=True, eq=False)
class WaveFit:
    waves: tuple[Wave, ...]
    smooth: Complex
    """(N,) the sum of the waves."""
    remainder: float
    uncertainty: float
    """The variance of each part of `smooth`."""
    cost: float
    """Minus twice the log posterior."""

    @property
    def variance(self) -> float:
        """Of each part of an element's channel about `smooth`."""
        return self.remainder / 2 + self.uncertainty

    @property
    def share(self) -> float:
        """The part of the channel's power that is in the waves."""
        power = float(np.mean(np.abs(self.smooth) ** 2))
        return power / (power + self.remainder)


def fit_waves(aperture: Aperture, image: Image) -> WaveFit:
    """As many waves as stand out, which may be none."""
    pairs = np.vstack([aperture.curvatures, -aperture.curvatures])
    price = 2 * np.log(4 * aperture.size * len(pairs)) + _BEYOND_LUCK
    found = _refined(aperture, image, ())
    while len(found.waves) < min(MOST_WAVES, aperture.size // _FEWEST_ELEMENTS):
        weights = 1 / (image.variances + found.remainder / 2)
        pull = weights * (image.values - _parts(found.smooth))
        back = pull[0] - 1j * pull[1]
        scores = linear_scores(aperture, back[None], np.ones(1, dtype=complex), pairs)
        shape, total = shortlist(aperture, scores, 1), weights.mean(axis=0).sum()
        amplitude = complex(aperture.fields(shape)[0] @ back).conjugate() / total
        if abs(amplitude) ** 2 * total < _PROMISING * price:
            break
        wave = Wave(amplitude, np.pad(shape[0], (0, len(aperture.basis) - SEARCHED)))
        larger = _refined(aperture, image, (*found.waves, wave))
        if larger.cost + price > found.cost:
            break
        found = larger
    return found


def _refined(aperture: Aperture, image: Image, waves: tuple[Wave, ...]) -> WaveFit:
    """Gauss-Newton steps on all waves together, with the remainder learned in between."""
    basis, uncertainty, count = aperture.basis, 0.0, len(waves)
    deviations = np.tile(np.append([1, 1], aperture.deviations), count)
    for step in range(_STEPS + 1):
        fields = [wave.amplitude * aperture.field(wave) for wave in waves]
        smooth = sum(fields, np.zeros(aperture.size, dtype=np.complex128))
        misses = image.values - _parts(smooth)
        least = _LEAST_REMAINDER * float(np.mean(np.abs(smooth) ** 2))
        remainder = max(_remainder(misses**2 + uncertainty, image.variances), least)
        variances = image.variances + remainder / 2
        # The amplitude changes by a factor, and the tilts have no preferred value.
        offsets = np.array([np.append(np.zeros(4), wave.shape[2:]) for wave in waves]).ravel()
        if not waves or step == _STEPS:
            break
        slopes = np.vstack([np.vstack([field, 1j * field, field * basis]) for field in fields])
        slopes = np.hstack([slopes.real, slopes.imag])
        weighted = slopes / variances.ravel()
        covariance = np.linalg.inv(weighted @ slopes.T + np.diag(deviations**-2.0))
        change = covariance @ (weighted @ misses.ravel() - offsets / deviations**2)
        uncertainty = float(np.mean(np.sum(covariance @ slopes * slopes, axis=0)))
        parts = change.reshape(count, -1)
        turn = np.sqrt(np.mean(np.abs(parts[:, 2:] @ basis) ** 2, axis=1)).max()
        parts *= _LONGEST_STEP / max(turn, np.abs(parts[:, :2]).max(), _LONGEST_STEP)
        waves = tuple(
            replace(w, amplitude=w.amplitude * np.exp(complex(*p[:2])), shape=w.shape + p[2:])
            for w, p in zip(waves, parts, strict=True)
        )
    cost = np.sum(misses**2 / variances + np.log(variances)) + np.sum((offsets / deviations) ** 2)
    return WaveFit(waves, smooth, remainder, uncertainty, float(cost))


def _remainder(squares: Real, variances: Real) -> float:
    """The complex variance that, beside the errors, makes these squares most likely."""
    part = float(np.median(variances.min(axis=0)))
    for _ in range(6):
        weights = (part + variances.min()) / (part + variances)
        part = max(float(np.average(squares - variances, weights=weights**2)), part / 10)
    # What is less than its own standard error may as well be that large.
    return 2 * max(part, float(np.sqrt(2 / np.sum((part + variances) ** -2.0))))


def _parts(values: Complex) -> Real:
    return np.array([values.real, values.imag])
