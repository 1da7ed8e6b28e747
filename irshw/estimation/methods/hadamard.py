"""Measure all groups at once with orthogonal patterns, so that each reading informs them all.

With M readings, the variance of each h is about the noise's over M. After one pass over the rows of
a Hadamard matrix come new random patterns, each of which cross-checks all the others, and then a
second reading of the patterns whose first one is suspect. Without a budget, these and the checks
are repeated for as long as they pay.
"""

from collections.abc import Iterator
from functools import cached_property
from math import ceil, isqrt
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from irshw.arrays import Flags, Indices, Real, States
from irshw.estimation.checks import Checks
from irshw.estimation.effect import find_effect
from irshw.estimation.method import MOST_STORED, Method, Problem, Readings, interleave
from irshw.estimation.methods.designed import EVERY, PILOTS, Designed
from irshw.estimation.methods.finishing import Finish, needs_finish
from irshw.estimation.methods.magnitudes import Magnitudes
from irshw.estimation.model import Model
from irshw.estimation.observations import Observations
from irshw.estimation.repeats import has_unstable_phase, turned_repeats
from irshw.estimation.states import furthest_pair
from irshw.estimation.summary import summarise
from irshw.estimation.verdict import WORTHWHILE_DB, assess

_EARLY = 80
"""Readings that show whether the phase is stable, and leave most of a budget if it is not."""
_PER_STATE = 4
"""Random patterns that follow the first pass for each state beyond two, to measure it."""
_REREAD = 24
"""Readings that are kept for the suspects, which covers a passer-by."""
_LENGTHS = (1, 1.5, 2, 3, 4, 6, 8, 12, 16)
"""Where a run without a budget may end, in passes."""
_UNDECIDED_PASSES = 4
"""How long such a run looks for an effect that noise may hide."""
_NOTICEABLE_LOSS_DB = 0.1
_FEW_READINGS = 50
_FEW_OUTLIERS = 3
"""One pass has too few readings to spare to be sure that it found more than these."""
_MOST_RANDOM_ENTRIES = 2 * 10**7
"""Of random patterns times groups. Then they repeat, which bounds the size of the fit."""


