"""Phase retrieval that knows how sure it is.

    amplitude[m] = gain[m] · |centre + Σ h[n] · table[state[m, n]]| + noise[m]

Near one pattern, amplitudes reveal only the part of each h along that pattern's sum. The part
across it is mostly unknown, and bends the amplitude. So each reading is weighted by how far the
unknown can move it, and the fit passes smoothly from a linear regression to full phase retrieval.
No N×N matrix is formed, so a refit is cheap enough to follow every round.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import Indices, Real, States, times
from irshw.estimation.climb.disturbance import Disturbance
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.climb.repeats import Repeats
from irshw.estimation.climb.weighing import Offsets, Weighing, forecast, with_variances
from irshw.estimation.gain import Gain
from irshw.estimation.noise import Noise

_PASSES = 2
_ITERATIONS = 10
_CONVERGED = 1e-4
"""The fall of χ² per reading at which iterating stops."""
_MOST_GROWTH = 2
"""Of a residual, when its reading is left out. More would magnify what has not yet converged."""
_NUDGE = 0.15
"""With two states, Im h = 0 is a saddle. A push of this many deviations gets the fit off it."""
_PRIOR_WEIGHT = 16
"""How many groups' worth of weight the old prior variance has against what the fit suggests."""
_DRIFT_FREEDOM = 0.4
"""The share of the repeats' uncertainty within which the fit may move the drift."""
_MOST_DEVIATIONS = 4
"""A fit that moves the gain further than this has not converged, and only blames the gain."""
_CAUTION = (0.3, 4.0)
"""The fit absorbs most of a step that it was not told of, so a good model seeks steps with less
than the true variance. Early in a climb whole rounds are mispredicted, and it takes more."""
_STILL_CLIMBING_DB = 2.5
_SHARED_ERROR = 0.03
"""The share of a prediction's variance that its neighbours have too, which does not average."""
_KEPT_EVIDENCE = 10
"""The χ² below which a step is dropped."""


def refit(
    posterior: Posterior,
    disturbance: Disturbance,
    patterns: States,
    amplitudes: Real,
    earlier: Indices,
    rng: np.random.Generator,
) -> tuple[Posterior, Disturbance]:
    """Learn from all these readings, of which `disturbance` covers those that were fitted before.

    `earlier` is that of `DistinctRows`.
    """
    design, known = Offsets.of(posterior.table, patterns), len(disturbance.outliers)
    if known < len(patterns):
        disturbance = disturbance.extended(*forecast(posterior, design, known))
    caution = _caution(posterior)
    across = np.sqrt(posterior.variance - posterior.along)
    nudge = _NUDGE * across * rng.standard_normal(len(across))
    posterior = replace(posterior, h=posterior.h + 1j * nudge)
    for _ in range(_PASSES):
        disturbance = disturbance.screened(amplitudes, earlier, caution)
        repeats = Repeats.of(amplitudes, earlier, disturbance.outliers)
        posterior, disturbance, misfit = _pass(posterior, disturbance, design, repeats)
    # The floor and the prior variance move towards what the fit itself suggests (MacKay 1992).
    floor = max(disturbance.floor * min(misfit, 4), disturbance.noise.floor)
    used = np.sum((posterior.h - posterior.prior_mean).real ** 2 / posterior.prior_variance)
    learned = np.sum(1 - posterior.along / posterior.prior_variance)
    variance = posterior.prior_variance * (used + _PRIOR_WEIGHT) / (learned + _PRIOR_WEIGHT)
    # A prior of groups too weak to see would draw patterns at random, and never be corrected.
    posterior = replace(posterior, prior_variance=np.maximum(variance, floor / len(variance)))
    # A gain that most readings share belongs to the channel.
    common = float(np.median(disturbance.gain.steps.real))
    disturbance = replace(disturbance, floor=floor).without(common)
    return posterior.scaled(np.exp(common)).aimed(), disturbance


def _caution(posterior: Posterior) -> float:
    """A strong centre makes even the first predictions good."""
    unanchored = max(1 - abs(posterior.centre) / (posterior.level(posterior.best) or 1), 0)
    return float(np.clip((unanchored * posterior.loss_db() / _STILL_CLIMBING_DB) ** 2, *_CAUTION))


def _pass(
    posterior: Posterior, disturbance: Disturbance, design: Offsets, repeats: Repeats
) -> tuple[Posterior, Disturbance, float]:
    """Fit the channel and the gain together. Also gives the residuals' size over what is due."""
    steps = disturbance.gain.steps
    drift, change = repeats.gain_prior(disturbance.noise, steps.real)
    drift[:, 1:] *= _DRIFT_FREEDOM
    disturbance = replace(disturbance, gain=Gain.of(drift[:, 0], steps + change[:, 0]))
    steady = repeats.amplitudes / disturbance.factor
    # A poor prediction looks like a step, so no step is fitted until a repeat has crossed it.
    used = ~disturbance.outliers & repeats.confirmed(disturbance.gain.cuts)
    weighing = Weighing.of(posterior, disturbance, design, steady, used)
    posterior = with_variances(posterior, design, weighing)
    posterior, found, residuals = _descend(
        posterior, design, weighing, steady, (drift + change)[:, 1:]
    )
    found = np.append(1, np.clip(found, -_MOST_DEVIATIONS, _MOST_DEVIATIONS))
    gain = Gain.of(drift @ found, steps + change @ found)
    # Leaving a reading out makes its residual larger by this factor.
    growth = 1 + weighing.weights * weighing.radial
    predicted = (
        (steady - residuals * np.minimum(growth, _MOST_GROWTH))
        * disturbance.factor
        / gain.factor.real
    )
    disturbance = replace(
        disturbance,
        gain=_clear_steps(_undenied(gain, repeats, disturbance.noise), predicted, weighing),
        predicted=predicted,
        uncertainty=weighing.radial + weighing.bending,
    )
    misfit = weighing.weights @ residuals**2 / np.sum((weighing.weights > 0) / growth)
    return posterior, disturbance, float(misfit)


