"""Finishes a beam on the bench where no model fits. Near any one pattern, changes nearly add:

    y = y(anchor) + Σ steps[group, its new state]

A stage learns these steps from readings near its anchor alone. Each is of the best pattern in a
channel that is drawn from what is known (Thompson sampling). Every change of every group is free,
so the elements need not be alike, and what the model or the last stage said is only the prior.
A stage opens by reading a few candidates in turn, and the strongest becomes its anchor. Stages
follow each other for as long as that level rises.

What is known after each round follows from the readings up to there alone, so a fresh instance
catches up by going through the rounds again.
"""

from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex, Real, States, signal_of
from irshw.estimation.automatic_gain import automatic_step_db
from irshw.estimation.checks import Checks
from irshw.estimation.effect import find_effect
from irshw.estimation.estimate import Estimate
from irshw.estimation.infer import infer
from irshw.estimation.method import Method, Problem, Readings
from irshw.estimation.model import Model
from irshw.estimation.noise import median
from irshw.estimation.observations import Observations
from irshw.estimation.posterior import Posterior
from irshw.estimation.repeats import lag
from irshw.estimation.validation import is_misfit_costly, unmodelled
from irshw.solvers import solve

_ROUNDS, _MOST_STAGES = 5, 16
_TURNS = 3
"""The fewest readings of a candidate whose median outvotes a burst."""
_PAYS = 10 ** (0.03 / 20)
_GROSS = 100
_PATIENCE = 2
"""Stages in a row that may fail to pay."""
_STRIDE = 0.05
"""The share of the groups that a draw may change. More would add misfit, and fewer noise."""
_LEAST_MISFIT = 0.3
"""Of the steps' prior variance. A stage has too few readings to show what its sum leaves out."""
_FINISHED = (
    "No model of the surface fits these readings, so the pattern was finished on the bench, and "
    "there is no telling how much better another is. The signal may meet the surface twice, or "
    "some elements may be faulty."
)


@dataclass(frozen=True, eq=False)
class _Local:
    """What is known near one pattern, turned so that the sum of that pattern is real."""

    anchor: States
    level: float
    steps: Complex
    """(G, K) which are 0 in the anchor's states."""
    variance: Real

    def aimed(self, steps: Complex) -> States:
        """(..., G) the best patterns in the phase of the anchor, for (..., G, K) steps."""
        return np.asarray(steps.real.argmax(axis=-1), dtype=np.uint8)

    def candidates(self) -> States:
        """The anchor, the best pattern in its phase, and the best in any phase."""
        free = solve(self.level, np.ones(len(self.steps)), self.steps).states
        return np.array([self.anchor, self.aimed(self.steps), free], dtype=np.uint8)

    def about(self, pattern: States) -> "_Local":
        own = np.arange(len(pattern)), pattern
        total = self.level + self.steps[own].sum()
        steps = (self.steps - self.steps[own][:, None]) * np.exp(-1j * np.angle(total))
        variance = self.variance + self.variance[own][:, None]
        variance[own] = 0
        return _Local(pattern, abs(total), steps, variance)


def needs_finish(posterior: Posterior, checks: Checks) -> bool:
    # A misfit far above the noise makes the model's own errors too, so it adds little to them.
    is_gross = posterior.misfit > _GROSS * posterior.estimate.noise.floor
    is_costly = is_misfit_costly(posterior, checks) or (is_gross and posterior.expected_loss_db > 1)
    if posterior.is_overloaded or not is_costly:
        return False
    seen = posterior.seen
    misleads = lag(seen, posterior.estimate.gain.drift) or automatic_step_db(seen)
    return find_effect(posterior, checks).found and not misleads


