"""The simulated room. Surfaces set its pattern, sources feed it and receivers listen to it."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Indices, Real, States, power_of, to_db
from irshw.config.room import RoomSettings
from irshw.sim.board import TrueBoard
from irshw.sim.channels import Paths, Position, around, complex_normal, place_of
from irshw.sim.flaws import Flaws
from irshw.sim.receiver import ReceiverFlaws
from irshw.sim.schedule import Schedule
from irshw.surface.geometry import Layout

NOISE_BANDWIDTH = 1e3
"""The bandwidth in which `noise_dbm` is stated: that of a reading that lasts 1 ms."""


@dataclass
class Carrier:
    """What a separate source sends into the room. It starts as one that the user runs."""

    frequency: float
    power_dbm: float
    on: bool = True


class _Place:
    """One receiver's channel at the room's frequency, and how it differs elsewhere."""

    def __init__(self, paths: Paths, frequency: float) -> None:
        self.h0, self.h = paths.direct(frequency), paths.reflected(frequency)
        self.unchanged = 1.0
        """The share of the first draw that is left in `h`, where the channel wanders."""
        self.paths, self._drawn = paths, (self.h0, self.h.copy())
        self._angle = 0.0
        self._offsets: dict[tuple[float, ...], tuple[Complex, Complex]] = {}

    def at(self, frequencies: tuple[float, ...], angle: float) -> tuple[Complex, Complex]:
        """(F,) h0 and (F, N) h."""
        if angle != self._angle:
            self._angle, self._offsets = angle, {}
        if frequencies not in self._offsets:
            h0 = np.array([self.paths.direct(frequency) for frequency in frequencies])
            h = np.array([self.paths.reflected(frequency, angle) for frequency in frequencies])
            self._offsets[frequencies] = (h0 - self._drawn[0], h - self._drawn[1])
        h0, h = self._offsets[frequencies]
        return self.h0 + h0, self.h + self.unchanged * h


class Room:
    """The truth: `h0`, `h` and `gamma`. Only simulated and emulated devices may look at it.

    Those three are the first receiver's, at the room's own frequency. `truth` gives all others.
    """

    def __init__(
        self,
        settings: RoomSettings,
        layout: Layout,
        frequency: float,
        tables: tuple[Sequence[float], Complex] | None = None,
    ) -> None:
        """`tables` holds a band's frequencies and their (F, K) state tables."""
        self.settings = settings
        self.layout = layout
        self.frequency = frequency
        self.carrier = Carrier(frequency, settings.power_dbm)
        self.conversion = 0.0
        """What a converter adds to the frequency that a device is tuned to."""
        self.angle = 0.0
        """Of the turntable that carries the surface and its feed, in degrees."""
        self.states: States = np.zeros(layout.size, dtype=np.uint8)
        self.readings = 0
        draw, self._rng, self._flaw_rng = np.random.default_rng(settings.seed).spawn(3)
        self._flaws = Flaws(settings, self._flaw_rng)
        self._places = {0: self._draw_place(0, draw)}
        self._board = TrueBoard(settings, layout, frequency, tables)
        self._receivers: dict[tuple[int, int], ReceiverFlaws] = {}
        self._lingering = self.states
        self._settled_at = 0.0
        self.schedule: Schedule | None = None
        """Of the last playback."""
        self._played: States = self.states[None]
        """The pattern before that playback, and then its own."""
        self._aged_at = time.monotonic()
        self._lock = threading.RLock()

    @property
    def h0(self) -> complex:
        return self._places[0].h0

    @h0.setter
    def h0(self, value: complex) -> None:
        self._places[0].h0 = value

    @property
    def h(self) -> Complex:
        return self._places[0].h

    @h.setter
    def h(self, value: Complex) -> None:
        self._places[0].h = value

    @property
    def gamma(self) -> Complex:
        """(N, K) each element's reflections. A dead one has the same in every state."""
        return self._board.gamma(self.frequency)

    def truth(
        self, frequencies: Sequence[float] = (), places: Sequence[int] = (0,)
    ) -> tuple[Complex, Complex, Complex]:
        """(P, F) h0, (P, F, N) h, and the (F, K) state tables."""
        band = self._band(frequencies)
        with self._lock:
            h0, h = zip(*(self._place(p).at(band, self.angle) for p in places), strict=True)
            return np.array(h0), np.array(h), self._board.tables(band)

    def responses(
        self, states: States, frequencies: Sequence[float] = (), places: Sequence[int] = (0,)
    ) -> Complex:
        """(P, F) the amplitude gains that a pattern has, free of noise and of passing flaws."""
        with self._lock:
            h0, h, _ = self.truth(frequencies, places)
            return h0 + self._board.sums(h, np.asarray(states), self._band(frequencies))

    def response(self, states: States) -> complex:
        """The same at the first receiver and the room's own frequency."""
        return complex(self.responses(states)[0, 0])

    def loss_db(self, states: States) -> float:
        """How far a pattern's `response` falls short of the best one.

        Among dipoles that is the best that a search finds, or else this one.
        """
        loss = float(to_db(self._strongest(0) ** 2) - to_db(abs(self.response(states)) ** 2))
        return max(loss, 0.0) if self.settings.dipoles else loss

    def move(self, position: Position) -> None:
        """Carry the first receiver to another place."""
        with self._lock:
            self._places[0] = _Place(self._places[0].paths.moved(position), self.frequency)

    def show(self, states: States, elements: Indices | slice = slice(None)) -> None:
        """Latch new states, on all elements or on those of one board."""
        with self._lock:
            self._lingering = self._reflecting()
            self._settled_at = time.monotonic() + self.settings.settle
            self.states = self.states.copy()
            self.states[elements] = states

    def play(self, schedule: Schedule, patterns: States, elements: Indices) -> None:
        """A board will show these by itself. When it has stopped, it calls `show` with the last."""
        with self._lock:
            self.schedule, self._played = schedule, np.tile(self.states, (len(patterns) + 1, 1))
            self._played[1:, elements] = patterns

    def course(self, times: Real, frequency: float, place: int) -> Complex:
        """The gain at moments around the last playback. Time moves on by a reading per pattern."""
        with self._lock:
            assert self.schedule is not None
            moments = self.schedule.start + self.schedule.dwell * np.arange(len(self._played))
            gains = self._gains(self._played, frequency + self.conversion, place, moments)
            return self.schedule.course(gains, times, self.settings.settle)

    def channels(self, frequencies: Sequence[float] = (), places: Sequence[int] = (0,)) -> Complex:
        """(P, F) the amplitude gains now, without noise. Time moves on by one reading."""
        with self._lock:
            on_air = [frequency + self.conversion for frequency in frequencies]
            return self._tick(1) * self.responses(self._reflecting(), on_air, places)

    def channel(self, frequency: float | None = None, place: int = 0) -> complex:
        """One of `channels`."""
        return complex(self.channels([frequency] if frequency else [], [place])[0, 0])

    def noise(self, count: int = 1, bandwidth: float = NOISE_BANDWIDTH) -> Complex:
        """Independent samples of receiver noise, in √mW."""
        power = 10 ** (self.settings.noise_dbm / 10) * bandwidth / NOISE_BANDWIDTH
        with self._lock:
            return np.asarray(np.sqrt(power) * complex_normal(self._rng, count))

    def interference(
        self, count: int = 1, rate: float | None = None, sent_dbm: float | None = None
    ) -> Complex:
        """What a burst adds to the samples of one reading, in √mW: most often nothing.

        Given their `rate`, a burst of a set length covers only some. `sent_dbm` is the transmit
        power, where the receiver makes its own signal.
        """
        settings, samples = self.settings, np.zeros(count, dtype=np.complex128)
        with self._lock:
            if not settings.bursts or self._flaw_rng.random() >= settings.bursts:
                return samples
            length = count
            if rate and settings.burst_length:
                length = int(np.clip(round(rate * settings.burst_length), 1, count))
            start = self._flaw_rng.integers(count - length + 1)
            samples[start : start + length] = complex_normal(self._flaw_rng, length)
        if settings.burst_dbm is not None:
            return np.asarray(10 ** (settings.burst_dbm / 20) * samples)
        sent = 10 ** ((self.carrier.power_dbm if sent_dbm is None else sent_dbm) / 10)
        return np.asarray(settings.burst_level * np.sqrt(sent * power_of(self.h).mean()) * samples)

    def rounded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Complex amplitudes or linear powers, with their levels on the receiver's steps."""
        if not (step := self.settings.rounding_db):
            return values
        levels: Real = to_db(power_of(values))
        per_decade = 20 if np.iscomplexobj(values) else 10
        return np.asarray(values * 10 ** ((step * np.rint(levels / step) - levels) / per_decade))

    def received(self, gains: Complex, place: int = 0) -> Complex:
        """(M, F) amplitude gains as M readings of the `sim` receiver at a place, in √mW."""
        with self._lock:
            receiver = self._receiver(place, gains.shape[1])
            noise = self.noise(gains.size).reshape(gains.shape)
            values = self._sent * receiver.delayed(gains) + noise
            if self.settings.bursts:
                values += np.array([self.interference(gains.shape[1]) for _ in gains])
            return self.rounded(receiver.distorted(values))

    def read(self, patterns: States) -> Complex:
        """(M, N) patterns to what the `sim` receiver would read of them, quickly."""
        if (self.settings.coherence or self.settings.walk) and len(patterns) > 1:
            return np.concatenate([self.read(pattern[None]) for pattern in patterns])
        return self.received(self._gains(np.asarray(patterns), self.frequency, 0)[:, None])[:, 0]

    def _gains(
        self, patterns: States, frequency: float, place: int, moments: Real | None = None
    ) -> Complex:
        """(M,) of patterns that follow one another."""
        settings, gains = self.settings, []
        step = (
            1 if settings.coherence or settings.coherence_time or settings.walk else len(patterns)
        )
        for at in range(0, len(patterns), step):
            factors = self._tick(step, None if moments is None else moments[at])
            (h0,), (h,) = self._place(place).at((frequency,), self.angle)
            gains.append(
                factors * (h0 + self._board.sums(h, patterns[at : at + step], (frequency,)))
            )
        return np.concatenate(gains)

    @property
    def _sent(self) -> float:
        return float(10 ** (self.carrier.power_dbm / 20))

    def _band(self, frequencies: Sequence[float]) -> tuple[float, ...]:
        return tuple(map(float, frequencies)) or (self.frequency,)

    def _strongest(self, place: int) -> float:
        with self._lock:
            (h0,), (h,) = self._place(place).at((self.frequency,), self.angle)
            return self._board.strongest(h0, h)

    def _receiver(self, place: int, points: int) -> ReceiverFlaws:
        """Readings of another number of points start with no memory."""
        if (place, points) not in self._receivers:
            # The room's own power, so that a source that sends less relieves an overload.
            sent = 10 ** (self.settings.power_dbm / 20)
            flaws = ReceiverFlaws(self.settings, lambda: sent * self._strongest(place))
            self._receivers[place, points] = flaws
        return self._receivers[place, points]

    def _tick(self, count: int, moment: float | None = None) -> Complex:
        """Move time on by some readings, and give the factor on the channel at each."""
        times = self.readings + np.arange(count)
        self.readings += count
        if walk := self.settings.walk:
            gone, way = walk.step * (times[-1] - walk.at), abs(walk.through)
            if 0 < gone < way + walk.step:
                self.move(around(self.settings, np.copysign(min(gone, way), walk.through)))
        age = count / (self.settings.coherence or np.inf)
        if self.settings.coherence_time:
            before, self._aged_at = self._aged_at, max(self._aged_at, moment or time.monotonic())
            age += (self._aged_at - before) / self.settings.coherence_time
        if age:
            kept = np.exp(-age)
            for place in self._places.values():
                spread = np.sqrt((1 - kept**2) * power_of(place.h).mean())
                place.h = kept * place.h + spread * complex_normal(self._rng, len(place.h))
                place.unchanged *= kept
        return self._flaws.gains(times)

    def _reflecting(self) -> States:
        now = time.monotonic()
        if self.schedule and not self.schedule.is_halted:
            return np.asarray(self._played[self.schedule.latched(now - self.settings.settle)])
        return self._lingering if now < self._settled_at else self.states

    def _place(self, index: int) -> _Place:
        if index not in self._places:
            rng = np.random.default_rng([self.settings.seed, index, 1, 1, 1])
            self._places[index] = self._draw_place(index, rng)
        return self._places[index]

    def _draw_place(self, index: int, rng: np.random.Generator) -> _Place:
        position = place_of(self.settings, index)
        paths = Paths(self.settings, self.layout, self.frequency, position, rng)
        return _Place(paths, self.frequency)
