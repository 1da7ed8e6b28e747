"""From readings of any patterns to a model of each channel, with its verdict.

The channels of one receiver share its outliers and its gain over time. Any weighted sum of their
complex readings is a channel too, so the robust fit runs once, on the strongest such sum. One
factorisation then fits all channels to the corrected readings.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Indices, Real, States, signal_of
from irshw.estimation.design import Design, centred_table, states_used
from irshw.estimation.fit import Fit, Prior, robust_fit
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Model, ModelKind, Quality
from irshw.estimation.noise import OUTLIER, Noise, residuals
from irshw.estimation.quality import dead_groups, exceeds_noise, level_error_db
from irshw.estimation.retrieval import retrieve
from irshw.estimation.ridge import ridge
from irshw.estimation.verdict import judged, loss_db
from irshw.solvers import solve

_SHARED_PASSES = 5
"""Of the fit of all channels, for its prior variance and for outliers at single frequencies."""
_FORESEEN = 4.0
"""Held-out predictions show an effect if they follow the readings by this many standard errors."""
_SCATTER_KEPT, _KEPT_MEAN = 0.9, 0.84
"""The quantile at which changes between readings are clipped, and about their mean after that."""


def fit_models(
    problem: Problem,
    readings: Readings,
    *,
    priors: Sequence[Prior | None] = (),
    in_phase: bool = False,
    drift: bool = True,
) -> list[Model]:
    """One judged model per channel. The arguments are those of `fit_channels`."""
    fits = fit_channels(problem, readings, priors=priors, in_phase=in_phase, drift=drift)
    return [
        replace(model, quality=judged(model.quality, len(readings), **causes(fit)))
        for fit, model in zip(fits, models_of(fits, problem, readings, in_phase), strict=True)
    ]


def models_of(
    fits: list[Fit], problem: Problem, readings: Readings, in_phase: bool = False
) -> list[Model]:
    """Each channel's model and quality, not yet judged, given the readings that were fitted."""
    kind: ModelKind = "in-phase" if in_phase else "relative"
    kind = "complex" if problem.kind == "complex" else kind
    columns = readings.values.reshape(len(readings), -1).T
    return [
        _model(fit, kind, gamma, readings.patterns, values)
        for fit, gamma, values in zip(fits, problem.tables, columns, strict=True)
    ]


def fit_channels(
    problem: Problem,
    readings: Readings,
    *,
    priors: Sequence[Prior | None] = (),
    in_phase: bool = False,
    drift: bool = True,
) -> list[Fit]:
    """One fit per channel, with an optional prior for each.

    Powers are fitted by phase retrieval, which starts from the prior if there is one, or else
    `in_phase`. Without `drift`, the gain is taken to be constant.
    """
    patterns, tables = readings.patterns, problem.tables
    signals = signal_of(readings.values).reshape(len(readings), -1)
    priors = priors or [None] * problem.channels
    # Two states make the same regression under any table.
    alike = problem.gammas is None or len(states_used(patterns)) <= 2
    fits: dict[int, Fit] = {}
    for receiver in set(problem.receivers):
        own = np.flatnonzero(np.array(problem.receivers) == receiver)
        if len(own) > 1 and problem.kind == "complex" and alike:
            band = _fit_band(patterns, signals[:, own], tables[own], readings.epochs, drift)
            fits.update(zip(own, band, strict=True))
            continue
        found = None
        for channel in own:
            values, gamma, prior = signals[:, channel], tables[channel], priors[channel]
            start = None
            if problem.kind == "power" and not in_phase and prior is None:
                start = retrieve(patterns, values.real, gamma, problem.seed, near=found)
            fit = fits[channel] = robust_fit(
                patterns,
                values,
                gamma,
                epochs=readings.epochs,
                prior=prior,
                start=start,
                drift=drift,
            )
            found = fit.centre, fit.h
    return [fits[channel] for channel in range(problem.channels)]


