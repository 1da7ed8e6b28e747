"""Whether the surface has an effect on the readings, and whether noise could hide one.

Only neighbours in time are compared, so drift that the fit did not follow hardly counts.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Indices, Matrix, Real
from irshw.estimation.checks import Checks
from irshw.estimation.noise import clipped_mean, residuals
from irshw.estimation.posterior import Posterior

_FALSE_ALARM = 3e-4
"""How often noise alone may pass for an effect."""
_CLEAR, _SUGGESTIVE = 3.5, 2.0
"""Standard errors by which readings follow their predictions."""
_BLOCK = 16
"""Readings that are compared with each other."""
_MOST_CREEP = 0.05


class Effect(NamedTuple):
    found: bool
    undecided: bool = False
    """The readings show none, but are too noisy to rule one out."""


def find_effect(posterior: Posterior, checks: Checks) -> Effect:
    """New patterns may move the reading more than repeats do, or move it as predicted.

    The second is the keener test, since a beam lifts even groups that lie far below the noise.
    """
    seen = posterior.seen
    if (seen.values == seen.values[0]).all():
        return Effect(False)
    if _scatters(posterior):
        return Effect(True)
    values, predicted, shares = _predictions(posterior, checks)
    if len(values) < 4:
        return Effect(False, True)
    blocks = (len(values) - 1 - np.arange(len(values))) // _BLOCK
    read, foreseen = _local(values, values, blocks), _local(predicted, values, blocks)
    noise = np.minimum(_scatter(read), _scatter(read - foreseen)) + _creep(posterior)
    noise += 1e-12 * np.mean(np.abs(values) ** 2)
    weights = foreseen / noise
    # The reading that agrees best is left out, as it may be a burst.
    products, variances = (
        np.sum(weights * read, axis=0),
        np.sum(weights**2 * noise, axis=0) * shares,
    )
    others = np.arange(len(values)) != products.argmax()
    agreement = products[others].sum() / np.sqrt(variances[others].sum() + 1e-300)
    if agreement > _CLEAR * (1 + 4 / len(values)):
        return Effect(True)
    deviation, level = np.sqrt(noise.mean()), float(np.abs(values.mean()))
    if seen.parts == 1:  # Noise alone has a mean amplitude of 1.9 deviations.
        level = np.sqrt(max(level**2 - 5 * deviation**2, 0))
    # Groups that add too little scatter to be noticed could still make a beam of this size.
    hidden = deviation * np.sqrt(len(posterior.h)) * (2 / len(values)) ** 0.25
    is_faint = 4 * deviation / np.sqrt(len(values)) < level < 4 * hidden
    return Effect(False, bool(agreement > _SUGGESTIVE or is_faint))


def _scatters(posterior: Posterior) -> bool:
    """Fisher's test of whether a new pattern changes the reading by more than noise does."""
    from scipy.special import fdtri

    seen, estimate, outliers = posterior.seen, posterior.estimate, posterior.outliers
    factor, labels = estimate.gain.factor, seen.distinct.labels
    usable = ~(outliers[1:] | outliers[:-1]) & (labels[1:] != labels[:-1])
    power = np.abs(factor) ** 2 * (
        np.abs(estimate.predicted) ** 2 + estimate.uncertainty.sum(axis=0)
    )
    mean_square, freedom = posterior.scatter
    noise = max(mean_square, 1) * estimate.noise.variance(power, seen.parts)
    if not usable.any() or freedom < 1:
        # Without repeats nothing tells the noise, and the expected loss has to warn instead.
        return bool(usable.any()) and not len(seen.distinct.repeated)
    changes = residuals(seen.values[1:], seen.values[:-1] * factor[1:] / factor[:-1], noise[0, 1:])
    squares = np.mean(changes**2 / (noise[:, 1:] + noise[:, :-1] + _creep(posterior)), axis=0)[
        usable
    ]
    scatter = clipped_mean(squares)
    # Neighbouring changes share a reading, which leaves them 2/3 of their degrees of freedom.
    return bool(scatter > fdtri(seen.parts * len(squares) * 2 / 3, freedom, 1 - _FALSE_ALARM))


def _creep(posterior: Posterior) -> float:
    """What the gain did between two readings is known only to within a share of itself."""
    changes = np.minimum(np.abs(np.diff(posterior.estimate.gain.drift)), _MOST_CREEP)
    return float(np.mean(np.abs(changes * posterior.seen.values[1:]) ** 2)) / 2


def _predictions(posterior: Posterior, checks: Checks) -> tuple[Matrix, Matrix, Real]:
    """The readings at a gain of 1, their predictions, and how often each of these counts.

    Predictions from all other readings count each pair of readings twice, and forecasts once.
    """
    seen, factors = posterior.seen, posterior.estimate.gain.factor
    own, fresh = (
        ~posterior.outliers & ~np.isin(seen.times, checks.times),
        ~checks.outliers(posterior),
    )
    factor = factors[np.searchsorted(seen.times, checks.times[fresh], side="right") - 1]
    values: Matrix = np.append((seen.values / factors)[own], checks.values[fresh] / factor)
    predicted = np.append(posterior.estimate.predicted[own], checks.predicted[fresh] / factor)
    if seen.parts == 1:
        values, predicted = values.real, np.abs(predicted)
    return values, predicted, np.repeat([2.0, 1.0], [own.sum(), fresh.sum()])


def _local(values: Complex | Real, like: Complex | Real, blocks: Indices) -> Real:
    """(parts, M) less their block's mean, along and across the mean of `like`."""

    def means(some: Complex | Real) -> Complex:
        totals = np.bincount(blocks, some.real) + 1j * np.bincount(blocks, some.imag)
        return np.asarray((totals / np.bincount(blocks))[blocks])

    turned = (values - means(values)) * np.exp(-1j * np.angle(means(like)))
    return np.array([turned.real, turned.imag])[: 1 + np.iscomplexobj(values)]


def _scatter(parts: Real) -> Real:
    """(parts, 1) their variance, from the changes between neighbours."""
    return clipped_mean(np.diff(parts) ** 2 / 2)[:, None]
