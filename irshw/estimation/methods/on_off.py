"""Switch one group at a time away from a baseline pattern."""

from math import ceil

import numpy as np

from irshw.arrays import Flags, Real, States
from irshw.errors import InputError
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.method import Problem, Readings, interleave
from irshw.estimation.methods.designed import EVERY, PILOTS, Designed


class OnOff(Designed):
    """The baseline has every group absorbing or, where no state absorbs, in state 0.

    It is the reference too, which averages its noise. If it lies in a null, a strong random
    pattern helps out.
    """

    def __init__(self, problem: Problem) -> None:
        states = len(problem.gamma)
        self._switches = problem.groups * (1 if problem.kind == "complex" else states - 1)
        super().__init__(problem, PILOTS + self._switches)
        # Powers show each h from one side only, unless the states span the plane.
        change = problem.gamma - problem.gamma.mean()
        length, width = np.linalg.svd([change.real, change.imag], compute_uv=False)
        self._in_phase = problem.kind == "power" and width <= 0.1 * length
        if problem.measure_states and states > 2 and problem.kind == "power":
            raise InputError("on-off cannot measure the states from powers", "Use the method auto.")

    def expected(self) -> int:
        return self.problem.budget or self.minimum() + ceil(self._needed / EVERY)

    def _own_budget(self, readings: Readings) -> int:
        return self.expected()

    def _pilots(self) -> States:
        gamma, rng = self.problem.gamma, np.random.default_rng(self.problem.seed)
        pilots = rng.integers(len(gamma), size=(PILOTS, self.problem.groups), dtype=np.uint8)
        pilots[0] = np.argmax(gamma == 0)  # The first state that absorbs, or else 0.
        return pilots

    def _design(self, pilot_powers: Real) -> tuple[States, States]:
        gamma, groups = self.problem.gamma, self.problem.groups
        in_null = pilot_powers[0, 0] < pilot_powers.max() / 4
        references = self._pilots()[[0, int(pilot_powers.argmax())] if in_null else [0]]
        # Neighbours have like channels, which in their own order would pass for drift.
        order = self._rng(1).permutation(np.arange(self._switches))
        group = order % groups
        if self.problem.kind == "complex":
            baseline = references[0]
            state = np.abs(gamma - gamma[baseline[0]]).round(9).argmax()
        else:  # Powers show a step only where it beats against a strong baseline.
            references = references[-1:]
            baseline = references[0]
            state = (baseline[group] + 1 + order // groups) % len(gamma)
        rows = np.tile(baseline, (1 + len(order), 1))
        rows[1 + np.arange(len(order)), group] = state
        return rows, references

    def _used(self, readings: Readings) -> Flags:
        """The other pilots show the states, but are too far from the baseline to be in phase."""
        is_row = DistinctRows(np.vstack(self._chosen(readings))).find(readings.patterns) >= 0
        return np.asarray(is_row | (self.problem.kind == "complex"))

    def _further(self, readings: Readings, count: int) -> States:
        """The rows again, the least read first."""
        (rows, references), repeats = self._chosen(readings), ceil(count / (EVERY + 1))
        order = np.argsort(DistinctRows(readings.patterns).counts(rows), kind="stable")
        return interleave(rows[np.resize(order, count - repeats)], references, repeats)
