"""From readings of any patterns to a model of each channel, and the tests of its quality."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Indices, Real, States, by_channel, signal_of
from irshw.estimation.band import fit_band
from irshw.estimation.design import centred_table, states_used
from irshw.estimation.fit import Fit, robust_fit
from irshw.estimation.gain import Clock
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Model, ModelKind, Quality, steps_of
from irshw.estimation.noise import residuals
from irshw.estimation.quality import dead_groups, exceeds_noise, level_error_db
from irshw.estimation.retrieval import retrieve
from irshw.estimation.ridge import Matrix
from irshw.estimation.verdict import loss_db
from irshw.estimation.waves.dictionary import Aperture
from irshw.estimation.waves.image import Image, WaveFit, fit_waves
from irshw.estimation.waves.prior import Prior, wave_prior
from irshw.solvers import solve

_POWERS_PER_GROUP = 4
"""Below this many readings for each group, phase retrieval needs a prior."""
_MOST_SEARCHED = 8
_NOTICEABLE = 0.01
"""Errors below this share of the elements' power gain nothing from waves."""
_FORESEEN = 4.0
"""Held-out predictions show an effect if they follow the readings by this many standard errors."""
_SCATTER_KEPT, _KEPT_MEAN = 0.9, 0.84
"""The quantile at which changes between readings are clipped, and about their mean after that."""


def models_of(
    fits: list[Fit], problem: Problem, readings: Readings, in_phase: bool = False
) -> list[Model]:
    """Each channel's model and quality, not yet judged, given the readings that were fitted."""
    kind: ModelKind = "in-phase" if in_phase else "relative"
    kind = "complex" if problem.kind == "complex" else kind
    columns = by_channel(readings.values)
    # A search for waves at each frequency of a wide band would take longer than the sweeps.
    layout = problem.layout if problem.channels <= _MOST_SEARCHED else None
    aperture = Aperture.of(layout) if layout else None
    return [
        _model(fit, kind, gamma, readings.patterns, values, aperture)
        for fit, gamma, values in zip(fits, problem.tables, columns, strict=True)
    ]


def fit_channels(
    problem: Problem,
    readings: Readings,
    *,
    in_phase: bool = False,
    drift: bool = True,
    times: Indices | None = None,
) -> list[Fit]:
    """One fit per channel, with waves as its prior where they help.

    Powers are fitted by phase retrieval, or else `in_phase`. Without `drift`, the gain is taken to
    be constant. `times` gives each reading's place in the run, if some have been left out.
    """
    patterns, tables = readings.patterns, problem.tables
    signals = signal_of(readings.values).reshape(len(readings), -1)
    times = np.arange(len(readings)) if times is None else times
    clock = Clock(times, readings.epochs) if drift else None
    # Two states make the same regression under any table.
    alike = problem.gammas is None or len(states_used(patterns)) <= 2
    fits: dict[int, Fit] = {}
    for own in problem.bands():
        if len(own) > 1 and problem.kind == "complex" and alike:
            band = fit_band(patterns, signals[:, own].astype(np.complex128), tables[own], clock)
            fits.update(zip(own, band, strict=True))
            continue
        found = None
        for channel in own:
            values, gamma = signals[:, channel], tables[channel]
            prior = None if in_phase else prior_for(problem, readings, channel)
            start = None
            if problem.kind == "power" and not in_phase and prior is None:
                start = retrieve(patterns, values.real, gamma, problem.seed, near=found)
            fit = robust_fit(patterns, values, gamma, clock=clock, prior=prior, start=start)
            fits[channel], found = fit, (fit.centre, fit.h)
    return [fits[channel] for channel in range(problem.channels)]


def prior_for(problem: Problem, readings: Readings, channel: int) -> Prior | None:
    """Waves, for a single channel whose readings are too few to settle each element."""
    unknowns = problem.groups * (1 if problem.kind == "complex" else _POWERS_PER_GROUP)
    if not problem.layout or problem.channels > 1 or len(readings) >= unknowns:
        return None
    table = centred_table(problem.tables[channel])
    return wave_prior(readings.patterns, readings.values, problem.layout, table)


