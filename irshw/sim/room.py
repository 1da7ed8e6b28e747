"""The simulated room. Surfaces set its pattern, sources feed it and receivers listen to it."""

import threading
import time
from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Indices, States, to_db
from irshw.config.room import RoomSettings
from irshw.sim.channels import complex_normal, line_of_sight, path_gains
from irshw.solvers import solve
from irshw.surface.geometry import Layout

NOISE_BANDWIDTH = 1e3
"""The bandwidth in which `noise_dbm` is stated: that of a reading that lasts 1 ms."""


@dataclass
class Carrier:
    """What a separate source sends into the room. It starts as one that the user runs."""

    frequency: float
    power_dbm: float
    on: bool = True


class Room:
    """The truth: `h0`, `h` and `gamma`. Only simulated and emulated devices may look at it."""

    def __init__(self, settings: RoomSettings, layout: Layout, frequency: float) -> None:
        self.settings = settings
        self.layout = layout
        self.frequency = frequency
        self.carrier = Carrier(frequency, settings.power_dbm)
        draw, self._rng = np.random.default_rng(settings.seed).spawn(2)
        self.h0, self.h = _draw_channel(settings, layout, frequency, draw)
        self.gamma = np.tile(layout.gamma, (layout.size, 1))
        self.gamma[list(settings.dead)] = layout.gamma[0]
        self.states: States = np.zeros(layout.size, dtype=np.uint8)
        self.readings = 0
        self._lingering = self.states
        self._settled_at = 0.0
        self._lock = threading.Lock()

    def show(self, states: States, elements: Indices | slice = slice(None)) -> None:
        """Latch new states, on all elements or on those of one board."""
        with self._lock:
            self._lingering = self._reflecting()
            self._settled_at = time.monotonic() + self.settings.settle
            self.states = self.states.copy()
            self.states[elements] = states

    def channel(self) -> complex:
        """The amplitude gain now, without noise. Each call moves time on by one reading."""
        with self._lock:
            drift = 10 ** (self.settings.gain_drift_db / 20 * self.readings) * np.exp(
                1j * np.radians(self.settings.phase_drift) * self.readings
            )
            self.readings += 1
            self._wander()
            return complex(drift * self.response(self._reflecting()))

    def noise(self, count: int = 1, bandwidth: float = NOISE_BANDWIDTH) -> Complex:
        """Independent samples of receiver noise, in √mW."""
        power = 10 ** (self.settings.noise_dbm / 10) * bandwidth / NOISE_BANDWIDTH
        with self._lock:
            return np.asarray(np.sqrt(power) * complex_normal(self._rng, count))

    def response(self, states: States) -> complex:
        """The amplitude gain that a pattern would have, without drift."""
        return complex(self.h0 + np.sum(self.h * self.gamma[np.arange(len(states)), states]))

    def loss_db(self, states: States) -> float:
        """How far a pattern falls short of the best one."""
        best = solve(self.h0, self.h, states=self.gamma).channel
        return float(to_db(abs(best) ** 2) - to_db(abs(self.response(states)) ** 2))

    def _reflecting(self) -> States:
        return self._lingering if time.monotonic() < self._settled_at else self.states

    def _wander(self) -> None:
        if self.settings.coherence is not None:
            kept = np.exp(-1 / self.settings.coherence)
            spread = np.sqrt((1 - kept**2) * np.mean(np.abs(self.h) ** 2))
            self.h = kept * self.h + spread * complex_normal(self._rng, len(self.h))


def _draw_channel(
    settings: RoomSettings, layout: Layout, frequency: float, rng: np.random.Generator
) -> tuple[complex, Complex]:
    fading0, fading = complex(complex_normal(rng, 1)[0]), complex_normal(rng, layout.size)
    if settings.model == "rayleigh":
        direct, reflected = path_gains(settings.transmitter, settings.surface, settings.receiver)
        h = reflected * fading
        if settings.direct is None:
            return direct * fading0, h
    else:
        transmitter = np.subtract(settings.transmitter, settings.surface)
        receiver = np.subtract(settings.receiver, settings.surface)
        h = line_of_sight(layout, frequency, transmitter, receiver)
        h *= 10 ** (settings.antenna_gain_db / 10) * (1 + settings.scatter * fading)
    ratio = 10.0 if settings.direct is None else settings.direct
    return complex(ratio * np.sqrt(np.mean(np.abs(h) ** 2)) * fading0 / abs(fading0)), h
