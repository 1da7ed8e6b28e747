"""How readings scatter about their predictions, and which of them are outliers.

    variance along a reading  = floor + along  · |prediction|² + inflation · uncertainty
    variance across a reading = floor + across · |prediction|² + inflation · uncertainty

The floor is the receiver's noise. Jitter of gain and coarse steps of level act along a reading, and
jitter of phase across it. `uncertainty` is the variance that the caller's model claims for its
prediction, and `inflation` corrects that claim. Amplitudes have only the part along.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real, power_of

Flags = NDArray[np.bool_]

NOISE_FLOOR = 1e-6
"""The least noise assumed, over the rms reading. It keeps noise-free readings well conditioned."""

OUTLIER = {1: 16.0, 2: 20.0}
"""The squared distance of an outlier, by number of parts. Noise exceeds it once in 20,000."""

FEWEST_REPEATS = 6
"""Readings of repeated patterns from which the noise can be told apart from a model's errors."""

_FIRM_TIE = 100.0
"""Without them, noise and inflation change by the same factor, to within one part in this many."""
MEDIAN_SQUARE = 0.455
"""The median of a squared standard normal variable."""
_CLIP, _CLIPPED_MEAN = 4.0, 0.92
"""Squared residuals are clipped at first, so that a fifth may be outliers; and their mean then."""
_CLIPPED_PASSES, _TRIMMED_PASSES = 3, 2
_SIGNIFICANT = 10.0
"""The χ² by which noise that grows with level must fit better. Chance does that once in 1,000."""
_POLAR = 20.0
"""Above this ratio of power to variance, a reading's angle means something."""
_ROUND_STEP = np.log(10) / 80
"""A quarter of a dB, in log amplitude. Coarse receivers step by multiples of it."""


@dataclass(frozen=True)
class Noise:
    """Variances of one real part of a reading."""

    floor: float
    along: float = 0.0
    across: float = 0.0

    def variance(self, power: Real, parts: int = 1) -> Real:
        """(parts, M) for readings of the given power."""
        return np.asarray(self.floor + np.outer([self.along, self.across][:parts], power))


@dataclass(frozen=True, eq=False)
class Screening:
    noise: Noise
    inflation: float
    variance: Real
    """(parts, M) of each residual, from noise and uncertainty together."""
    outliers: Flags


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


def screen(
    values: Complex | Real,
    predicted: Complex | Real,
    uncertainty: Real | float = 0.0,
    before: Noise | None = None,
    *,
    borrowed: Real | float = 0.0,
    leverage: Real | float = 0.0,
    coarse: float = 0.0,
    tied: bool = False,
) -> Screening:
    """Learn the noise of (M,) complex readings or amplitudes, and flag the outliers.

    `uncertainty` is the variance of each real part of a prediction, (M,) or (parts, M). `before`
    is the noise that it was computed from. Where a prediction rests on other readings of the same
    pattern, `borrowed` is the share of one reading's noise variance that it takes from them.
    `leverage` is the share of each miss that the prediction has soaked up.
    `coarse` is the result of `rounding`. If `tied`, the model is as unsure as its noise implies.
    """
    power = power_of(np.asarray(predicted, dtype=np.complex128))
    least = NOISE_FLOOR**2 * (float(np.mean(power) or np.mean(np.abs(values) ** 2)) or 1.0)
    before = before or Noise(max(float(np.median(np.abs(values - predicted) ** 2)), least))
    unsure = np.atleast_2d(uncertainty)
    squares = residuals(values, predicted, before.floor + unsure[0]) ** 2 / (1 - leverage)
    parts = len(squares)
    terms = np.zeros((4, *squares.shape))
    terms[0], terms[1], terms[2, 0], terms[3, 1:] = 1, unsure, power, power
    terms[[0, 2, 3]] *= 1 + borrowed
    # Only repeated patterns tell noise from a model that is less sure than it claims.
    tied = tied or int(np.count_nonzero(np.atleast_2d(borrowed)[0])) < FEWEST_REPEATS
    # A coarse receiver often repeats itself exactly, though it is no more exact for that.
    squares[0] = np.where(squares[0] < coarse * power / 4, coarse * power, squares[0])
    sizes = np.array([before.floor, 1.0, before.along, before.across])
    sizes = _fit_sizes(squares, terms, sizes, least, _FIRM_TIE if tied else 1.0)
    variance = np.tensordot(sizes, terms, 1)
    outliers = (squares / variance).sum(axis=0) > OUTLIER[parts]
    floor, inflation, along, across = map(float, sizes)
    return Screening(Noise(floor, along, across), inflation, variance, outliers)


