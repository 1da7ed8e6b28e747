"""Finishes a computed null with readings.

A null is a small difference of large sums, so the calibration's errors fill it, and so does the
coupling between neighbours, which no calibration models. But changes to a few groups that are not
neighbours still simply add:

    y = y(anchor) + Σ x[p]·d[p],   x[p] = 0 or 1

A round picks P such changes, learns y(anchor) and d from readings, and tries all 2^P combinations
in that small model. Most of its readings go to combinations that may be the best (Thompson
sampling). Fresh readings check the best one. If it is not deep enough, it anchors the next round.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex, Indices, Real, States, power_of
from irshw.estimation.model import Model
from irshw.estimation.nulling.changes import Changes, choose_changes, subset_powers, subset_sums
from irshw.estimation.nulling.fit import Posterior, fit
from irshw.estimation.nulling.readings import REPEATS, Measure, Reader, median
from irshw.solvers.objectives import merit

_BATCH = 7
_OPENING = 3 * _BATCH
"""Random combinations that begin a round: a few more than it has unknowns."""
_COUPLING = 0.3
"""The prior error of a change, over the rms change. Real boards show 0.2 to 0.3."""
_LONGEST_ROUND = 160
_SHORTLIST = 1024
_SETTLED = 0.25
"""A power counts as negligible beside another at this share of it."""
_UPSET = 4.0
"""Fresh readings overrule the fit if they have this many times the power that it expects."""
_LEAST_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class NullProblem:
    models: Sequence[Model]
    """Of the channels to be silenced."""
    places: Indices
    """(groups, 2) each group's row and column in the grid of groups."""
    cost: Callable[[States], Real] | None = None
    """A pattern to (groups, K): by how much each change lowers the log of the served level."""


@dataclass(frozen=True, eq=False)
class Null:
    states: States
    powers: Real
    """(C,) what it is expected to give, without noise."""
    set_aside: list[int]


@dataclass(frozen=True, eq=False)
class _Candidate:
    states: States
    sums: Complex
    """(C,) as fitted, or 0 where their phase is not known."""
    powers: Real
    """(C,) as expected, with the fit's own variance."""
    cost: float = 0.0
    noise: float = 0.0
    """The power of one reading's noise."""
    is_final: bool = False
    """Whether it is as deep as readings can show."""


def finish_null(
    problem: NullProblem, start: States, measure: Measure, budget: int, rng: np.random.Generator
) -> Null:
    """The deepest pattern that `budget` readings find near `start`."""
    search = _Search(problem, measure, budget, rng)
    nothing = np.zeros(len(problem.models))
    best = anchor = search.checked(_Candidate(start, nothing.astype(complex), nothing))
    while not anchor.is_final and search.spare >= _OPENING + 2:
        anchor = search.checked(search.round(anchor))
        best = max(best, anchor, key=search.worth)
    return Null(best.states, best.powers * search.unit**2, sorted(set(search.reader.set_aside)))


