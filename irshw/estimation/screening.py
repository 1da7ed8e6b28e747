"""Compares each reading with its prediction from all the others, to find outliers and steps."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Real
from irshw.estimation.estimate import Estimate
from irshw.estimation.gain import find_steps
from irshw.estimation.likelihood import Expectation
from irshw.estimation.noise import inflation, residuals, trust
from irshw.estimation.observations import Observations


def with_forecasts(seen: Observations, estimate: Estimate, expected: Expectation) -> Estimate:
    """With predictions of the readings that it has not seen."""
    if (known := len(estimate.predicted)) == len(seen):
        return estimate
    labels = seen.distinct.labels[known:]
    turns = np.exp(2j * np.angle(expected.directions)) * seen.is_real
    unsure = estimate.moments.along(seen.squares, turns)
    unsure = (unsure * expected.slope**2 + expected.bending)[:, labels]
    return replace(
        estimate,
        predicted=np.append(estimate.predicted, expected.signal[labels]),
        uncertainty=np.hstack([np.resize(estimate.uncertainty, (seen.parts, known)), unsure]),
    )


def screen(seen: Observations, estimate: Estimate) -> tuple[Estimate, Real]:
    """The estimate with any new steps, and the variance that makes each outlier ordinary."""
    distances, variance = _distances(seen, estimate)
    if seen.epochs is not None:
        scaled = variance * inflation(distances, seen.parts)
        # Patterns that the model misjudges alike look like a step, so then repeats must tell.
        usual = estimate.noise.variance(np.array([seen.level**2]))[0, 0]
        if misfits := estimate.noise.misfit > 2 * usual:
            scaled[:, np.bincount(seen.distinct.labels)[seen.distinct.labels] == 1] *= 10
        gain = find_steps(seen.values, estimate.predicted, scaled, estimate.gain)
        gain = gain.witnessed(seen.distinct.pairs) if misfits else gain
        if gain is not estimate.gain:
            estimate = replace(estimate, gain=gain)
            distances, variance = _distances(seen, estimate)
    excess = variance * (1 / trust(distances, seen.parts) - 1)
    return estimate, excess / np.abs(estimate.gain.factor) ** 2


def trust_in(seen: Observations, estimate: Estimate) -> Real:
    """(M,) from 1 for an ordinary reading down to 0 for a gross outlier."""
    return trust(_distances(seen, estimate)[0], seen.parts)


def _distances(seen: Observations, estimate: Estimate) -> tuple[Real, Real]:
    """Each reading's squared distance from its prediction, and the variances that it is in."""
    factor, parts = estimate.gain.factor, seen.parts
    expected, unsure = factor * estimate.predicted, np.abs(factor) ** 2 * estimate.uncertainty
    variance = estimate.noise.variance(np.abs(expected) ** 2 + unsure[0], parts) + unsure
    distances = np.sum(residuals(seen.values, expected, variance[0]) ** 2 / variance, axis=0)
    # Among many other readings, too low a noise would not show, and would make outliers of repeats.
    if len(again := seen.distinct.repeated) > 4:
        distances[again] /= max(inflation(distances[again], parts) / inflation(distances, parts), 1)
    return distances + 1e9 * seen.spoiled, variance
