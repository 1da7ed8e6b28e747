"""The standard error of a measured gain. Twice it covers the truth in 95 % of measurements.

The scatter comes from leaving out one turn at a time (the jackknife), so drift that hits both
levels cancels. To that is added what no repeat averages away: a receiver's steps of level, the
noise's own power in a weak reading, and the drift from one reading to the next.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, stdtrit

from irshw.arrays import Real, amplitudes, power_of, to_db
from irshw.beamforming.turns import ALL_ZERO, Turns
from irshw.estimation.noise import rounding

DB_PER_NEPER = 20 / np.log(10)
_MOST_NOISE = 0.9
"""The largest share of a level that is put down to noise. It gives an error of 10 dB."""


def widening(count: float) -> float:
    """Student's factor on an error that was estimated from so few readings."""
    return float(stdtrit(max(count - 1, 1), float(ndtr(2))) / 2)


def gain_error_db(
    turns: Turns, level: Callable[[Real], Real], baseline: Real | float | None = None
) -> Real:
    """Of the chosen pattern's `level` over all-zero's, or over a `baseline` without each turn."""
    count, patterns, _ = turns.values.shape
    kept = turns.kept[:, ALL_ZERO:]
    powers = power_of(turns.values[:, ALL_ZERO:]) * kept
    others = level((powers.sum(axis=0) - powers) / np.maximum(kept.sum(axis=0) - kept, 1))
    if baseline is not None:
        others[:, 0] = baseline
    # Scaled so that they scatter as single readings do.
    levels = (count - 1) * to_db(others)
    scatter = np.std(levels[:, 1] - levels[:, 0], axis=0, ddof=1) / np.sqrt(count)
    scatter *= widening(kept.sum(axis=0).mean(axis=1).min())
    step = DB_PER_NEPER**2 * rounding(amplitudes(turns.values).ravel())
    unaveraged = np.maximum(step - levels.var(axis=0), 0).sum(axis=0)
    # A calibration can take jitter for noise, but noise would show in every pattern's scatter.
    shown = 4 * amplitudes(powers).var(axis=0, where=kept).min(axis=0)
    noise = level(np.minimum(turns.noise, shown)) / np.maximum(others.mean(axis=0), 1e-300)
    lifted = np.ptp(to_db(1 - np.minimum(noise, _MOST_NOISE)), axis=0)
    drift = np.abs(np.polyfit(patterns * np.arange(count), levels[:, 1], 1)[0])
    return np.asarray(np.sqrt(scatter**2 + unaveraged + lifted**2 + drift**2))
