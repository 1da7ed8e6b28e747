"""Read random patterns, and fit each channel to all of them.

A climb towards one beam serves one channel. Random patterns serve any number at once, and give a
model that holds for every pattern. From powers that takes phase retrieval, which has two unknowns
per group and needs about twice as many readings again to be safe.
"""

import numpy as np

from irshw.arrays import States
from irshw.estimation.method import TIE_READINGS, Readings
from irshw.estimation.methods.checked import Checked

_FEWEST_PER_GROUP, _USUAL_PER_GROUP = 4, 6
_SPARE = 32
"""Readings beyond those per group, which small surfaces need to show their noise."""
_EVERY = 16
"""One reading in this many repeats an earlier pattern, which shows noise and drift."""


class RandomPatterns(Checked):
    several_channels = True

    def minimum(self) -> int:
        return _FEWEST_PER_GROUP * self.problem.groups + _SPARE + TIE_READINGS

    def expected(self) -> int:
        return self.problem.budget or _USUAL_PER_GROUP * self.problem.groups + 2 * _SPARE

    def propose(self, readings: Readings, left: int | None) -> States:
        taken = len(readings)
        left = self.expected() - taken if left is None else left
        if left <= 0 or (left <= self._check_count and not self.indispensable(readings)):
            return self._checks(readings, left)
        count = min(max(left - self._check_count, self.indispensable(readings)), 256)
        return np.array([self._pattern(turn) for turn in range(taken, taken + count)])

    def _pattern(self, turn: int) -> States:
        """The repeats go through the first four patterns in turn."""
        rng = self._rng(3, turn // _EVERY % 4 if turn % _EVERY == _EVERY - 1 else turn)
        return rng.integers(len(self.problem.gamma), size=self.problem.groups, dtype=np.uint8)


class Survey(RandomPatterns):
    """As many as show each element apart from its neighbours, in each of its states."""

    def minimum(self) -> int:
        per_group = (3 if self.problem.kind == "complex" else 11) * (len(self.problem.gamma) // 2)
        return max(per_group * self.problem.groups, 6 * _SPARE)

    expected = minimum
