"""Finds powers that were declared in the wrong unit, where the readings can show it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irshw.arrays import Real
from irshw.estimation.infer import infer
from irshw.estimation.posterior import Posterior
from irshw.estimation.retrieval import retrieve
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
    seen = posterior.seen
    if seen.parts == 2 or seen.in_phase or len(seen) < len(posterior.h):
        return ""
    best, warning = posterior.evidence + DECISIVE, ""
    for sentence, levels, slopes in _conversions(posterior):
        jacobian, seen = (
            float(np.log(slopes).sum()),
            replace(posterior.seen.on(None), values=levels),
        )
        fit = infer(seen, retrieve(seen), 12, rival=best - jacobian - len(seen))
        if fit.evidence + jacobian > best:
            best, warning = fit.evidence + jacobian, sentence
    return warning


def may_be_linear(levels: Real) -> bool:
    """Whether, in decibels, all of these amplitudes are positive and the weakest is near 0."""
    return bool(1 < levels.min() < levels.max() ** 0.5)


def _conversions(posterior: Posterior) -> Iterator[tuple[str, Real, Real]]:
    """The true amplitudes in each case, and their derivatives by the declared ones."""
    levels, estimate = posterior.seen.values.real, posterior.estimate
    if levels.min() > 0 and (posterior.misfit or estimate.overload or estimate.board):
        yield _AS_POWERS, levels**2, 2 * levels
    if may_be_linear(levels):
        logs = np.log(levels)
        yield _AS_DB, np.sqrt(logs), 0.5 / (levels * np.sqrt(logs))
        yield _AS_DB, logs, 1 / levels
