"""Measure all groups at once with orthogonal patterns, so that each reading informs them all.

With M readings, the variance of each h is about the noise's over M. A run has five stages, and the
readings so far always tell which one it is in:

1. one pass over the rows of a Hadamard matrix, with a strong row repeated as a drift reference;
2. probes, if the states are to be measured;
3. new random patterns, each of which cross-checks all the others;
4. a second reading of the patterns whose first one is suspect;
5. checks near the best pattern, which the fit does not see.

Without a budget, stages 3 to 5 are repeated for as long as they pay.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from irshw.arrays import States, power_of
from irshw.errors import InputError
from irshw.estimation.channels import fit_channels, models_of
from irshw.estimation.checks import CHECKS, check_patterns, checked
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.fit import Fit
from irshw.estimation.method import (
    MOST_STORED,
    TIE_READINGS,
    Method,
    Problem,
    Readings,
    interleave,
)
from irshw.estimation.methods.state_probes import PROBE_REPEATS, measured_table, probe_count, probes
from irshw.estimation.model import Model
from irshw.estimation.noise import robust_mean
from irshw.estimation.verdict import WORTHWHILE_DB

_PILOTS = 8
"""The strongest of the first rows becomes the reference."""
_EVERY = 8
"""Rows between two readings of the reference."""
_FEWEST_REFERENCES = 8
_REREAD = 24
"""Readings that are kept for the suspects, which covers a passer-by."""
_LENGTHS = (1, 1.5, 2, 3, 4, 6, 8, 12, 16)
"""Where a run without a budget may end, in passes."""
_UNDECIDED_PASSES = 4
"""How long such a run looks for an effect that noise may hide."""
_NOTICEABLE_LOSS_DB = 0.1
_FEW_OUTLIERS = 3
"""One pass has too few readings to spare to be sure that it found more than these."""
_MOST_RANDOM_ENTRIES = 2 * 10**7
"""Of random patterns times groups. Then they repeat, which bounds the size of the fit."""
_BATCH = 256
_SAMPLED = 3
"""The frequencies of a band that choose the patterns. Fitting them all would hold up the bench."""


class Hadamard(Method):
    """Each group switches between the two states that lie furthest apart.

    The matrix is Paley's, whose order is just above the count of groups: a row of ones, then every
    rotation of one sequence. Random column signs keep rows from steering a beam, and a random row
    order turns what is left of the drift into noise.
    """

    kinds = ("complex",)
    several_channels = True

    def __init__(self, problem: Problem) -> None:
        if problem.kind != "complex":
            raise InputError("hadamard needs complex readings", "Use adaptive or on-off.")
        super().__init__(problem)
        rng = np.random.default_rng(problem.seed)
        distance = np.abs(problem.gamma[:, None] - problem.gamma).round(9)
        self._pair = np.array(divmod(distance.argmax(), len(distance)), dtype=np.uint8)
        self._sequence = _paley_sequence(problem.groups)
        self._signs = rng.choice(np.array([-1, 1], dtype=np.int8), problem.groups)
        self._order = rng.permutation(len(self._sequence) + 1)
        self._probe_count = probe_count(problem)
        self._rows: States | None = None
        self._probed: States | None = None
        self._fitted: tuple[int, list[Fit], list[Model]] | None = None
        self._sample = [channel for band in problem.bands() for channel in _spread(band)]
        self._guide = self
        """The same method on the sample of the channels."""
        if len(self._sample) < problem.channels:
            self._guide = Hadamard(replace(problem.only(self._sample), layout=None))

    @property
    def rows(self) -> States:
        """The matrix, as patterns."""
        if self._rows is None:
            rotations = sliding_window_view(np.tile(self._sequence, 2), len(self._signs))
            matrix = rotations[self._order]
            matrix[self._order == len(self._sequence)] = 1
            self._rows = np.where(matrix == self._signs, self._pair[1], self._pair[0])
        return self._rows

    def minimum(self) -> int:
        probing = PROBE_REPEATS * self._probe_count
        return len(self._order) + probing + _FEWEST_REFERENCES + TIE_READINGS

    def expected(self) -> int:
        taken = self._guide._fitted[0] if self._guide._fitted else 0
        return self.problem.budget or next((end for end in self._ends() if end > taken), taken)

    def indispensable(self, readings: Readings) -> int:
        if not len(readings):
            return len(self._order) + self._probe_count
        distinct = DistinctRows(readings.patterns)
        if unread := np.sum(distinct.counts(self.rows) == 0):
            return int(unread) + self._probe_count
        return int(np.sum(distinct.counts(self._probes(readings)) == 0))

    def propose(self, readings: Readings, left: int | None) -> States:
        if self._guide is not self:
            sample = replace(readings, values=readings.values[:, self._sample])
            return self._guide.propose(sample, left)
        if not len(readings):
            return self.rows[:_PILOTS]
        distinct = DistinctRows(readings.patterns)
        unread = distinct.counts(self.rows) == 0
        if unread[:_PILOTS].any():
            return self.rows[np.flatnonzero(unread[:_PILOTS])]
        pilots = distinct.firsts()[distinct.find(self.rows[:_PILOTS])]
        levels = power_of(readings.values[pilots]).reshape(len(pilots), -1)
        # A reference must be strong at every receiver.
        reference = self.rows[[np.log(levels + 1e-300).mean(axis=1).argmax()]]
        probing = PROBE_REPEATS * self._probe_count
        if count := int(unread.sum()):
            spare = count if left is None else left - count - probing - TIE_READINGS
            return interleave(self.rows[unread], reference, min(ceil(count / _EVERY), spare))
        patterns = self._probes(readings)
        turn, probe = np.nonzero(np.arange(PROBE_REPEATS)[:, None] >= distinct.counts(patterns))
        if len(turn) and left != 0:
            return patterns[probe]
        left = self._own_budget(readings) - len(readings) if left is None else left
        if left <= CHECKS:
            rng = np.random.default_rng([self.problem.seed, len(readings)])
            return (
                check_patterns(self._models(readings)[1], left, rng) if left > 0 else reference[:0]
            )
        count, suspects = left - CHECKS, reference[:0]
        if count > _REREAD:
            count = min(count - _REREAD, max(_BATCH, len(readings) // 4))
        else:
            suspects = self._suspects(readings, distinct)
        references = count // (_EVERY + 1) + (count <= _REREAD and count > 2)
        fresh = self._random(len(readings), count)
        return interleave(np.vstack([suspects, fresh])[: count - references], reference, references)

    def fit(self, readings: Readings) -> Model:
        return self.fit_channels(readings)[0]

    def fit_channels(self, readings: Readings) -> list[Model]:
        kept = readings[: max(len(readings) - CHECKS, 0)]
        if self.indispensable(kept):
            kept = readings
            if missing := self.indispensable(readings):
                raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        return checked(*self._models(kept), readings)

    def _models(self, readings: Readings) -> tuple[list[Fit], list[Model]]:
        """Not yet judged."""
        if self._fitted is None or self._fitted[0] != len(readings):
            problem = self.problem
            fits = self._fits(readings)
            if self._probe_count:
                problem, fits = self._with_measured_table(readings, fits[0])
            models = models_of(fits, problem, readings)
            if self._probe_count and models[0].quality.effect:
                models = [replace(models[0], gamma=problem.gamma)]
            self._fitted = len(readings), fits, models
        return self._fitted[1:]

    def _fits(self, readings: Readings, problem: Problem | None = None) -> list[Fit]:
        """Patterns of other states than the pair rest on the state table, so they are left out."""
        used = np.ones(len(readings), dtype=bool)
        for state in set(range(len(self.problem.gamma))) - set(self._pair.tolist()):
            used &= ~(readings.patterns == state).any(axis=1)
        chosen = readings if used.all() else readings[used]
        fits = fit_channels(problem or self.problem, chosen, times=np.flatnonzero(used))
        return fits if used.all() else [fit.spread_over(used) for fit in fits]

    def _with_measured_table(self, readings: Readings, fit: Fit) -> tuple[Problem, list[Fit]]:
        distinct, steady = DistinctRows(readings.patterns), readings.values / fit.gain.factor
        labels = distinct.find(self._probes(readings))
        probed = np.array([robust_mean(steady[distinct.labels == label])[0] for label in labels])
        gamma = measured_table(probed.astype(np.complex128), self.problem.gamma)
        problem = replace(self.problem, gamma=gamma)
        return problem, self._fits(readings, problem)

    def _probes(self, readings: Readings) -> States:
        if not self._probe_count:
            return readings.patterns[:0]
        if self._probed is None:
            distinct = DistinctRows(readings.patterns)
            first_pass = readings[: int(distinct.firsts()[distinct.find(self.rows).max()]) + 1]
            gamma = self.problem.gamma
            self._probed = probes(np.outer(self._fits(first_pass)[0].h, gamma - gamma[0]))
        return self._probed

    def _suspects(self, readings: Readings, distinct: DistinctRows) -> States:
        """Patterns with no trusted reading: outliers first, then those nearest a step of gain."""
        times = np.arange(len(readings))
        distance = np.full(len(readings), np.inf)
        for fit in self._models(readings)[0]:
            for cut in fit.gain.cuts:
                distance = np.minimum(distance, np.abs(times + 0.5 - cut))
            distance[fit.outliers] = 0
        safest = np.zeros(distinct.labels.max() + 1)
        np.maximum.at(safest, distinct.labels, distance)
        order = np.argsort(safest, kind="stable")[: min(np.sum(safest < _EVERY), _REREAD)]
        patterns = readings.patterns[distinct.firsts()[order]]
        return np.asarray(patterns[np.isin(patterns, self._pair).all(axis=1)])

    def _random(self, taken: int, count: int) -> States:
        groups = self.problem.groups
        period = min(_MOST_RANDOM_ENTRIES // groups, max(_LENGTHS[-1] * groups, 1024))
        seeds = ([self.problem.seed, 2, int((taken + turn) % period)] for turn in range(count))
        return self._pair[[np.random.default_rng(seed).integers(2, size=groups) for seed in seeds]]

    def _ends(self) -> Iterator[int]:
        rows = len(self._order)
        for passes in _LENGTHS:
            end = self.minimum() - rows + ceil(passes * (rows + ceil(rows / _EVERY)))
            if passes == 1 or end * self.problem.groups <= MOST_STORED:
                yield end + ceil((passes - 1) * 2 * CHECKS)

    def _own_budget(self, readings: Readings) -> int:
        for passes, end in zip(_LENGTHS, self._ends(), strict=False):
            if len(readings) < end or (len(readings) == end and not self._pays(readings, passes)):
                return end
        return len(readings)

    def _pays(self, readings: Readings, passes: float) -> bool:
        """Whether another pass is expected to gain enough. The loss falls about as 1 / passes."""
        qualities = [model.quality for model in self.fit_channels(readings)]
        if not any(quality.effect for quality in qualities):
            return passes < _UNDECIDED_PASSES and any(q.readings_needed for q in qualities)
        if passes == 1 and any(len(quality.set_aside) > _FEW_OUTLIERS for quality in qualities):
            return True
        loss = np.mean([quality.expected_loss_db or 0 for quality in qualities if quality.effect])
        return bool(loss > max(_NOTICEABLE_LOSS_DB, WORTHWHILE_DB * passes))


def _spread(band: list[int]) -> list[int]:
    count = min(len(band), _SAMPLED)
    return [band[(2 * turn + 1) * len(band) // (2 * count)] for turn in range(count)]


def _paley_sequence(groups: int) -> NDArray[np.int8]:
    """1 at the squares modulo q and −1 elsewhere, for the first prime q = 4k + 3 that will do."""
    q = groups + (3 - groups) % 4
    while any(q % divisor == 0 for divisor in range(3, isqrt(q) + 1, 2)):
        q += 4
    sequence = np.full(q, -1, dtype=np.int8)
    sequence[np.arange(1, q) ** 2 % q] = 1
    return sequence
