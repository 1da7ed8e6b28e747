"""Finds waves that could explain readings: screen the grid, score a shortlist, refine the best.

`further_waves` looks for one more wave in what a fit leaves over, which is linear in that wave.
Powers have no phase to linearise about until a first wave is known, so `first_waves` uses

    |centre + a·z|² = |centre|² + 2·Re(conj(centre)·a·z) + |a|²·|z|²,    z = Σ_n design_n·wave_n
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Matrix, Real, times
from irshw.estimation.estimate import Estimate
from irshw.estimation.posterior import Posterior
from irshw.estimation.waves.dictionary import GRID_STEPS, SEARCHED, Aperture, Wave
from irshw.estimation.waves.scores import (
    linear_scores,
    plane_shape,
    plane_sums,
    quadratic_scores,
    shortlist,
)

_SHORTLIST, _REFINED = 500, 48
"""Off the grid the true wave loses a third of its score, so it is seldom first at once."""
_LINEAR_SHORTLIST, _LINEAR_REFINED = 100, 6
"""A linear score ranks far better than a quadratic one."""
_STEPS = 4
_BEYOND_LUCK = 3
"""The log likelihood that refining adds to the luckiest false wave of the grid."""
_ALIKE = 0.7
"""Two refined waves that correlate by more than this are the same."""

_Misfit = Callable[[Complex, Complex, Matrix], tuple[Real, Real]]
"""From K centres, amplitudes and (G, 1 + SEARCHED, K) fields with their derivatives, to whitened
(R, K) residuals and their (R, K, 4 + SEARCHED) Jacobian."""


def further_waves(
    posterior: Posterior, aperture: Aperture, envelope: Complex | None = None
) -> list[Estimate]:
    """The posterior's estimate with one wave more, in each promising way, the best first."""
    estimate, unit = posterior.estimate, posterior.seen.level
    pairs = _curvatures(posterior, aperture, envelope, mirrored=bool(estimate.waves))
    carrier = np.ones(aperture.size) if envelope is None else envelope
    image = carrier * (estimate.remainder / unit).conj()
    is_few = posterior.seen.is_exact and 2 * posterior.seen.distinct.count <= aperture.size
    target, view = (_by_rows if is_few else _by_elements)(posterior, carrier)
    shapes = shortlist(
        aperture, linear_scores(aperture, image, pairs), _LINEAR_SHORTLIST if is_few else 2
    )
    seen = view(aperture.fields(shapes).T)
    parts, costs = _regress(np.stack([seen.real, -seen.imag], axis=-1), target[:, None])
    best = np.argsort(costs)[:_LINEAR_REFINED]
    most = _needed(aperture, pairs, target)
    # Refining cannot save a wave that pays less than half of its price on the grid.
    if costs[best[0]] > (most + target @ target) / 2:
        return []

    def misfit(_: Complex, amplitudes: Complex, fields: Matrix) -> tuple[Real, Real]:
        sums, jacobian = _linearised(view, amplitudes, fields)
        return target[:, None] - sums.real, jacobian.real * (np.arange(jacobian.shape[2]) > 1)

    starts = np.column_stack([np.zeros((len(best), 2)), parts[best], shapes[best]])
    points = _refine(aperture, starts, misfit, most)
    return [estimate.with_wave(_wave(aperture, unit, point, envelope)) for point in points]


def _by_rows(posterior: Posterior, carrier: Matrix) -> tuple[Real, Callable[[Matrix], Complex]]:
    """Whitened residuals, and a function whose real part is what (G, K) fields add to them."""
    regression, design = posterior.regression, posterior.seen.design
    directions, residuals = regression.features.directions, posterior.residuals.ravel()
    # The centre, the gain and the known waves would take up a part of any new wave.
    spectrum, axes = np.linalg.eigh(regression.precision())
    kept = spectrum > 1e-6 * np.quantile(np.abs(spectrum), 0.75)
    roots, axes = np.sqrt(spectrum[kept]), axes[:, kept]
    mixing = (directions[..., None] * (axes * roots).reshape(*directions.shape, -1)).sum(axis=0)
    seen = _single(mixing.T @ (design * carrier))
    return residuals @ axes / roots, lambda fields: times(seen, fields)


