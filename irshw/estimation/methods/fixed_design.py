"""What ON-OFF and Hadamard share: read a set of patterns, with references in between.

A run has five stages, and the readings so far always tell which one it is in:

1. pilots, a few patterns among which to find a strong reference;
2. one pass over the design's rows;
3. probes, if the states are to be measured;
4. repeats, least-read row first, while the budget lasts;
5. checks, which the fit never sees.

Resumes take their readings from the last two stages.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from irshw.arrays import Complex, Real, States, amplitudes, signal_of
from irshw.errors import InputError
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.drift import Tracked, track
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings, interleave
from irshw.estimation.methods.state_probes import PROBE_REPEATS, measured_table, probe_count, probes
from irshw.estimation.model import Model, ModelKind, Quality
from irshw.estimation.quality import dead_groups, exceeds_noise, level_error_db
from irshw.solvers import solve

PILOTS = 8
CHECKS = 4

_FEWEST_REFERENCES = 8
_REDRAWS = 128

_Estimate = Callable[[Complex], tuple[complex, Complex, Complex]]
"""From the mean of each distinct pattern to the base, the steps and the state table."""


@dataclass(frozen=True, eq=False)
class Design:
    kind: ModelKind
    rows: States
    """(R, groups) the patterns that the model needs."""
    references: States
    """The patterns to repeat in between, in turn."""
    invert: Callable[[Complex, Complex], tuple[complex, Complex]]
    """From the (R,) values of the rows and a state table to the base and the steps."""


class FixedDesign(Method):
    """A subclass supplies the pilots and the design. Powers reach its design as amplitudes."""

    def __init__(self, problem: Problem, pilots: States, needed: int, every: int) -> None:
        """`needed` counts the pilots and rows together. A reference follows `every` rows."""
        super().__init__(problem)
        self._pilots = pilots
        self._needed = needed
        self._every = every
        self._probe_count = probe_count(problem)
        self._chosen: Design | None = None
        self._probed: States | None = None

    @abstractmethod
    def design(self, pilot_levels: Real) -> Design:
        """The design, given the amplitudes of the pilots."""

    def minimum(self) -> int:
        probes = PROBE_REPEATS * self._probe_count
        return self._needed + probes + _FEWEST_REFERENCES + TIE_READINGS

    def expected(self) -> int:
        return self.problem.budget or self._length()

    def indispensable(self, readings: Readings) -> int:
        if len(readings) < len(self._pilots):
            return self._needed + self._probe_count - len(readings)
        distinct = DistinctRows(readings.patterns)
        if unread := np.sum(distinct.counts(self._design(readings).rows) == 0):
            return int(unread) + self._probe_count
        return int(np.sum(distinct.counts(self._probes(readings)) == 0))

    def propose(self, readings: Readings, left: int | None) -> States:
        if len(readings) < len(self._pilots):
            return self._pilots[len(readings) :]
        if left is None:
            left = self._length() - len(readings)
        design, distinct = self._design(readings), DistinctRows(readings.patterns)
        counts = distinct.counts(design.rows)
        if len(unread := design.rows[counts == 0]):
            spare = left - len(unread) - PROBE_REPEATS * self._probe_count - TIE_READINGS
            return interleave(
                unread, design.references, min(ceil(len(unread) / self._every), spare)
            )
        probes = self._probes(readings)
        turn, probe = np.nonzero(np.arange(PROBE_REPEATS)[:, None] >= distinct.counts(probes))
        if len(turn) and left:
            return probes[probe]
        if left <= CHECKS:
            return self._checks(readings, left)
        references = ceil((left - CHECKS) / (self._every + 1))
        again = np.resize(np.argsort(counts, kind="stable"), left - CHECKS - references)
        return interleave(design.rows[again], design.references, references)

    def fit(self, readings: Readings) -> Model:
        kept = readings[: max(len(readings) - CHECKS, 0)]
        if len(kept) < self._needed or self.indispensable(kept):
            kept = readings
            if missing := self.indispensable(readings):
                raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        tracked, estimate = self._estimator(kept)
        base, steps, gamma = estimate(tracked.means)
        base_error, errors = self._errors(tracked, estimate)
        kind, effect = self._design(kept).kind, _has_effect(signal_of(readings.values), tracked)
        gain_drift_db, phase_drift_deg = tracked.peak_to_peak()
        quality = Quality(
            effect=effect,
            noise=None if np.isnan(tracked.noise) else float(np.sqrt(2) * tracked.noise),
            phase_drift_deg=phase_drift_deg,
            gain_drift_db=gain_drift_db,
            # In phase alone, a live group in quadrature looks dead.
            dead=dead_groups(steps, errors) if effect and kind != "in-phase" else (),
        )
        pattern = _best(kind, base, steps) if kind == "in-phase" else None
        measured = gamma if self._probe_count and effect else None
        model = Model(kind, base, steps, errors, base_error, quality, pattern, measured)
        checks = slice(len(kept), None)
        error_db = level_error_db(model.predict(readings.patterns[checks]), readings.values[checks])
        return replace(model, quality=replace(quality, prediction_error_db=error_db))

    def _design(self, readings: Readings) -> Design:
        if self._chosen is None:
            self._chosen = self.design(amplitudes(readings.values[: len(self._pilots)]))
        return self._chosen

    def _probes(self, readings: Readings) -> States:
        """One pattern per state. The groups whose steps line up take it, so all show it at once."""
        if not self._probe_count:
            return self._pilots[:0]
        if self._probed is None:
            design, distinct = self._design(readings), DistinctRows(readings.patterns)
            rows = distinct.find(design.rows)
            first_pass = readings[: int(distinct.firsts()[rows.max()]) + 1]
            labels = distinct.labels[: len(first_pass)]
            means = track(first_pass.values, labels, first_pass.epochs).means
            steps = design.invert(means[rows], self.problem.gamma)[1]
            self._probed = probes(steps)
        return self._probed

    def _estimator(self, readings: Readings) -> tuple[Tracked, _Estimate]:
        design, distinct = self._design(readings), DistinctRows(readings.patterns)
        rows, probes = distinct.find(design.rows), distinct.find(self._probes(readings))

        def estimate(means: Complex) -> tuple[complex, Complex, Complex]:
            gamma = measured_table(means[probes], self.problem.gamma)
            return *design.invert(means[rows], gamma), gamma

        return track(signal_of(readings.values), distinct.labels, readings.epochs), estimate

    def _errors(self, tracked: Tracked, estimate: _Estimate) -> tuple[float, Real]:
        """Standard errors of the base and steps, by estimating again from redrawn readings."""
        if np.isnan(tracked.noise):
            errors = np.zeros((self.problem.groups, len(self.problem.gamma)))
            errors[:, 1:] = np.nan
            return np.nan, errors
        base, steps, _ = estimate(tracked.means)
        rng = np.random.default_rng(self.problem.seed)
        base_variance, variance = 0.0, np.zeros(steps.shape)
        for _draw in range(_REDRAWS):
            other_base, other_steps, _ = estimate(tracked.redraw(rng))
            base_variance += abs(other_base - base) ** 2 / _REDRAWS
            variance += np.abs(other_steps - steps) ** 2 / _REDRAWS
        return float(np.sqrt(base_variance)), np.sqrt(variance)

    def _checks(self, readings: Readings, count: int) -> States:
        """Patterns near the best one, which is where the model has to be right."""
        if count <= 0:
            return self._pilots[:0]
        tracked, estimate = self._estimator(readings)
        base, steps, _ = estimate(tracked.means)
        rng = np.random.default_rng([self.problem.seed, len(readings)])
        other = rng.integers(steps.shape[1], size=(count, len(steps)), dtype=np.uint8)
        best = _best(self._design(readings).kind, base, steps)
        return np.where(rng.random(other.shape) < 0.25, other, best)

    def _length(self) -> int:
        return self.minimum() + ceil(self._needed / self._every)


def _has_effect(signal: Complex | Real, tracked: Tracked) -> bool:
    """Whether readings change from one to the next, or at the checks, by more than noise does.

    Only neighbours in time are compared, so drift that was not tracked hardly counts.
    """
    if tracked.freedom < 2:
        return bool(np.any(signal != signal[0]))
    fitted, parts = len(tracked.log_gain), len(tracked.parts)
    turns = np.diff(tracked.log_gain)
    creep = np.mean(np.abs(turns * signal[1:fitted]) ** 2)
    changes = np.abs(signal[1:fitted] - signal[: fitted - 1] * np.exp(turns)) ** 2
    # A glitch or a sudden drift makes a few large changes. An effect makes many.
    scatter = np.mean(np.minimum(changes, np.quantile(changes, 0.9))) / 2 / parts
    noise = tracked.noise**2
    if exceeds_noise(scatter, parts * fitted * 2 / 3, noise + creep / 100, tracked.freedom):
        return True
    if fitted == len(signal) or fitted < CHECKS:
        return False
    before, checks = signal[-2 * CHECKS :].reshape(2, CHECKS).mean(axis=1)
    leap = abs(checks - before) ** 2 * CHECKS / 2 / parts
    return exceeds_noise(leap, parts, noise + creep * CHECKS**3, tracked.freedom)


def _best(kind: ModelKind, base: complex, steps: Complex) -> States:
    if kind == "in-phase":
        return np.asarray(steps.real.argmax(axis=1), dtype=np.uint8)
    return solve(base, np.ones(len(steps)), states=steps).states.astype(np.uint8)
