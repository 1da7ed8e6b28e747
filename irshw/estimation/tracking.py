"""Hold a beam while the channel changes: watch its level, and search when that falls.

Only amplitudes are used, of complex readings too, so no phase reference has to last. Near the beam
they carry nearly all that decides a group's state.
"""

from collections.abc import Generator

import numpy as np

from irshw.arrays import Complex, Real, States, amplitudes, power_of
from irshw.estimation.climb.disturbance import Disturbance
from irshw.estimation.climb.draws import draw
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.climb.refit import refit
from irshw.estimation.climb.repeats import STEADINESS
from irshw.estimation.design import centred_table, single
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.model import Model
from irshw.estimation.noise import Noise, robust_mean
from irshw.estimation.ridge import Matrix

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
        self._posterior = _posterior(model, table, self.best).scaled(1 / self._unit)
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
            self.level = float(np.real(robust_mean(power_of(values)[held])[0]))

    def _hold(self) -> _Batches:
        peak = 1.0
        while True:
            level = yield from self._watch()
            if self._is_off(level, peak):
                # The change may have come in the middle of that batch.
                level = yield from self._watch()
                for _ in range(_PATIENCE):
                    if level < _SHADOW * peak:
                        level = yield from self._watch()
                if self._is_off(level, peak):
                    level = peak = yield from self._recover(level, peak)
            peak = max(peak, level - 3 * self._error)

    def _watch(self) -> Generator[States, Real, float]:
        levels = yield np.tile(self.best, (_WATCH, 1))
        level, outliers = robust_mean(levels)
        # A sudden change makes the largest jump. The others hold about half of all that noise adds.
        noise = float(np.sort(np.diff(levels[~outliers]) ** 2)[:-1].mean()) / 1.2
        noise = max(noise, STEADINESS**2 * float(level.real) ** 2, 1e-20)
        self._noise += (noise - self._noise) * (0.1 if self._noise else 1)
        return float(level.real)

    @property
    def _error(self) -> float:
        """The standard error of a watched level."""
        return float(np.sqrt(self._noise / _WATCH))

    @property
    def _expected(self) -> float:
        return self._posterior.level(self.best)

    def _is_off(self, level: float, peak: float) -> bool:
        margin = 3 * self._error
        return not _FALL * peak - margin <= level <= _RISE * self._expected + margin

    def _recover(self, level: float, peak: float) -> Generator[States, Real, float]:
        """Search for as long as that pays. Returns the level reached."""
        expected = self._expected
        peak = max(peak, expected, level)
        self._posterior = self._posterior.scaled(peak / expected)
        lost = peak - (expected if level > _RISE * expected else level)
        posterior = _aged(self._posterior, self.best, lost, level)
        self.searching = True
        while True:
            self.searches += 1
            posterior = yield from self._search(posterior)
            levels = yield np.tile([self.best, posterior.best], (_WATCH, 1))
            held, level = (float(robust_mean(levels[turn::2])[0].real) for turn in (0, 1))
            if level - held <= 2 * self._error:
                # As after a blockage. What was known will serve again when that has passed.
                self.searching = False
                return held
            self.best, self._posterior = posterior.best, posterior
            if held > _FALL * level or posterior.loss_db() < _GOOD_DB:
                self.searching = False
                return level
            posterior = _aged(posterior, self.best, 0, level)

    def _search(self, posterior: Posterior) -> Generator[States, Real, Posterior]:
        """Half a reading per group, spent on the groups whose state is still open."""
        size = 5 + len(self.best) // (2 * _ROUNDS)
        # The fewer the groups, the more the beam's phase matters.
        reach = min(3 / np.sqrt(len(self.best)), np.pi / 2)
        patterns, levels = np.empty((0, len(self.best)), dtype=np.uint8), np.empty(0)
        disturbance = Disturbance.before_readings(Noise(self._noise))
        for _ in range(_ROUNDS):
            turns = self._rng.uniform(-reach, reach, size)
            if not len(levels):
                # The direct path may now favour a beam in quite another phase.
                states = len(posterior.table)
                turns[:3] = 2 * np.pi / states * np.round(states * np.array([0.25, 0.5, 0.75]))
            probes = draw(posterior, turns, _SPREAD, self._rng)
            probes[-1] = self.best  # which shows what the gain does meanwhile
            patterns, levels = np.vstack([patterns, probes]), np.append(levels, (yield probes))
            earlier = DistinctRows(patterns).earlier()
            posterior, disturbance = refit(
                posterior, disturbance, patterns, levels, earlier, self._rng
            )
        return posterior


def _posterior(model: Model, table: Matrix, best: States) -> Posterior:
    """The model, turned so that the sum of `best` is real."""
    beam = complex(model.predict(best[None])[0])
    steps = model.steps * np.exp(-1j * np.angle(beam))
    steps -= steps.mean(axis=1, keepdims=True)
    if model.kind == "in-phase":
        parts = np.linalg.pinv(np.column_stack([table.real, -table.imag]), rtol=1e-4)
        h = steps.real @ (parts[0] + 1j * parts[1])
    else:
        h = steps @ table.conj() / len(table)
    variance = np.nansum(model.errors**2, axis=1) / np.sum(np.abs(table - table[0]) ** 2)
    return Posterior.before_readings(table, best, abs(beam), h, variance)


def _aged(posterior: Posterior, held: States, lost: float, level: float) -> Posterior:
    """The start of a search, after the held pattern's amplitude fell by `lost` to `level`.

    If each h keeps a share of itself and the rest is new, the groups' part of the beam keeps that
    share too. So the fall tells how much to forget.
    """
    reach = max(float((posterior.table[held] @ posterior.h).real), 1e-12)
    kept = float(np.clip(1 - lost / reach, 0.1, 0.99))
    strength = np.mean(posterior.h.real**2 + posterior.along) + STEADINESS**2 * reach**2
    variance = kept**2 * posterior.along + (1 - kept**2) * strength
    return Posterior.before_readings(posterior.table, held, level, kept * posterior.h, variance)
