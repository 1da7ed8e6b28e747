"""Finds waves that could explain readings: screen the grid, score a shortlist, refine the best.

`further_waves` looks for one more wave in what a fit leaves over, which is linear in that wave.
Powers have no phase to linearise about until a first wave is known, so `first_waves` uses

    |centre + a·z|² = |centre|² + 2·Re(conj(centre)·a·z) + |a|²·|z|²,    z = Σ_n design_n·wave_n
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, times
from irshw.estimation.ridge import Matrix
from irshw.estimation.waves.dictionary import GRID_STEPS, SEARCHED, Aperture, Wave, axis_of, phasors
from irshw.estimation.waves.observations import Estimate, Observations
from irshw.estimation.waves.posterior import Posterior
from irshw.estimation.waves.screening import linear_scores, quadratic_scores, shortlist

_SHORTLIST = 600
_REFINED = 96
"""Off the grid the true wave loses a third of its score, so it is seldom first at once."""
_LINEAR_SHORTLIST, _LINEAR_REFINED = 200, 10
"""A linear score ranks far better than a quadratic one."""
_REFINED_ENTRIES = 2**16
"""Elements times candidates. A larger surface needs more readings, and these rank better."""
_STEPS = 5
_BEYOND_LUCK = 2.0
"""The log likelihood that refining adds to the luckiest false wave of the grid."""
_ALIKE = 0.7
"""Two refined waves that correlate by more than this are the same."""

_Misfit = Callable[[Complex, Complex], tuple[Real, Real]]
"""From (M, K) sums and their (M, K, P) slopes to whitened residuals and the slopes of the fit."""


def further_waves(posterior: Posterior, envelope: Complex | None = None) -> list[Estimate]:
    """The posterior's estimate with one wave more, in each promising way, the best first."""
    seen, estimate, rows = _through(posterior.seen, envelope), posterior.estimate, posterior.rows
    aperture, pairs = seen.aperture, _curvatures(seen, envelope, mirrored=bool(estimate.waves))
    back = rows.per_reading(rows.directions * posterior.weights)
    scores = linear_scores(aperture, seen.design, back, pairs)
    shapes = shortlist(aperture, scores, _LINEAR_SHORTLIST)
    # Along these axes the rows are independent, and free of all that the fit can already explain.
    spectrum, axes = np.linalg.eigh(posterior.precision)
    kept = spectrum > 1e-9 * spectrum[-1]
    roots, axes = np.sqrt(spectrum[kept]), axes[:, kept]
    target = posterior.weights @ axes / roots
    mixing = rows.per_reading(rows.directions[:, None] * axes * roots).T * seen.level

    def whitened(sums: Complex) -> Real:
        flat = sums.reshape(len(sums), -1)
        mixed = mixing.real @ flat.real - mixing.imag @ flat.imag
        return np.asarray(mixed.reshape(-1, *sums.shape[1:]))

    def misfit(sums: Complex, slopes: Complex) -> tuple[Real, Real]:
        return target[:, None] - whitened(sums), whitened(slopes * (np.arange(slopes.shape[2]) > 1))

    if not len(target):
        return []
    parts, costs = _regress(whitened(_sums(seen, shapes)[..., None] * [1, 1j]), target[:, None])
    best = np.argsort(costs)[:_LINEAR_REFINED]
    starts = np.column_stack([np.zeros((len(best), 2)), parts[best], shapes[best]])
    points = _refine(seen, starts, misfit, _needed(aperture, pairs, target))
    return [estimate.with_wave(_wave(seen, point, envelope)) for point in points]