class Hadamard(Designed):
    """Each group switches between the two states that lie furthest apart.

    The matrix is Paley's, whose order is just above the count of groups: a row of ones, then every
    rotation of one sequence. Random column signs keep rows from steering a beam, and a random row
    order turns what is left of the drift into noise. A board that plays gets the rows in their own
    order, each shifted along its chain: it is done before much can drift.
    """

    kinds = ("complex",)
    several_channels = True

    def __init__(self, problem: Problem) -> None:
        rng = np.random.default_rng(problem.seed)
        self._pair = np.array(furthest_pair(problem.gamma), dtype=np.uint8)
        self._sequence = _paley_sequence(problem.groups)
        self._signs = rng.choice(np.array([-1, 1], dtype=np.int8), problem.groups)
        self._order = rng.permutation(len(self._sequence) + 1)
        self._columns: Indices | slice = slice(None)
        if problem.chain is not None:
            self._order, self._columns = np.sort(self._order), np.argsort(problem.chain)
        super().__init__(problem, len(self._order))
        self._decided, self._successor = 0, cast(Method | None, None)

    @cached_property
    def rows(self) -> States:
        """The matrix, as patterns."""
        matrix = sliding_window_view(np.tile(self._sequence, 2), len(self._signs))[self._order]
        matrix[self._order == len(self._sequence)] = 1
        chained = np.where(matrix == self._signs, self._pair[1], self._pair[0])
        return np.asarray(chained[:, self._columns])

    def expected(self) -> int:
        if self._successor:
            return self._successor.expected()
        taken = self._fitted[0]
        return self.problem.budget or next((end for end in self._ends() if end > taken), taken)

    def indispensable(self, readings: Readings) -> int:
        self._decide(readings)
        is_handed_over = self._successor and len(readings) >= self._decided
        return 0 if is_handed_over else super().indispensable(readings)

    def propose(self, readings: Readings, left: int | None) -> States:
        self._decide(readings)
        if self._successor:
            return self._successor.propose(readings, left)
        if self.problem.chain is not None and len(readings) == PILOTS:
            return self._one_play(readings, left)
        ahead = [count - len(readings) for count in self._decisions() if count > len(readings)]
        return super().propose(readings, left)[: min(ahead, default=None)]

    def _one_play(self, readings: Readings, left: int | None) -> States:
        """All that comes before the first checks, since a pause or a fit would take longer."""
        rows, most = super().propose(readings, left), next(self._ends()) - len(readings)
        count = min(left or most, most) - len(rows) - self._check_count
        return np.vstack([rows, self._random(len(readings) + len(rows), max(count, 0))])

    def _models(self, readings: Readings) -> list[Model]:
        return self._successor.fit(readings) if self._successor else super()._models(readings)

    def _decisions(self) -> list[int]:
        """The counts of readings at which it may hand over. A fresh instance has the same."""
        ends, budget = list(self._ends()), self.problem.budget
        if budget:  # the finish gets the smaller part of what the first pass leaves
            late = (2 * ends[0] + 3 * budget) // 5
            ends = [ends[0], late][: 1 + (budget - late > self.problem.groups / 2)]
        # A play has taken all rows by then, and more repeats mistake less noise for jitter.
        early = _EARLY if self.problem.chain is None else max(_EARLY, len(self._order))
        return sorted({min(early, ends[0]), *ends})

    def _decide(self, readings: Readings) -> None:
        problem = self.problem
        for count in self._decisions():
            if self._successor or not self._decided < count <= len(readings):
                continue
            self._decided, some = count, readings[:count]
            if self._lacks_phase(some):
                self._successor = Magnitudes(problem)
            elif problem.channels == 1 and count >= self._surveyed and not self.indispensable(some):
                self._successor = self._finish(some)

    def _lacks_phase(self, readings: Readings) -> bool:
        """If the fit has failed, it is enough that more repeats turned than one step explains."""
        guides = [Observations.of(self.problem, readings, channel) for channel in self._guides]
        if all(map(has_unstable_phase, guides)):
            return True
        has_turned = all(turned_repeats(seen, seen.values).sum() > 1 for seen in guides)
        if not has_turned or self.indispensable(readings):
            return False
        fits = self._checked(readings, guides_only=True)
        return all(needs_finish(*each) or not find_effect(*each).found for each in fits)

    @property
    def _surveyed(self) -> float:
        """Enough readings to fit coupling, and to tell a misfit from the elements."""
        return (1.25 if self.problem.budget else 1.75) * next(self._ends())

    def _finish(self, readings: Readings) -> Finish | None:
        if self.problem.budget:  # there were no checks
            posterior, checks = self._posteriors(readings)[0], Checks()
        else:
            ((posterior, checks),) = self._checked(readings)
        if not needs_finish(posterior, checks):
            return None
        return Finish(self.problem, posterior, checks, summarise(posterior, checks))

    def _pilots(self) -> States:
        return self.rows[:PILOTS]

    def _design(self, pilot_powers: Real) -> tuple[States, States]:
        # A reference must be strong at every receiver.
        levels = np.log(pilot_powers[:, self._guides] + 1e-300).mean(axis=1)
        return self.rows, self.rows[[levels.argmax()]]

    def _used(self, readings: Readings) -> Flags:
        """All, but on the table that suits the states that have been used so far."""
        return np.ones(len(readings), dtype=bool)

    def _further(self, readings: Readings, count: int) -> States:
        suspects = readings.patterns[:0]
        if count > _REREAD:
            count = min(count - _REREAD, max(256, len(readings) // 4))
        else:
            suspects = self._suspects(readings)
        references = count // (EVERY + 1) + (2 < count <= _REREAD)
        patterns = np.vstack([suspects, self._random(len(readings), count)])
        return interleave(patterns[: count - references], self._chosen(readings)[1], references)

    def _suspects(self, readings: Readings) -> States:
        """Patterns with no trusted reading: outliers first, then those nearest a step of gain."""
        posteriors = self._posteriors(readings)
        seen, distance = posteriors[0].seen, np.full(len(posteriors[0].seen), np.inf)
        for posterior in posteriors:
            for cut in posterior.estimate.gain.cuts:
                distance = np.minimum(distance, np.abs(np.arange(len(seen)) + 0.5 - cut))
            distance[posterior.outliers] = 0
        safest = np.zeros(seen.distinct.count)
        np.maximum.at(safest, seen.distinct.labels, distance)
        order = np.argsort(safest, kind="stable")[: min(np.sum(safest < EVERY), _REREAD)]
        return np.asarray(seen.patterns[seen.distinct.firsts[order]])

    def _random(self, taken: int, count: int) -> States:
        groups = self.problem.groups
        period = min(_MOST_RANDOM_ENTRIES // groups, max(int(_LENGTHS[-1]) * groups, 1024))
        turns = (taken + np.arange(count)) % period
        states = len(self.problem.gamma)
        if self.problem.chain is not None:
            tape = self._rng(2).integers(states, size=period + groups, dtype=np.uint8)
            # With the rows' signs, so that both are shifts about one base.
            base = np.where(self._signs > 0, *self._pair) if states.bit_count() == 1 else 0
            return np.asarray((sliding_window_view(tape, groups)[turns] ^ base)[:, self._columns])
        patterns = [self._rng(2, int(turn)).integers(states, size=groups) for turn in turns]
        return np.array(patterns, dtype=np.uint8)

    def _ends(self) -> Iterator[int]:
        rows = len(self._order)
        # The usual spare readings are enough for 8 checks.
        further = max(self._check_count - 8, 0) + _PER_STATE * (len(self.problem.gamma) - 2)
        for passes in _LENGTHS:
            end = self.minimum() + further - rows + ceil(passes * (rows + ceil(rows / EVERY)))
            if passes == 1 or end * self.problem.groups <= MOST_STORED:
                yield end + ceil((passes - 1) * 2 * self._check_count)

    def _own_budget(self, readings: Readings) -> int:
        for passes, end in zip(_LENGTHS, self._ends(), strict=False):
            if len(readings) < end or (len(readings) == end and not self._pays(readings, passes)):
                return end
        return len(readings)

    def _pays(self, readings: Readings, passes: float) -> bool:
        """Whether another pass is expected to gain enough. The loss falls about as 1 / passes."""
        fits = list(self._checked(readings, guides_only=True))
        qualities = [assess(*each) for each in fits]
        if passes < _UNDECIDED_PASSES and any(needs_finish(*each) for each in fits):
            return True
        # In so few readings, one burst can hide an effect or pass for another flaw.
        if len(readings) < _FEW_READINGS and any(quality.warnings for quality in qualities):
            return True
        if not any(quality.effect for quality in qualities):
            return passes < _UNDECIDED_PASSES and any(q.readings_needed for q in qualities)
        if passes == 1 and any(len(quality.set_aside) > _FEW_OUTLIERS for quality in qualities):
            return True
        loss = np.mean([quality.expected_loss_db or 0 for quality in qualities if quality.effect])
        return bool(loss > max(_NOTICEABLE_LOSS_DB, WORTHWHILE_DB * passes))


def _paley_sequence(groups: int) -> NDArray[np.int8]:
    """1 at the squares modulo q and −1 elsewhere, for the first prime q = 4k + 3 that will do."""
    q = groups + (3 - groups) % 4
    while any(q % divisor == 0 for divisor in range(3, isqrt(q) + 1, 2)):
        q += 4
    sequence = np.full(q, -1, dtype=np.int8)
    sequence[np.arange(1, q) ** 2 % q] = 1
    return sequence