class _Search:
    """Amplitudes are in units of the rms change that one group makes."""

    def __init__(
        self, problem: NullProblem, measure: Measure, budget: int, rng: np.random.Generator
    ) -> None:
        self._problem, self._rng, models = problem, rng, problem.models
        self._is_in_phase = any(model.kind == "in-phase" for model in models)
        steps = np.stack([model.steps for model in models], axis=-1)
        # An in-phase model knows one of each step's two components.
        self.unit = float(np.sqrt(2 * steps.var(axis=1, ddof=1).mean() * (1 + self._is_in_phase)))
        self._steps = steps / self.unit
        self._errors = np.nan_to_num(np.stack([m.errors for m in models], axis=-1)) / self.unit
        self.reader = Reader(models, measure, budget, self.unit)

    @property
    def spare(self) -> int:
        """The readings that a round may take, so that its result can still be checked."""
        return self.reader.left - REPEATS - 1

    def worth(self, found: _Candidate) -> float:
        return float(self._merit(found.cost, found.powers.mean()))

    def checked(self, found: _Candidate) -> _Candidate:
        """As it is, unless fresh readings show that it is not that deep."""
        values = self.reader.read(np.tile(found.states, (REPEATS, 1))).values
        if not len(values):
            return found
        powers = np.median(abs(values) ** 2, axis=0)
        if powers.mean() <= _UPSET * (found.powers.mean() + found.noise):
            return found
        return replace(
            found, sums=median(values) * self.reader.is_complex, powers=powers, is_final=False
        )

    def round(self, anchor: _Candidate) -> _Candidate:
        """The best combination of some changes to the anchor."""
        changes, prior, costs = self._offer(anchor)
        queue = changes.rows(np.append(0, self._rng.integers(len(costs), size=_OPENING - 1)))
        rows, read, posterior, found = queue[:0], None, None, anchor
        while len(more := queue[: min(_BATCH, max(self.spare, 0))]):
            batch, queue = self.reader.read(changes.patterns(more)), queue[len(more) :]
            if not len(batch.values):
                break
            rows, read = np.vstack([rows, more]), read + batch if read else batch
            if len(queue) and self.spare > 0:
                continue
            is_first, posterior = posterior is None, fit(prior, rows, read, posterior, self._rng)
            found, queue = self._judge(changes, posterior, costs)
            if is_first:  # its choice has not been put to any test
                found = replace(found, is_final=False)
            elif found.is_final or _is_known(found) or len(rows) >= _LONGEST_ROUND:
                break
        if posterior and read:
            self.reader.set_aside += read.indices[posterior.outliers].tolist()
        return found

    def _offer(self, anchor: _Candidate) -> tuple[Changes, Posterior, Real]:
        """Some changes, what the calibration knows of them, and each combination's cost."""
        problem, shown = self._problem, anchor.states
        moves = self._steps - self._steps[np.arange(len(shown)), shown][:, None]
        costs = problem.cost(shown) if problem.cost else np.zeros(moves.shape[:2])
        changes = choose_changes(problem.places, shown, anchor.sums, moves, costs, self._rng)
        to, away = (changes.groups, changes.states), (changes.groups, shown[changes.groups])
        prior = _prior(moves[to], np.hypot(self._errors[to], self._errors[away]), self._is_in_phase)
        return changes, prior, anchor.cost + subset_sums(costs[to]).real

    def _judge(
        self, changes: Changes, posterior: Posterior, costs: Real
    ) -> tuple[_Candidate, Real]:
        """The best combination, and the rows to read next: it, and others that may be the best."""
        powers = subset_powers(posterior.mean)
        count = min(_SHORTLIST, len(powers))
        listed = np.argpartition(-self._merit(costs, powers), count - 1)[:count]
        rows, powers, costs = changes.rows(listed), powers[listed], costs[listed]
        variances = posterior.variance(rows)
        best = int(self._merit(costs, powers + variances).argmax())
        sums = posterior.mean @ rows[best]
        noise = 2 * float(np.mean(posterior.noise**2)) * self.reader.least_loudness**2
        expected = power_of(sums) + variances[best]
        is_final = bool(expected.mean() < _SETTLED * noise)
        states = changes.patterns(rows[[best]])[0]
        drawn = power_of(posterior.draw(_BATCH - 1, self._rng) @ rows.T).mean(axis=1)
        following = rows[[best, *self._merit(costs, drawn).argmax(axis=1)]]
        return _Candidate(states, sums, expected, costs[best], noise, is_final), following

    def _merit(self, costs: Real | float, powers: Real | float) -> Real:
        # Random patterns have a quarter of a change's power for each group.
        return merit(1.0, np.asarray(powers) * 4 / len(self._steps)) - costs


def _is_known(found: _Candidate) -> bool:
    """Whether the fit is so sure of its level that no better combination can be hidden."""
    return bool(found.powers.mean() < (1 + _SETTLED) * power_of(found.sums).mean())


def _prior(moves: Complex, errors: Real, is_in_phase: bool) -> Posterior:
    """From (P, C) changes and their errors. The anchor itself may lie anywhere."""
    anywhere = np.full((1, moves.shape[1]), 1e4)
    real = (errors**2 + _COUPLING**2) / 2
    imaginary = np.full(real.shape, 0.5) if is_in_phase else real
    variances = np.vstack([anywhere, real, anywhere, imaginary]).T
    covariance = variances[..., None] * np.eye(variances.shape[1])
    noise = np.full(moves.shape[1], _LEAST_NOISE)
    return Posterior(np.vstack([0 * anywhere, moves]).T, covariance, noise, np.empty(0, np.intp))