def _by_elements(posterior: Posterior, carrier: Matrix) -> tuple[Real, Callable[[Matrix], Complex]]:
    """The same where readings are many, so that the elements' errors are nearly independent."""
    regression, unit = posterior.regression, posterior.seen.level
    prior, (variance, pseudo) = 2 * regression.features.root[:, 0] ** 2, regression.ridge.moments
    axes = np.exp(-0.5j * np.angle(pseudo)) * np.array([[1], [1j]])
    learned = np.maximum(1 - (variance + np.array([[1], [-1]]) * np.abs(pseudo)) / prior, 1e-3)
    root = np.sqrt(2 * learned / prior)
    target = (axes * posterior.estimate.remainder / unit).real / learned * root
    weights = (root * axes * carrier)[..., None]
    return target.ravel(), lambda fields: (weights * fields).reshape(target.size, -1)


def first_waves(
    plain: Posterior, aperture: Aperture, envelope: Complex | None = None
) -> list[Estimate]:
    """The promising single waves in amplitudes, the best first, given the fit with none."""
    design, levels, trust = _plain_readings(plain)
    pairs = _curvatures(plain, aperture, envelope, mirrored=False)
    # Weights for the quadratic screen, in which similar patterns share one vote. The constant
    # takes out the mean, and a wave of the grid explains about half of the variance.
    alike = np.abs(design @ design.conj().T / aperture.size) ** 2
    votes = np.linalg.solve(alike + 1e3 + np.diag(0.5 / trust), levels)
    design = design if envelope is None else design * envelope.astype(np.complex64)
    centred = trust * (levels - np.average(levels, weights=trust))
    # Each search shifts the grid, so that no wave lies between its points every time.
    shift = np.random.default_rng(len(levels)).uniform(-0.5, 0.5, (1, SEARCHED)) * GRID_STEPS
    shifted = design * aperture.fields(shift)
    linear = shortlist(
        aperture, linear_scores(aperture, centred @ shifted, pairs), _LINEAR_SHORTLIST
    )
    quadratic = shortlist(aperture, quadratic_scores(aperture, shifted, votes, pairs), _SHORTLIST)
    shapes = shift + np.vstack([linear, quadratic])
    centres, amplitudes, costs = _fit_powers(
        times(design, aperture.fields(shapes).T), levels, trust
    )
    # A larger surface needs more readings, and these rank better.
    best = np.argsort(costs)[: np.clip(_REFINED * 256 // aperture.size, _LINEAR_REFINED, _REFINED)]
    scale = np.sqrt(trust * trust.sum() / max(costs[best[0]], 1e-9))[:, None]

    def misfit(centres: Complex, amplitudes: Complex, fields: Matrix) -> tuple[Real, Real]:
        sums, jacobian = _linearised(lambda some: times(design, some), amplitudes, fields)
        sums += centres
        along = scale * sums.conj() / np.abs(sums).clip(1e-12)
        return scale * (levels[:, None] - np.abs(sums)), (along[..., None] * jacobian).real

    parts, unit = (
        np.column_stack([centres[best], amplitudes[best]]).view(np.float64),
        plain.seen.level,
    )
    most = _needed(aperture, pairs, scale[:, 0] * centred)
    return [
        replace(plain.estimate, centre=unit * complex(*point[:2])).with_wave(
            _wave(aperture, unit, point, envelope)
        )
        for point in _refine(aperture, np.column_stack([parts, shapes[best]]), misfit, most)
    ]


def plane_wave(plain: Posterior, aperture: Aperture) -> list[Estimate]:
    """The one plane wave with no direct path that suits amplitudes best, if it beats luck.

    It has so few parameters that it stands out even where it is rough.
    """
    design, levels, trust = _plain_readings(plain)
    sums = plane_sums(aperture, design)
    amplitudes = (trust * levels) @ sums / (trust @ sums**2 + 1e-30)
    costs = trust @ levels**2 - amplitudes * ((trust * levels) @ sums)
    centred = np.sqrt(trust) * (levels - np.average(levels, weights=trust))
    if costs[best := costs.argmin()] > _needed(aperture, np.zeros(1), centred, beyond=0):
        return []
    shape, unit = plane_shape(aperture, int(best)), plain.seen.level
    wave = Wave(aperture, unit * complex(amplitudes[best]), shape, is_plane=True)
    return [replace(plain.estimate, centre=0j).with_wave(wave)]


def rescaled(plain: Posterior, waves: tuple[Wave, ...]) -> Estimate:
    """Waves of a known shape, with the centre and the common factor that suit these readings."""
    design, values, trust = _plain_readings(plain)
    smooth, unit = replace(plain.estimate, waves=waves).smooth, plain.seen.level
    rms = np.sqrt(np.mean(np.abs(smooth) ** 2)) or 1
    sums = times(design, smooth / rms)
    if plain.seen.parts == 2:
        centre, factor = np.linalg.lstsq(np.column_stack([trust, trust * sums]), trust * values)[0]
    else:
        (centre,), (factor,), _ = _fit_powers(sums[:, None], values, trust)
    estimate = replace(plain.estimate, centre=complex(centre * unit))
    for wave in waves:
        estimate = estimate.with_wave(replace(wave, amplitude=wave.amplitude * factor * unit / rms))
    return estimate


def _plain_readings(plain: Posterior) -> tuple[Matrix, Matrix, Real]:
    """Each reading's reflections, its value at a gain of 1 over the typical one, and its trust."""
    seen = plain.seen
    table, values = seen.table, seen.values / plain.estimate.gain.factor / seen.level
    design = _single(table.real if seen.is_real else table)[seen.patterns]
    return design, values if seen.parts == 2 else values.real, plain.trust


def _single(matrix: Matrix) -> Matrix:
    return matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)


def _curvatures(
    posterior: Posterior, aperture: Aperture, envelope: Complex | None, *, mirrored: bool
) -> Real:
    """Both signs, as receivers differ in the sign of phase, unless the readings cannot tell."""
    if envelope is not None:  # it holds the curvature already
        return np.zeros((1, 2))
    pairs, seen = aperture.curvatures, posterior.seen
    return np.vstack([pairs, -pairs]) if mirrored or seen.parts == 2 or not seen.is_real else pairs


def _needed(
    aperture: Aperture, pairs: Real, residuals: Real, beyond: float = _BEYOND_LUCK
) -> float:
    """The squared error that a wave must get below, to do better than the luckiest false one."""
    luck, total = 2 * (np.log(4 * aperture.size * len(pairs)) + beyond), residuals @ residuals
    return float(total * np.exp(-luck / len(residuals)))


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


def _linearised(
    view: Callable[[Matrix], Complex], amplitudes: Complex, fields: Matrix
) -> tuple[Complex, Complex]:
    """What K waves add, and its derivatives by the centre, the amplitude and the shape."""
    moments = (
        view(fields.reshape(len(fields), -1)).reshape(-1, *fields.shape[1:]).transpose(0, 2, 1)
    )
    jacobian = np.empty((*moments.shape[:2], 4 + SEARCHED), dtype=np.complex128)
    jacobian[..., :2], jacobian[..., 2:4] = (1, 1j), moments[..., :1] * [1, 1j]
    jacobian[..., 4:] = amplitudes[:, None] * moments[..., 1:]
    return amplitudes * moments[..., 0], jacobian


def _refine(aperture: Aperture, points: Real, misfit: _Misfit, most: float) -> list[Real]:
    """Levenberg-Marquardt on all points at once. Gives the distinct ones that cost under `most`.

    A point holds the two parts of the centre, those of the amplitude, and the shape. The first
    four are in units of the typical level. After each step only the better half goes on.
    """
    basis = np.column_stack([np.ones(aperture.size), *aperture.basis[:SEARCHED]]).astype(
        "complex64"
    )
    ridge = np.concatenate([np.zeros(6), aperture.deviations[2:SEARCHED] ** -2])

    def evaluate(points: Real) -> tuple[Real, Real, Real]:
        centres, amplitudes = np.ascontiguousarray(points[:, :4]).view(np.complex128).T
        fields = basis[..., None] * aperture.fields(points[:, 4:]).T.copy()[:, None]
        residuals, jacobian = misfit(centres, amplitudes, fields)
        return np.sum(residuals**2, axis=0), residuals, jacobian

    damping = np.outer(np.ones(len(points)), np.arange(len(ridge)) >= 4)
    costs, residuals, jacobian = evaluate(points)
    for _ in range(_STEPS):
        trial = points + _regress(jacobian, residuals, ridge + damping)[0]
        tried = evaluate(trial)
        better = tried[0] < costs
        points[better], costs[better] = trial[better], tried[0][better]
        residuals[:, better], jacobian[:, better] = tried[1][:, better], tried[2][:, better]
        damping *= np.where(better, 0.5, 20)[:, None]
        kept = np.argsort(costs)[: max(len(costs) // 2, 3)]
        points, costs, damping = points[kept], costs[kept], damping[kept]
        residuals, jacobian = residuals[:, kept], jacobian[:, kept]
    points = points[costs < most]
    fields = aperture.fields(points[:, 4:])
    alike = np.abs(fields @ fields.conj().T) > _ALIKE * aperture.size
    return list(points[~np.tril(alike, -1).any(axis=1)])


def _wave(aperture: Aperture, unit: float, point: Real, envelope: Complex | None) -> Wave:
    shape = np.zeros(len(aperture.basis))
    shape[:SEARCHED] = point[4:]
    return Wave(aperture, unit * complex(*point[2:4]), shape, envelope)
