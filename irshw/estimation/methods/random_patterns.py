"""Read random patterns, and fit each channel to all of them.

A climb towards one beam serves one channel. Random patterns serve any number at once, and give a
model that holds for every pattern. From powers that takes phase retrieval, which has two unknowns
per group and needs about twice as many readings again to be safe.
"""

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError
from irshw.estimation.channels import fit_channels, models_of
from irshw.estimation.checks import CHECKS, check_patterns, checked
from irshw.estimation.fit import Fit
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings
from irshw.estimation.model import Model

_FEWEST_PER_GROUP = 4
_USUAL_PER_GROUP = 6
_SPARE = 32
"""Readings beyond those per group, which small surfaces need to show their noise."""
_EVERY = 16
"""One reading in this many repeats an earlier pattern, which shows noise and drift."""
_BATCH = 256


class RandomPatterns(Method):
    several_channels = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.measure_states and len(problem.gamma) > 2:
            raise InputError(
                "random patterns cannot measure the states",
                "Use hadamard or on-off with complex readings, or trust the state table.",
            )
        self._fitted: tuple[int, list[Fit], list[Model]] | None = None

    def minimum(self) -> int:
        return _FEWEST_PER_GROUP * self.problem.groups + _SPARE + TIE_READINGS

    def expected(self) -> int:
        return self.problem.budget or _USUAL_PER_GROUP * self.problem.groups + 2 * _SPARE

    def propose(self, readings: Readings, left: int | None) -> States:
        taken = len(readings)
        left = self.expected() - taken if left is None else left
        if left <= 0:
            return readings.patterns[:0]
        if left <= CHECKS and not self.indispensable(readings):
            rng = np.random.default_rng([self.problem.seed, taken])
            return check_patterns(self._models(readings)[1], left, rng)
        count = min(max(left - CHECKS, self.indispensable(readings)), _BATCH)
        return np.array([self._pattern(turn) for turn in range(taken, taken + count)])

    def fit(self, readings: Readings) -> Model:
        return self.fit_channels(readings)[0]

    def fit_channels(self, readings: Readings) -> list[Model]:
        if missing := self.indispensable(readings):
            raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        kept = readings[:-CHECKS]
        return checked(*self._models(readings if self.indispensable(kept) else kept), readings)

    def _pattern(self, turn: int) -> States:
        """The repeats go through the first four patterns in turn."""
        number = turn // _EVERY % 4 if turn % _EVERY == _EVERY - 1 else turn
        rng = np.random.default_rng([self.problem.seed, 3, number])
        return rng.integers(len(self.problem.gamma), size=self.problem.groups, dtype=np.uint8)

    def _models(self, readings: Readings) -> tuple[list[Fit], list[Model]]:
        if self._fitted is None or self._fitted[0] != len(readings):
            fits = fit_channels(self.problem, readings)
            self._fitted = len(readings), fits, models_of(fits, self.problem, readings)
        return self._fitted[1:]
