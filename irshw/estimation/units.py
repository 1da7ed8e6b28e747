"""Finds powers that were declared in the wrong unit, where the readings can show it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irshw.arrays import Real
from irshw.estimation.estimate import Estimate
from irshw.estimation.infer import infer
from irshw.estimation.noise import Noise
from irshw.estimation.posterior import Posterior
from irshw.estimation.selection import DECISIVE

_AS_POWERS = (
    "The readings fit the model far better as amplitudes than as the powers that they are declared "
    'to be, so each gain in dB is given as half of what it is. Declare `readings = "amplitude"`, '
    "or square them."
)
_AS_DB = (
    "The readings fit the model far better as linear values than as the decibels that they are "
    "declared to be, so every level and gain is wrong. Declare them as powers or amplitudes."
)


def wrong_unit(posterior: Posterior) -> str:
    """A warning if the readings are much more likely in another unit."""
    estimate = posterior.estimate
    if (
        posterior.seen.parts == 2
        or posterior.seen.in_phase
        or not (estimate.noise.misfit or estimate.overload or estimate.board)
    ):
        return ""
    best, warning = posterior.evidence + DECISIVE, ""
    for sentence, levels, slopes in _conversions(posterior.seen.values.real):
        jacobian = float(np.log(slopes).sum())
        seen, start = replace(posterior.seen, values=levels), _converted(posterior, levels, slopes)
        evidence = infer(seen, start, 8, rival=best - jacobian - len(seen) / 4).evidence + jacobian
        if evidence > best:
            best, warning = evidence, sentence
    return warning


def _conversions(levels: Real) -> Iterator[tuple[str, Real, Real]]:
    """The true amplitudes in each case, and their derivatives by the declared ones."""
    if levels.min() > 0:
        yield _AS_POWERS, levels**2, 2 * levels
    if levels.min() > 1:  # linear values are positive, so as decibels they lie above 0
        logs = np.log(levels)
        yield _AS_DB, np.sqrt(logs), 0.5 / (levels * np.sqrt(logs))
        yield _AS_DB, logs, 1 / levels


def _converted(posterior: Posterior, levels: Real, slopes: Real) -> Estimate:
    """A start that agrees with the posterior near the strong readings."""
    estimate, declared = posterior.estimate, posterior.seen.values.real
    strong = np.argsort(declared)[len(declared) * 3 // 4]
    slope, turn = slopes[strong], np.exp(1j * np.angle(posterior.beam))
    centre = slope * estimate.centre + turn * (levels[strong] - slope * declared[strong])
    noise = Noise(slope**2 * estimate.noise.floor, misfit=slope**2 * estimate.noise.misfit)
    start = Estimate.at(
        complex(centre), slope * estimate.h, slope**2 * np.mean(np.abs(estimate.h) ** 2), noise
    )
    return replace(start, moments=estimate.moments.scaled(slope**2))