def _undenied(gain: Gain, repeats: Repeats, noise: Noise) -> Gain:
    """Without the steps that the repeats would rather do without."""
    edges, misfit = (
        [0, *gain.cuts, len(gain.steps)],
        repeats.misfit(noise, np.log(gain.factor.real)),
    )
    for left, cut, right in zip(edges, edges[1:], edges[2:], strict=False):
        for level in gain.steps[[cut - 1, cut]]:
            merged = replace(gain, steps=gain.steps.copy())
            merged.steps[left:right] = level
            if repeats.misfit(noise, np.log(merged.factor.real)) < misfit - 1e-6:
                return _undenied(merged, repeats, noise)
    return gain


def _clear_steps(gain: Gain, predicted: Real, weighing: Weighing) -> Gain:
    """Without the steps that the errors of the predictions could explain."""
    if not len(cuts := gain.cuts):
        return gain
    starts = np.append(0, cuts)
    information = np.add.reduceat(weighing.worth * predicted**2, starts) + 1e-9
    shared = np.add.reduceat(weighing.worth * weighing.radial, starts) / information
    variance = 1 / information + _SHARED_ERROR * shared
    levels = gain.steps[starts].real
    evidence = np.diff(levels) ** 2 / (variance[1:] + variance[:-1])
    unfitted = np.add.reduceat(weighing.weights, starts) == 0
    evidence[unfitted[1:] | unfitted[:-1]] = np.inf
    if evidence[least := evidence.argmin()] > _KEPT_EVIDENCE:
        return gain
    pair, steps = slice(least, least + 2), gain.steps.copy()
    merged = levels[pair][information[pair].argmax()]
    steps[starts[least] : np.append(cuts, len(steps))[least + 1]] = merged
    return _clear_steps(replace(gain, steps=steps), predicted, weighing)


def _descend(
    posterior: Posterior, design: Offsets, weighing: Weighing, amplitudes: Real, curves: Real
) -> tuple[Posterior, Real, Real]:
    """Minimise Σ weights·residuals² + |h − prior mean|²/prior variance + |drift|².

    Conjugate gradients move h and, last, the weighted mean sum. `drift` holds the coefficients of
    the gain's `curves`, and is solved for at each point.
    """
    weights, sums, h, ridge = (
        weighing.weights,
        weighing.sums,
        posterior.h,
        1 / posterior.prior_variance,
    )
    total = weights.sum()
    mean = times(design.offsets.T, weights) / total
    spread = np.maximum(times(design.squares.T, weights).real - total * np.abs(mean) ** 2, 0)
    scaling = np.append(1 / (ridge + spread / 2), 2 / total)
    slopes = np.sqrt(np.abs(sums) ** 2 + weighing.blur)[:, None] * curves
    explain = np.linalg.solve(
        weights * slopes.T @ slopes + np.eye(curves.shape[1]), weights * slopes.T
    )
    direction = previous = np.zeros(len(scaling), dtype=np.complex128)
    norm = np.inf
    # Large surfaces converge slowly during the climb, when readings are few and iterations cheap.
    for _ in range(_ITERATIONS + min(len(h) // 300, 10 * len(h) // len(sums))):
        levels = np.sqrt(np.abs(sums) ** 2 + weighing.blur)
        drift = explain @ (amplitudes - levels)
        residuals = amplitudes - levels - slopes @ drift
        pull = weights * residuals * sums / levels
        on_h = times(design.offsets.T, pull.conj()).conj() - pull.sum() * mean.conj()
        gradient = np.append(on_h - ridge * (h - posterior.prior_mean), pull.sum())
        downhill = scaling * gradient
        momentum = max(0, np.vdot(gradient - previous, downhill).real / norm)
        direction = downhill + momentum * direction
        previous, norm = gradient, np.vdot(gradient, downhill).real
        if norm < _CONVERGED * len(sums):
            break
        change = direction[-1] - mean @ direction[:-1] + times(design.offsets, direction[:-1])
        rise = (sums.conj() * change).real / levels
        curvature = (weights * rise) @ (rise - slopes @ (explain @ rise))
        curvature += ridge @ np.abs(direction[:-1]) ** 2
        step = np.vdot(gradient, direction).real / max(curvature, 1e-30)
        h, sums = h + step * direction[:-1], sums + step * change
    centre = complex(weights @ sums / total - (design.anchor + mean) @ h)
    return replace(posterior, centre=centre, h=h), drift, residuals
