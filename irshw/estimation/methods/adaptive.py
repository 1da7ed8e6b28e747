"""Calibration from powers: climb to the beam and learn around it, in rounds.

What is known after each round follows from the readings up to there alone, so a fresh instance
catches up by going through the rounds again.
"""

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError
from irshw.estimation.climb.draws import clearest_level, draw, weakened
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.climb.rounds import FEW_GROUPS, Climb
from irshw.estimation.climb.summary import has_effect, summarise
from irshw.estimation.design import centred_table, single
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings
from irshw.estimation.model import Model
from irshw.estimation.noise import Noise
from irshw.estimation.verdict import WORTHWHILE_DB
from irshw.estimation.waves.dictionary import wave_growth

_OPENING = 24
"""Random patterns come first. Every third repeats the one before, which shows the noise."""
_ROUND = 18
_FEWEST = 96
"""Without a budget. Fewer readings would leave the noise and the effect in doubt."""
_PATIENCE = 320
"""Readings before it gives up on an effect. That of a small surface takes a while to show."""
_MOST_ENTRIES = 10**8
"""Of readings times groups, where a run without a budget ends to bound the memory."""
_WAVE_SEARCHES = (90, 200)
"""After how many readings waves are sought on 256 elements."""

# Lengths of the run, in spans. A span is about one reading per group.
_CLIMB = 1.2
_SETTLED = 2
_SURVEYED = 3
_USUAL = 4
_LONGEST = 16

# How far draws aim to either side, in radians, and the scale of their errors. They start wide in
# aim, to find the beam's best phase, and modest in scale, to keep a beam that is still weak.
_REACH = (0.85, 0.3)
_SPREAD = (0.6, 0.85)
_ANCHORED_REACH = 0.15
_SURVEY_REACH, _SURVEY_SPREAD = 0.5, 0.75
_ANCHOR = 0.35
"""A centre above this share of the beam leaves the beam no choice of phase."""
_WEAK = 0.8
"""Patterns are weakened if the clearest level is below this share of the beam."""
_NEARLY_KNOWN = 0.2
"""With less than this share of the channel unknown, random patterns can complete the model."""


