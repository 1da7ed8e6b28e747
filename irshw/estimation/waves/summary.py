"""Turns the best explanation of the readings into a `Model`, with what is known of its quality."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, to_db
from irshw.estimation.gain import Gain
from irshw.estimation.model import Model, ModelKind, Quality
from irshw.estimation.quality import level_error_db
from irshw.estimation.ridge import Matrix
from irshw.estimation.verdict import is_undecided, judged
from irshw.estimation.waves.observations import LEAST_NOISE, Estimate, Observations
from irshw.estimation.waves.posterior import Posterior
from irshw.estimation.waves.probing import Beam
from irshw.estimation.waves.pursuit import Hypotheses

NO_FIT = "Waves did not fit this channel"
"""How the warning begins."""

_DRAWS = 48
_DIRECTIONS = 24
"""In which a drawn channel's best sum is sought. The nearest is 0.02 dB short."""
_LEAST_SHARE = 0.5
_TOLERANCE = 0.35
"""A check may miss by this share of what the surface was to add to it, which is about 3 dB."""
_EFFECT = 5.0
"""The log evidence for an effect of the surface over none. Noise gives it once in 1,000 runs."""


def summarise(found: Hypotheses, unchecked: Hypotheses, table: Matrix, seed: int) -> Model:
    """`unchecked` was fitted without the last few readings, which then test it."""
    best, seen, rng = found.best, found.plain.seen, np.random.default_rng(seed)
    waves, beam = best.estimate.waves, Beam.of(best, table)
    checks = slice(len(unchecked), None)
    predicted, added = _predictions(unchecked.best, seen, checks)
    misses = np.abs(np.abs(seen.values[checks]) - np.abs(predicted))
    confirmed = bool(unchecked.best.estimate.waves) and np.median(misses / added) < _TOLERANCE
    fits = bool(waves) and best.share >= _LEAST_SHARE and confirmed
    kind: ModelKind = "complex" if seen.has_phase else "relative" if fits else "in-phase"
    gain = best.estimate.gains[-1] * (1 if seen.has_phase else beam.turn)
    errors = best.draw_errors(_DRAWS, rng)
    base, steps = _steps(gain * best.estimate.centre, gain * best.h, table, kind)
    base_errors, step_errors = _steps(gain * errors[0], gain * errors[1], table, kind)
    effect = _has_effect(found)
    plain_waves = all(wave.envelope is None for wave in waves)
    quality = Quality(
        effect=effect,
        noise=float(np.sqrt(best.estimate.variances.noise)),
        prediction_error_db=level_error_db(predicted, np.abs(seen.values[checks]) ** 2),
        expected_loss_db=expected_loss_db(best, table, errors) if effect else None,
        set_aside=tuple(np.flatnonzero(best.trust < 0.5).tolist()),
        warnings=() if fits or not effect else (no_fit_warning(best),),
        waves=len(waves) if plain_waves else None,
        wave_share=(best.share if waves else 0.0) if plain_waves else None,
        inferred_share=_inferred_share(best) if plain_waves else None,
        gain_steps=Gain.of([], np.log(best.estimate.gains)).sudden,
    )
    # Where waves did not fit, that is the cause of a poor result, and the warning has named it.
    if fits or not effect:
        jitter = best.estimate.variances.gain_jitter * seen.level**2 > best.estimate.variances.noise
        quality = judged(quality, len(seen), jitter=jitter, undecided=_may_hide_effect(seen))
    pattern = beam.pattern if kind == "in-phase" else None
    spread, base_spread = _rms(step_errors), float(_rms(base_errors))
    return Model(kind, complex(base), steps, spread, base_spread, quality, pattern)


def expected_loss_db(posterior: Posterior, table: Matrix, errors: tuple[Complex, Complex]) -> float:
    """Of the best pattern, against the optimum of each channel that `errors` make plausible."""
    pattern = Beam.of(posterior, table).pattern
    centres, h = posterior.estimate.centre + errors[0], posterior.h[:, None] + errors[1]
    reached = np.abs(centres + table[pattern] @ h)
    optima, scale = reached.copy(), np.abs(h).max() or 1
    real, imaginary = (h.real / scale).astype(np.float32), (h.imag / scale).astype(np.float32)
    for turn in np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS):
        states = (table * turn).astype(np.complex64)
        along = np.maximum.reduce([real * state.real - imaginary * state.imag for state in states])
        optima = np.maximum(optima, (centres * turn).real + scale * along.sum(axis=0))
    return float(np.mean(to_db((optima / reached.clip(1e-300)) ** 2)))


def _predictions(earlier: Posterior, seen: Observations, which: slice) -> tuple[Complex, Real]:
    """The sums of some readings, and the size of the surface's part in them."""
    gain, added = earlier.estimate.gains[-1], seen.design[which] @ earlier.h
    return gain * (earlier.estimate.centre + added), np.abs(gain * added).clip(1e-300)


def _steps(
    centre: complex | Complex, h: Complex, table: Matrix, kind: ModelKind
) -> tuple[Complex, Complex]:
    """A model's base and steps. Further axes of `h` stay last."""
    base = np.asarray(centre + table[0] * h.sum(axis=0), dtype=np.complex128)
    steps = np.moveaxis(np.multiply.outer(table - table[0], h), 0, 1)
    if kind == "in-phase":
        return base.real.astype(np.complex128), steps.real.astype(np.complex128)
    return base, steps


def _rms(draws: Complex) -> Real:
    return np.asarray(np.sqrt(np.mean(np.abs(draws) ** 2, axis=-1)))


def _has_effect(found: Hypotheses) -> bool:
    """Whether the readings need the surface, or noise, drift and outliers explain them as well."""
    if found.settled:
        return True
    seen = found.plain.seen
    if (seen.values == seen.values[0]).all():
        return False
    start = Estimate.without_waves(seen)
    size, variances = seen.aperture.size, start.variances
    silent = variances._replace(
        remainder=LEAST_NOISE * seen.level**2 / size, noise=variances.remainder * size
    )
    still = replace(start, variances=silent, gains=found.plain.estimate.gains)
    return found.best.evidence > Posterior(seen, still).converged().evidence + _EFFECT


def _may_hide_effect(seen: Observations) -> bool:
    """Elements that scatter a third as much as noise does would make a beam of this `error`."""
    noise = float(np.std(seen.values))
    error = noise * np.sqrt(seen.aperture.size) / 5
    return is_undecided(0, error, float(abs(seen.values.mean())), noise / np.sqrt(len(seen)))


def _inferred_share(best: Posterior) -> float:
    """Each distinct pattern pins down one combination of the elements. The rest is inferred."""
    distinct = {row.tobytes() for row in best.seen.design[best.trust >= 0.5]}
    return max(1 - len(distinct) / best.seen.aperture.size, 0.0)


def no_fit_warning(best: Posterior) -> str:
    if not best.estimate.waves:
        finding = "none stood out in the readings"
    elif best.share < _LEAST_SHARE:
        finding = f"they explain only {best.share:.0%} of it"
    else:
        finding = "readings that were kept out of the fit did not confirm them"
    return (
        f"{NO_FIT}: {finding}. The causes are too few readings, a room with no line of sight, or "
        "a rig file whose rows, columns or wiring are wrong. The pattern is the best that these "
        "readings allow. If the antennas see the surface, check the wiring."
    )
