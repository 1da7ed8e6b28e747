"""Calibration from powers: climb to the beam and learn around it, in rounds.

What is known after each round follows from the readings up to there alone, so a fresh instance
catches up by going through the rounds again. Every round is forecast before it is fitted, so the
checks cost no readings of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from irshw.arrays import States
from irshw.estimation.automatic_gain import automatic_step_db
from irshw.estimation.checks import Checks
from irshw.estimation.draws import clearest_level, climbing, redrawn, weakened
from irshw.estimation.effect import find_effect
from irshw.estimation.estimate import Estimate
from irshw.estimation.gain import Gain
from irshw.estimation.infer import infer
from irshw.estimation.method import TIE_READINGS, Method, Problem, Readings
from irshw.estimation.methods.finishing import Finish, needs_finish
from irshw.estimation.model import Model
from irshw.estimation.observations import FACTORISED, QUICKLY_FACTORISED, Observations
from irshw.estimation.posterior import Posterior
from irshw.estimation.repeats import lag
from irshw.estimation.retrieval import near_strongest, nudged, retrieve
from irshw.estimation.selection import misfits, widened
from irshw.estimation.summary import summarise
from irshw.estimation.units import may_be_linear
from irshw.estimation.verdict import WORTHWHILE_DB
from irshw.estimation.waves.dictionary import wave_growth
from irshw.estimation.waves.pursuit import with_waves

_OPENING = 24
"""Random patterns come first. Every third repeats the one before, which shows the noise."""
_ROUND = 18
_FEWEST = 96
"""Without a budget. Fewer readings would leave the noise and the effect in doubt."""
_PATIENCE = 320
"""Readings before it gives up on an effect. That of a small surface takes a while to show."""
_MOST_ENTRIES = 10**8
"""Of readings times groups, where a run without a budget ends to bound the memory."""
_WAVE_SEARCHES = (120, 250, 480)
"""After how many readings waves are sought on 256 elements."""
_REVIEWS = 1.35
"""The model is questioned each time that the run has grown by this factor."""
_SELDOM_FACTORISED = FACTORISED // 8
_FEW_GROUPS = 32
"""Up to here readings are cheap, and a fit can be caught far from the truth."""

# Lengths of the run, in spans. A span is about one reading per group.
_CLIMB, _SETTLED, _SURVEYED, _USUAL, _LONGEST = 1.2, 2, 3, 4, 16

# How far draws aim to either side, in radians, and the scale of their errors. They start wide in
# aim, to find the beam's best phase, and modest in scale, to keep a beam that is still weak.
_REACH, _SPREAD = (0.85, 0.3), (0.45, 0.85)
_ANCHOR = 0.35
"""A centre above this share of the beam leaves the beam no choice of phase."""


@dataclass(frozen=True, eq=False)
class _Climb:
    posterior: Posterior
    checks: Checks

    def __len__(self) -> int:
        return len(self.posterior.seen)


class Adaptive(Method):
    measures_states = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._span = problem.groups + 16
        self._climb: _Climb | None = None
        self._finish: Finish | None = None

    def minimum(self) -> int:
        return self.problem.groups + _OPENING + TIE_READINGS

    def expected(self) -> int:
        if self._finish:
            return self._finish.expected()
        return self.problem.budget or max(_USUAL * self._span, _FEWEST)

    def indispensable(self, readings: Readings) -> int:
        return max(_OPENING - len(readings), 0)

    def propose(self, readings: Readings, left: int | None) -> States:
        if len(readings) < _OPENING:
            return self._opening()[len(readings) :][:left]
        climb = self._catch_up(readings)
        if self._finish:
            return self._finish.propose(readings, left)
        if self.problem.budget is None and self._is_done(climb):
            return readings.patterns[:0]
        return self._round(climb.posterior)[len(readings) - len(climb) :][:left]

    def _models(self, readings: Readings) -> list[Model]:
        climb = self._catch_up(readings)
        if self._finish:
            return self._finish.fit(readings)
        if len(climb) < len(readings):
            climb = self._extended(climb, readings)
        return [self._judged(climb)[2]]

    def _judged(self, climb: _Climb) -> tuple[Posterior, Checks, Model]:
        """A closer fit, the checks that are near its beam, and its model."""
        seen = climb.posterior.seen
        # Where little is unknown, a matrix-free fit converges slowly, and misjudges single groups.
        if climb.posterior.unknown_share < 0.05:
            seen = replace(seen, factorised=_SELDOM_FACTORISED)
        posterior = infer(seen, climb.posterior.estimate, 2, 15)
        if self.problem.measure_states:
            posterior = widened(posterior, measure_states=True)
        near, far = _split(posterior, climb.checks)
        model = summarise(posterior, near, local=not _holds_for(posterior, far))
        return posterior, near, replace(model, pattern=posterior.best)

    def _seen(self, readings: Readings) -> Observations:
        seen = Observations.of(self.problem, readings)
        return replace(seen, values=np.abs(seen.values), factorised=QUICKLY_FACTORISED)

    def _round_size(self, taken: int) -> int:
        """Rounds grow with the cost of a fit, so the computation per reading stays flat."""
        return max(min(_ROUND, self._span // 2), self.problem.groups // 16, taken // 12)

    def _catch_up(self, readings: Readings) -> _Climb:
        """Learn from every whole round."""
        if (climb := self._climb) is None:
            seen = self._seen(readings[:_OPENING])
            climb = _Climb(_refit(seen, near_strongest(seen)), Checks())
        while not self._finish and (end := len(climb) + self._round_size(len(climb))) <= len(
            readings
        ):
            before, climb = len(climb), self._extended(climb, readings[:end])
            if self._may_finish(before, end) and needs_finish(
                climb.posterior, _split(climb.posterior, climb.checks)[0]
            ):
                self._finish = Finish(self.problem, *self._judged(climb))
        self._climb = climb
        return climb

    def _is_review(self, before: int, now: int) -> bool:
        steps = np.floor(np.log(np.array([before, now]) / self._span) / np.log(_REVIEWS))
        return bool(steps[1] > max(steps[0], -1))

    def _may_finish(self, before: int, now: int) -> bool:
        if budget := self.problem.budget:
            # Until the climb has settled, which takes more states longer, it looks like a misfit.
            settled = _SETTLED * self._span * min(len(self.problem.gamma) - 1, 2)
            return before < 0.7 * budget <= now and budget > settled
        return now > _SURVEYED * self._span and self._is_review(before, now)

    def _extended(self, climb: _Climb, readings: Readings) -> _Climb:
        """With the readings that it has not seen, as one more round."""
        seen, growth = self._seen(readings), wave_growth(self.problem.groups)
        posterior = _refit(seen, nudged(climb.posterior.estimate, self._rng(len(seen), 1)))
        rivals = self._rivals(posterior, climb.posterior.estimate.noise.misfit)
        posterior = max([posterior, *rivals], key=lambda fit: fit.evidence)
        checks = climb.checks.extended(climb.posterior, readings, len(climb))
        if self._is_review(len(climb), len(seen)):
            before, posterior = posterior.misfit, _reviewed(posterior, self.problem.seed)
            if posterior.misfit < before / 4:  # the forecasts were those of a worse fit
                checks = checks.left_out(posterior)
        is_due = any(len(climb) < growth * count <= len(seen) for count in _WAVE_SEARCHES)
        if is_due and not posterior.seen.coupling:
            posterior = with_waves(posterior)
        return _Climb(posterior, checks)

    def _rivals(self, posterior: Posterior, earlier_misfit: float) -> Iterator[Posterior]:
        """Fits from other starts, where a misfit says that this one may have gone astray."""
        seen, estimate, misfit = posterior.seen, posterior.estimate, posterior.estimate.noise.misfit
        if misfit <= 2 * estimate.noise.floor:
            return
        if self.problem.groups <= _FEW_GROUPS:
            yield infer(seen, retrieve(seen, self.problem.seed + len(seen)), 4)
        # Patterns of a new aim that the model misjudges look like a step of the gain.
        if len(estimate.gain.cuts) or misfit > 2 * earlier_misfit:
            yield infer(seen, replace(estimate, gain=Gain.steady(len(seen))), 4, 15)

    def _opening(self) -> States:
        count = _OPENING * 2 // 3
        in_turn = np.arange(count, dtype=np.uint8)[:, None] % len(self.problem.gamma)
        patterns = self._rng(0).permuted(np.tile(in_turn, self.problem.groups), axis=0)
        return np.repeat(patterns, 1 + np.arange(count) % 2, axis=0)

    def _round(self, posterior: Posterior) -> States:
        """Draws from the posterior, suspects, then a repeat: the last for noise, or an old one."""
        earlier, estimate = posterior.seen.patterns, posterior.estimate
        rng, count, spans = (
            self._rng(len(earlier)),
            self._round_size(len(earlier)) - 1,
            len(earlier) / self._span,
        )
        aim, reach, spread = self._tactics(posterior, spans)
        patterns = climbing(posterior, aim + rng.uniform(-reach, reach, count), spread, rng)
        if (level := clearest_level(posterior)) < 0.8 * abs(posterior.beam):
            # The last stays strong, and its repeats go on to test whether noise grows with level.
            patterns[:-1] = weakened(posterior, patterns[:-1], level, rng)
        # Random patterns test and complete a model that may come to hold for all patterns.
        if self.problem.groups <= _FEW_GROUPS or (
            spans > _SETTLED and posterior.unknown_share < 0.2
        ):
            random = patterns[: count // 4]
            random[:] = rng.integers(len(self.problem.gamma), size=random.shape)
        if posterior.is_overloaded:  # the beam cannot be read, so the model must hold everywhere
            patterns[1::2] = rng.integers(len(self.problem.gamma), size=patterns[1::2].shape)
        if misfits(posterior):  # weaker patterns show whether the level falls as it should
            patterns[-2] = redrawn(
                posterior.best, len(self.problem.gamma), rng.uniform(0.1, 0.7, 1), rng
            )
        suspects = _suspects(posterior)[: count // 4]
        patterns[count // 4 :][: len(suspects)] = earlier[suspects]
        is_noisy = estimate.noise.variance(np.abs([estimate.centre]) ** 2) > estimate.variance / 2
        if is_noisy and _is_anchored(posterior) and spans < _CLIMB:
            # Beside a strong centre, only a weakened pattern can tell if noise grows with level.
            patterns[-2:] = weakened(posterior, patterns[-1:], abs(estimate.centre) / 3, rng)
        repeat = patterns[-1] if rng.random() < 0.5 else earlier[rng.integers(len(earlier) // 2)]
        # Long rounds need old patterns throughout, to tell a step of the gain from the climb.
        inside = patterns[_ROUND : -_ROUND // 2 : 2 * _ROUND]
        inside[:] = earlier[rng.integers(len(earlier), size=len(inside))]
        return np.vstack([patterns, repeat])

    def _tactics(self, posterior: Posterior, spans: float) -> tuple[float, float, float]:
        """Where draws aim and how far to either side, in radians from the beam, and their spread.

        Without a strong direct path the beam can have any phase, and some are 0.5 dB better than
        others. Aiming aside finds these.
        """
        if _is_anchored(posterior):
            return 0, 0.15, 1
        length = self.expected() / self._span
        # Two states show nothing across the beam. Given time, climb that way too.
        has_time = length >= _SURVEYED and _CLIMB <= spans < min(_SURVEYED, 0.75 * length)
        if has_time and posterior.seen.is_real:
            return np.pi / 2, 0.5, 0.75
        reach, spread = (float(np.interp(spans, (0, _SETTLED), ends)) for ends in (_REACH, _SPREAD))
        return 0, reach, spread

    def _is_done(self, climb: _Climb) -> bool:
        posterior, spans = climb.posterior, len(climb) / self._span
        if spans >= _LONGEST or posterior.seen.patterns.size >= _MOST_ENTRIES:
            return True
        if len(climb) < _FEWEST or spans < _CLIMB:
            return False
        if lag(posterior.seen, posterior.estimate.gain.drift):
            return True
        if not find_effect(posterior, climb.checks).found:
            return spans >= _SETTLED and len(climb) >= _PATIENCE
        if spans >= _USUAL and posterior.misfit and automatic_step_db(posterior.seen):
            return True
        if posterior.is_overloaded and not _holds_for(
            posterior, _split(posterior, climb.checks)[1]
        ):
            return spans >= _LONGEST / 2
        # The loss falls about as 1 / readings.
        is_short = _is_anchored(posterior) and not may_be_linear(posterior.seen.values.real)
        is_due = is_short or spans >= _USUAL
        if not is_due or posterior.expected_loss_db / spans > WORTHWHILE_DB:
            return False
        return not needs_finish(posterior, _split(posterior, climb.checks)[0])


def _refit(seen: Observations, start: Estimate) -> Posterior:
    return infer(seen, start, 1, 15)


def _reviewed(posterior: Posterior, seed: int) -> Posterior:
    """A misfit may come from a wrong choice of phases, or from too narrow a model."""
    seen, estimate = posterior.seen, posterior.estimate
    # While much is unknown, so are the phases of the sums, and that alone leaves a misfit.
    is_early = estimate.noise.misfit < 4 * estimate.moments.variance.mean() + estimate.variance
    is_early &= len(seen) < _SURVEYED * len(posterior.h)
    if not (estimate.board or estimate.overload) and (is_early or not misfits(posterior)):
        return posterior
    exact = replace(seen, factorised=_SELDOM_FACTORISED)
    fits = [infer(exact, estimate, 8)]
    plain = clear = exact.on(None)
    if overload := estimate.overload:
        rows = seen.values.real < 0.97 * overload.ceiling * abs(estimate.gain.latest)
        clear = replace(plain, values=overload.undone(seen.values.real))[rows]
    if misfits(fits[0]) and len(clear) > _SURVEYED * len(posterior.h) and exact.is_exact:
        start = replace(retrieve(clear, seed + len(seen)), overload=overload)
        fits.append(infer(plain, start, 8, rival=fits[0].evidence - len(seen) / 4))
    return widened(replace(max(fits, key=lambda fit: fit.evidence), converged=True))


def _split(posterior: Posterior, checks: Checks) -> tuple[Checks, Checks]:
    """Those near the beam, or all if none of the latest is, and those far from it."""
    is_far = (posterior.seen.patterns[checks.times] != posterior.best).mean(axis=1) > 0.35
    return checks if is_far[-64:].all() else checks.only(~is_far), checks.only(is_far)


def _is_anchored(posterior: Posterior) -> bool:
    return abs(posterior.estimate.centre) > _ANCHOR * abs(posterior.beam)


def _suspects(posterior: Posterior) -> list[int]:
    """Readings to take again: those that can confirm a step of the gain, then outliers."""
    seen, cuts = posterior.seen, posterior.estimate.gain.cuts
    levels, (earlier, later) = seen.values.real * ~posterior.outliers, seen.distinct.pairs
    edges = [0, *cuts, len(seen)]
    witnesses = [
        start + int(levels[start:cut].argmax())
        for start, cut in pairwise(edges[:-1])
        if np.sum((earlier < cut) & (later >= cut)) < 2
    ]
    doubted = (posterior.trust < 1) & (np.bincount(seen.distinct.labels)[seen.distinct.labels] == 1)
    # Of two readings that contradict each other, a third tells which was right.
    doubted[later] = (
        posterior.outliers[later] & posterior.outliers[earlier] & ~np.isin(earlier, later)
    )
    doubted[earlier] = False
    if len(seen) == _OPENING:  # All that follows builds on the strongest reading.
        doubted[levels.argmax()] = True
    return [*witnesses[::-1], *np.flatnonzero(doubted)[::-1].tolist()]


def _holds_for(posterior: Posterior, far: Checks) -> bool:
    """Whether both parts of each h are known, and the latest far patterns read as forecast."""
    far = far.only(~far.outliers(posterior))
    errors = (np.abs(far.predicted) - far.values.real)[-16:]
    if len(errors) < 16 or posterior.unknown_share > 0.05:
        return False
    noise = posterior.estimate.noise.variance(far.values.real[-16:] ** 2).mean()
    power = np.vdot(posterior.h, posterior.h).real * abs(posterior.estimate.gain.latest) ** 2
    # No kernel describes a coupled board as well as the sum describes an uncoupled one.
    allowed = 0.06 if posterior.seen.coupling else 0.015
    return bool(np.mean(errors**2) < allowed * power + 2 * noise)
