"""Weighted ridge regression, with each row also predicted from all the others.

    targets = features @ x + noise,    noise[p] ~ N(0, 1 / weights[p]),    x[d] ~ N(0, prior[d])

A row's leverage l is the share of its own noise in its fitted value. Leaving the row out divides
its residual by 1 − l, so one factorisation gives all leave-one-out predictions. It also serves any
number of columns of targets. Problems too large to factorise are solved by conjugate gradients.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real, times

LARGEST_FACTORISED = 1500
"""Of the smaller side of the features. Here a factorisation takes about half a second."""

_SIMULATIONS = 16
"""Made-up problems that are solved beside the real one, to find its variances to within 25 %."""
_MOST_ITERATIONS = 60
_TOLERANCE = 1e-5
"""Of the gradient, over its first value. Single precision allows little more."""

Matrix = NDArray[Any]
"""Real where the states lie on a line, and single precision where it is large."""


@dataclass(frozen=True, eq=False)
class Regression:
    mean: Complex
    """(D, C)"""
    variance: Real
    """(D,)"""
    misses: Complex
    """(P, C) each target less its prediction from the other rows."""
    uncertainty: Real
    """(P,) the variance of that prediction."""


def ridge(features: Matrix, targets: Complex, weights: Real, prior: Real) -> Regression:
    """(P, D) features and (P, C) targets. All weights must be above zero."""
    if min(features.shape) > LARGEST_FACTORISED:
        return _iterate(features, targets, weights, prior)
    root, spread = np.sqrt(weights), np.sqrt(prior)
    scaled = features * root[:, None]
    scaled *= spread
    solve = _by_rows if len(features) <= len(prior) else _by_columns
    mean, variance, residual, kept = solve(scaled, root[:, None] * targets)
    return Regression(
        spread[:, None] * mean,
        prior * variance,
        residual / (root * kept)[:, None],
        np.maximum(1 / kept - 1, 0) / weights,
    )


def _by_columns(features: Matrix, targets: Complex) -> tuple[Complex, Real, Complex, Real]:
    """For unit weights and prior: the mean, its variance, the residuals, and 1 − leverage."""
    adjoint = features.conj().T
    inverse = _inverse_root(adjoint @ features)
    whitened = inverse @ adjoint
    mean, residual = np.zeros((len(inverse), targets.shape[1]), dtype=np.complex128), targets
    for _ in range(2):  # The second pass wins back the digits that the normal equations lose.
        mean += times(inverse.conj().T, times(whitened, residual) - times(inverse, mean))
        residual = targets - times(features, mean)
    return mean, _energy(inverse), residual, np.maximum(1 - _energy(whitened), 1e-10)


def _by_rows(features: Matrix, targets: Complex) -> tuple[Complex, Real, Complex, Real]:
    """The same, through a matrix as large as the rows are many."""
    inverse = _inverse_root(features @ features.conj().T)
    whitened, pull = inverse @ features, times(inverse, targets)
    variance = np.maximum(1 - _energy(whitened), 1e-15)
    return times(whitened.conj().T, pull), variance, times(inverse.conj().T, pull), _energy(inverse)


def _inverse_root(gram: Matrix) -> Matrix:
    """L⁻¹, where L·Lᴴ = gram + I."""
    from scipy.linalg import cholesky, get_lapack_funcs

    # The relative part keeps rounding from making noise-free problems indefinite.
    gram[np.diag_indices(len(gram))] += 1 + 1e-13 * gram.diagonal().real
    lower = cholesky(gram, lower=True, check_finite=False)
    invert: Any = get_lapack_funcs("trtri", (lower,))
    return np.asarray(invert(lower, lower=True, overwrite_c=True)[0])


def _energy(matrix: Matrix) -> Real:
    """Of each column."""
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix.conj()).real, dtype=np.float64)


def _iterate(features: Matrix, targets: Complex, weights: Real, prior: Real) -> Regression:
    rng, channels = np.random.default_rng(0), targets.shape[1]

    def draw(variance: Real) -> Complex:
        phases = rng.random((len(variance), _SIMULATIONS))
        return np.asarray(np.sqrt(variance)[:, None] * np.exp(2j * np.pi * phases))

    # The error of a made-up problem is solved for directly, which spares single precision.
    truth, noise = draw(prior), draw(1 / weights)
    both = np.hstack([targets, noise])
    pull = _adjoint_times(features, weights[:, None] * both)
    pull[:, channels:] -= truth / prior[:, None]
    found = _conjugate_gradients(features, weights, prior, pull)
    fitted = times(features, found)
    unsure = np.mean(np.abs(fitted[:, channels:]) ** 2, axis=1)
    kept = weights * np.mean(np.abs(noise - fitted[:, channels:]) ** 2, axis=1)
    kept = np.where(weights * unsure < 0.2, 1 - weights * unsure, np.clip(kept, 1e-6, 1))
    share = np.mean(np.abs(found[1:, channels:]) ** 2 / prior[1:, None])
    misses = (targets - fitted[:, :channels]) / kept[:, None]
    return Regression(found[:, :channels], share * prior, misses, (1 / kept - 1) / weights)


def _conjugate_gradients(features: Matrix, weights: Real, prior: Real, pull: Complex) -> Complex:
    """Solve (featuresᴴ · weights · features + 1 / prior) x = pull, for each column."""
    found, gradient, direction = np.zeros_like(pull), pull.copy(), pull.copy()
    norm = first = _energy(gradient) + 1e-300
    for _ in range(_MOST_ITERATIONS):
        bent = _adjoint_times(features, weights[:, None] * times(features, direction))
        bent += direction / prior[:, None]
        step = norm / (np.einsum("ij,ij->j", direction.conj(), bent).real + 1e-300)
        found += step * direction
        gradient -= step * bent
        previous, norm = norm, _energy(gradient) + 1e-300
        if (norm < _TOLERANCE**2 * first).all():
            break
        direction = gradient + norm / previous * direction
    return found


def _adjoint_times(features: Matrix, values: Complex) -> Complex:
    return times(features.T, values.conj()).conj()
