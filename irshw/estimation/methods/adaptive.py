"""Calibration from powers: climb to the beam and learn around it, in rounds.

What is known after each round follows from the readings up to there alone, so a fresh instance
catches up by going through the rounds again.
"""

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError
from irshw.estimation.belief import Belief
from irshw.estimation.design import centred_table, single
from irshw.estimation.lesson import FEW_GROUPS, MOST_ENTRIES, Lesson
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings
from irshw.estimation.model import Model

_OPENING = 24
"""Random patterns come first. Every third repeats the one before, which shows the noise."""
_ROUND = 18
_FEWEST = 96
"""Without a budget. Fewer readings would leave the noise and the effect in doubt."""
_PATIENCE = 320
"""Readings before it gives up on an effect. That of a small surface takes a while to show."""
_WORTHWHILE_DB = 0.025
"""What one more span must promise, for a run without a budget to go on."""

# Lengths of the run, in spans. A span is about one reading per group.
_CLIMB = 1.2
_SETTLED = 2
_SURVEYED = 3
_USUAL = 4
_LONGEST = 16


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
        self._lesson: Lesson | None = None

    def minimum(self) -> int:
        return self.problem.groups + _OPENING + TIE_READINGS

    def expected(self) -> int:
        return self.problem.budget or max(_USUAL * self._span, _FEWEST)

    def propose(self, readings: Readings, left: int | None) -> States:
        if len(readings) < _OPENING:
            return self._opening()[len(readings) :][:left]
        lesson = self._catch_up(readings)
        if self.problem.budget is None and self._is_done(lesson):
            return readings.patterns[:0]
        return self._round(lesson)[len(readings) - len(lesson) :][:left]

    def fit(self, readings: Readings) -> Model:
        if len(readings) < _OPENING:
            missing = self.indispensable(readings)
            raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        lesson, end = self._catch_up(readings), len(readings)
        if len(lesson) < end:
            lesson = lesson.extended(readings, end, self._rng(end, "fit"))
        return lesson.model(readings.epochs)

    def _rng(self, taken: int, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, taken, *purpose.encode()])

    def _round_size(self, taken: int) -> int:
        """Rounds grow with the cost of a refit, so the computation per reading stays flat."""
        return max(min(_ROUND, self._span // 2), self.problem.groups // 16, taken // 24)

    def _catch_up(self, readings: Readings) -> Lesson:
        """Learn from every whole round."""
        lesson = self._lesson or Lesson.opening(self._table, readings, _OPENING)
        while (end := len(lesson) + self._round_size(len(lesson))) <= len(readings):
            lesson = lesson.extended(readings, end, self._rng(end, "fit"))
        self._lesson = lesson
        return lesson

    def _opening(self) -> States:
        count = _OPENING * 2 // 3
        in_turn = np.arange(count, dtype=np.uint8)[:, None] % len(self._table)
        patterns = self._rng(0, "draw").permuted(np.tile(in_turn, self.problem.groups), axis=0)
        return np.repeat(patterns, 1 + np.arange(count) % 2, axis=0)

    def _round(self, lesson: Lesson) -> States:
        """Draws from the belief, then a repeat: the last for the noise, or an old one for drift."""
        taken = len(lesson)
        rng, count = self._rng(taken, "draw"), self._round_size(taken) - 1
        aim, reach, boldness = self._tactics(lesson.belief, taken / self._span)
        patterns = lesson.belief.draw(aim + rng.uniform(-reach, reach, count), boldness, rng)
        # Random patterns test and complete a model that may come to hold for all patterns.
        if self.problem.groups <= FEW_GROUPS or (
            taken > _SETTLED * self._span and lesson.doubt_share() < 0.2
        ):
            patterns[: count // 4] = rng.integers(
                len(self._table), size=patterns[: count // 4].shape
            )
        repeat = patterns[-1] if rng.random() < 0.5 else lesson.patterns[rng.integers(taken // 2)]
        return np.vstack([patterns, repeat])

    def _tactics(self, belief: Belief, spans: float) -> tuple[float, float, float]:
        """Where draws aim and how far to either side, in radians from the beam, and how boldly.

        Without a strong direct path the beam can have any phase, and some are 0.5 dB better than
        others. Aiming aside finds these.
        """
        if _is_anchored(belief):
            return 0, 0.15, 1
        length = self.expected() / self._span
        # Two states show nothing across the beam. Given time, climb that way too.
        has_time = length >= _SURVEYED and _CLIMB <= spans < min(_SURVEYED, 0.75 * length)
        if has_time and np.isrealobj(self._table):
            return np.pi / 2, 0.5, 0.75
        age = min(spans / _SETTLED, 1)
        return 0, 0.85 - 0.55 * age, 0.6 + 0.25 * age

    def _is_done(self, lesson: Lesson) -> bool:
        belief, spans = lesson.belief, len(lesson) / self._span
        if len(lesson) < _FEWEST:
            return False
        if not lesson.has_effect():
            return spans >= _SETTLED and len(lesson) >= _PATIENCE
        if spans < (_CLIMB if _is_anchored(belief) else _USUAL):
            return False
        if spans >= _LONGEST or lesson.patterns.size >= MOST_ENTRIES:
            return True
        # The regret falls about as 1/readings.
        return belief.regret_db() / spans < _WORTHWHILE_DB


def _is_anchored(belief: Belief) -> bool:
    """Whether a strong centre leaves the beam no choice of phase."""
    return abs(belief.centre) > 0.35 * belief.level(belief.best)