def _model(
    fit: Fit, kind: ModelKind, gamma: Complex, patterns: States, values: Complex | Real
) -> Model:
    table = centred_table(gamma)
    change = (table - table[0]).astype(np.complex128)
    base, steps = complex(fit.centre + table[0] * fit.h.sum()), np.outer(fit.h, change)
    variances = np.outer(fit.variance, np.abs(change) ** 2)
    if kind == "in-phase":
        base, steps = complex(base.real), steps.real + 0j
        variances = np.maximum(variances + np.outer(fit.pseudo_variance, change**2).real, 0) / 2
        best = steps.real.argmax(axis=1).astype(np.uint8)
    else:
        best = solve(fit.centre, fit.h, table).states.astype(np.uint8)
    errors, inliers = np.sqrt(variances), ~fit.outliers
    effect = has_effect(fit, patterns, signal_of(values))
    gain_drift_db, phase_drift_deg = fit.gain.peak_to_peak()
    noise = fit.noise.variance(np.abs(fit.predicted) ** 2, len(fit.spread))
    quality = Quality(
        effect=effect,
        noise=float(np.sqrt(2 * noise.mean())),
        phase_drift_deg=phase_drift_deg if kind == "complex" else None,
        gain_drift_db=gain_drift_db,
        prediction_error_db=level_error_db(fit.held_out[inliers], values[inliers]),
        # In phase alone, a live group in quadrature looks dead.
        dead=dead_groups(steps, errors) if effect and kind != "in-phase" else (),
        expected_loss_db=loss_db(table, best, fit.centre, fit.h, fit.variance, fit.pseudo_variance),
        set_aside=tuple(np.flatnonzero(fit.outliers).tolist()),
    )
    pattern = best if kind == "in-phase" else None
    return Model(kind, base, steps, errors, float(np.sqrt(fit.base_variance)), quality, pattern)


def causes(fit: Fit) -> dict[str, bool]:
    """Which of the arguments of `judged` limits a fit."""
    noise = float(fit.noise.variance(np.abs(fit.predicted) ** 2, len(fit.spread)).mean())
    return {"jitter": noise > 2 * fit.noise.floor, "misfit": fit.misfit > noise}


def has_effect(fit: Fit, patterns: States, signal: Complex | Real) -> bool:
    """Whether a new pattern moves the reading more than noise does, or as others predict.

    Only neighbours in time are compared, so drift that was not followed hardly counts.
    """
    parts, factor = len(fit.spread), fit.gain.factor
    noise = fit.noise.variance(np.abs(fit.predicted) ** 2, parts)
    usable = ~(fit.outliers[1:] | fit.outliers[:-1]) & (patterns[1:] != patterns[:-1]).any(axis=1)
    if not usable.any():
        return False
    turns = factor[1:] / factor[:-1] if parts == 2 else (factor[1:] / factor[:-1]).real
    # What the gain did between two readings is known only to within a share of itself.
    creep = np.mean(np.abs(np.diff(fit.gain.drift) * signal[1:]) ** 2) / 10
    pair = (noise[:, 1:] + noise[:, :-1] + creep)[:, usable]
    changes = residuals(signal[1:], signal[:-1] * turns, noise[0, 1:])[:, usable] / np.sqrt(pair)
    squares = np.mean(changes**2, axis=0)
    scatter = np.mean(np.minimum(squares, np.quantile(squares, _SCATTER_KEPT))) / _KEPT_MEAN
    freedom = float(np.sum(np.minimum(noise / fit.spread, 1)[:, ~fit.outliers] ** 2))
    if freedom < 2:
        return bool(np.any(signal != signal[0]))
    # Neighbouring changes share a reading, which leaves them 2/3 of their degrees of freedom.
    if exceeds_noise(scatter, changes.size * 2 / 3, 1.0, freedom):
        return True
    foreseen = residuals(fit.held_out[1:], fit.held_out[:-1] * turns, noise[0, 1:])[:, usable]
    agreement = np.sum(changes * foreseen / np.sqrt(pair), axis=0)
    return bool(agreement.sum() > _FORESEEN * np.sqrt(3) * np.linalg.norm(agreement))


