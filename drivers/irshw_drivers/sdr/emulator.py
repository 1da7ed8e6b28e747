"""What an emulated SDR hears of the room. Amplitudes are in √mW."""

from typing import Any, NamedTuple

import numpy as np

from irshw.arrays import Complex
from irshw.sim.channels import complex_normal
from irshw.sim.emulator import InstrumentEmulator
from irshw_drivers.sdr.tones import phasor

_PASSBAND = 0.4
"""Of the sample rate, to each side."""
_INJECTED_BURST_DBM = -30.0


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
    """Stands at the emulator's place in the room. The fault "burst" hits one capture."""

    def __init__(self, emulator: InstrumentEmulator[Any], rng: np.random.Generator) -> None:
        self.room = emulator.room
        self._emulator = emulator
        self._rng = rng

    def hear(
        self, tuning: Tuning, count: int, own: Signal | None = None
    ) -> tuple[Complex, Complex]:
        """One capture without the receiver's noise, and the source's carrier as it was sent."""
        room, carrier = self.room, self.room.carrier
        sent = np.zeros(count, dtype=np.complex128)
        if carrier.on:
            sent = 10 ** (carrier.power_dbm / 20) * tuning.tone(carrier.frequency, count, self._rng)
        signals = [own] if own else []
        if carrier.on or not own:
            signals.append(Signal(sent, carrier.frequency, carrier.power_dbm))
        (gains,) = room.channels([each.frequency for each in signals], self._emulator.places[:1])
        heard = room.interference(count, tuning.rate, signals[0].power_dbm)
        for gain, signal in zip(gains, signals, strict=True):
            heard += gain * signal.samples
        if self._emulator.strikes("burst"):
            burst = complex_normal(self._rng, count // 4)
            heard[count - len(burst) :] += 10 ** (_INJECTED_BURST_DBM / 20) * burst
        return heard, sent


def any_phase(rng: np.random.Generator) -> complex:
    return complex(np.exp(2j * np.pi * rng.random()))
