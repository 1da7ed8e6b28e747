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
from irshw.estimation.checks import Checks
from irshw.estimation.draws import blurred, climbing
from irshw.estimation.effect import find_effect
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.magnitudes import from_powers
from irshw.estimation.methods.random_patterns import RandomPatterns
from irshw.estimation.model import Model
from irshw.estimation.observations import Observations
from irshw.estimation.posterior import Posterior
from irshw.estimation.summary import summarise
from irshw.estimation.waves.dictionary import Aperture, Wave, wave_growth
from irshw.estimation.waves.pursuit import Hypotheses, pursue

AIM = 0.8
"""Patterns aim up to this many radians aside, so that powers see both parts of each h."""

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
        self._aperture = self._grid()
        self._bands = problem.bands()
        self._guides = [band[len(band) // 2] for band in self._bands]
        """The channel in the middle of each receiver's band. These choose the patterns."""
        growth = wave_growth(problem.groups)
        self._opening_size = int(_OPENING[problem.kind] * growth)
        self._enough = int(_ENOUGH[problem.kind] * growth) - _CHECKS
        self._rounds = [_Round(0, [])]
        self._partial = self._rounds[0]
        self._successor: Method | None = None

    def minimum(self) -> int:
        return _FEWEST + TIE_READINGS

    def expected(self) -> int:
        last = self._rounds[-1]
        if self._successor:
            return max(self._successor.expected(), last.end)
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
            return self._successor.propose(readings, left)
        if self._is_done():
            return readings.patterns[:0]
        if checks_begin is not None and taken >= checks_begin:
            return self._checks(self._after(readings[:checks_begin]))[taken - checks_begin :]
        patterns = self._next_round(readings[:start])
        return patterns[taken - start : checks_begin and checks_begin - start]

    def _models(self, readings: Readings) -> list[Model]:
        before = readings[:-_CHECKS]
        self._catch_up(before)
        # Resumes can leave the successor short, and then waves make what they can of all readings.
        if self._successor and not self._successor.indispensable(readings):
            return self._fit_by(self._successor, readings)
        models, last = [], self._after(before)
        for band, guide, belief in zip(self._bands, self._guides, last.beliefs, strict=True):
            for channel in band:
                hint, unchecked = self._hint(channel), belief
                if channel != guide:
                    seen = self._seen(before, channel)
                    unchecked = pursue(seen, hint=hint or belief.best.estimate.waves)
                found = pursue(self._seen(readings, channel), unchecked, hint)
                checks = Checks().extended(unchecked.best, readings, len(before), channel)
                models.append(self._model(channel, found.best, checks))
        return models

    # A refresh changes these six.

    def _grid(self) -> Aperture:
        if self.problem.layout is None:
            raise InputError(
                "sparse fits waves across single elements, but these are switched in groups",
                "Use the method auto, or take `group` out of the rig file.",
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
        return found.best.expected_loss_db < (_FAIR_DB if len(found) >= self._enough else _GOOD_DB)

    def _check(self, channel: int, found: Hypotheses, rng: np.random.Generator) -> States:
        """A pattern near the best one, which is where the model has to be right."""
        return _partial_beam(found.best, 0.5, 0, rng)

    def _model(self, channel: int, posterior: Posterior, checks: Checks) -> Model:
        doubt, waves = _doubt(posterior, checks), posterior.estimate.waves
        model = summarise(posterior, checks, local=bool(doubt), cause=doubt)
        if any(wave.envelope is not None for wave in waves):
            return model
        # Each distinct pattern pins down one combination of the elements. The rest is inferred.
        measured = len(np.unique(posterior.seen.distinct.labels[~posterior.outliers]))
        inferred = max(1 - measured / self.problem.groups, 0.0)
        share = posterior.wave_share
        quality = replace(
            model.quality, waves=len(waves), wave_share=share, inferred_share=inferred
        )
        return replace(model, quality=quality)

    def _fit_by(self, successor: Method, readings: Readings) -> list[Model]:
        doubts = [
            _doubt(found.best, None) for found in self._rounds[-1].beliefs if not found.settled
        ]
        return [
            replace(
                m,
                quality=replace(
                    m.quality, warnings=(*doubts[: m.quality.effect], *m.quality.warnings)
                ),
            )
            for m in successor.fit(readings)
        ]

    def _seen(self, readings: Readings, channel: int) -> Observations:
        return replace(Observations.of(self.problem, readings, channel), aperture=self._aperture)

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
        problem, has_phase = replace(self.problem, earlier=()), self.problem.kind == "complex"
        several_powers = not has_phase and problem.channels > 1
        successor = Hadamard(problem) if has_phase else from_powers(problem)
        if problem.budget is None:
            return successor
        if all(found.settled for found in last.beliefs):
            return None
        if (left := problem.budget - last.end) >= successor.minimum():
            return successor
        if left < _MOST_READINGS or several_powers:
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
            size = max(last.end * 3 // 4, 6)
        elif self.problem.kind == "complex":
            size = max(last.end // (3 if early else 1), 4)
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
            for turn, found in enumerate(last.beliefs):
                own = patterns[(turn + last.end) % guides :: guides]
                own[:] = _probes(found, len(own), rng)
                suspects += list(readings.patterns[recent:][found.best.outliers[recent:]])
        # A climb changes the level little, so it takes more repeats to tell that from noise.
        is_unproven = last.end > 2 * self._opening_size and not any(
            found.settled or find_effect(found.best, Checks()).found for found in last.beliefs
        )
        every = _REPEAT_EVERY // 3 if is_unproven else _REPEAT_EVERY
        for turn in range(-(last.end + 1) % every, count, every):
            previous = patterns[turn - 1] if turn else readings.patterns[-1]
            patterns[turn] = suspects.pop() if suspects else previous
        return patterns

    def _checks(self, last: _Round) -> States:
        rng, turns = self._rng(last.end), np.arange(_CHECKS) % len(self._guides)
        return np.array([self._check(self._guides[t], last.beliefs[t], rng) for t in turns])


def _partial_beam(belief: Posterior, blur: float, aim: float, rng: np.random.Generator) -> States:
    phase = np.angle(belief.beam) + aim * rng.uniform(-1, 1)
    return blurred(belief.h, belief.seen.table, blur, phase, rng)


def _probes(found: Hypotheses, count: int, rng: np.random.Generator) -> States:
    """While the waves are in doubt, every other pattern tests one of the candidates."""
    best, has_phase = found.best, found.best.seen.parts == 2
    near = [rival for rival in found.rivals if rival.evidence > best.evidence - 2]
    tested = [best] if found.settled else near or [best]
    patterns = rng.integers(len(best.seen.table), size=(count, len(best.h)), dtype=np.uint8)
    if not (has_phase or best.estimate.waves):
        patterns = climbing(best, rng.uniform(-AIM, AIM, count), 0.6, rng)
    for turn in range(count):
        belief = best if turn % 2 else tested[turn // 2 % len(tested)]
        # Complex readings need no help with the phase, and random patterns tell the most.
        if belief.estimate.waves and not (has_phase and found.settled and turn % 4):
            # Strong and weak patterns together tell the surface's part from the direct path.
            blur = rng.uniform(1, 3) if found.settled else 1.2
            patterns[turn] = _partial_beam(belief, blur, AIM, rng)
    return patterns


def _doubt(posterior: Posterior, checks: Checks | None) -> str:
    """A warning if the waves do not describe the channel."""
    estimate, share = posterior.estimate, posterior.wave_share
    if not estimate.waves:
        finding = "none stood out in the readings"
    elif share < 0.5 or checks is None:
        finding = f"they explain only {share:.0%} of it"
    else:
        added = np.abs(checks.predicted - estimate.gain.factor[-1] * estimate.centre)
        errors = np.abs(np.abs(checks.values) - np.abs(checks.predicted))
        if np.median(errors - 0.35 * added) < 0:  # about 3 dB of what the surface was to add
            return ""
        finding = "readings that were kept out of the fit did not confirm them"
    return (
        f"Waves did not fit this channel: {finding}. The causes are too few readings, a room with "
        "no line of sight, or a rig file whose rows, columns or wiring are wrong. The pattern is "
        "the best that these readings allow. If the antennas see the surface, check the wiring."
    )
