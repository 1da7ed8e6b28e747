"""A climb as a model, with its verdict."""

from itertools import pairwise

import numpy as np

from irshw.arrays import Real
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.climb.rounds import Climb
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.drift import track
from irshw.estimation.gain import SUDDEN
from irshw.estimation.method import Readings
from irshw.estimation.model import Model, ModelKind, Quality, steps_of
from irshw.estimation.noise import Flags
from irshw.estimation.quality import dead_groups, exceeds_noise, level_error_db
from irshw.estimation.verdict import failure_db, is_undecided, judged

_CHECKS = 16
"""How many of the latest forecasts are judged."""
_FAR = 0.35
"""A pattern is far from the best one if more than this share of their groups differ."""
_FORESEEN = 4.0
"""Forecasts show an effect if readings follow them by this many standard errors."""
_MOST_UNKNOWN, _MOST_MISSED = 0.05, 0.015
"""Shares of the groups' power up to which a model holds for every pattern."""


def summarise(climb: Climb, readings: Readings) -> Model:
    disturbance, effect = climb.disturbance, has_effect(climb)
    scale = climb.unit * disturbance.gain.latest.real
    posterior, usable = climb.posterior.scaled(scale), ~disturbance.outliers
    far = (climb.patterns != posterior.best).mean(axis=1) > _FAR
    everywhere = effect and _holds_for(climb, far & usable)
    kind: ModelKind = "relative" if everywhere else "in-phase"
    moments = posterior.centre, posterior.h, posterior.variance, posterior.pseudo_variance
    base, steps, errors = steps_of(posterior.table, *moments, kind)
    forecast = usable & ~np.isnan(climb.forecasts)
    checks = np.flatnonzero(
        forecast & ~far if (forecast & ~far)[-4 * _CHECKS :].any() else forecast
    )
    checks = checks[-_CHECKS:]
    noise = disturbance.noise.variance(climb.levels[usable] ** 2).mean()
    quality = Quality(
        effect=effect,
        noise=climb.unit * float(np.sqrt(2 * noise)),
        gain_drift_db=_drift_db(climb, readings),
        prediction_error_db=level_error_db(climb.forecasts[checks], climb.steady[checks] ** 2),
        # In phase alone, a live group in quadrature looks dead.
        dead=dead_groups(steps, errors) if everywhere else (),
        expected_loss_db=posterior.loss_db(),
        set_aside=tuple(np.flatnonzero(~usable).tolist()),
        gain_steps=disturbance.gain.sudden,
        waves=climb.waves or None,
        wave_share=_wave_share(climb.posterior) if climb.waves else None,
    )
    deviation = np.sqrt(disturbance.variance(climb.steady) + disturbance.uncertainty)[checks]
    beam = climb.posterior.level(posterior.best)
    quality = judged(
        quality,
        len(climb),
        failed_db=failure_db(climb.forecasts[checks], climb.steady[checks], deviation, beam),
        jitter=noise > 2 * disturbance.noise.floor,
        misfit=disturbance.floor > 4 * noise,
        undecided=_may_hide_effect(climb),
    )
    base_error = float(np.linalg.norm(errors[np.arange(len(errors)), posterior.best]))
    return Model(kind, base, steps, errors, base_error, quality, posterior.best)


def has_effect(climb: Climb) -> bool:
    """Whether new patterns move the level more than repeats do, or forecasts come true."""
    disturbance, levels = climb.disturbance, climb.steady
    usable = ~disturbance.outliers
    changed = (climb.patterns[1:] != climb.patterns[:-1]).any(axis=1) & usable[1:] & usable[:-1]
    noise = disturbance.noise.variance(climb.levels**2)[0] / disturbance.factor**2
    jumps = (np.diff(levels) ** 2 / (noise[1:] + noise[:-1]))[changed]
    repeats = max(int(np.sum(climb.earlier >= 0)), 1)
    # Neighbouring jumps share a reading, which leaves them 2/3 of their degrees of freedom.
    if len(jumps) and exceeds_noise(float(jumps.mean()), len(jumps) * 2 / 3, 1.0, repeats):
        return True
    agreement = _agreement(climb)
    return bool(agreement.sum() > _FORESEEN * np.linalg.norm(agreement))


def _may_hide_effect(climb: Climb) -> bool:
    """Whether the readings are too noisy to rule out that the climb has moved the level."""
    levels = climb.levels[~climb.disturbance.outliers]
    first, last = levels[:24], levels[-max(len(levels) // 4, 1) :]
    noise = float(climb.disturbance.noise.variance(levels**2).mean())
    error = np.sqrt(noise * (1 / len(first) + 1 / len(last)))
    # Noise alone has a mean amplitude of 1.9 deviations.
    signal = np.sqrt(max(first.mean() ** 2 - 3.7 * noise, 0))
    # Patterns that were weakened on purpose lower the level, which hints at an effect as well.
    return is_undecided(abs(last.mean() - first.mean()), error, signal, np.sqrt(noise) / 2)


def _wave_share(posterior: Posterior) -> float:
    """Of the channel as it is known now, which may have been turned and scaled since the search."""
    waves, h = posterior.prior_mean, posterior.h
    power = np.vdot(h, h).real + posterior.variance.sum()
    return float(abs(np.vdot(waves, h)) ** 2 / np.vdot(waves, waves).real / power)


def _agreement(climb: Climb) -> Real:
    """Products that average zero if the surface does nothing. Repeats count once."""
    fresh = (climb.earlier < 0) & ~climb.disturbance.outliers
    products = [np.zeros(1)]
    for start, end in pairwise([*climb.starts, len(climb)]):
        rows = start + np.flatnonzero(fresh[start:end])
        if len(rows) > 1:
            foreseen = climb.forecasts[rows] - climb.forecasts[rows].mean()
            read = climb.levels[rows] - climb.levels[rows].mean()
            products.append(foreseen / (foreseen.std() or 1) * read)
    return np.concatenate(products)


def _holds_for(climb: Climb, far: Flags) -> bool:
    """Whether both parts of each h are known, and the latest far patterns read as forecast."""
    posterior = climb.posterior
    misses = (climb.forecasts - climb.steady)[far][-_CHECKS:]
    if len(misses) < _CHECKS or posterior.unknown_share > _MOST_UNKNOWN:
        return False
    noise = climb.disturbance.noise.variance(climb.steady[far][-_CHECKS:] ** 2).mean()
    allowed = _MOST_MISSED * np.vdot(posterior.h, posterior.h).real
    return bool(np.mean(misses**2) < allowed + 2 * noise)


def _drift_db(climb: Climb, readings: Readings) -> float | None:
    """From repeated patterns, since the fit's own drift also soaks up some of its errors."""
    usable, jumps = ~climb.disturbance.outliers, np.diff(climb.disturbance.gain.steps.real)
    steps = np.exp(np.cumsum(np.append(0, jumps * (np.abs(jumps) > SUDDEN))))
    labels = DistinctRows(climb.patterns[usable]).labels
    return track((climb.levels / steps)[usable], labels, readings.epochs[usable]).peak_to_peak()[0]
