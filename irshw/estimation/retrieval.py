"""Phase retrieval from arbitrary patterns: amplitudes ≈ |centre + Σ h · table[state]|.

The fit has local minima. It escapes most by starting with two channels whose powers add, which
leaves a way round the ridges in between, and then squeezing the second channel out. The result is
a start for the robust fit.
"""

import numpy as np

from irshw.arrays import Complex, Real, States, times
from irshw.estimation.design import Design, single
from irshw.estimation.noise import NOISE_FLOOR
from irshw.estimation.ridge import Matrix

_STARTS = 3
_ROWS_PER_UNKNOWN = 16
"""A search sees about this many rows. The rest would cost time and change little."""
_SQUEEZES = (0, 1e-3, 1e-2, 1e-1)
"""The penalty on the second channel in each stage, per row."""
_STEPS = 80
_HUBER = 3.0
"""Residuals beyond this many times the median one pull no harder, so outliers do little harm."""
_AGREED = 0.05
"""Two starts whose misfits differ by less than this share have found the same minimum."""
_CLOSE = 0.1
"""A neighbour's channel is a good start if it leaves this share of the amplitudes' scatter."""


def retrieve(
    patterns: States,
    amplitudes: Real,
    gamma: Complex,
    seed: int = 0,
    near: tuple[complex, Complex] | None = None,
) -> tuple[complex, Complex]:
    """The centre and h on the centred table, up to a common phase.

    `near` is a channel that may be close, such as that of the next frequency.
    """
    rng = np.random.default_rng(seed)
    some = rng.permutation(len(amplitudes))[: max(_ROWS_PER_UNKNOWN * patterns.shape[1], 1000)]
    design, unit = Design(patterns[some], gamma), float(np.median(amplitudes)) or 1.0
    features, levels = single(design.features)[design.labels], amplitudes[some] / unit
    scatter = float(np.median(np.abs(levels - np.median(levels))))
    found: list[tuple[float, Complex]] = []
    if near is not None:
        weights = _polish(features, levels, design.coefficients(*near)[:, None] / unit)
        found.append((_misfit(features, levels, weights), weights))
    for _ in range(0 if found and found[0][0] < _CLOSE * scatter else _STARTS):
        weights = _search(features, levels, scatter, rng)
        found.append((_misfit(features, levels, weights), weights))
        found.sort(key=lambda pair: pair[0])
        agreed = len(found) > 1 and found[1][0] < (1 + _AGREED) * found[0][0]
        if agreed or found[0][0] < _CLOSE * scatter:
            break
    centre, h = design.channel(found[0][1][:, 0] * unit)
    return complex(centre), h


def _search(features: Matrix, levels: Real, scatter: float, rng: np.random.Generator) -> Complex:
    size = features.shape[1]
    weights = rng.standard_normal((size, 4)).view(np.complex128) * scatter / np.sqrt(size)
    weights[0] = np.median(levels), 0
    for squeeze in _SQUEEZES:
        penalty = (np.array([0, squeeze]) + 1e-4) * len(levels)
        weights = _descend(features, levels, weights, penalty)
        weights = _strongest_first(weights, real=not np.iscomplexobj(features))
    return _polish(features, levels, weights[:, :1])


def _polish(features: Matrix, levels: Real, weights: Complex) -> Complex:
    """With the ridge that follows from the misfit, if all groups are about as strong."""
    for _ in range(2):
        variance = max(float(np.mean(np.abs(weights[1:]) ** 2)) / 2, NOISE_FLOOR**2)
        penalty = (_misfit(features, levels, weights) / 0.67) ** 2 / variance
        weights = _descend(features, levels, weights, min(penalty, len(levels)))
    return weights


def _strongest_first(weights: Complex, *, real: bool) -> Complex:
    """Mix the channels, which changes no amplitude, so that the first carries the most."""
    columns = weights.view(np.float64) if real else weights
    mixed = columns @ np.linalg.eigh(columns.conj().T @ columns)[1][:, ::-1]
    return np.ascontiguousarray(mixed).view(np.complex128)


def _misfit(features: Matrix, levels: Real, weights: Complex) -> float:
    """The median size of a residual."""
    residual = np.linalg.norm(times(features, weights), axis=1) - levels
    return max(float(np.median(np.abs(residual))), NOISE_FLOOR)


def _descend(features: Matrix, levels: Real, weights: Complex, penalty: Real | float) -> Complex:
    from scipy.optimize import minimize

    adjoint = features.conj().T
    shrink = np.ones(weights.shape) * penalty
    shrink[0, 0] = 0
    limit = _HUBER * _misfit(features, levels, weights)

    def cost(flat: Real) -> tuple[float, Real]:
        trial = flat.view(np.complex128).reshape(weights.shape)
        field = times(features, trial)
        level = np.maximum(np.linalg.norm(field, axis=1), 1e-30)
        residual = level - levels
        pull = np.clip(residual, -limit, limit)
        slope = times(adjoint, field * (pull / level)[:, None]) + shrink * trial
        value = pull @ (2 * residual - pull) + np.sum(shrink * np.abs(trial) ** 2)
        return value / len(level), 2 * slope.view(np.float64).ravel() / len(level)

    start = np.ascontiguousarray(weights).view(np.float64).ravel()
    best = minimize(cost, start, jac=True, method="L-BFGS-B", tol=1e-9, options={"maxiter": _STEPS})
    return np.asarray(best.x).view(np.complex128).reshape(weights.shape)
