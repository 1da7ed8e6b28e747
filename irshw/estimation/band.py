"""One receiver's complex readings at many frequencies, fitted with one factorisation.

The channels of one receiver share its outliers and its gain over time. Any weighted sum of their
readings is a channel too, so the robust fit runs once, on the strongest such sum. One ridge
regression then fits all channels to the corrected readings.
"""

import numpy as np

from irshw.arrays import Complex, States
from irshw.estimation.design import Design, centred_table, states_used
from irshw.estimation.fit import Fit, robust_fit
from irshw.estimation.gain import Clock
from irshw.estimation.noise import OUTLIER, Noise, residuals
from irshw.estimation.ridge import ridge

_SHARED_PASSES = 5
"""Of the fit of all channels, for its prior variance and for outliers at single frequencies."""
_SETTLED = 0.3
"""A further pass would change its variances by less than this, in nepers."""


def fit_band(patterns: States, values: Complex, tables: Complex, clock: Clock | None) -> list[Fit]:
    """The fits of one receiver's (M, C) complex readings."""
    strongest = _strongest_sum(values)
    lead = robust_fit(patterns, strongest, tables[0], clock=clock)
    factor = (lead.gain.factor * _jitter(lead, strongest))[:, None]
    unit = float(np.sqrt(np.median(np.mean(np.abs(values / factor) ** 2, axis=1)))) or 1.0
    steady = values / factor / unit
    design = Design(patterns, tables[0])
    features = design.features[np.append(design.labels, -1)]
    shape = np.append(np.abs(factor[:, 0]) ** 2 * ~lead.outliers, 0)
    noise = 2 * (lead.noise.floor + lead.misfit) / unit**2
    prior = np.full(features.shape[1], float(np.mean(np.abs(lead.h) ** 2 + lead.variance)))
    prior *= abs(design.scale / unit) ** 2 / len(tables)
    targets, prior[0] = np.vstack([steady, steady.mean(axis=0)]), 100.0
    for _ in range(_SHARED_PASSES):
        weights = shape / noise + 1e-6
        found = ridge(features, targets, weights, prior)
        predicted = (targets - found.misses)[:-1]
        spread = (noise / np.abs(factor[:, 0]) ** 2 + found.uncertainty[:-1])[:, None]
        distance = np.abs(steady - predicted) ** 2 / spread
        scales = np.median(distance[~lead.outliers], axis=0) / np.log(2) + 1e-9
        # A burst may hit single frequencies of a sweep. Their predictions stand in for them.
        hit = 2 * distance / scales > OUTLIER[2] + 2 * np.log(len(tables))
        targets[:-1] = np.where(hit, predicted, steady)
        known = max(float(np.sum(1 - found.variance[1:] / prior[1:])), 1e-9)
        assumed = prior[1]
        prior[1:] = np.sum(np.abs(found.mean[1:]) ** 2) / len(tables) / known + 1e-30
        used, noise = noise, max(noise * float(scales.mean()), 1e-12)
        changes = np.log([prior[1] / assumed, noise / used])
        if np.abs(changes).max() < _SETTLED and not hit[~lead.outliers].any():
            break
    fits = []
    centres, hs = design.channel(found.mean * unit)
    for channel, gamma in enumerate(tables):
        scale, shift = _table_change(patterns, tables[0], gamma)
        h, size = hs[:, channel], scales[channel] * unit**2
        variance = found.variance[1:] * size * abs(scale / design.scale) ** 2
        expected = predicted[:, channel] * factor[:, 0] * unit
        fits.append(
            Fit(
                complex(centres[channel] + shift * h.sum()),
                h * scale,
                variance,
                np.zeros_like(h),
                np.zeros_like(h),
                float(np.mean(np.abs(h * scale) ** 2 + variance)),
                float(found.uncertainty[-1] * size),
                Noise(used * size / 2),
                0.0,
                lead.gain,
                lead.outliers | hit[:, channel],
                expected,
                np.tile(spread[:, 0] * np.abs(factor[:, 0]) ** 2 * size / 2, (2, 1)),
                expected,
            )
        )
    return fits


def _strongest_sum(values: Complex) -> Complex:
    """The readings along their principal axis. Each counts alike, so that bursts cannot turn it."""
    rows = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
    axis = rows.conj().T @ rows[:, np.abs(rows).sum(axis=0).argmax()]
    for _ in range(8):
        axis = rows.conj().T @ (rows @ axis)
        axis /= np.linalg.norm(axis) or 1
    return np.asarray(values @ axis)


def _jitter(fit: Fit, values: Complex) -> Complex:
    """Each reading's own factor, as far as its residual is due to jitter."""
    misses = residuals(values, fit.predicted, fit.spread[0]) * ~fit.outliers
    sizes = np.array([[fit.noise.along], [fit.noise.across]])
    gain, phase = sizes * np.abs(fit.predicted) * misses / fit.spread
    return np.asarray(np.exp(gain + 1j * phase))


def _table_change(patterns: States, old: Complex, new: Complex) -> tuple[complex, complex]:
    """The scale and shift for which old = scale · new + shift, on the states that were used."""
    if np.array_equal(old, new):
        return 1.0, 0.0
    used = states_used(patterns)
    before, after = centred_table(old)[used], centred_table(new)[used]
    scale = (before[-1] - before[0]) / ((after[-1] - after[0]) or np.inf)
    return complex(scale), complex(before[0] - scale * after[0])
