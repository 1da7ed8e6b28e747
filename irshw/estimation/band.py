"""One receiver's complex readings at many frequencies, fitted with one factorisation.

The channels of one receiver share its outliers and its gain over time. Any weighted sum of their
readings is a channel too, so the robust fit runs once, on the strongest such sum. One ridge
regression then fits all channels to the corrected readings.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Indices, Real, States
from irshw.estimation.design import Design, centred_table, states_used
from irshw.estimation.fit import Fit, robust_fit
from irshw.estimation.gain import Clock, repeat_pairs
from irshw.estimation.noise import FEWEST_REPEATS, MEDIAN_SQUARE, OUTLIER, Flags, Noise, residuals
from irshw.estimation.ridge import Regression, ridge

_SHARED_PASSES = 5
"""Of the fit of all channels, for its prior variance and for outliers at single frequencies."""
_SETTLED = 0.3
"""A further pass would change its variances by less than this, in nepers."""
_MARGIN = 4.0
"""The median of a few repeats seldom understates their variance by more than this factor."""


def fit_band(patterns: States, values: Complex, tables: Complex, clock: Clock | None) -> list[Fit]:
    """The fits of one receiver's (M, C) complex readings."""
    strongest = _strongest_sum(values)
    lead = robust_fit(patterns, strongest, tables[0], clock=clock)
    design = Design(patterns, tables[0])
    learned = np.array([lead.noise.along, lead.noise.across])
    jitter = np.minimum(learned, _most_jitter(strongest, design.labels))
    factor = (lead.gain.factor * _jitter_factors(lead, strongest, jitter))[:, None]
    unit = float(np.sqrt(np.median(np.mean(np.abs(values / factor) ** 2, axis=1)))) or 1.0
    steady = values / factor / unit
    found, predicted, spread, scales, hit, used = _regress(design, steady, factor[:, 0], lead, unit)
    fits = []
    centres, hs = design.channel(found.mean * unit)
    # What jitter did to the strongest sum stays in each channel, by its share of the power.
    shares = np.median(np.abs(steady) ** 2, axis=0)
    shares *= jitter.sum() / (learned.sum() or 1) / (shares.sum() or 1)
    # Jitter is no better known than the strongest sum could tell it from the surface's effect.
    inflation = jitter.any() * lead.spread / lead.noise.variance(np.abs(lead.predicted) ** 2, 2)
    for channel, gamma in enumerate(tables):
        scale, shift = _table_change(patterns, tables[0], gamma)
        h, size = hs[:, channel], scales[channel] * unit**2
        variance = found.variance[1:] * size / abs(design.scale) ** 2
        variance = np.maximum(variance, shares[channel] * lead.variance) * abs(scale) ** 2
        expected = predicted[:, channel] * lead.gain.factor * unit
        own = Noise(used * size / 2, *jitter)
        jittered = inflation * own.variance(np.abs(expected) ** 2, 2)
        fits.append(
            Fit(
                complex(centres[channel] + shift * h.sum()),
                h * scale,
                variance,
                np.zeros_like(h),
                np.zeros_like(h),
                float(np.mean(np.abs(h * scale) ** 2 + variance)),
                float(found.uncertainty[-1] * size),
                own,
                0.0,
                lead.gain,
                lead.outliers | hit[:, channel],
                expected,
                np.maximum(jittered, spread[:, 0] * np.abs(factor[:, 0]) ** 2 * size / 2),
                expected,
            )
        )
    return fits


class _Shared(NamedTuple):
    found: Regression
    predicted: Complex
    """(M, C) each reading as the others predict it."""
    spread: Real
    """(M, 1) the variance about that, which each channel's scale multiplies."""
    scales: Real
    hit: Flags
    """(M, C) outliers at single frequencies."""
    noise: float


def _regress(design: Design, steady: Complex, factor: Complex, lead: Fit, unit: float) -> _Shared:
    """Fit all channels' readings, which were divided by `factor` and `unit`."""
    features = design.features[np.append(design.labels, -1)]
    shape = np.append(np.abs(factor) ** 2 * ~lead.outliers, 0)
    noise = 2 * (lead.noise.floor + lead.misfit) / unit**2
    prior = np.full(features.shape[1], float(np.mean(np.abs(lead.h) ** 2 + lead.variance)))
    prior *= abs(design.scale / unit) ** 2 / steady.shape[1]
    targets, prior[0] = np.vstack([steady, steady.mean(axis=0)]), 100.0
    for _ in range(_SHARED_PASSES):
        weights = shape / noise + 1e-6
        found = ridge(features, targets, weights, prior)
        predicted = (targets - found.misses)[:-1]
        spread = (noise / np.abs(factor) ** 2 + found.uncertainty[:-1])[:, None]
        distance = np.abs(steady - predicted) ** 2 / spread
        scales = np.median(distance[~lead.outliers], axis=0) / np.log(2) + 1e-9
        # A burst may hit single frequencies of a sweep. Their predictions stand in for them.
        hit = 2 * distance / scales > OUTLIER[2] + 2 * np.log(steady.shape[1])
        targets[:-1] = np.where(hit, predicted, steady)
        known = max(float(np.sum(1 - found.variance[1:] / prior[1:])), 1e-9)
        assumed = prior[1]
        prior[1:] = np.sum(np.abs(found.mean[1:]) ** 2) / steady.shape[1] / known + 1e-30
        used, noise = noise, max(noise * float(scales.mean()), 1e-12)
        changes = np.log([prior[1] / assumed, noise / used])
        if np.abs(changes).max() < _SETTLED and not hit[~lead.outliers].any():
            break
    return _Shared(found, predicted, spread, scales, hit, used)


def _strongest_sum(values: Complex) -> Complex:
    """The readings along their principal axis. Each counts alike, so that bursts cannot turn it."""
    rows = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
    axis = rows.conj().T @ rows[:, np.abs(rows).sum(axis=0).argmax()]
    for _ in range(8):
        axis = rows.conj().T @ (rows @ axis)
        axis /= np.linalg.norm(axis) or 1
    return np.asarray(values @ axis)


def _jitter_factors(fit: Fit, values: Complex, jitter: Real) -> Complex:
    """Each reading's own factor, as far as its residual is due to jitter of these variances."""
    misses = residuals(values, fit.predicted, fit.spread[0]) * ~fit.outliers
    gain, phase = jitter[:, None] * np.abs(fit.predicted) * misses / fit.spread
    return np.asarray(np.exp(gain + 1j * phase))


def _most_jitter(values: Complex, labels: Indices) -> Real:
    """The variances of log level and of phase that repeated patterns allow.

    Beside a strong direct path, a fit can take coupling or rounding for jitter. To remove that
    would remove the surface's effect from every frequency.
    """
    earlier, later = repeat_pairs(values, labels)
    if len(later) < FEWEST_REPEATS:
        return np.full(2, np.inf)
    changes = np.log(values[later] / values[earlier])
    squares = np.median([changes.real**2, changes.imag**2], axis=1)
    return np.asarray(_MARGIN * squares / 2 / MEDIAN_SQUARE)


def _table_change(patterns: States, old: Complex, new: Complex) -> tuple[complex, complex]:
    """The scale and shift for which old = scale · new + shift, on the states that were used."""
    if np.array_equal(old, new):
        return 1.0, 0.0
    used = states_used(patterns)
    before, after = centred_table(old)[used], centred_table(new)[used]
    scale = (before[-1] - before[0]) / ((after[-1] - after[0]) or np.inf)
    return complex(scale), complex(before[0] - scale * after[0])