class Adaptive(Method):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.measure_states and len(problem.gamma) > 2:
            raise InputError(
                "adaptive cannot measure the states",
                "Use hadamard or on-off with complex readings, or trust the state table.",
            )
        self._table = single(centred_table(problem.gamma))
        self._span = problem.groups + 16
        self._growth = wave_growth(problem.groups)
        self._climb: Climb | None = None

    def minimum(self) -> int:
        return self.problem.groups + _OPENING + TIE_READINGS

    def expected(self) -> int:
        return self.problem.budget or max(_USUAL * self._span, _FEWEST)

    def propose(self, readings: Readings, left: int | None) -> States:
        if len(readings) < _OPENING:
            return self._opening()[len(readings) :][:left]
        climb = self._catch_up(readings)
        if self.problem.budget is None and self._is_done(climb):
            return readings.patterns[:0]
        return self._round(climb)[len(readings) - len(climb) :][:left]

    def fit(self, readings: Readings) -> Model:
        if len(readings) < _OPENING:
            missing = self.indispensable(readings)
            raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        climb = self._catch_up(readings)
        if len(climb) < len(readings):
            climb = climb.extended(readings, self._rng(len(readings), "fit"))
        return summarise(climb, readings)

    def _rng(self, taken: int, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, taken, *purpose.encode()])

    def _round_size(self, taken: int) -> int:
        """Rounds grow with the cost of a refit, so the computation per reading stays flat."""
        return max(min(_ROUND, self._span // 2), self.problem.groups // 16, taken // 24)

    def _catch_up(self, readings: Readings) -> Climb:
        """Learn from every whole round."""
        climb = self._climb or Climb.opening(self._table, readings[:_OPENING])
        while (end := len(climb) + self._round_size(len(climb))) <= len(readings):
            climb = climb.extended(readings[:end], self._rng(end, "fit"))
            due = any(climb.starts[-1] < self._growth * count <= end for count in _WAVE_SEARCHES)
            if due and self.problem.layout:
                climb = climb.with_waves(self.problem.layout, self._rng(end, "waves"))
        self._climb = climb
        return climb

    def _opening(self) -> States:
        count = _OPENING * 2 // 3
        in_turn = np.arange(count, dtype=np.uint8)[:, None] % len(self._table)
        patterns = self._rng(0, "draw").permuted(np.tile(in_turn, self.problem.groups), axis=0)
        return np.repeat(patterns, 1 + np.arange(count) % 2, axis=0)

    def _round(self, climb: Climb) -> States:
        """Draws from the posterior, suspects, then a repeat: the last for noise, or an old one."""
        taken, posterior, disturbance = len(climb), climb.posterior, climb.disturbance
        rng, count = self._rng(taken, "draw"), self._round_size(taken) - 1
        aim, reach, spread = self._tactics(posterior, taken / self._span)
        patterns = draw(posterior, aim + rng.uniform(-reach, reach, count), spread, rng)
        level = clearest_level(posterior, Noise(disturbance.floor, disturbance.noise.along))
        if level < _WEAK * posterior.level(posterior.best):
            patterns = weakened(posterior, patterns, level, rng)
        # Random patterns test and complete a model that may come to hold for all patterns.
        if self.problem.groups <= FEW_GROUPS or (
            taken > _SETTLED * self._span and posterior.unknown_share < _NEARLY_KNOWN
        ):
            random = patterns[: count // 4]
            random[:] = rng.integers(len(self._table), size=random.shape)
        suspects = climb.suspects()[: count // 4]
        patterns[count // 4 :][: len(suspects)] = climb.patterns[suspects]
        is_noisy = disturbance.noise.floor > posterior.prior_variance.mean()
        if is_noisy and _is_anchored(posterior) and taken < _CLIMB * self._span:
            # Beside a strong centre, only a weakened pattern can tell if noise grows with level.
            patterns[-2:] = weakened(posterior, patterns[-1:], abs(posterior.centre) / 3, rng)
        repeat = patterns[-1] if rng.random() < 0.5 else climb.patterns[rng.integers(taken // 2)]
        # Long rounds need old patterns throughout, to tell a step of the gain from the climb.
        inside = patterns[_ROUND : -_ROUND // 2 : 2 * _ROUND]
        inside[:] = climb.patterns[rng.integers(taken, size=len(inside))]
        return np.vstack([patterns, repeat])

    def _tactics(self, posterior: Posterior, spans: float) -> tuple[float, float, float]:
        """Where draws aim and how far to either side, in radians from the beam, and their spread.

        Without a strong direct path the beam can have any phase, and some are 0.5 dB better than
        others. Aiming aside finds these.
        """
        if _is_anchored(posterior):
            return 0, _ANCHORED_REACH, 1
        length = self.expected() / self._span
        # Two states show nothing across the beam. Given time, climb that way too.
        has_time = length >= _SURVEYED and _CLIMB <= spans < min(_SURVEYED, 0.75 * length)
        if has_time and np.isrealobj(self._table):
            return np.pi / 2, _SURVEY_REACH, _SURVEY_SPREAD
        reach, spread = (float(np.interp(spans, (0, _SETTLED), ends)) for ends in (_REACH, _SPREAD))
        return 0, reach, spread

    def _is_done(self, climb: Climb) -> bool:
        posterior, spans = climb.posterior, len(climb) / self._span
        if len(climb) < _FEWEST:
            return False
        if spans >= _LONGEST or climb.patterns.size >= _MOST_ENTRIES:
            return True
        if not has_effect(climb):
            return spans >= _SETTLED and len(climb) >= _PATIENCE
        if spans < (_CLIMB if _is_anchored(posterior) else _USUAL):
            return False
        # The loss falls about as 1/readings.
        return posterior.loss_db() / spans < WORTHWHILE_DB


def _is_anchored(posterior: Posterior) -> bool:
    return abs(posterior.centre) > _ANCHOR * posterior.level(posterior.best)
