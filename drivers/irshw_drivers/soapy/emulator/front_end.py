"""The settings and the analogue side of an emulated radio.

The flaws are those of the devices. Their sizes are plausible, not measured.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex
from irshw.sim.channels import complex_normal
from irshw_drivers.sdr.emulator import Antenna, Tuning, any_phase
from irshw_drivers.soapy.library import RX, TX

_REFERENCE_DB = -20
"""How much of the source's carrier reaches the reference channel."""
_IMAGE = 0.003 - 0.004j
_DC = 0.004 + 0.002j
_AGC_LEVEL = 0.25
_RADIANS_PER_DB = 0.02


@dataclass(slots=True)
class Traits:
    """How one radio differs from the next. The defaults are a USRP B210's."""

    model: str = "B210"
    serial: str = "emulated"
    info_keys: tuple[str, str] = ("mboard_serial", "fw_version")
    """Under which the module gives the serial number and the firmware."""
    channels: int = 2
    full_duplex: bool = True
    full_scale: int = 2**15
    adc_noise: float = 6.0
    """In counts."""
    frequencies: tuple[float, float] = (70e6, 6e9)
    highest_gains: tuple[float, float] = (89.75, 76)
    """For TX and RX. The lowest are 0."""
    gain_steps: tuple[float, float] = (0.25, 1)
    highest_dbm: float = 16.0
    """From the DAC's full scale, at the highest gain."""
    antennas: tuple[tuple[str, ...], ...] = (("TX/RX",), ("RX2", "TX/RX"))
    has_agc: bool = True
    master_clock: float | None = None
    """If it has a fixed one, sample rates are whole fractions of it."""
    highest_rate: float = float("inf")
    clock: str | None = "running"
    """A "streaming" one stands still between streams, and a "stamping" one without time stamps."""
    packet: int = 2040
    """The most samples that one read returns."""
    clock_ppm: float = 2.0
    ignores: tuple[str, ...] = ()
    """Settings that the module accepts and does nothing with, such as "gain"."""


HACKRF = Traits(
    model="HackRF",
    info_keys=("serial", "version"),
    channels=1,
    full_duplex=False,
    full_scale=128,
    adc_noise=0.6,
    frequencies=(0, 7.25e9),
    highest_gains=(61, 116),
    gain_steps=(1, 2),
    highest_dbm=5.0,
    antennas=(("TX/RX",), ("TX/RX",)),
    has_agc=False,
    clock=None,
    packet=3000,  # the device's is 131,072, which would only make this slower
    clock_ppm=-15.0,
)
_OTHERS = {
    "hackrf": HACKRF,
    "rtlsdr": replace(HACKRF, model="RTLSDR", highest_rate=3.2e6),
    "bladerf": Traits(
        model="bladeRF",
        info_keys=("serial", "fw_version"),
        full_scale=2048,
        adc_noise=1.5,
        clock="stamping",
        packet=4096,
    ),
    "lime": Traits(
        model="LimeSDR", info_keys=("boardSerialNumber", "firmwareVersion"), clock="streaming"
    ),
}


def traits_of(driver: str) -> Traits:
    return replace(_OTHERS.get(driver, Traits()))


class ModuleError(Exception):
    """The module throws this text."""


@dataclass(slots=True)
class Chain:
    """One channel in one direction."""

    antenna: str
    gain: float
    automatic: int = 0
    frequency: float = 2.4e9
    rate: float = 1e6
    phase: complex = 1


class FrontEnd:
    """As a module leaves it on opening: with whatever gain, and automatic if it can be."""

    def __init__(
        self, traits: Traits, antenna: Antenna, reference: int, rng: np.random.Generator
    ) -> None:
        self._traits = traits
        self._antenna = antenna
        self._reference = reference
        self._rng = rng
        self._chains = {
            (direction, channel): Chain(
                traits.antennas[direction][0],
                gain=30 if direction == TX else 0,
                automatic=int(traits.has_agc and direction == RX),
                phase=any_phase(rng),
            )
            for direction in (TX, RX)
            for channel in range(traits.channels)
        }

    def chain(self, direction: int, channel: int) -> Chain:
        if (direction, channel) not in self._chains:
            raise ModuleError(f"channel {channel} is out of range")
        return self._chains[direction, channel]

    def set(self, name: str, direction: int, channel: int, text: str) -> None:
        """Like UHD, it takes the nearest value that it has, and does not say so."""
        chain, traits = self.chain(direction, channel), self._traits
        if name in traits.ignores:
            return
        if name == "antenna":
            if text not in traits.antennas[direction]:
                raise ModuleError(f"invalid antenna {text}")
            chain.antenna = text
        elif name == "automatic":
            chain.automatic = int(text)
        elif name == "gain":
            step = traits.gain_steps[direction]
            chain.gain = min(max(float(text) // step * step, 0), traits.highest_gains[direction])
        elif name == "frequency":
            chain.frequency = min(max(float(text), traits.frequencies[0]), traits.frequencies[1])
            self.lose_phase(direction, channel)
        elif float(text) > traits.highest_rate:
            raise ModuleError("this sample rate is not supported")
        elif clock := traits.master_clock:
            chain.rate = clock / max(round(clock / float(text)), 1)
        else:
            chain.rate = float(text)

    def lose_phase(self, direction: int, channel: int) -> None:
        self.chain(direction, channel).phase = any_phase(self._rng)

    def capture(self, channels: list[int], count: int, lead: float = 0.0) -> Complex:
        """A row for each channel, with a full scale of 1. A gain of 0 dB puts that at 0 dBm."""
        first = self.chain(RX, channels[0])
        tuning = Tuning(self._true(first.frequency), self._true(first.rate))
        heard, sent = self._antenna.hear(tuning, count, time.monotonic() + lead)
        copy = sent * 10 ** (_REFERENCE_DB / 20)
        return np.array(
            [self._digitise(copy if n == self._reference else heard, n, tuning) for n in channels]
        )

    def radiated(self, channel: int, tone: complex, turn: float) -> tuple[float, float]:
        """The true frequency, and the power in dBm, of a tone that turns by this much a sample."""
        chain, traits = self.chain(TX, channel), self._traits
        dbm = traits.highest_dbm + chain.gain - traits.highest_gains[TX] + 20 * np.log10(abs(tone))
        return self._true(chain.frequency + turn * chain.rate), float(dbm)

    def _digitise(self, signal: Complex, channel: int, tuning: Tuning) -> Complex:
        chain, traits = self.chain(RX, channel), self._traits
        signal = signal + self._antenna.room.noise(len(signal), tuning.rate)
        gain = _AGC_LEVEL / np.std(signal) if chain.automatic else 10 ** (chain.gain / 20)
        signal *= gain * chain.phase * np.exp(1j * _RADIANS_PER_DB * chain.gain)
        counts = traits.full_scale * (signal + _IMAGE * signal.conj() + _DC)
        counts += traits.adc_noise * complex_normal(self._rng, len(counts))
        parts = np.clip(np.rint(counts.view(np.float64)), -traits.full_scale, traits.full_scale - 1)
        return np.asarray(parts.view(np.complex128) / traits.full_scale)

    def _true(self, frequency: float) -> float:
        return frequency * (1 + 1e-6 * self._traits.clock_ppm)
