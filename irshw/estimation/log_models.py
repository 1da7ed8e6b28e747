"""The model that a log's rows support, and how well it predicts rows that it has not seen.

Powers give each element's phase only if the patterns are varied, and either many or explained by a
few waves. Otherwise, as along a greedy search, they give the part in phase with the sum, which is
linear in the amplitudes:

    amplitude ≈ centre + Σ h[n] · table[state[n]],    with everything real

Whichever of the two predicts withheld rows better is kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex, Real, by_channel, power_of, signal_of
from irshw.estimation.channels import causes, fit_channels, models_of, prior_for
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.fit import Fit
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Model
from irshw.estimation.quality import level_error_db
from irshw.estimation.verdict import judged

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


@dataclass(frozen=True, eq=False)
class _Check:
    error_db: float | None
    explained: float


def patterns_needed(problem: Problem) -> int:
    """For a model of every pattern: one for each unknown, or all that exist."""
    unknowns = 1 + problem.groups * (1 if problem.kind == "complex" else 2)
    return min(unknowns, int(len(problem.gamma) ** problem.groups))


def log_models(problem: Problem, readings: Readings) -> list[Model]:
    """One judged model for each channel. A log's rows need not be in order, so it has no drift."""
    distinct, needed = len(DistinctRows(readings.patterns).firsts()), patterns_needed(problem)
    found = _choose(problem, readings, distinct, needed)
    return [
        _judged(model, fit, check, distinct, needed)
        for model, fit, check in zip(found.models, found.fits, found.checks, strict=True)
    ]


class _Candidate:
    def __init__(self, problem: Problem, readings: Readings, *, in_phase: bool) -> None:
        self._problem, self._readings, self.in_phase = problem, readings, in_phase
        self.fits = fit_channels(problem, readings, in_phase=in_phase, drift=False)
        self.models = models_of(self.fits, problem, readings, in_phase)
        self.checks = self._checked([fit.held_out for fit in self.fits])

    @property
    def error_db(self) -> float:
        return float(np.mean([np.inf if c.error_db is None else c.error_db for c in self.checks]))

    def check_afresh(self) -> None:
        """By fits from nothing. Leaving one row out cannot show a wrong choice of phases."""
        problem, readings = self._problem, self._readings
        labels = DistinctRows(readings.patterns).labels
        order = np.random.default_rng(problem.seed).permutation(labels.max() + 1)
        folds, predicted = order[labels] % _FOLDS, np.full((len(labels), problem.channels), np.nan)
        for fold in range(min(_FOLDS, -(-_FOLDS * _ENOUGH_WITHHELD // len(order)))):
            kept = folds != fold
            rest = Readings(readings.patterns[kept], readings.values[kept], readings.epochs[kept])
            models = models_of(fit_channels(problem, rest, drift=False), problem, rest)
            predicted[~kept] = np.abs([m.predict(readings.patterns[~kept]) for m in models]).T
        self.checks = self._checked(by_channel(predicted))

    def _checked(self, predicted: list[Complex | Real]) -> list[_Check]:
        checks = []
        columns = by_channel(self._readings.values)
        for fit, expected, values in zip(self.fits, predicted, columns, strict=True):
            rows, powers = ~fit.outliers & np.isfinite(expected), power_of(values)
            if self.in_phase:
                rows &= powers >= powers[rows].max(initial=0) / 10 ** (NEAR_TOP_DB / 10)
            signal = signal_of(values)[rows]
            missed, spread = (
                np.abs(expected[rows] - signal) ** 2,
                np.abs(signal - signal.mean()) ** 2,
            )
            explained = 1 - missed.sum() / spread.sum() if spread.any() else 0.0
            checks.append(_Check(level_error_db(expected[rows], values[rows]), float(explained)))
        return checks


def _choose(problem: Problem, readings: Readings, distinct: int, needed: int) -> _Candidate:
    is_short = distinct < needed
    if problem.kind == "complex" or distinct < _FEWEST_TO_CHECK:
        return _Candidate(problem, readings, in_phase=problem.kind == "power" and is_short)
    changed = np.median(np.mean(readings.patterns[1:] != readings.patterns[:-1], axis=1))
    is_a_search = changed < _SEARCH_STEP
    # Only waves can supply the phases that a short log lacks.
    if is_short and (is_a_search or prior_for(problem, readings, 0) is None):
        return _Candidate(problem, readings, in_phase=True)
    relative = _Candidate(problem, readings, in_phase=False)
    if is_a_search or distinct < _AMPLE * needed:
        return _better(relative, _Candidate(problem, readings, in_phase=True), is_a_search)
    return relative


def _better(relative: _Candidate, in_phase: _Candidate, is_a_search: bool) -> _Candidate:
    allowed = in_phase.error_db * (_CLEARLY_BETTER if is_a_search else 1 / _CLEARLY_BETTER)
    if relative.error_db < allowed:
        relative.check_afresh()
    return relative if relative.error_db < allowed else in_phase


def _judged(model: Model, fit: Fit, check: _Check, distinct: int, needed: int) -> Model:
    is_telling = distinct >= _FEWEST_TO_CHECK
    quality = replace(
        model.quality,
        effect=model.quality.effect or (is_telling and check.explained > _LITTLE),
        prediction_error_db=check.error_db if is_telling or distinct > needed else None,
        gain_drift_db=None,
        phase_drift_deg=None,
    )
    if fit.prior_mean.any() and distinct < needed:
        quality = replace(quality, inferred_share=1 - distinct / needed, dead=())
    enough = _AMPLE * needed if distinct < _AMPLE * needed else None
    advice = f"It may be too short, and about {enough} random patterns would do. " * bool(enough)
    if not quality.effect:
        warning = f"The patterns in this log do not predict its readings. {advice}{_CAUSES}"
        quality = replace(quality, warnings=(warning,), readings_needed=enough)
        return replace(model, quality=quality)
    if is_telling and check.explained < _LITTLE:
        warning = (
            f"The model explains only {100 * max(check.explained, 0):.0f} % of how this log's "
            f"withheld readings vary, so its best pattern may be poor. {advice}{_CAUSES}"
        )
        quality = replace(quality, warnings=(warning,))
    quality = judged(quality, len(fit.outliers), **causes(fit))
    if model.kind == "in-phase":  # what a pattern of another phase would gain is unknown
        quality = replace(quality, expected_loss_db=None)
    return replace(model, quality=quality)