def robust_mean(values: Complex | Real) -> tuple[Complex | Real, Flags]:
    """The mean of repeated readings, (M,) or (M, C), without its outliers; and which those were."""
    table = values.reshape(len(values), -1)
    distance = np.sum(np.abs(table - median(table)) ** 2, axis=1)
    # A few readings tell their own scatter only roughly, so the limit widens for them.
    limit = OUTLIER[1] / MEDIAN_SQUARE * (1 + 16 / len(values)) * np.median(distance)
    # A coarse receiver often repeats itself exactly. Its next step is no outlier.
    coarse = 0.1 * np.sum(np.abs(median(table)) ** 2) * (limit == 0)
    outliers = distance > max(limit, coarse)
    return values[~outliers].mean(axis=0), outliers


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


def _fit_sizes(squares: Real, terms: Real, sizes: Real, least: float, tie: float) -> Real:
    """Fit the squared residuals as Σ sizes · terms, by Fisher scoring."""
    parts = len(squares)
    # Where noise and uncertainty cannot be told apart, they change by the same factor.
    means = terms.mean(axis=(1, 2)) * [1, 0, 1, 1]
    growth = means / (means @ sizes)
    together = tie * (growth - [0, 1, 0, 0])
    sizes = _raised(squares, terms, sizes)
    optional = range(2, 2 + parts)
    for turn in range(_CLIPPED_PASSES + _TRIMMED_PASSES):
        variance = np.tensordot(sizes, terms, 1)
        distance = squares / variance
        choices = [tuple(optional)]
        if turn < _CLIPPED_PASSES:
            kept = np.ones(distance.shape[1], dtype=bool)
            distance = np.minimum(distance, _CLIP) / _CLIPPED_MEAN
        else:
            kept = distance.sum(axis=0) <= OUTLIER[parts]
        if turn == _CLIPPED_PASSES + _TRIMMED_PASSES - 1:
            choices = [c for count in range(parts + 1) for c in combinations(optional, count)]
        alike = together / max(sizes[1], growth @ sizes)
        rows = np.vstack([(terms / variance)[..., kept].reshape(4, -1).T, alike])
        found = _best_choice(rows, np.append(distance[:, kept], 0), choices)
        sizes = np.maximum(found, [max(least, 1e-3 * sizes[0]), 1e-3 * sizes[1], 0, 0])
    return sizes


def _raised(squares: Real, terms: Real, sizes: Real) -> Real:
    """Clipped residuals let sizes fall fast but rise slowly, so start from above."""
    variance = np.tensordot(sizes, terms, 1)
    factors = np.ones(len(sizes))
    for part, distance in enumerate(squares / variance):
        order = np.argsort(distance)
        shares = np.cumsum((terms[:, part] / variance[part])[:, order], axis=1)
        middle = (shares >= shares[:, -1:] / 2).argmax(axis=1)
        factors = np.maximum(factors, distance[order[middle]] / MEDIAN_SQUARE)
    return np.asarray(sizes * np.where(factors > 2, factors, 1))


def _best_choice(rows: Real, target: Real, choices: list[tuple[int, ...]]) -> Real:
    """Non-negative least squares on the first two columns and the best choice of others."""
    from scipy.optimize import nnls

    norms = np.linalg.norm(rows, axis=0) + 1e-300
    best, sizes = np.inf, np.zeros(len(norms))
    for choice in choices:
        used = [0, 1, *choice]
        found, misfit = nnls(rows[:, used] / norms[used], target, maxiter=100)
        # A squared standard normal variable has a variance of 2.
        if (cost := misfit**2 / 2 + _SIGNIFICANT * len(choice)) < best:
            best, sizes = cost, np.zeros(len(norms))
            sizes[used] = found / norms[used]
    return sizes
