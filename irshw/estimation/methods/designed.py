"""What Hadamard and ON-OFF share: read a set of patterns, with references in between.

A run has four stages, and the readings so far always tell which one it is in:

1. pilots, a few patterns among which to find a strong reference;
2. one pass over the design's rows;
3. further readings, while the budget lasts;
4. checks, which the fit does not see.

Resumes take their readings from the last two stages.
"""

from abc import abstractmethod
from math import ceil

import numpy as np

from irshw.arrays import Real, States, power_of
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.method import TIE_READINGS, Problem, Readings, interleave
from irshw.estimation.methods.checked import Checked

PILOTS = 8
EVERY = 8
"""Rows between two references."""

_FEWEST_REFERENCES = 8


class Designed(Checked):
    def __init__(self, problem: Problem, needed: int) -> None:
        """`needed` counts the pilots and the rows together."""
        super().__init__(problem)
        self._needed = needed

    @abstractmethod
    def _pilots(self) -> States: ...

    @abstractmethod
    def _design(self, pilot_powers: Real) -> tuple[States, States]:
        """The rows and the references, given the (pilots, C) powers."""

    @abstractmethod
    def _further(self, readings: Readings, count: int) -> States:
        """At least one and at most `count` patterns of the fourth stage."""

    @abstractmethod
    def _own_budget(self, readings: Readings) -> int:
        """Where a run without a budget ends, as far as these readings tell."""

    def minimum(self) -> int:
        for_states = 4 * len(self.problem.gamma) * self.problem.measure_states
        return self._needed + for_states + _FEWEST_REFERENCES + TIE_READINGS

    def indispensable(self, readings: Readings) -> int:
        distinct = DistinctRows(readings.patterns)
        if unread := np.sum(distinct.counts(self._pilots()) == 0):
            return self._needed - len(self._pilots()) + int(unread)
        return int(np.sum(distinct.counts(self._chosen(readings)[0]) == 0))

    def propose(self, readings: Readings, left: int | None) -> States:
        distinct, pilots = DistinctRows(readings.patterns), self._pilots()
        if len(unread := pilots[distinct.counts(pilots) == 0]):
            return np.asarray(unread)
        rows, references = self._chosen(readings)
        if len(unread := rows[distinct.counts(rows) == 0]):
            count = ceil(len(unread) / EVERY)
            if left is not None:
                spare = self.minimum() - self._needed - _FEWEST_REFERENCES
                count = min(count, left - len(unread) - spare)
            return interleave(unread, references, count)
        left = self._own_budget(readings) - len(readings) if left is None else left
        if left <= self._check_count:
            return self._checks(readings, left)
        return self._further(readings, left - self._check_count)

    def _chosen(self, readings: Readings) -> tuple[States, States]:
        distinct = DistinctRows(readings.patterns)
        pilots = readings.values[distinct.firsts[distinct.find(self._pilots())]]
        return self._design(power_of(pilots).reshape(len(pilots), -1))
