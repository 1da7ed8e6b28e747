"""The channel near one pattern, learnt from readings of a few changes to it.

    y = θ[0] + Σ x[p]·θ[p],   x[p] = 1 where change p is made, and else 0

The calibration gives a Gaussian prior on θ. A complex reading measures y along 1 and along j. A
power measures it along y's own phase, which is not known, so that fit runs from several starts.
Residuals have Student's t distribution, so that a burst counts for little. The unit of amplitude
is the rms change that one group makes.
"""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Indices, Real
from irshw.estimation.nulling.readings import Batch, median

_STARTS = 8
_ITERATIONS = 10
_FREEDOM = 4
"""Of the t distribution: the usual choice for data with a few gross errors."""
_JITTER = 0.03
"""The error that grows with the level, as a share of it. Rounding to whole dB makes this much."""
_OUTLIER = 8.0
"""In standard deviations. A reading this far off has less than a tenth of the usual weight."""
_MAD_TO_SIGMA = 1.48


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian over θ for each channel. It also serves as the prior."""

    mean: Complex
    """(C, P + 1)"""
    covariance: Real
    """(C, 2P + 2, 2P + 2), over the real parts and then the imaginary ones."""
    noise: Real
    """(C,) the standard deviation of a reading along one direction."""
    outliers: Indices
    """The readings that lie so far off that they hardly count."""

    def variance(self, rows: Real) -> Real:
        """(M, P + 1) rows of 1 and x, to the (M,) variance of y, as a mean over the channels."""
        size = self.mean.shape[1]
        both = (self.covariance[:, :size, :size] + self.covariance[:, size:, size:]).mean(axis=0)
        return np.asarray(((rows @ both) * rows).sum(axis=1))

    def draw(self, count: int, rng: np.random.Generator) -> Complex:
        """(count, C, P + 1)"""
        normal = rng.standard_normal((*self.covariance.shape[:2], count))
        parts = (np.linalg.cholesky(self.covariance) @ normal).transpose(2, 0, 1)
        return np.asarray(self.mean + _joined(parts))


def fit(
    prior: Posterior, rows: Real, read: Batch, earlier: Posterior | None, rng: np.random.Generator
) -> Posterior:
    values, loudness = read.values, read.loudness
    theta = _starts(prior, rows, values, earlier, rng)
    precision = np.linalg.inv(prior.covariance)
    if np.iscomplexobj(values):
        rows, values = np.tile(rows, (2, 1)), np.append(values, values, axis=0)
        loudness = np.tile(loudness, 2)
    # The fit absorbs some of the noise, the more so the fewer the readings.
    inflation = _MAD_TO_SIGMA * np.sqrt(1 + 2 * rows.shape[1] / len(rows))
    for turn in range(_ITERATIONS + 1):
        slopes, residuals, levels = _linearised(theta, rows, values.T)
        noise = np.maximum(inflation * np.median(abs(residuals) / loudness, axis=-1), prior.noise)
        variances = (noise[..., None] * loudness) ** 2 + (_JITTER * levels) ** 2
        weights = (_FREEDOM + 1) / (_FREEDOM * variances + residuals**2)
        weighted = slopes.swapaxes(-1, -2) * weights[..., None, :]
        information = precision + weighted @ slopes
        away = _split(theta - prior.mean)[..., None]
        if turn < _ITERATIONS:
            pull = weighted @ residuals[..., None] - precision @ away
            theta = theta + _joined(np.linalg.solve(information, pull)[..., 0])
    misfit = np.log(variances) + (_FREEDOM + 1) * np.log1p(residuals**2 / variances / _FREEDOM)
    cost = misfit.sum(axis=-1) + (away * (precision @ away)).sum(axis=(-1, -2))
    best = cost.argmin(axis=0), np.arange(len(prior.mean))
    distances = (residuals**2 / variances)[best].mean(axis=0)
    outliers = np.flatnonzero(distances > _OUTLIER**2) % len(read.values)
    return Posterior(theta[best], np.linalg.inv(information[best]), noise[best], outliers)


def _starts(
    prior: Posterior,
    rows: Real,
    values: Complex | Real,
    earlier: Posterior | None,
    rng: np.random.Generator,
) -> Complex:
    """(starts, C, P + 1)"""
    if np.iscomplexobj(values):
        theta = prior.mean.copy()
        theta[:, 0] += median(values - rows @ theta.T)
        return (earlier.mean if earlier else theta)[None]
    theta = prior.draw(_STARTS, rng)
    # Each start puts the middle of the patterns that were read in another direction from zero.
    turns = np.exp(2j * np.pi * (np.arange(_STARTS) + rng.random()) / _STARTS)
    theta[..., 0] += turns[:, None] * np.median(values, axis=0) - theta @ rows.mean(axis=0)
    if earlier is None:
        return theta
    return np.concatenate([earlier.mean[None], earlier.draw(2, rng), theta[::3]])


def _linearised(theta: Complex, rows: Real, values: Complex | Real) -> tuple[Real, Real, Real]:
    """The slopes, residuals and amplitudes of the readings, each along its own direction."""
    y = theta @ rows.T
    if np.iscomplexobj(values):
        along = np.broadcast_to(np.repeat([1, 1j], len(rows) // 2), y.shape)
        residuals = ((values - y) * along.conj()).real
    else:
        along, residuals = np.exp(1j * np.angle(y)), values - abs(y)
    slopes = np.concatenate([along.real[..., None] * rows, along.imag[..., None] * rows], axis=-1)
    return slopes, residuals, np.minimum(abs(y), abs(values))


def _split(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag], axis=-1)


def _joined(parts: Real) -> Complex:
    real, imaginary = np.split(parts, 2, axis=-1)
    return np.asarray(real + 1j * imaginary)
