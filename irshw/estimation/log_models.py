"""The model that a log's rows support, and how well it predicts rows that it has not seen.

Powers give each element's phase only if the patterns are varied, and either many or explained by a
few waves. Otherwise, as along a greedy search, they give the part in phase with the sum, which is
linear in the amplitudes:

    amplitude ≈ centre + Σ h[n] · table[state[n]],    with everything real

Whichever of the two predicts withheld rows better is kept.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States, power_of
from irshw.estimation.channels import fit_channels
from irshw.estimation.checks import Checks
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Model
from irshw.estimation.posterior import Posterior
from irshw.estimation.repeats import MAGNITUDES_USED
from irshw.estimation.summary import summarise
from irshw.estimation.verdict import level_error_db

NEAR_TOP_DB = 25
"""An in-phase model is judged down to here. In a null, the part in quadrature takes over."""

_AMPLE = 3
"""With this many times the needed patterns, phase retrieval has no freedom left to overfit."""
_FEWEST_TO_CHECK = 12
"""With fewer patterns, withholding one takes away too much of what is known."""
_FOLDS, _ENOUGH_WITHHELD = 10, 100
_SEARCH_STEP = 1 / 8
"""A search changes less than this share of the groups between rows. Random patterns change half."""
_CLEARLY_BETTER = 0.7
"""The ratio of errors at which the less likely kind of model wins."""
_LITTLE = 0.5
"""A model that explains less than this share of the withheld rows' variance earns a warning."""
_CAUSES = (
    "Check that each reading stands beside its own pattern and not the next one, that the levels' "
    "unit is right, and that the room stayed still while the log was taken."
)


def patterns_needed(problem: Problem) -> int:
    """For a model of every pattern: one for each unknown, or all that exist."""
    unknowns = 1 + problem.groups * (1 if problem.kind == "complex" else 2)
    return min(unknowns, int(len(problem.gamma) ** problem.groups))


def log_models(problem: Problem, readings: Readings, choice: States | None = None) -> list[Model]:
    """One judged model for each channel."""
    log = _Log(problem, readings, choice)
    is_short = log.distinct < log.needed
    if log.distinct < _FEWEST_TO_CHECK:
        return log.models(in_phase=problem.kind == "power" and is_short)
    if problem.kind == "complex":
        return _or_magnitudes(log.models(in_phase=False), problem, readings, choice)
    changed = np.median(np.mean(readings.patterns[1:] != readings.patterns[:-1], axis=1))
    is_a_search = changed < _SEARCH_STEP
    if is_short and (is_a_search or not problem.layout):
        return log.models(in_phase=True)
    relative = log.models(in_phase=False)
    if not is_a_search and log.distinct >= _AMPLE * log.needed:
        return relative
    if is_short and all(model.quality.waves for model in relative):
        return relative  # only waves can supply the phases that a short log lacks
    in_phase = log.models(in_phase=True)
    if is_short:
        return in_phase
    allowed = _error_db(in_phase) * (_CLEARLY_BETTER if is_a_search else 1 / _CLEARLY_BETTER)
    if _error_db(relative) < allowed and any(model.quality.effect for model in relative):
        relative = log.models(in_phase=False, predicted=log.predicted_afresh())
    return relative if _error_db(relative) < allowed else in_phase


def _or_magnitudes(
    models: list[Model], problem: Problem, readings: Readings, choice: States | None
) -> list[Model]:
    """Those of the magnitudes alone, if the phases keep the complex ones from predicting them."""
    if not all(model.quality.warnings for model in models):
        return models
    powers = replace(readings, values=power_of(readings.values))
    others = log_models(replace(problem, kind="power"), powers, choice)
    if _error_db(others) < _error_db(models) / 3 and any(m.quality.effect for m in others):
        return [model.warned("phase", MAGNITUDES_USED) for model in others]
    return models


def _error_db(models: list[Model]) -> float:
    errors = [model.quality.prediction_error_db for model in models]
    return float(np.mean([np.inf if error is None else error for error in errors]))


class _Log:
    def __init__(self, problem: Problem, readings: Readings, choice: States | None) -> None:
        self._problem, self._readings, self._choice = problem, readings, choice
        self._labels = DistinctRows(readings.patterns).labels
        self.distinct, self.needed = int(self._labels.max()) + 1, patterns_needed(problem)

    def models(self, *, in_phase: bool, predicted: Real | None = None) -> list[Model]:
        """Judged on the (C, M) `predicted` amplitudes, or else on leaving each pattern out."""
        posteriors = fit_channels(self._problem, self._readings, in_phase=in_phase)
        return [
            self._judged(found, found.held_out if predicted is None else predicted[channel])
            for channel, found in enumerate(posteriors)
        ]

    def predicted_afresh(self) -> Real:
        """By fits from nothing. Leaving one row out cannot show a wrong choice of phases."""
        problem, readings = self._problem, self._readings
        folds = (
            np.random.default_rng(problem.seed).permutation(self.distinct)[self._labels] % _FOLDS
        )
        predicted = np.full((problem.channels, len(readings)), np.nan)
        for fold in range(min(_FOLDS, -(-_FOLDS * _ENOUGH_WITHHELD // self.distinct))):
            out = folds == fold
            for channel, found in enumerate(fit_channels(problem, readings[~out])):
                predicted[channel, out] = np.abs(found.sums(readings.patterns[out]))
        return predicted

    def _judged(self, posterior: Posterior, predicted: Complex | Real) -> Model:
        error_db, explained = _accuracy(posterior, predicted)
        is_telling, enough = self.distinct >= _FEWEST_TO_CHECK, _AMPLE * self.needed
        is_short, cause = self.distinct < enough, ""
        advice = f"It may be too short, and about {enough} random patterns would do. " * is_short
        if is_telling and explained < _LITTLE:
            cause = (
                f"The model explains only {100 * max(explained, 0):.0f} % of how this log's "
                f"withheld readings vary, so its best pattern may be poor. {advice}{_CAUSES}"
            )
        model = summarise(posterior, Checks(), choice=self._choice, cause=cause)
        error_db = error_db if is_telling or self.distinct > self.needed else None
        quality = replace(model.quality, prediction_error_db=error_db)
        if not quality.effect:
            warning = f"The patterns in this log do not predict its readings. {advice}{_CAUSES}"
            needed = enough if is_short else None
            quality = replace(quality, warnings=(warning,), readings_needed=needed)
        elif quality.waves and self.distinct < self.needed and model.kind != "in-phase":
            quality = replace(quality, inferred_share=1 - self.distinct / self.needed)
        return replace(model, quality=quality)


def _accuracy(posterior: Posterior, predicted: Complex | Real) -> tuple[float | None, float]:
    """The rms error in dB of predictions at a gain of 1, and the share of variance explained."""
    values = posterior.seen.values / posterior.estimate.gain.factor
    rows = ~posterior.outliers & np.isfinite(predicted)
    if posterior.seen.in_phase:
        rows &= np.abs(values) >= np.abs(values[rows]).max(initial=0) / 10 ** (NEAR_TOP_DB / 20)
    values, predicted = values[rows], predicted[rows]
    spread = np.sum(np.abs(values - values.mean()) ** 2)
    explained = 1 - np.sum(np.abs(predicted - values) ** 2) / spread if spread else 0.0
    return level_error_db(predicted, values), float(explained)
