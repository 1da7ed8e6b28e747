"""Benches that the estimator's model does not describe, as rooms for `harness.calibrate`."""

from functools import partial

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
    count = rayleigh(seed).layout.size
    elements = np.random.default_rng([seed, 3]).permutation(count)[: count // 5].tolist()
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
    "late": _keys(late=1),
    "smoothed": _keys(smoothing={"share": 0.5}),
    "smoothed powers": _keys(smoothing={"share": 0.5, "of": "power"}),
    "random phase": through(lambda y, _, rng: y * np.exp(2j * np.pi * rng.random(len(y)))),
    "turning phase": _turning,
    "random sign": _keys(sign_flips=0.5),
    "power as dB": through(lambda y, *_: 10 ** (abs(y) ** 2 / 20)),
    "amplitude as power": through(lambda y, *_: np.sqrt(abs(y))),
}
