"""Calibration from fewer readings than elements, by fitting a few waves across the surface.

Random patterns come first. Rounds follow, and after each the waves are fitted again and choose the
next round's patterns. The last few readings check the result before they join the fit. Where waves
fail and the budget allows, a method that measures every element takes over.

What is believed after each round follows from the readings up to there alone, so a fresh instance
catches up by going through the rounds again.
"""

from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError
from irshw.estimation.design import centred_table
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.random_patterns import RandomPatterns
from irshw.estimation.model import Model
from irshw.estimation.waves.dictionary import Aperture, Wave, wave_growth
from irshw.estimation.waves.observations import Observations
from irshw.estimation.waves.probing import CHECK_BLUR, Beam, probes
from irshw.estimation.waves.pursuit import Hypotheses, pursue
from irshw.estimation.waves.summary import expected_loss_db, no_fit_warning, summarise

_CHECKS = 3
"""Two of three must agree, so one burst cannot fail a good model."""
_FEWEST = 8
_OPENING = {"complex": 12, "power": 16}
"""Fewer readings than these could not tell a wave from the luckiest false one."""
_REPEAT_EVERY = 10
"""Only a repeated pattern tells noise from what the waves leave over."""
_ENOUGH = {"complex": 48, "power": 96}
"""Readings that find two waves on 256 elements."""
_GOOD_DB, _FAIR_DB = 0.2, 0.5
"""Expected losses at which a run may stop by itself: at any time, and after `_ENOUGH` readings."""
_MOST_READINGS = 512
"""The time of a fit grows with their cube, and by then waves have given what they can."""


class _FewRandomPatterns(RandomPatterns):
    """Complex readings of random patterns can be fitted however few they are."""

    def minimum(self) -> int:
        return _MOST_READINGS


@dataclass(frozen=True, eq=False)
class _Round:
    end: int
    beliefs: list[Hypotheses]
    """One for each guide."""
    good: bool = False
    """Whether the run may stop, if the checks agree."""


