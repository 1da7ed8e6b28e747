"""The last readings of a run, which test the model where it has to be right: near its beam.

The fit never sees them. They are also the keenest test of an effect, since a beam lifts even
groups that lie far below the noise.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States, by_channel, signal_of
from irshw.estimation.channels import causes
from irshw.estimation.fit import Fit
from irshw.estimation.method import Readings
from irshw.estimation.model import Model
from irshw.estimation.noise import OUTLIER
from irshw.estimation.quality import dead_groups, level_error_db
from irshw.estimation.verdict import CLEAR_LEAP, failure_db, is_undecided, judged

CHECKS = 4

_REDRAWN = 0.2
"""The share of a check's groups that take a random state, so that no two checks are alike."""
_BASELINE = 12
"""The checks are compared with this many readings before them."""


def check_patterns(models: list[Model], count: int, rng: np.random.Generator) -> States:
    """Patterns near the beams of channels that are spread over all there are."""
    chosen = (2 * np.arange(count) + 1) * len(models) // (2 * count)
    best = np.array([models[channel].best() for channel in chosen])
    other = rng.integers(models[0].steps.shape[1], size=best.shape, dtype=np.uint8)
    return np.where(rng.random(best.shape) < _REDRAWN, other, best)


def checked(fits: list[Fit], models: list[Model], readings: Readings) -> list[Model]:
    """The models, judged on the readings that follow those that were fitted."""
    columns = by_channel(readings.values)
    return [
        _checked(fit, model, readings.patterns, values)
        for fit, model, values in zip(fits, models, columns, strict=True)
    ]


def _checked(fit: Fit, model: Model, patterns: States, values: Complex | Real) -> Model:
    fitted, signal, quality = len(fit.outliers), signal_of(values), model.quality
    if len(values) - fitted < 3:
        quality = replace(quality, prediction_error_db=None)
        return replace(model, quality=judged(quality, len(values), **causes(fit)))
    predicted, measured = model.predict(patterns[fitted:]), signal[fitted:]
    levels, heard = np.abs(predicted), np.abs(measured)
    noise = fit.noise.variance(levels**2)[0]
    deviation = np.sqrt(noise + fit.misfit + fit.variance.sum() / 2)
    distance = ((heard - levels) / deviation) ** 2
    outliers = distance > OUTLIER[1] * max(2 * float(np.median(distance)), 1)
    leap, error = _leap(fit, predicted, signal)
    effect = quality.effect or leap > CLEAR_LEAP * error
    quality = replace(
        quality,
        effect=effect,
        prediction_error_db=level_error_db(predicted[~outliers], values[fitted:][~outliers]),
        set_aside=(*quality.set_aside, *(fitted + np.flatnonzero(outliers)).tolist()),
        dead=quality.dead
        if quality.effect or not effect
        else dead_groups(model.steps, model.errors),
    )
    beam = float(np.abs(model.predict(model.best()[None])[0]))
    centre_error = float(np.sqrt(np.mean(fit.spread) / fitted))
    quality = judged(
        quality,
        len(values),
        failed_db=failure_db(levels, heard, deviation, beam),
        undecided=is_undecided(leap, error, abs(fit.centre), centre_error),
        **causes(fit),
    )
    return replace(model, quality=quality)


def _leap(fit: Fit, predicted: Complex, signal: Complex | Real) -> tuple[float, float]:
    """How far the checks moved the reading in the predicted direction, and its standard error."""
    fitted = len(fit.outliers)
    before = signal[:fitted][~fit.outliers][-_BASELINE:]
    if np.iscomplexobj(signal):
        direction = np.exp(1j * np.angle(predicted - fit.centre))[:, None]
    else:
        direction = np.ones((len(predicted), 1))
    leap = np.median(((signal[fitted:, None] - before) / direction).real)
    # Jitter of phase acts across a reading, and the leap may point that way.
    along, across = fit.noise.variance(np.abs(before) ** 2, 2).mean(axis=1)
    sideways = np.iscomplexobj(signal) * np.mean(np.sin(np.angle(direction * before.conj())) ** 2)
    noise = float(along + sideways * (across - along)) + fit.misfit
    # Drift goes on while the checks are read.
    creep = np.mean(np.abs(np.diff(fit.gain.drift)) ** 2) * (_BASELINE * abs(fit.centre)) ** 2
    return float(leap), float(np.sqrt(1.1 * noise * (1 / len(predicted) + 1 / len(before)) + creep))
