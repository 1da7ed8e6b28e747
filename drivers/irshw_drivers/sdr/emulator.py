"""What an emulated SDR hears of the room. Amplitudes are in √mW."""

import time
from typing import Any, NamedTuple

import numpy as np

from irshw.arrays import Complex
from irshw.sim.channels import complex_normal
from irshw.sim.emulator import InstrumentEmulator
from irshw_drivers.sdr.tones import SEGMENT, phasor

_PASSBAND = 0.4
"""Of the sample rate, to each side."""
_INJECTED_BURST_DBM = -30.0
_WANDER = 0.55
"""Radians per √s, or 1° in a millisecond. That is a phase noise of −61 dBc/Hz at 100 Hz."""
_STEP = 4
"""Samples for which a channel that changes is held."""


class Tuning(NamedTuple):
    """A receiver's true LO and sample rate, with the error of its clock."""

    lo: float
    rate: float

    def tone(self, frequency: float, count: int, rng: np.random.Generator) -> Complex:
        """A unit carrier as the receiver sees it, in a capture that starts at any moment."""
        turn = (frequency - self.lo) / self.rate
        if abs(turn) > _PASSBAND:
            return np.zeros(count, dtype=np.complex128)
        return any_phase(rng) * phasor(turn, count)


class Signal(NamedTuple):
    """What a radio sends itself, as its receiver would see it without the room."""

    samples: Complex
    frequency: float
    power_dbm: float


class Antenna:
    """Stands at the emulator's place in the room.

    The fault "burst" hits one capture, and "dropped-samples" one during which a board plays.
    """

    def __init__(self, emulator: InstrumentEmulator[Any], rng: np.random.Generator) -> None:
        self.room = emulator.room
        self._emulator = emulator
        self._rng = rng

    def hear(
        self, tuning: Tuning, count: int, start: float, own: Signal | None = None
    ) -> tuple[Complex, Complex]:
        """One capture without the receiver's noise, and the source's carrier as it was sent.

        It begins at `start` on the clock. If a board plays meanwhile, it takes its real time.
        """
        room, carrier, end = self.room, self.room.carrier, start + count / tuning.rate
        sent = np.zeros(count, dtype=np.complex128)
        if carrier.on:
            sent = 10 ** (carrier.power_dbm / 20) * tuning.tone(carrier.frequency, count, self._rng)
            sent *= self._wander(count, tuning.rate)
        signals = [own] if own else []
        if carrier.on or not own:
            signals.append(Signal(sent, carrier.frequency, carrier.power_dbm))
        places, frequencies = self._emulator.places[:1], [each.frequency for each in signals]
        is_played = room.schedule and room.schedule.start < end and start < room.schedule.end
        if is_played:
            parts = np.diff([*range(0, count, SEGMENT), count])
            heard = np.hstack(
                [room.interference(n, tuning.rate, signals[0].power_dbm) for n in parts]
            )
            time.sleep(max(end - time.monotonic(), 0))
            times = start + np.arange(_STEP / 2, count + _STEP, _STEP) / tuning.rate
            gains: Any = [room.course(times, f, *places).repeat(_STEP)[:count] for f in frequencies]
        else:
            (gains,) = room.channels(frequencies, places)
            heard = room.interference(count, tuning.rate, signals[0].power_dbm)
        for gain, signal in zip(gains, signals, strict=True):
            heard += gain * signal.samples
        if self._emulator.strikes("burst"):
            burst = complex_normal(self._rng, count // 4)
            heard[count - len(burst) :] += 10 ** (_INJECTED_BURST_DBM / 20) * burst
        if is_played and self._emulator.strikes("dropped-samples"):
            at, lost = self._rng.integers(count), round(SEGMENT ** self._rng.random())
            for samples in (heard, sent):
                samples[at:-lost] = samples[at + lost :]
        return heard, sent

    def _wander(self, count: int, rate: float) -> Complex:
        """Of a source's phase against the receiver's: a random walk."""
        steps = _WANDER * np.sqrt(64 / rate) * self._rng.standard_normal(count // 64 + 1)
        return np.asarray(np.exp(1j * np.cumsum(steps)).repeat(64)[:count])


def any_phase(rng: np.random.Generator) -> complex:
    return complex(np.exp(2j * np.pi * rng.random()))
