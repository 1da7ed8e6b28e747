"""The channel from the transmitter to one place in the simulated room, at any frequency.

    bench:     h_n(f) = G·(wave_n(f)·(1 + scatter·fading_n(f)) + echo·second wave_n(f))
    rayleigh:  h_n(f) = path gain·fading_n(f)·exp(−2πj·(f − f0)·delay)

Each fading_n is CN(0, 1), and is the sum of a few taps whose delays make frequencies differ.
"""

from copy import copy
from dataclasses import dataclass, replace
from math import dist

import numpy as np

from irshw.arrays import Complex, Real
from irshw.config.room import RoomSettings
from irshw.surface.geometry import SPEED_OF_LIGHT, Layout, direction, spherical_wave

Position = tuple[float, float, float]

_TAP_POWERS = np.exp(-np.arange(6) / 2) / np.exp(-np.arange(6) / 2).sum()
_TAP_DELAYS = np.arange(6) / np.sqrt(np.cov(np.arange(6), aweights=_TAP_POWERS, ddof=0))
"""In units of the rms delay spread."""
_BENCH_DIRECT = 10.0


def complex_normal(rng: np.random.Generator, size: int | tuple[int, ...]) -> Complex:
    """Draws of CN(0, 1)."""
    return np.asarray((rng.standard_normal(size) + 1j * rng.standard_normal(size)) / np.sqrt(2))


def path_gains(transmitter: Position, surface: Position, receiver: Position) -> tuple[float, float]:
    """Rms |h0| and |h_n| under the path-loss laws of Zhang et al."""

    def log_distance(a: Position, b: Position) -> float:
        return float(np.log10(np.linalg.norm(np.subtract(a, b))))

    direct = 32.6 + 36.7 * log_distance(transmitter, receiver)
    reflected = 60 + 22 * (log_distance(transmitter, surface) + log_distance(surface, receiver))
    return 10 ** (-direct / 20), 10 ** (-reflected / 20)


def line_of_sight(layout: Layout, frequency: float, transmitter: Real, receiver: Real) -> Complex:
    """h_n for point antennas of unit gain, each element scattering as an aperture of its size."""
    elements = layout.positions(frequency)
    h = np.full(layout.size, np.prod(layout.spacing(frequency)) / (4 * np.pi), dtype=np.complex128)
    for antenna in (transmitter, receiver):
        h *= spherical_wave(elements, antenna, frequency) if antenna[2] > 0 else 0
    return h


class Paths:
    """One receiver's paths, drawn once."""

    def __init__(
        self,
        settings: RoomSettings,
        layout: Layout,
        frequency: float,
        receiver: Position,
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._centre, self._receiver = settings, frequency, receiver
        self._layout = replace(layout, pitch=layout.spacing(frequency))
        direct, fading = complex(complex_normal(rng, 1)[0]), complex_normal(rng, layout.size)
        self._taps = _taps(fading, rng)
        self._echo = _Echo(
            direction(rng.uniform(-55, 55), rng.uniform(-20, 20)), rng.uniform(1.5, 3)
        )
        self._fading = direct
        self._h0 = self._drawn_direct()

    def moved(self, receiver: Position) -> "Paths":
        """The same scatterers, seen from another place."""
        other, transmitter = copy(self), self._settings.transmitter
        detour = dist(transmitter, receiver) - dist(transmitter, self._receiver)
        other._receiver = receiver
        other._fading *= np.exp(-2j * np.pi * self._centre * detour / SPEED_OF_LIGHT)
        other._h0 = other._drawn_direct()
        return other

    def _drawn_direct(self) -> complex:
        settings, phase = self._settings, self._fading / abs(self._fading)
        if settings.direct == "free-space":
            wavelengths = dist(settings.transmitter, self._receiver) * self._centre / SPEED_OF_LIGHT
            h0 = phase / (4 * np.pi * wavelengths)
        elif settings.model == "rayleigh" and settings.direct is None:
            h0 = (
                self._fading * path_gains(settings.transmitter, settings.surface, self._receiver)[0]
            )
        else:
            ratio = _BENCH_DIRECT if settings.direct is None else settings.direct
            h0 = ratio * _rms(self.reflected(self._centre)) * phase
        return complex(h0 * 10 ** (-settings.wall_loss_db / 20))

    def direct(self, frequency: float) -> complex:
        return self._h0 * self._delay(frequency, self._settings.transmitter, self._receiver)

    def reflected(self, frequency: float, angle: float = 0.0) -> Complex:
        """(N,) h_n, with the surface and its feed on a turntable that stands at `angle`."""
        settings = self._settings
        turns = (frequency - self._centre) * settings.delay_spread * _TAP_DELAYS
        fading = np.exp(-2j * np.pi * turns) @ self._taps
        if settings.model == "rayleigh":
            way = (settings.transmitter, settings.surface, self._receiver)
            return np.asarray(path_gains(*way)[1] * fading * self._delay(frequency, *way))
        feed = np.subtract(settings.transmitter, settings.surface)
        receiver = np.subtract(self._receiver, settings.surface)
        wave = line_of_sight(self._layout, frequency, feed, _turned(receiver, angle))
        h = wave * (1 + settings.scatter * fading)
        if settings.echo:
            image = self._echo.direction * self._echo.detour * np.linalg.norm(receiver)
            echo = line_of_sight(self._layout, frequency, feed, _turned(image, angle))
            h += settings.echo * echo * _rms(wave) / (_rms(echo) or 1)
        return np.asarray(h * 10 ** (settings.antenna_gain_db / 10))

    def _delay(self, frequency: float, *way: Position) -> complex:
        length = np.linalg.norm(np.diff(way, axis=0), axis=1).sum()
        return complex(np.exp(-2j * np.pi * (frequency - self._centre) * length / SPEED_OF_LIGHT))


@dataclass(frozen=True, eq=False)
class _Echo:
    """The receiver's mirror image in a wall."""

    direction: Real
    detour: float
    """Its distance over the receiver's."""


def place_of(settings: RoomSettings, index: int) -> Position:
    """Where a receiver stands. Those that are not given stand around the first, at its distance."""
    given = (settings.receiver, *settings.other_receivers)
    if index < len(given):
        return given[index]
    first = np.subtract(settings.receiver, settings.surface)
    azimuth = np.degrees(np.arctan2(first[0], first[2]))
    # A step of 37° within ±60° comes back near an earlier place only after a dozen receivers.
    return around(settings, (azimuth + 60 - 37 * index) % 120 - 60 - azimuth)


def around(settings: RoomSettings, degrees: float) -> Position:
    """The first receiver's place, once it has gone so far around the surface."""
    first = np.subtract(settings.receiver, settings.surface)
    x, y, z = (_turned(first, degrees) + settings.surface).tolist()
    return x, y, z


def _turned(point: Real, degrees: float) -> Real:
    """With its azimuth larger by so much."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    x, y, z = point
    return np.array([x * cos + z * sin, y, z * cos - x * sin])


def _taps(fading: Complex, rng: np.random.Generator) -> Complex:
    """(taps, N) independent Gaussian taps, drawn on the condition that they add up to `fading`."""
    taps = np.sqrt(_TAP_POWERS)[:, None] * complex_normal(rng, (len(_TAP_POWERS), len(fading)))
    return np.asarray(taps + _TAP_POWERS[:, None] * (fading - taps.sum(axis=0)))


def _rms(values: Complex) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