def first_waves(plain: Posterior, envelope: Complex | None = None) -> list[Estimate]:
    """The promising single waves, the best first, given the fit with none."""
    if plain.seen.has_phase:
        return further_waves(plain, envelope)
    seen, trust = _through(plain.seen, envelope), plain.trust
    aperture, levels = seen.aperture, plain.rows.values.real / seen.level
    centred = trust * (levels - np.average(levels, weights=trust))
    pairs = _curvatures(seen, envelope, mirrored=False)
    # Each search shifts the grid, so that no wave lies between its points every time.
    shift = np.random.default_rng(len(seen)).uniform(-0.5, 0.5, (1, SEARCHED)) * GRID_STEPS
    design = seen.design * aperture.fields(shift)
    linear = linear_scores(aperture, design, centred, pairs)
    quadratic = quadratic_scores(aperture, design, _decorrelated(seen, levels, trust), pairs)
    shapes = shift + np.vstack(
        [shortlist(aperture, linear, _LINEAR_SHORTLIST), shortlist(aperture, quadratic, _SHORTLIST)]
    )
    centres, amplitudes, costs = _fit_powers(_sums(seen, shapes), levels, trust)
    best = np.argsort(costs)[
        : np.clip(_REFINED_ENTRIES // aperture.size, _LINEAR_REFINED, _REFINED)
    ]
    scale = np.sqrt(trust * trust.sum() / max(costs[best[0]], 1e-9))[:, None]

    def misfit(sums: Complex, slopes: Complex) -> tuple[Real, Real]:
        along = scale * sums.conj() / np.abs(sums).clip(1e-12)
        return scale * (levels[:, None] - np.abs(sums)), (along[..., None] * slopes).real

    parts = np.column_stack([centres[best], amplitudes[best]]).view(np.float64)
    most = _needed(aperture, pairs, scale[:, 0] * centred)
    return [
        replace(plain.estimate, centre=seen.level * complex(*point[:2])).with_wave(
            _wave(seen, point, envelope)
        )
        for point in _refine(seen, np.column_stack([parts, shapes[best]]), misfit, most)
    ]


def rescaled(plain: Posterior, waves: tuple[Wave, ...]) -> Estimate:
    """Waves of a known shape, with the centre and the common factor that suit these readings."""
    seen, trust = plain.seen, plain.trust
    smooth = replace(plain.estimate, waves=waves).smooth(seen.aperture)
    rms = np.sqrt(np.mean(np.abs(smooth) ** 2)) or 1
    sums, values = times(seen.design, smooth / rms), plain.rows.values / seen.level
    if seen.has_phase:
        terms = np.column_stack([trust, trust * sums])
        centre, factor = np.linalg.lstsq(terms, trust * values)[0]
    else:
        (centre,), (factor,), _ = _fit_powers(sums[:, None], values.real, trust)
    estimate = replace(plain.estimate, centre=complex(centre * seen.level))
    for wave in waves:
        amplitude = complex(wave.amplitude * factor * seen.level / rms)
        estimate = estimate.with_wave(replace(wave, amplitude=amplitude))
    return estimate


def _decorrelated(seen: Observations, levels: Real, trust: Real) -> Real:
    """Weights for the quadratic screen, in which similar patterns share one vote."""
    alike = np.abs(seen.overlaps / seen.aperture.size) ** 2
    # The constant takes out the mean. A wave of the grid explains about half of the variance.
    return np.asarray(np.linalg.solve(alike + 1e3 + np.diag(0.5 / trust), levels))


def _through(seen: Observations, envelope: Complex | None) -> Observations:
    return seen if envelope is None else seen.through(envelope)


def _sums(seen: Observations, shapes: Real) -> Complex:
    """(M, K) for waves of the grid. These have no twist, so each is a row times a column."""
    y, x = (axis_of(side)[:, None] for side in (seen.aperture.rows, seen.aperture.columns))
    u, v, p, q = shapes.T[:4]
    down, across = (
        phasors(a * t + b * (t**2 - np.mean(t**2))) for t, a, b in [(y, v, q), (x, u, p)]
    )
    fields: Matrix = down[:, None] * across
    return times(seen.design, fields.reshape(seen.aperture.size, -1))


def _curvatures(seen: Observations, envelope: Complex | None, *, mirrored: bool) -> Real:
    """Both signs, as receivers differ in the sign of phase, unless the readings cannot tell."""
    if envelope is not None:  # it holds the curvature already
        return np.zeros((1, 2))
    pairs = seen.aperture.curvatures
    told = mirrored or seen.has_phase or np.iscomplexobj(seen.design)
    return np.vstack([pairs, -pairs]) if told else pairs


def _needed(aperture: Aperture, pairs: Real, residuals: Real) -> float:
    """The squared error that a wave must get below, to do better than the luckiest false one."""
    luck = np.log(4 * aperture.size * len(pairs)) + _BEYOND_LUCK
    return float(residuals @ residuals * np.exp(-2 * luck / len(residuals)))


def _regress(features: Real, target: Real, ridge: Real | float = 0.0) -> tuple[Real, Real]:
    """K least-squares fits at once, of (M, K, P) features: (K, P) solutions and (K,) costs."""
    stacked = features.transpose(1, 2, 0)
    normal = stacked @ stacked.transpose(0, 2, 1)
    index = np.arange(normal.shape[1])
    normal[:, index, index] = normal[:, index, index] * (1 + 1e-6) + ridge + 1e-30
    moments = stacked @ target.T[..., None]
    solutions = np.asarray(np.linalg.solve(normal, moments), dtype=np.float64)
    return solutions[..., 0], np.sum(target**2, axis=0) - (solutions * moments).sum(axis=(1, 2))


def _fit_powers(sums: Complex, levels: Real, trust: Real) -> tuple[Complex, Complex, Real]:
    """The centre, amplitude and squared error of each of the (M, K) candidates.

    A regression of the powers gives a start. Then the predicted phases are lent to the measured
    amplitudes a few times over, which makes the fit linear (Gerchberg and Saxton).
    """
    weights = np.sqrt(trust / (levels**2 + 1))[:, None]
    powers = np.abs(sums) ** 2
    features = np.stack([np.ones(sums.shape), sums.real, sums.imag, powers], axis=-1)
    terms = _regress(features * weights[..., None], levels[:, None] ** 2 * weights)[0].T
    cross = (terms[1] - 1j * terms[2]) / 2
    centres = np.sqrt(terms[0].clip(0.01)).astype(np.complex128)
    sizes = np.sqrt(terms[3].clip(0, 2 / powers.mean(axis=0).clip(1e-9)))
    # A centre that holds most of a typical power tells the amplitude better than |z|² does.
    amplitudes = np.where(terms[0] > 0.6, cross / centres, sizes * np.exp(1j * np.angle(cross)))
    shares = trust / trust.sum()
    means = shares @ sums
    inverse = (sums - means).conj() / (shares @ np.abs(sums - means) ** 2).clip(1e-9)
    for _ in range(3):
        predicted = centres + amplitudes * sums
        lent = predicted * ((shares * levels)[:, None] / np.abs(predicted).clip(1e-12))
        amplitudes = np.einsum("mk,mk->k", inverse, lent)
        centres = lent.sum(axis=0) - amplitudes * means
    return centres, amplitudes, trust @ (levels[:, None] - np.abs(centres + amplitudes * sums)) ** 2


def _refine(seen: Observations, points: Real, misfit: _Misfit, most: float) -> list[Real]:
    """Levenberg-Marquardt on all points at once. Gives the distinct ones that cost under `most`.

    A point holds the two parts of the centre, those of the amplitude, and the shape. The first
    four are in units of the typical level.
    """
    aperture = seen.aperture
    basis = np.column_stack([np.ones(aperture.size), *aperture.basis[:SEARCHED]]).astype(
        "complex64"
    )
    ridge = np.concatenate([np.zeros(6), aperture.deviations[2:SEARCHED] ** -2])

    def evaluate(points: Real) -> tuple[Real, Real, Real]:
        centres, amplitudes = np.ascontiguousarray(points[:, :4]).view(np.complex128).T
        fields: Matrix = basis[..., None] * aperture.fields(points[:, 4:]).T.copy()[:, None]
        moments = times(seen.design, fields.reshape(aperture.size, -1))
        moments = moments.reshape(len(seen), -1, len(points)).transpose(0, 2, 1)
        sums, ones = moments[..., :1], np.ones((len(seen), len(points), 1))
        slopes = [ones, 1j * ones, sums, 1j * sums, amplitudes[:, None] * moments[..., 1:]]
        residuals, jacobian = misfit(centres + amplitudes * sums[..., 0], np.dstack(slopes))
        return np.sum(residuals**2, axis=0), residuals, jacobian

    damping = np.outer(np.ones(len(points)), np.arange(len(ridge)) >= 4)
    costs, residuals, jacobian = evaluate(points)
    for _ in range(_STEPS):
        trial = points + _regress(jacobian, residuals, ridge + damping)[0]
        tried = evaluate(trial)
        better = tried[0] < costs
        points = np.where(better[:, None], trial, points)
        costs[better] = tried[0][better]
        residuals[:, better], jacobian[:, better] = tried[1][:, better], tried[2][:, better]
        damping *= np.where(better, 0.5, 20)[:, None]
    points = points[np.argsort(costs)[: np.sum(costs < most)]]
    fields = aperture.fields(points[:, 4:])
    alike = np.abs(fields @ fields.conj().T) > _ALIKE * aperture.size
    return list(points[~np.tril(alike, -1).any(axis=1)])


def _wave(seen: Observations, point: Real, envelope: Complex | None) -> Wave:
    shape = np.zeros(len(seen.aperture.basis))
    shape[:SEARCHED] = point[4:]
    return Wave(seen.level * complex(*point[2:4]), shape, envelope)