def _fit_band(
    patterns: States, values: Complex, tables: Complex, epochs: Indices, drift: bool
) -> list[Fit]:
    """The fits of one receiver's (M, C) complex readings."""
    strongest = _strongest_sum(values)
    lead = robust_fit(patterns, strongest, tables[0], epochs=epochs, drift=drift)
    factor = (lead.gain.factor * _jitter(lead, strongest))[:, None]
    unit = float(np.sqrt(np.median(np.mean(np.abs(values / factor) ** 2, axis=1)))) or 1.0
    steady = values / factor / unit
    design = Design(patterns, tables[0])
    features = design.features[np.append(design.labels, -1)]
    shape = np.append(np.abs(factor[:, 0]) ** 2 * ~lead.outliers, 0)
    noise = 2 * (lead.noise.floor + lead.misfit) / unit**2
    prior = np.full(features.shape[1], float(np.mean(np.abs(lead.h) ** 2 + lead.variance)))
    prior *= abs(design.scale / unit) ** 2 / len(tables)
    targets, prior[0] = np.vstack([steady, steady.mean(axis=0)]), 100.0
    for _ in range(_SHARED_PASSES):
        weights = shape / noise + 1e-6
        found = ridge(features, targets, weights, prior)
        predicted = (targets - found.misses)[:-1]
        spread = (noise / np.abs(factor[:, 0]) ** 2 + found.uncertainty[:-1])[:, None]
        distance = np.abs(steady - predicted) ** 2 / spread
        scales = np.median(distance[~lead.outliers], axis=0) / np.log(2) + 1e-9
        # A burst may hit single frequencies of a sweep. Their predictions stand in for them.
        hit = 2 * distance / scales > OUTLIER[2] + 2 * np.log(len(tables))
        targets[:-1] = np.where(hit, predicted, steady)
        known = max(float(np.sum(1 - found.variance[1:] / prior[1:])), 1e-9)
        prior[1:] = np.sum(np.abs(found.mean[1:]) ** 2) / len(tables) / known + 1e-30
        used, noise = noise, max(noise * float(scales.mean()), 1e-12)
    fits = []
    centres, hs = design.channel(found.mean * unit)
    for channel, gamma in enumerate(tables):
        scale, shift = _table_change(patterns, tables[0], gamma)
        h, size = hs[:, channel], scales[channel] * unit**2
        variance = found.variance[1:] * size * abs(scale / design.scale) ** 2
        expected = predicted[:, channel] * factor[:, 0] * unit
        fits.append(
            Fit(
                complex(centres[channel] + shift * h.sum()),
                h * scale,
                variance,
                np.zeros_like(h),
                float(found.uncertainty[-1] * size),
                Noise(used * size / 2),
                0.0,
                lead.gain,
                lead.outliers | hit[:, channel],
                expected,
                np.tile(spread[:, 0] * np.abs(factor[:, 0]) ** 2 * size / 2, (2, 1)),
                expected,
            )
        )
    return fits


def _strongest_sum(values: Complex) -> Complex:
    """The readings along their principal axis. Each counts alike, so that bursts cannot turn it."""
    rows = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
    axis = rows.conj().T @ rows[:, np.abs(rows).sum(axis=0).argmax()]
    for _ in range(8):
        axis = rows.conj().T @ (rows @ axis)
        axis /= np.linalg.norm(axis) or 1
    return np.asarray(values @ axis)


def _jitter(fit: Fit, values: Complex) -> Complex:
    """Each reading's own factor, as far as its residual is due to jitter."""
    misses = residuals(values, fit.predicted, fit.spread[0]) * ~fit.outliers
    sizes = np.array([[fit.noise.along], [fit.noise.across]])
    gain, phase = sizes * np.abs(fit.predicted) * misses / fit.spread
    return np.asarray(np.exp(gain + 1j * phase))


def _table_change(patterns: States, old: Complex, new: Complex) -> tuple[complex, complex]:
    """The scale and shift for which old = scale · new + shift, on the states that were used."""
    if np.array_equal(old, new):
        return 1.0, 0.0
    used = states_used(patterns)
    before, after = centred_table(old)[used], centred_table(new)[used]
    scale = (before[-1] - before[0]) / ((after[-1] - after[0]) or np.inf)
    return complex(scale), complex(before[0] - scale * after[0])
