"""How readings scatter about the model, and which of them are outliers.

    variance along a reading  = floor + along  · |sum|² + misfit
    variance across a reading = floor + across · |sum|² + misfit

The floor is the receiver's noise. Jitter of gain and coarse steps of level act along a reading, and
jitter of phase across it. Amplitudes have only the part along. The misfit is what the sum cannot
describe: unlike noise, it is the same each time that a pattern is read.

The tail is heavy. A reading beyond `OUTLIER` gets the variance that puts it there.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Flags, Real

LEAST_NOISE = 1e-6
"""Over a typical reading. It keeps noise-free readings well conditioned."""
OUTLIER = {1: 9.0, 2: 12.0}
"""A squared distance, by the number of parts. Noise exceeds it once in 400."""
MEDIAN_SQUARE = {1: 0.455, 2: 1.386}
"""The median of that distance."""

_PRICE = 4.0
"""In degrees of freedom."""
_MOST = np.inf, 0.05, 0.15, np.inf
"""Jitter of 2 dB or 22°. More could explain anything."""
_POLAR = 20.0
"""Above this ratio of power to variance, a reading's angle means something."""
_ROUND_STEP = np.log(10) / 80
"""A quarter of a dB, in log amplitude. Coarse receivers step by multiples of it."""


class Noise(NamedTuple):
    """Variances of one real part of a reading."""

    floor: float
    along: float = 0.0
    across: float = 0.0
    misfit: float = 0.0

    def variance(self, power: Real, parts: int = 1) -> Real:
        """(parts, M) between repeats of readings of the given power."""
        return np.asarray(self.floor + np.array([[self.along], [self.across]])[:parts] * power)


def residuals(values: Complex | Real, predicted: Complex | Real, variance: Real | float) -> Real:
    """(parts, ...) along and across the prediction. Their squares add up to |value − prediction|².

    Strong readings are compared in level and angle, so that jitter of phase stays out of the level.
    """
    if not np.iscomplexobj(values):
        return np.asarray((values - predicted).real)[None]
    size, level = np.abs(predicted), np.abs(values)
    turned = values * np.exp(-1j * np.angle(predicted))
    chord = np.copysign(np.sqrt(2 * size * np.maximum(level - turned.real, 0)), turned.imag)
    # Close to the prediction, the chord loses its digits and equals the imaginary part.
    polar = (size**2 > _POLAR * variance) & (np.abs(turned.imag) > 1e-4 * turned.real)
    return np.where(polar, [level - size, chord], [turned.real - size, turned.imag])


def inflation(distances: Real, parts: int) -> float:
    """The factor by which squared distances exceed their due, if most of them do."""
    middle = len(distances) // 2
    return max(float(np.partition(distances, middle)[middle]) / MEDIAN_SQUARE[parts], 1.0)


def trust(distances: Real, parts: int) -> Real:
    """Each reading's usual variance over the one that it gets: 1, or less for an outlier."""
    limit = OUTLIER[parts] * inflation(distances, parts)
    return np.asarray(limit / np.maximum(distances, limit))


def learn_noise(noise: Noise, terms: Real, targets: Real, freedom: Real) -> Noise:
    """One step of Fisher scoring on the restricted likelihood.

    Each of R residuals has some degrees of `freedom`, and shows noise of `targets` times the
    variance that it was given. The (4, R) `terms` say what each field of `Noise` adds to that.
    """
    from scipy.optimize import nnls

    root = np.sqrt(freedom)
    rows = terms * root
    scales = np.sqrt(np.sum(rows**2, axis=1) / (freedom.sum() + 1e-300)) + 1e-300
    if scales[0] < 1e-200:  # no reading is trusted
        return noise
    # One imagined residual keeps the floor. The last row puts a price on each other term, so that
    # the floor takes what readings cannot assign.
    prior = [[0.3, 0, 0, 0], [0, 0.01, 0.01, 0.01]]
    matrix = np.vstack([rows.T / scales, prior])
    targets = np.append(root * targets, [0.3 * noise.floor * scales[0], -_PRICE / 0.01])
    found = nnls(matrix, targets, maxiter=100)[0] / scales
    bounded = np.minimum(found, _MOST)
    bounded[0] += (found - bounded) @ scales / scales[0]
    return Noise(*bounded.tolist())


def outlying(repeats: Complex | Real, noise: Real | float = 0.0) -> Flags:
    """Which of a few repeats, along the first axis, lie over 5 deviations from their median.

    `noise` is the least deviation. A coarse receiver often repeats itself exactly, so its next
    step of 1 dB is no outlier either.
    """
    middle = median(repeats)
    errors = np.abs(repeats - middle)
    deviation = np.median(errors, axis=0) / np.sqrt(MEDIAN_SQUARE[1])
    return np.asarray(errors > 5 * np.maximum(deviation, np.maximum(noise, 0.028 * np.abs(middle))))


def clipped_mean(squares: Real) -> Real:
    """Along the last axis. A glitch makes a few large squares, and a real difference many."""
    highest = np.quantile(squares, 0.9, axis=-1, keepdims=True)
    return np.asarray(np.minimum(squares, highest).mean(axis=-1) / 0.84)


def robust_mean(repeats: Complex | Real) -> tuple[Complex | Real, Flags]:
    """The mean of (M, ...) repeats without their outliers, and which those were."""
    outliers = outlying(repeats)
    return repeats.mean(axis=0, where=~outliers), outliers


def rounding(values: Complex | Real) -> float:
    """What a receiver's steps of level add to `Noise.along`, or 0 if the readings show no steps."""
    levels = np.sort(np.log(np.abs(values[values != 0])))
    gaps = np.diff(levels)
    steps = gaps[gaps > 1e-6]
    if not 0 < len(steps) < 0.8 * len(gaps):
        return 0.0
    # A tie shifts all later levels, so only most gaps are whole steps.
    step = float(np.quantile(steps, 0.25, method="lower"))
    whole = np.count_nonzero(_is_whole(steps / step))
    # A strong direct path leaves too few levels to show a grid, but a round step still shows it.
    is_round = step >= _ROUND_STEP / 2 and _is_whole(step / _ROUND_STEP)
    return step**2 / 12 if whole >= max(0.75 * len(steps), 1 if is_round else 3) else 0.0


def _is_whole(ratio: Real | float) -> Flags:
    return np.asarray(np.abs(ratio - np.rint(ratio)) < 1e-3)


def median(values: Complex | Real, axis: int = 0) -> Complex | Real:
    """Of complex values, that of each part."""
    if np.iscomplexobj(values):
        return np.asarray(np.median(values.real, axis) + 1j * np.median(values.imag, axis))
    return np.asarray(np.median(values.real, axis))
