"""Phase retrieval from arbitrary patterns: amplitudes ≈ |features @ weights|.

The fit has local minima. It escapes most by starting with two channels whose powers add, which
leaves a way round the ridges in between, and then squeezing the second channel out.
"""

import numpy as np

from irshw.arrays import Complex, Real, times
from irshw.estimation.quality import NOISE_FLOOR
from irshw.estimation.ridge import Fit

_STARTS = 3
_ROWS_PER_WEIGHT = 16
"""A search sees about this many rows. The rest join for the polish alone, which saves time."""


def retrieve(features: Complex | Real, amplitudes: Real, rng: np.random.Generator) -> Complex:
    """The weights, up to a common phase. Amplitudes have an rms near 1."""
    some = rng.permutation(len(amplitudes))[: max(_ROWS_PER_WEIGHT * features.shape[1], 1000)]
    starts = [_search(features[some], amplitudes[some], rng) for _ in range(_STARTS)]
    weights = min(starts, key=lambda start: _noise(features, amplitudes, start))
    for _ in range(2):
        weights = _descend(features, amplitudes, weights, _penalty(features, amplitudes, weights))
    return weights[:, 0]


def assess(features: Complex | Real, amplitudes: Real, weights: Complex) -> Fit:
    """The noise and errors of retrieved weights, leaving their common phase aside."""
    noise, size = _noise(features, amplitudes, weights[:, None]), len(weights)
    turned = features * np.exp(-1j * np.angle(times(features, weights)))[:, None]
    slopes = np.hstack([turned.real, -turned.imag])
    common_phase = np.append(-weights.imag, weights.real)
    curvature = slopes.T @ slopes + len(features) * np.outer(common_phase, common_phase)
    penalty = _penalty(features, amplitudes, weights[:, None])
    strength, axes = np.linalg.eigh(curvature)
    spread = axes * np.sqrt(noise / (np.maximum(strength, 0) + penalty))
    return Fit(weights, 2 * noise, spread[:size] + 1j * spread[size:])


def _search(features: Complex | Real, amplitudes: Real, rng: np.random.Generator) -> Complex:
    size = features.shape[1]
    weights = rng.standard_normal((size, 4)).view(np.complex128) * amplitudes.std() / np.sqrt(size)
    weights[0] = amplitudes.mean(), 0
    for squeeze in (0, 1e-3, 1e-2, 1e-1):
        penalty = np.array([0, squeeze * len(amplitudes)]) + 1e-4 * len(amplitudes)
        weights = _descend(features, amplitudes, weights, penalty, steps=100)
        weights = _strongest_first(weights, real=not np.iscomplexobj(features))
    weights = weights[:, :1]
    return _descend(features, amplitudes, weights, _penalty(features, amplitudes, weights))


def _strongest_first(weights: Complex, *, real: bool) -> Complex:
    """Mix the channels, which changes no amplitude, so that the first carries the most."""
    columns = weights.view(np.float64) if real else weights
    mixed = columns @ np.linalg.eigh(columns.conj().T @ columns)[1][:, ::-1]
    return np.ascontiguousarray(mixed).view(np.complex128)


def _noise(features: Complex | Real, amplitudes: Real, weights: Complex) -> float:
    residual = np.linalg.norm(times(features, weights), axis=1) - amplitudes
    freedom = max(len(residual) - 2 * len(weights), 1)
    return max(float(residual @ residual) / freedom, NOISE_FLOOR**2)


def _penalty(features: Complex | Real, amplitudes: Real, weights: Complex) -> float:
    """The ridge that follows from the noise, if all groups are about as strong."""
    variance = float(np.mean(np.abs(weights[1:]) ** 2)) / 2
    return _noise(features, amplitudes, weights) / max(variance, NOISE_FLOOR**2)


def _descend(
    features: Complex | Real,
    amplitudes: Real,
    weights: Complex,
    penalty: Real | float,
    steps: int = 300,
) -> Complex:
    from scipy.optimize import minimize

    adjoint = features.conj().T
    shrink = np.ones(weights.shape) * penalty
    shrink[0, 0] = 0

    def cost(flat: Real) -> tuple[float, Real]:
        trial = flat.view(np.complex128).reshape(weights.shape)
        field = times(features, trial)
        level = np.maximum(np.linalg.norm(field, axis=1), 1e-30)
        residual = level - amplitudes
        slope = times(adjoint, field * (residual / level)[:, None]) + shrink * trial
        value = residual @ residual + np.sum(shrink * np.abs(trial) ** 2)
        return value / len(level), 2 * slope.view(np.float64).ravel() / len(level)

    start = np.ascontiguousarray(weights).view(np.float64).ravel()
    best = minimize(cost, start, jac=True, method="L-BFGS-B", tol=1e-12, options={"maxiter": steps})
    return np.asarray(best.x).view(np.complex128).reshape(weights.shape)
