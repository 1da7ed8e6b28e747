"""Benches that the estimator's model does not describe, as rooms for `harness.calibrate`."""

from functools import partial
from itertools import count

import numpy as np
from harness import TABLES, noisy_room

from irshw.sim.channels import complex_normal
from irshw.surface.geometry import Layout

SNR_DB = 10


def rayleigh(seed, table="ideal", snr_db=SNR_DB, **keys):
    """Sizes from 8×8 to 16×16 and direct paths take turns."""
    side = (8, 12, 16)[seed % 3]
    layout = Layout(side, side, TABLES[table], (0.02, 0.013))
    keys = {"model": "rayleigh", "direct": side * (0.25, 1, 2, 1)[seed % 4], "seed": seed, **keys}
    return noisy_room(keys, layout, 5.3e9, snr_db)


class Through:
    """A room whose readings pass through a function of them and of their patterns."""

    def __init__(self, room, function):
        self._room, self._function = room, function

    def read(self, patterns):
        return self._function(self._room.read(patterns), patterns)

    def __getattr__(self, name):
        return getattr(self._room, name)


class Cascade:
    """y = 20 + (Σ a·s)·(Σ b·s) over two boards of 8×8, perhaps beside a sum as large.

    The noise lies 10 dB under one element of either sum.
    """

    def __init__(self, seed, linear):
        self._rng = np.random.default_rng([seed, 5])
        self.layout = Layout(16, 8, TABLES["ideal"], (0.02, 0.013))
        self.states = np.zeros(128, dtype=np.uint8)
        self._ab = complex_normal(self._rng, 128)
        # The best patterns of the two terms are about as strong.
        self._h = linear * 18 * complex_normal(self._rng, 128)

    def _terms(self, signs):
        a, b = (signs * self._ab).reshape(len(signs), 2, 64).sum(axis=2).T
        return a, b, 20 + a * b + signs @ self._h

    def read(self, patterns):
        noise = 10 ** (-SNR_DB / 20) * complex_normal(self._rng, len(patterns))
        return self._terms(1 - 2.0 * patterns)[2] + noise

    def loss_db(self, states):
        """With one board held, the best pattern of the other is exact. That is done in turn, from
        every pair of phases."""
        turns = np.exp(2j * np.pi * np.arange(24) / 24)
        phases = np.repeat(np.stack(np.meshgrid(turns, turns), -1).reshape(-1, 2), 64, axis=1)
        signs = np.vstack([np.sign((phases * self._ab).real), 1 - 2.0 * states])
        reached = abs(self._terms(signs[-1:])[2][0])
        for turn in range(24):
            *factors, y = self._terms(signs)
            own = slice(64 * (turn % 2), 64 * (turn % 2 + 1))
            steps = np.outer(factors[1 - turn % 2], self._ab[own]) + self._h[own]
            signs[:, own] = np.sign((steps * y.conj()[:, None]).real)
        return float(20 * np.log10(max(np.abs(self._terms(signs)[2]).max() / reached, 1)))


def _states(*phases):
    return lambda seed: rayleigh(seed, "ideal 2-bit", reflections=[(1, phase) for phase in phases])


