"""Rooms whose surface is a lattice of loaded dipoles above a ground plane, solved by `nec2c`.

One run for each board drives every dipole in turn. By reciprocity, the currents that it prints also
give each dipole's coupling to any antenna, so that a new room needs no new run.
"""

import hashlib
import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from irshw.sim.channels import complex_normal
from irshw.sim.network import Network, scattering
from irshw.surface.geometry import SPEED_OF_LIGHT, Layout, direction

FREQUENCY = 5.53e9
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY
SEGMENTS = 5
CACHE = Path(__file__).parents[1] / "build" / "nec"


@dataclass(frozen=True)
class Board:
    """Lengths are in wavelengths. The dipoles lie along x."""

    gamma: tuple[complex, ...]
    pitch: tuple[float, float] = (0.5, 0.5)
    length: float = 0.44
    height: float = 1 / 8

    def layout(self, side):
        return Layout(side, side, np.array(self.gamma), tuple(WAVELENGTH * p for p in self.pitch))

    def centres(self, side):
        return self.layout(side).positions(FREQUENCY) / WAVELENGTH + (0, 0, self.height)


BOARDS = {
    "dense": Board(
        tuple(10 ** (np.array([-5.1, -1.8]) / 20) * np.exp(1j * np.radians([-170, 9]))),
        (0.02 / WAVELENGTH, 0.013 / WAVELENGTH),
        0.017 / WAVELENGTH,
    ),
    "half-wave": Board((0.9j, -0.9j)),
    "half-wave, 2 bits": Board(tuple(0.9 * np.exp(1j * np.radians([45, 135, 225, 315])))),
    "unseen": Board((0.9j, -0.9j), (0.4, 0.33), 0.35, 1 / 5),
}


def currents(centres, lengths):
    """(N, N, SEGMENTS) the current on each dipole, as each in turn is driven by 1 V."""
    lengths = np.broadcast_to(lengths, len(centres))
    cards = ["CE"]
    for tag, ((x, y, z), length) in enumerate(zip(centres, lengths, strict=True), 1):
        ends = (x - length / 2, y, z, x + length / 2, y, z, 1 / 400)
        cards.append(f"GW {tag} {SEGMENTS} " + " ".join(f"{value:.6f}" for value in ends))
    # For nec2c, the wavelength at 299.8 MHz is 1 m.
    cards += ["GE 1", "GN 1", "FR 0 1 0 0 299.8 0"]
    cards += [f"EX 0 {n + 1} {SEGMENTS // 2 + 1} 0 1 0\nXQ" for n in range(len(centres))]
    deck = "\n".join([*cards, "EN\n"])

    def run():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_text(deck)
            subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
            output = Path(folder, "out").read_text()
        row = r"^ *\d+ +\d+(?: *-?\d+\.\d+){4} +(\S+E\S+) +(\S+E\S+) +\S+E\S+ +\S+ *$"
        parts = np.array(re.findall(row, output, re.MULTILINE), dtype=float)
        return parts.view(complex).reshape(len(centres), len(centres), SEGMENTS)

    return _cached("currents", deck, run)


@cache
def solved(board, side):
    """Z, and the (N, N·SEGMENTS) currents with 1 A into each port and all others open."""
    driven = currents(board.centres(side), board.length)
    impedances = np.linalg.inv(driven[:, :, SEGMENTS // 2])
    return impedances, impedances @ driven.reshape(len(driven), -1)


def transfer(board, side, antenna):
    """(N,) the mutual impedances with a half-wave dipole along x, at a point in wavelengths."""
    step = board.length / SEGMENTS
    along = np.outer(np.arange(SEGMENTS) - SEGMENTS // 2, (step, 0, 0))
    points = (board.centres(side)[:, None] + along).reshape(-1, 3)
    # The field of a half-wave dipole is that of a point at each end. Its image has the other sign.
    field = 0
    for end, sign in ((-0.25, 1), (0.25, 1), (-0.25, -1), (0.25, -1)):
        distance = np.linalg.norm(points - (antenna * (1, 1, sign) + (end, 0, 0)), axis=1)
        field = field - 30j * sign * np.exp(-2j * np.pi * distance) / distance
    return -solved(board, side)[1] @ field * step


class NecRoom:
    """What `harness.calibrate` needs of a room. Readings are in units of one element's signal."""

    def __init__(self, board, seed, snr_db, side, reflections=None, scatter=0):
        """`reflections` are each element's (N, K) own. `scatter` is multipath to the receiver."""
        self.layout = board.layout(side)
        size, gamma = self.layout.size, self.layout.gamma
        self.states = np.zeros(size, dtype=np.uint8)
        draw, self._rng = np.random.default_rng(seed).spawn(2)
        self.feed, self.receiver = (
            draw.uniform(*metres) * direction(draw.uniform(-50, 50), draw.uniform(-25, 25))
            for metres in ((0.6, 1.5), (1.5, 4))
        )
        z_st, z_rs = (transfer(board, side, at / WAVELENGTH) for at in (self.feed, self.receiver))
        s = scattering(solved(board, side)[0])
        reflections = np.tile(gamma, (size, 1)) if reflections is None else reflections
        self._network = Network(s, reflections, z_st - s @ z_st)
        self._h0, self._outgoing, self._noise = 0, z_rs - z_rs @ s, 10 ** (-snr_db / 20)
        self._outgoing *= 1 + scatter * complex_normal(np.random.default_rng([seed, 5]), size)

        patterns = draw.integers(len(gamma), size=(128, size), dtype=np.uint8)
        sums = self.responses(patterns)
        # Changes of one element are quick where many in a row share a pattern.
        pairs = np.repeat(patterns[:4], 2 * size, axis=0).reshape(4, size, 2, size)
        pairs[:, range(size), :, range(size)] = 0, np.abs(gamma - gamma[0]).argmax()
        steps = np.diff(self.responses(pairs.reshape(-1, size)).reshape(-1, 2))
        signal = np.sqrt(np.mean(np.abs(steps / 2) ** 2))
        # The direct path is as strong as the spread of random patterns.
        self._h0 = (sums.std() * np.exp(2j * np.pi * draw.random()) - sums.mean()) / signal
        self._outgoing /= signal
        self._key = f"{board} {side} {np.round(self.responses(patterns[:4]), 4)}"

    def responses(self, patterns):
        return self._h0 + self._network.reflected(patterns) @ self._outgoing

    def response(self, states):
        return complex(self.responses(states[None])[0])

    def read(self, patterns):
        return self.responses(patterns) + self._noise * complex_normal(self._rng, len(patterns))

    @cached_property
    def reference(self):
        """The best pattern that tabu search finds."""
        return _cached("best", self._key, lambda: self._network.best(self._h0, self._outgoing))

    def loss_db(self, states):
        best, level = np.abs(self.responses(np.array([self.reference, states])))
        return float(20 * np.log10(max(best / level, 1)))


def room(board, seed, snr_db=10, side=16):
    return NecRoom(BOARDS[board], seed, snr_db, side)


def _cached(kind, key, compute):
    path = CACHE / f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that another process finds it whole.
        draft = path.with_suffix(f".{os.getpid()}.npy")
        np.save(draft, compute())
        draft.replace(path)
    return np.load(path)