class Sparse(Method):
    several_channels = True
    spends_budget: ClassVar[bool] = True
    """Whether it goes on to the end of a budget when the result is good already."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.measure_states:
            raise InputError(
                "the states cannot be measured from so few readings",
                "Leave out --measure-states, or calibrate anew with --method hadamard.",
            )
        self._aperture = self._grid()
        self._tables = [centred_table(gamma) for gamma in problem.tables]
        self._bands = problem.bands()
        self._guides = [band[len(band) // 2] for band in self._bands]
        """The channel in the middle of each receiver's band. These choose the patterns."""
        growth = wave_growth(problem.groups)
        self._opening_size = int(_OPENING[problem.kind] * growth)
        self._enough = int(_ENOUGH[problem.kind] * growth) - _CHECKS
        self._rounds = [_Round(0, [])]
        self._partial = self._rounds[0]
        self._successor: Method | None = None
        """It sees only the readings after the last round."""

    def minimum(self) -> int:
        return _FEWEST + TIE_READINGS

    def expected(self) -> int:
        last = self._rounds[-1]
        if self._successor:
            return last.end + self._successor.expected()
        if last.good:
            return last.end + _CHECKS * (not self._is_done())
        usual, budget = self._enough + _CHECKS, self.problem.budget
        return min(_MOST_READINGS if budget and self.spends_budget else usual, budget or usual)

    def propose(self, readings: Readings, left: int | None) -> States:
        taken = len(readings)
        checks_begin = None if left is None else max(min(taken + left, _MOST_READINGS) - _CHECKS, 1)
        self._catch_up(readings[:checks_begin])
        start = self._rounds[-1].end
        if self._successor:
            return self._successor.propose(readings[start:], left)
        if self._is_done():
            return readings.patterns[:0]
        if checks_begin is not None and taken >= checks_begin:
            return self._checks(self._after(readings[:checks_begin]))[taken - checks_begin :]
        patterns = self._next_round(readings[:start])
        return patterns[taken - start : checks_begin and checks_begin - start]

    def fit(self, readings: Readings) -> Model:
        return self.fit_channels(readings)[0]

    def fit_channels(self, readings: Readings) -> list[Model]:
        if missing := self.indispensable(readings):
            raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        before = readings[:-_CHECKS]
        self._catch_up(before)
        if self._successor:
            return self._fit_by(self._successor, readings)
        models = {}
        for band, guide, belief in zip(
            self._bands, self._guides, self._after(before).beliefs, strict=True
        ):
            for channel in band:
                hint, unchecked = self._hint(channel), belief
                if channel != guide:
                    seen = self._seen(before, channel)
                    unchecked = pursue(seen, hint=hint or belief.best.estimate.waves)
                found = pursue(self._seen(readings, channel), unchecked, hint)
                models[channel] = self._model(channel, found, unchecked)
        return [models[channel] for channel in sorted(models)]

    # A refresh changes these six.

    def _grid(self) -> Aperture:
        if self.problem.layout is None:
            raise InputError(
                "sparse fits waves across single elements, but these are switched in groups",
                "Use --method auto, or take `group` out of the rig file.",
            )
        return Aperture.of(self.problem.layout)

    def _hint(self, channel: int) -> tuple[Wave, ...]:
        """Waves that are expected before any reading."""
        return ()

    def _opening(self) -> States:
        size = (self._opening_size, self.problem.groups)
        return self._rng(0).integers(len(self.problem.gamma), size=size, dtype=np.uint8)

    def _is_good(self, channel: int, found: Hypotheses) -> bool:
        # From very few readings, the expected loss is itself too uncertain to stop on.
        if not found.settled or len(found) < self._enough * 0.45:
            return False
        errors = found.best.draw_errors(16, self._rng(0))
        loss_db = expected_loss_db(found.best, self._tables[channel], errors)
        return loss_db < (_FAIR_DB if len(found) >= self._enough else _GOOD_DB)

    def _beam(self, channel: int, found: Hypotheses) -> Beam:
        return Beam.of(found.best, self._tables[channel])

    def _model(self, channel: int, found: Hypotheses, unchecked: Hypotheses) -> Model:
        return summarise(found, unchecked, self._tables[channel], self.problem.seed)

    def _fit_by(self, successor: Method, readings: Readings) -> list[Model]:
        last, models = self._rounds[-1], []
        doubts = [no_fit_warning(found.best) for found in last.beliefs if not found.settled]
        for model in successor.fit_channels(readings[last.end :]):
            quality = replace(
                model.quality,
                set_aside=tuple(last.end + index for index in model.quality.set_aside),
                gain_steps=tuple(last.end + index for index in model.quality.gain_steps),
                warnings=(*doubts[: model.quality.effect], *model.quality.warnings),
            )
            models.append(replace(model, quality=quality))
        return models

    def _rng(self, taken: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, taken])

    def _seen(self, readings: Readings, channel: int) -> Observations:
        values = readings.values.reshape(len(readings), -1)[:, channel]
        return Observations.of(self._aperture, self._tables[channel][readings.patterns], values)

    def _is_done(self) -> bool:
        return len(self._rounds) > 1 and self._rounds[-1].good and self._rounds[-2].good

    def _catch_up(self, readings: Readings) -> None:
        """Learn from every whole round of these readings, and from no later one."""
        while self._rounds[-1].end > len(readings):
            self._rounds, self._successor = self._rounds[:-1], None
        may_stop = self.problem.budget is None or not self.spends_budget
        while not (self._successor or self._is_done()):
            if (end := self._rounds[-1].end + self._round_size()) > len(readings):
                break
            beliefs = self._pursue(readings[:end])
            good = may_stop and all(map(self._is_good, self._guides, beliefs))
            self._rounds.append(_Round(end, beliefs, good))
            if not good and end >= self._enough:
                self._successor = self._choose_successor(self._rounds[-1])

    def _choose_successor(self, last: _Round) -> Method | None:
        budget, has_phase = self.problem.budget, self.problem.kind == "complex"
        problem = replace(self.problem, budget=budget and budget - last.end, earlier=())
        several_powers = not has_phase and problem.channels > 1
        kind = Hadamard if has_phase else RandomPatterns if several_powers else Adaptive
        successor = kind(problem)
        if problem.budget is None:
            return successor
        if all(found.settled for found in last.beliefs):
            return None
        if problem.budget >= successor.minimum():
            return successor
        if problem.budget < _MOST_READINGS or several_powers:
            return None
        # On a large surface, these make use of a budget that falls short of its elements.
        return _FewRandomPatterns(problem) if has_phase else successor

    def _pursue(self, readings: Readings) -> list[Hypotheses]:
        return [
            pursue(self._seen(readings, guide), found, self._hint(guide))
            for guide, found in zip_longest(self._guides, self._rounds[-1].beliefs)
        ]

    def _after(self, readings: Readings) -> _Round:
        """What is believed after these readings, which may end within the round under way."""
        if self._rounds[-1].end == len(readings):
            return self._rounds[-1]
        if self._partial.end != len(readings):
            self._partial = _Round(len(readings), self._pursue(readings))
        return self._partial

    def _round_size(self) -> int:
        """Rounds are short while each reading may find the waves, or must lead a climb."""
        last = self._rounds[-1]
        if not last.end:
            return len(self._opening())
        if last.good:
            return _CHECKS
        early = last.end < self._enough
        if all(found.settled for found in last.beliefs):
            size = max(last.end // 2, 6)
        elif self.problem.kind == "complex":
            size = max(last.end // (4 if early else 1), 4)
        else:
            size = max(last.end // (6 if early else 3), 4)
        to_enough = self._enough - last.end
        return to_enough if early and to_enough < 1.5 * size else size

    def _next_round(self, readings: Readings) -> States:
        """The patterns that follow the last whole round. The receivers take turns to choose."""
        last, count, suspects = self._rounds[-1], self._round_size(), []
        if last.good:
            return self._checks(last)
        if not last.end:
            patterns = self._opening()
        else:
            rng, guides, recent = self._rng(last.end), len(self._guides), self._rounds[-2].end
            patterns = np.empty((count, self.problem.groups), dtype=np.uint8)
            for turn, (guide, found) in enumerate(zip(self._guides, last.beliefs, strict=True)):
                own = patterns[(turn + last.end) % guides :: guides]
                own[:] = probes(found, self._tables[guide], len(own), rng)
                suspects += list(readings.patterns[recent:][found.best.trust[recent:] < 0.5])
        for turn in range(-(last.end + 1) % _REPEAT_EVERY, count, _REPEAT_EVERY):
            previous = patterns[turn - 1] if turn else readings.patterns[-1]
            patterns[turn] = suspects.pop() if suspects else previous
        return patterns

    def _checks(self, last: _Round) -> States:
        rng, beams = self._rng(last.end), list(map(self._beam, self._guides, last.beliefs))
        return np.array([beams[i % len(beams)].partial(CHECK_BLUR, rng) for i in range(_CHECKS)])