class Finish(Method):
    """It takes over from another method, whose posterior and model it is given."""

    def __init__(
        self, problem: Problem, posterior: Posterior, checks: Checks, model: Model
    ) -> None:
        super().__init__(problem)
        table, best, estimate = posterior.seen.table, posterior.best, posterior.estimate
        scale = abs(estimate.gain.latest) * np.exp(-1j * np.angle(posterior.beam))
        changes = scale * (table - table[best, None])
        variance = (
            np.abs(changes) ** 2
            * (estimate.moments.variance + unmodelled(posterior, checks))[:, None]
        )
        level = abs(scale * posterior.beam)
        self._local = _Local(best, level, posterior.tangent[:, None] * changes, variance)
        self._model, self._noise = model, estimate.noise._replace(misfit=0)
        self._size = (8 + len(best) // 8) * min(len(table) - 1, 2)
        self._start = self._end = int(max(posterior.seen.times[-1], *checks.times[-1:], 0)) + 1
        """Of the stage's readings that have been fitted."""
        self._rounds, self._gains = 0, list[float]()
        self._prior, self._turn = self._local, 1 + 0j
        self._fit: Estimate | None = None
        # Where the model is far off, a pattern that was read may be better than its best.
        strongest = posterior.seen.patterns[np.abs(posterior.seen.values).argmax()]
        self._batch = np.tile(np.vstack([self._local.candidates(), strongest]), (_TURNS, 1))

    def minimum(self) -> int:
        return 0

    def expected(self) -> int:
        return self.problem.budget or self._end + self._size * _ROUNDS * bool(len(self._batch))

    def propose(self, readings: Readings, left: int | None) -> States:
        while len(self._batch):
            read = readings.patterns[self._end :][: len(self._batch)]
            if not (self._rounds or np.array_equal(read, self._batch[: len(read)])):
                self._end += 1  # an earlier release chose this pattern
            elif len(read) == len(self._batch):
                self._advance(readings[: self._end + len(read)])
            else:
                break
        return self._batch[len(readings) - self._end :]

    def _models(self, readings: Readings) -> list[Model]:
        """A model that misses the level of the pattern that was found gives way to the steps."""
        self.propose(readings, None)
        model = self._model
        if "misfit" in model.quality.flaws or model.quality.readings_needed:
            warnings = tuple(model.quality.flaws.values())
            quality = replace(
                model.quality, expected_loss_db=None, readings_needed=None, warnings=warnings
            )
            model = replace(model, quality=quality).warned("misfit", _FINISHED)
        if self._rounds and self._end < len(readings):
            self._learn(readings)
        local = self._local
        pattern = local.aimed(local.steps) if len(self._batch) else local.anchor
        level = local.about(pattern).level
        if 0.94 * level < abs(model.predict(pattern[None])[0]) < 1.06 * level:
            return [replace(model, pattern=pattern)]
        steps, errors = local.steps.real + 0j, np.sqrt(local.variance / 2)
        errors = np.hypot(errors, errors[:, :1]) * (np.arange(errors.shape[1]) > 0)
        base, quality = complex(local.level + steps[:, 0].sum()), replace(model.quality, dead=())
        return [Model("in-phase", base, steps - steps[:, :1], errors, np.nan, quality, pattern)]

    def _advance(self, readings: Readings) -> None:
        if self._rounds:
            self._learn(readings)
        else:
            self._choose_anchor(readings[self._end :])
        self._end, self._rounds = len(readings), (self._rounds + 1) % (_ROUNDS + 1)
        recent = self._gains[1:][-_PATIENCE:]
        if len(self._gains) > _MOST_STAGES or (len(recent) == _PATIENCE and max(recent) < _PAYS):
            self._batch = self._batch[:0]
        elif self._rounds:
            self._batch = self._draws()
        else:
            self._batch = np.tile(self._local.candidates(), (_TURNS, 1))

    def _choose_anchor(self, read: Readings) -> None:
        values = signal_of(read.values).reshape(_TURNS, -1)
        levels = np.median(np.abs(values), axis=0)
        margin = np.sqrt(self._noise.variance(levels[:1] ** 2)[0, 0])  # the first wins a tie
        chosen = int(np.argmax(levels - margin * (np.arange(len(levels)) > 0)))
        self._gains.append(levels[chosen] / (levels[0] or 1e-300))
        self._prior = self._local = replace(
            self._local.about(read.patterns[chosen]), level=levels[chosen]
        )
        self._turn = np.exp(-1j * np.angle(median(values[:, chosen])))
        self._start, self._fit = self._end + len(read), None

    def _learn(self, readings: Readings) -> None:
        """Each change of a group is a group of an ordinary fit."""
        prior, read = self._prior, readings[self._start :]
        groups, states = np.nonzero(np.arange(prior.steps.shape[1]) != prior.anchor[:, None])
        bits, values = read.patterns[:, groups] == states, signal_of(read.values)
        values = np.asarray(values * self._turn) if np.iscomplexobj(values) else values
        seen = Observations(
            bits.astype(np.uint8), values, np.array([0, 1 + 0j]), np.arange(len(read)), read.epochs
        )
        variance = prior.variance[groups, states]
        variance = np.column_stack([variance + variance.mean()] * 2) / 2
        start = Estimate.from_prior(prior.level, prior.steps[groups, states], variance, self._noise)
        estimate = self._fit or start
        for _ in range(3):
            misfit = max(estimate.noise.misfit, _LEAST_MISFIT * estimate.variance)
            start = replace(estimate, noise=estimate.noise._replace(misfit=misfit))
            self._fit = estimate = infer(seen, start, 1).estimate
        steps, variance = 0 * prior.steps, 0 * prior.variance
        scale = abs(estimate.gain.latest) * np.exp(-1j * np.angle(estimate.centre))
        steps[groups, states] = scale * estimate.h
        variance[groups, states] = abs(scale) ** 2 * estimate.moments.variance
        if seen.parts == 1:  # amplitudes show the part along the sum, and the other stays unsure
            variance[groups, states] += (scale**2 * estimate.moments.pseudo).real
        self._local = _Local(prior.anchor, abs(scale * estimate.centre), steps, variance.clip(0))

    def _draws(self) -> States:
        """The anchor opens and closes each round, which shows the noise and the gain."""
        local, rng = self._local, self._rng(self._end)
        errors = np.sqrt(local.variance / 2) * rng.standard_normal((self._size, *local.steps.shape))
        patterns, best = local.aimed(local.steps + errors), local.aimed(local.steps)
        changed = (patterns != best).sum(axis=1, keepdims=True)
        undone = rng.random(patterns.shape) * changed > max(_STRIDE * len(best), 3)
        patterns = np.where(undone, best, patterns)
        # A change that is thought to be far worse gets read now and then too.
        rows = np.arange(self._size)[:, None]
        tried = rng.integers(len(best), size=(self._size, 1 + len(best) // 64))
        patterns[rows, tried] = rng.integers(local.steps.shape[1], size=tried.shape)
        patterns[[0, -1]] = local.anchor
        return patterns
