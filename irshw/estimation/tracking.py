"""Hold a beam while the channel changes: watch its level, and search when that falls.

Only amplitudes are used, of complex readings too, so no phase reference has to last. Near the beam
they carry nearly all that decides a group's state.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States, amplitudes, power_of
from irshw.estimation.belief import STEADINESS, Belief
from irshw.estimation.design import centred_table, single
from irshw.estimation.model import Model
from irshw.estimation.refit import refit
from irshw.estimation.ridge import Matrix

_FALL = 10 ** (-0.5 / 20)
"""A level this far below its peak starts a search."""
_RISE = 10 ** (3 / 20)
"""So does one this far above what was ever expected: a better path may have opened."""
_WATCH = 8
_ROUNDS = 6
_BOLDNESS = 0.8

_Batches = Generator[States, Real, None]
"""Yields patterns, and is sent their amplitudes."""


class Tracker:
    """Call `propose`, measure those patterns and hand them to `update`, for as long as you like."""

    def __init__(self, model: Model, gamma: Complex, seed: int = 0) -> None:
        self.best: States = model.best()
        """(groups,) the pattern that is held."""
        self._unit = float(abs(model.predict(self.best[None])[0])) or 1.0
        self.level = self._unit**2
        """The latest power of the held pattern, linear."""
        self.searching = False
        self.searches = 0
        table = single(centred_table(gamma if model.gamma is None else model.gamma))
        self._belief = _belief(model, table, self.best).scaled(1 / self._unit)
        self._noise = ((model.quality.noise or 0) / self._unit) ** 2 / 2
        self._rng = np.random.default_rng(seed)
        self._batches = self._hold()
        self._batch = next(self._batches)

    def propose(self) -> States:
        """(B, groups) the patterns to measure next."""
        return self._batch

    def update(self, patterns: States, values: Complex | Real) -> None:
        """Take the readings of the whole batch."""
        self._batch = self._batches.send(amplitudes(values) / self._unit)
        if (held := (patterns == self.best).all(axis=1)).any():
            self.level = float(power_of(values)[held].mean())

    def _hold(self) -> _Batches:
        peak = 1.0
        while True:
            level = yield from self._watch()
            if self._is_off(level, peak):
                # The change may have come in the middle of that batch.
                level = yield from self._watch()
                if self._is_off(level, peak):
                    level = peak = yield from self._recover(level, peak)
            peak = max(peak, level - 3 * self._error)

    def _watch(self) -> Generator[States, Real, float]:
        levels = yield np.tile(self.best, (_WATCH, 1))
        # The median is blind to a sudden change. For normal noise it is 0.95 deviations.
        noise = float(np.median(np.abs(np.diff(levels))) / 0.95) ** 2
        noise = max(noise, STEADINESS**2 * float(np.mean(levels**2)), 1e-20)
        self._noise += (noise - self._noise) * (0.1 if self._noise else 1)
        return float(levels.mean())

    @property
    def _error(self) -> float:
        """The standard error of a watched level."""
        return float(np.sqrt(self._noise / _WATCH))

    @property
    def _expected(self) -> float:
        return self._belief.level(self.best)

    def _is_off(self, level: float, peak: float) -> bool:
        margin = 3 * self._error
        return not _FALL * peak - margin <= level <= _RISE * self._expected + margin

    def _recover(self, level: float, peak: float) -> Generator[States, Real, float]:
        """Search for as long as that pays. Returns the level reached."""
        expected = self._expected
        peak = max(peak, expected, level)
        self._belief = self._belief.scaled(peak / expected)
        lost = peak - (expected if level > _RISE * expected else level)
        belief = _aged(self._belief, self.best, lost, level)
        self.searching = True
        while True:
            self.searches += 1
            belief = yield from self._search(belief)
            levels = yield np.tile([self.best, belief.best], (_WATCH, 1))
            held, level = float(levels[0::2].mean()), float(levels[1::2].mean())
            if level - held <= 2 * self._error:
                # As after a blockage. What was known will serve again when that has passed.
                self.searching = False
                return held
            self.best, self._belief = belief.best, belief
            if held > _FALL * level or belief.regret_db() < 0.2:
                self.searching = False
                return level
            belief = _aged(belief, self.best, 0, level)

    def _search(self, belief: Belief) -> Generator[States, Real, Belief]:
        """Half a reading per group, spent on the groups whose state is in doubt."""
        size = 4 + len(self.best) // (2 * _ROUNDS)
        # The fewer the groups, the more the beam's phase matters.
        reach = min(3 / np.sqrt(len(self.best)), np.pi / 2)
        patterns, levels = np.empty((0, len(self.best)), dtype=np.uint8), np.empty(0)
        for _ in range(_ROUNDS):
            turns = self._rng.uniform(-reach, reach, size)
            if not len(levels):
                # The direct path may now favour a beam in quite another phase.
                states = len(belief.table)
                turns[:3] = 2 * np.pi / states * np.round(states * np.array([0.25, 0.5, 0.75]))
            probes = belief.draw(turns, _BOLDNESS, self._rng)
            patterns, levels = np.vstack([patterns, probes]), np.append(levels, (yield probes))
            belief = replace(belief, noise=max(belief.noise, self._noise))
            belief = refit(belief, patterns, levels, np.zeros(len(levels)), self._rng)[0]
        return belief


def _belief(model: Model, table: Matrix, best: States) -> Belief:
    """The model, turned so that the sum of `best` is real."""
    beam = complex(model.predict(best[None])[0])
    steps = model.steps * np.exp(-1j * np.angle(beam))
    steps -= steps.mean(axis=1, keepdims=True)
    if model.kind == "in-phase":
        parts = np.linalg.pinv(np.column_stack([table.real, -table.imag]), rtol=1e-4)
        h = steps.real @ (parts[0] + 1j * parts[1])
    else:
        h = steps @ table.conj() / len(table)
    doubt = np.nansum(model.errors**2, axis=1) / np.sum(np.abs(table - table[0]) ** 2)
    return Belief.before_readings(table, best, abs(beam), h, doubt)


def _aged(belief: Belief, held: States, lost: float, level: float) -> Belief:
    """The start of a search, after the held pattern's amplitude fell by `lost` to `level`.

    If each h keeps a share of itself and the rest is new, the groups' part of the beam keeps that
    share too. So the fall tells how much to forget.
    """
    reach = max(float((belief.table[held] @ belief.h).real), 1e-12)
    kept = float(np.clip(1 - lost / reach, 0.1, 0.99))
    strength = np.mean(belief.h.real**2 + belief.along) + STEADINESS**2 * reach**2
    doubt = kept**2 * belief.along + (1 - kept**2) * strength
    return Belief.before_readings(belief.table, held, level, kept * belief.h, doubt)
