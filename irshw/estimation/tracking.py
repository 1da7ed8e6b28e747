"""Hold a beam while the channel changes: watch its level, and act when that falls.

In line of sight the receiver has probably moved, and is followed. Failing that, a search begins.

Only amplitudes are used, of complex readings too, so no phase reference has to last. Near the beam
they carry nearly all that decides a group's state.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Real, States, amplitudes, power_of
from irshw.estimation.draws import climbing
from irshw.estimation.estimate import Estimate
from irshw.estimation.following import Follower, follower_of
from irshw.estimation.infer import infer
from irshw.estimation.model import Model
from irshw.estimation.noise import Noise, robust_mean
from irshw.estimation.observations import QUICKLY_FACTORISED, Observations, centred_table
from irshw.estimation.posterior import Posterior
from irshw.estimation.retrieval import nudged
from irshw.estimation.waves.dictionary import Aperture

_STEADINESS = 3e-4
"""The least noise assumed, over the amplitude: that of a level rounded to 0.01 dB."""
_FALL = 10 ** (-0.5 / 20)
"""A level this far below its peak starts a search."""
_RISE = 10 ** (3 / 20)
"""So does one this far above what was ever expected: a better path may have opened."""
_SHADOW = 10 ** (-3 / 20)
"""A deeper fall may be someone walking by, and gets time to pass."""
_WATCH = 8
_PATIENCE = 4
"""Further batches that are watched in a shadow."""
_ROUNDS = 6
_SPREAD = 0.8
"""Draws a little narrower than the posterior keep the beam up during a search."""
_GOOD_DB = 0.2
"""An expected loss that is not worth another search."""
_NEAR = 0.3
"""A tilt too small to explain a fall."""

_Batches = Generator[States, Real, None]
"""Yields patterns, and is sent their amplitudes."""


class _Belief(NamedTuple):
    """Turned so that the sum of the held pattern is real."""

    level: float
    """That sum."""
    h: Complex
    variance: Real
    """Of each Re h."""


class Tracker:
    """Call `propose`, measure those patterns and hand them to `update`, for as long as you like."""

    def __init__(
        self, model: Model, gamma: Complex, seed: int = 0, aperture: Aperture | None = None
    ) -> None:
        """Waves are followed only given the `aperture`, whose elements must be the groups."""
        self.best: States = model.best()
        """(groups,) the pattern that is held."""
        self._unit = float(abs(model.predict(self.best[None])[0])) or 1.0
        self.level = self._unit**2
        """The latest power of the held pattern, linear."""
        self.searching = self.following = self._is_waiting = False
        self.searches = 0
        gamma = gamma if model.gamma is None else model.gamma
        self._table = centred_table(gamma)
        self._belief = _belief_of(model, self._table, self.best)
        self._noise = ((model.quality.noise or 0) / self._unit) ** 2 / 2
        self._rng = np.random.default_rng(seed)
        self._follower = aperture and follower_of(model, gamma, aperture)
        self.signed = model.kind == "complex" or bool(self._table.imag.any())
        """Powers of two states fit h and its conjugate alike, which tilt in opposite ways."""
        self._batches = self._hold()
        self._batch = next(self._batches)

    @property
    def tilt(self) -> Real | None:
        """The wave's change since the calibration, as in `Wave.shape`. None where it is unknown."""
        follower = self._follower
        return None if not follower or follower.is_confused or self._is_waiting else follower.tilt

    def propose(self) -> States:
        """(B, groups) the patterns to measure next."""
        return self._batch

    def update(self, patterns: States, values: Complex | Real) -> None:
        """Take the readings of the whole batch."""
        self._batch = self._batches.send(amplitudes(values) / self._unit)
        if self.following and self._follower:
            self.best, self.level = self._follower.best, float(np.median(power_of(values)))
        elif (held := (patterns == self.best).all(axis=1)).any():
            self.level = float(np.real(robust_mean(power_of(values)[held])[0]))

    def _hold(self) -> _Batches:
        peak, failures = 1.0, 0
        while True:
            level = yield from self._watch()
            # Where following keeps ending in a search, it is tried after 1, 2, 4, 8, … of them.
            follower = None if failures & (failures - 1) else self._follower
            if follower:
                level = yield from self._outwait(level, peak)
                # A level that rises may be that of a side lobe, as a shadow ends.
                if self._is_off(level, peak) or self._is_off(peak, level):
                    level, has_moved = yield from self._follow(follower, peak, level)
                    peak, failures = (level, 0) if has_moved else (peak, failures)
            if self._is_off(level, peak):
                # The change may have come in the middle of that batch.
                level = yield from self._outwait((yield from self._watch()), peak)
                if self._is_off(level, peak):
                    if self._follower and not follower:
                        self._follower.tilt = None
                    level = peak = yield from self._recover(level, peak)
                    failures += 1
            peak = max(peak, level - 3 * self._error)

    def _outwait(self, level: float, peak: float) -> Generator[States, Real, float]:
        self._is_waiting = True
        for _ in range(_PATIENCE):
            if level < _SHADOW * peak:
                level = yield from self._watch()
        self._is_waiting = False
        return level

    def _watch(self) -> Generator[States, Real, float]:
        levels = yield np.tile(self.best, (_WATCH, 1))
        level, outliers = robust_mean(levels)
        # A sudden change makes the largest jump. The others hold about half of all that noise adds.
        noise = float(np.sort(np.diff(levels[~outliers]) ** 2)[:-1].mean()) / 1.2
        noise = max(noise, _STEADINESS**2 * float(level.real) ** 2, 1e-20)
        self._noise += (noise - self._noise) * (0.1 if self._noise else 1)
        return float(level.real)

    @property
    def _error(self) -> float:
        """The standard error of a watched level."""
        return float(np.sqrt(self._noise / _WATCH))

    def _is_off(self, level: float, peak: float) -> bool:
        margin = 3 * self._error
        return not _FALL * peak - margin <= level <= _RISE * self._belief.level + margin

    def _follow(
        self, follower: Follower, peak: float, level: float
    ) -> Generator[States, Real, tuple[float, bool]]:
        """Returns the level reached, and whether the receiver was found in a new place."""
        before, start, self.following = self.best, follower.tilt, True
        yield from follower.follow(before, peak, level, self._noise)
        self.best, self.following, end = follower.best, False, follower.tilt
        gone = 0 if end is None else _NEAR if start is None else np.linalg.norm(end - start)
        if gone > 5 * _NEAR:  # too far to spend readings on the old pattern
            level = yield from self._watch()
        else:
            level, held = yield from self._compare(before)
            if level - held <= 2 * self._error:
                self.best = before
                return held, False
        if gone < _NEAR:
            return level, False
        centre, h = follower.channel()
        h = h * level / (centre + self._table[self.best] @ h)
        self._belief = self._belief._replace(level=level, h=h)
        return level, True

    def _compare(self, rival: States) -> Generator[States, Real, tuple[float, float]]:
        """The levels of the held pattern and of a rival, read in turns."""
        levels = yield np.tile([self.best, rival], (_WATCH, 1))
        held, level = (float(robust_mean(levels[turn::2])[0].real) for turn in (0, 1))
        return held, level

    def _recover(self, level: float, peak: float) -> Generator[States, Real, float]:
        """Search for as long as that pays. Returns the level reached."""
        expected, h, variance = self._belief
        peak = max(peak, expected, level)
        self._belief = _Belief(peak, h * peak / expected, variance * (peak / expected) ** 2)
        lost = peak - (expected if level > _RISE * expected else level)
        self.searching = True
        while True:
            self.searches += 1
            posterior = yield from self._search(self._aged(lost, level), level)
            held, level = yield from self._compare(posterior.best)
            if level - held <= 2 * self._error:
                # As after a blockage. What was known will serve again when that has passed.
                self.searching = False
                return held
            turn, (variance, pseudo) = (
                abs(posterior.beam) / posterior.beam,
                posterior.estimate.moments,
            )
            along = (variance + (pseudo * turn**2).real) / 2
            self._belief = _Belief(abs(posterior.beam), posterior.h * turn, along)
            self.best, lost = posterior.best, 0
            if held > _FALL * level or posterior.expected_loss_db < _GOOD_DB:
                self.searching = False
                return level

    def _aged(self, lost: float, level: float) -> Estimate:
        """The start of a search, after the held pattern's amplitude fell by `lost` to `level`.

        If each h keeps a share of itself and the rest is new, the groups' part of the beam keeps
        that share too. So the fall tells how much to forget.
        """
        _, h, variance = self._belief
        reach = max(float((self._table[self.best] @ h).real), 1e-12)
        kept = float(np.clip(1 - lost / reach, 0.1, 0.99))
        strength = np.mean(h.real**2 + variance) + _STEADINESS**2 * reach**2
        variance = kept**2 * variance + (1 - kept**2) * strength
        centre = complex(level - kept * self._table[self.best] @ h)
        return Estimate.from_prior(
            centre, kept * h, np.column_stack([variance] * 2), Noise(self._noise)
        )

    def _search(self, start: Estimate, level: float) -> Generator[States, Real, Posterior]:
        """Half a reading per group, spent on the groups whose state is still open."""
        size = 5 + len(self.best) // (2 * _ROUNDS)
        # The fewer the groups, the more the beam's phase matters.
        reach = min(3 / np.sqrt(len(self.best)), np.pi / 2)
        patterns, levels = self.best[None], np.array([level])
        posterior = self._fit(patterns, levels, start)
        for turn in range(_ROUNDS):
            turns = self._rng.uniform(-reach, reach, size)
            if not turn:
                # The direct path may now favour a beam in quite another phase.
                states = len(self._table)
                turns[:3] = 2 * np.pi / states * np.round(states * np.array([0.3, 0.5, 0.75]))
            probes = climbing(posterior, turns, _SPREAD, self._rng)
            probes[-1] = self.best  # which shows what the gain does meanwhile
            patterns, levels = np.vstack([patterns, probes]), np.append(levels, (yield probes))
            posterior = self._fit(patterns, levels, nudged(posterior.estimate, self._rng))
        return posterior

    def _fit(self, patterns: States, levels: Real, start: Estimate) -> Posterior:
        times = np.arange(len(levels))
        seen = Observations(patterns, levels, self._table, times, 0 * times)
        return infer(replace(seen, factorised=QUICKLY_FACTORISED), start, min(len(levels), 3), 15)


def _belief_of(model: Model, table: Complex, best: States) -> _Belief:
    """In units of the sum of `best`."""
    steps = model.steps / (beam := complex(model.predict(best[None])[0]) or 1)
    steps -= steps.mean(axis=1, keepdims=True)
    if model.kind == "in-phase":
        parts = np.linalg.pinv(np.column_stack([table.real, -table.imag]), rtol=1e-4)
        h = steps.real @ (parts[0] + 1j * parts[1])
    else:
        h = steps @ table.conj() / len(table)
    variance = np.nansum(model.errors**2, axis=1) / np.sum(np.abs(beam * (table - table[0])) ** 2)
    return _Belief(1.0, h, variance)