def _model(
    fit: Fit,
    kind: ModelKind,
    gamma: Complex,
    patterns: States,
    values: Complex | Real,
    aperture: Aperture | None,
) -> Model:
    table, measured = centred_table(gamma), fit
    fit, waves = _with_waves(fit, aperture, kind) if aperture else (fit, None)
    base, steps, errors = steps_of(
        table, fit.centre, fit.h, fit.variance, fit.pseudo_variance, kind
    )
    if kind == "in-phase":
        best = steps.real.argmax(axis=1).astype(np.uint8)
    else:
        best = solve(fit.centre, fit.h, table).states.astype(np.uint8)
    inliers = ~fit.outliers
    effect = has_effect(fit, patterns, signal_of(values))
    gain_drift_db, phase_drift_deg = fit.gain.peak_to_peak()
    noise = fit.noise.variance(np.abs(fit.predicted) ** 2, len(fit.spread))
    quality = Quality(
        effect=effect,
        noise=float(np.sqrt(2 * noise.mean())),
        phase_drift_deg=phase_drift_deg if kind == "complex" else None,
        gain_drift_db=gain_drift_db,
        prediction_error_db=level_error_db(fit.held_out[inliers], values[inliers]),
        dead=_dead(measured, table) if effect and kind != "in-phase" else (),
        expected_loss_db=loss_db(table, best, fit.centre, fit.h, fit.variance, fit.pseudo_variance),
        set_aside=tuple(np.flatnonzero(fit.outliers).tolist()),
        gain_steps=fit.gain.sudden,
        waves=len(waves.waves) if waves and effect else None,
        wave_share=waves.share if waves and effect else None,
    )
    pattern = best if kind == "in-phase" else None
    return Model(kind, base, steps, errors, float(np.sqrt(fit.base_variance)), quality, pattern)


def _dead(fit: Fit, table: Matrix) -> tuple[int, ...]:
    """From the readings alone. In phase, a live group in quadrature would look dead."""
    return dead_groups(*steps_of(table, 0, fit.h, fit.variance, fit.pseudo_variance, "complex")[1:])


def _with_waves(fit: Fit, aperture: Aperture, kind: ModelKind) -> tuple[Fit, WaveFit | None]:
    """The waves that stand out in a fit, and the fit drawn towards them if that gains anything."""
    frame = np.exp(1j * np.angle(fit.centre))
    lopsided = (fit.pseudo_variance / frame**2).real
    variances = np.maximum(np.array([fit.variance + lopsided, fit.variance - lopsided]) / 2, 1e-300)
    unit = float(np.sqrt(np.mean(np.abs(fit.h) ** 2 + fit.variance)))
    image = Image.without_prior(
        fit.h / frame / unit,
        variances / unit**2 + 1e-12,
        fit.prior_mean / frame / unit,
        fit.prior_variance / 2 / unit**2,
    )
    if not (found := fit_waves(aperture, image)).waves:
        return fit, None
    if kind == "in-phase" or fit.variance.mean() < _NOTICEABLE * unit**2 or fit.prior_mean.any():
        return fit, found
    h, (along, across) = image.given(found)
    variance, pseudo = unit**2 * (along + across), (unit * frame) ** 2 * (along - across)
    return replace(fit, h=unit * frame * h, variance=variance, pseudo_variance=pseudo), found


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
    if scatter < 0.01:  # The readings do not change at all.
        return False
    foreseen = residuals(fit.held_out[1:], fit.held_out[:-1] * turns, noise[0, 1:])[:, usable]
    agreement = np.sum(changes * foreseen / np.sqrt(pair), axis=0)
    return bool(agreement.sum() > _FORESEEN * np.sqrt(3) * np.linalg.norm(agreement))