def _stuck(seed):
    size = rayleigh(seed).layout.size
    elements = np.random.default_rng([seed, 3]).permutation(size)[: size // 5].tolist()
    return rayleigh(seed, "ideal 2-bit", stuck=[{"elements": elements}])


def _keys(**keys):
    return partial(rayleigh, **keys)


def _turning(seed):
    degrees = np.random.default_rng([seed, 3]).uniform(25, 180)
    return rayleigh(seed, phase_drift=degrees * (-1) ** seed)


def through(function, **keys):
    """`function` takes the readings over the best beam's amplitude, their patterns, and an rng."""

    def bench(seed):
        room, rng = rayleigh(seed, **keys), np.random.default_rng([seed, 4])
        top = abs(room.response(room.states)) * 10 ** (room.loss_db(room.states) / 20)
        return Through(room, lambda values, patterns: function(values / top, patterns, rng))

    return bench


BOARDS = {
    "states reversed": _states(0, 270, 180, 90),
    "two states swapped": _states(0, 90, 270, 180),
    "states squeezed": _states(0, 60, 120, 180),
    "stuck bits": _stuck,
    "cascade": partial(Cascade, linear=0),
    "cascade beside a sum": partial(Cascade, linear=1),
}
RECEIVERS = {
    "clips": _keys(overload={"level_db": -6}),
    "compresses": _keys(overload={"level_db": -6, "sharpness": 4}),
    "automatic gain": _keys(overload={"level_db": -12, "step_db": 6}),
    "a floor": _keys(floor_db=-18),
    "late": _keys(late=1),
    "smoothed": _keys(smoothing={"share": 0.5}),
    "smoothed powers": _keys(smoothing={"share": 0.5, "of": "power"}),
    "random phase": through(lambda y, _, rng: y * np.exp(2j * np.pi * rng.random(len(y)))),
    "turning phase": _turning,
    "random sign": _keys(sign_flips=0.5),
    "power as dB": through(lambda y, *_: 10 ** (abs(y) ** 2 / 20)),
    "amplitude as power": through(lambda y, *_: np.sqrt(abs(y))),
}


class Remembering:
    """A function of each reading, and of the last one that it gave."""

    def __init__(self, function):
        self._function, self._last = function, None

    def __call__(self, values, _, rng):
        for index, value in enumerate(values):
            last = value if self._last is None else self._last
            values[index] = self._last = self._function(value, last, rng)
        return values


def remembering(function):
    return lambda seed: through(Remembering(function))(seed)


def in_time(function):
    """`function` takes the readings over the best beam's amplitude, and their numbers."""

    def bench(seed):
        numbers = count()
        return through(lambda y, *_: function(y, np.fromiter(numbers, int, len(y))))(seed)

    return bench


class Garbled:
    """A board that shows a function of the pattern, the one before, and an rng."""

    def __init__(self, function, seed):
        self._room, self._rng = rayleigh(seed), np.random.default_rng([seed, 6])
        self._function, self._last = function, self._room.states

    def read(self, patterns):
        before, self._last = np.vstack([self._last, patterns[:-1]]), patterns[-1]
        return self._room.read(self._function(patterns, before, self._rng))

    def __getattr__(self, name):
        return getattr(self._room, name)


class Cavity:
    """Half of the best beam's amplitude comes round again, and again."""

    def __init__(self, seed):
        self._room = room = rayleigh(seed)
        self.layout, self.states = room.layout, room.states
        # The best sum lies on the hull of all sums.
        turns = np.exp(2j * np.pi * np.arange(720) / 720)
        hull = room.h0 + np.sign(np.outer(turns, room.h).real) @ room.h
        self._loop = 0.5 * np.exp(1j * seed) / np.abs(hull).max()
        self._top = np.abs(self._echoed(hull)).max()

    def _echoed(self, sums):
        return sums / (1 - self._loop * sums)

    def read(self, patterns):
        return self._echoed(self._room.read(patterns))

    def loss_db(self, states):
        return float(
            20 * np.log10(max(self._top / abs(self._echoed(self._room.response(states))), 1))
        )


class Rearranged:
    """A third of the elements get new channels after as many readings as there are elements."""

    def __init__(self, seed):
        self._room, self._h = rayleigh(seed), rayleigh(seed + 12_000).h

    def read(self, patterns):
        room, values = self._room, []
        for pattern in patterns:
            if room.readings == len(self._h):
                room.h = np.where(np.arange(len(self._h)) % 3, room.h, self._h)
            values.append(room.read(pattern[None])[0])
        return np.array(values)

    def __getattr__(self, name):
        return getattr(self._room, name)


def _shifted(patterns, _, rng):
    return np.where(rng.random((len(patterns), 1)) < 0.1, np.roll(patterns, 1, axis=1), patterns)


def _slow(patterns, before, rng):
    return np.where(rng.random(patterns.shape) < 0.2, before, patterns)


UNFORESEEN = {
    "a fifth of the elements switch late": partial(Garbled, _slow),
    "a tenth of the patterns slip by one element": partial(Garbled, _shifted),
    "a cavity": Cavity,
    "the room is rearranged": Rearranged,
    "a detector shows 0.7 dB for each dB": through(lambda y, *_: y * abs(y) ** -0.3),
    "the phase turns by 60° with the level": through(lambda y, *_: y * np.exp(1j * abs(y) ** 2)),
    "the upper range reads 2 dB high": through(lambda y, *_: y * (1 + 0.26 * (abs(y) > 1 / 3))),
    "a converter of 12 steps": through(lambda y, *_: np.round(12 * y) / 12 + 1e-3),
    "a peak hold that decays": remembering(lambda y, last, _: max(y, 0.7 * last, key=abs)),
    "a quarter of the readings are stale": remembering(
        lambda y, last, rng: last if rng.random() < 0.25 else y
    ),
    "the gain ripples by ±1.5 dB": in_time(lambda y, t: y * 10 ** (0.075 * np.sin(t / 6))),
    "a tone 24 dB under the beam": in_time(lambda y, t: y + np.exp(0.3j * t) / 16),
}
"""Invented after the verdict was finished. Do not tune on these: invent others."""
