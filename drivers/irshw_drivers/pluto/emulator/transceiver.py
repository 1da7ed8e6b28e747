"""The analogue side of an emulated Pluto. Amplitudes are in √mW until the ADC.

The flaws are those of the device. Their sizes are plausible, not measured.
"""

import time
from collections import defaultdict

import numpy as np

from irshw.arrays import Complex, to_db
from irshw.sim.channels import complex_normal
from irshw_drivers.pluto.emulator.attributes import (
    DDS,
    PHY,
    RATE,
    RX,
    RX_LO,
    TX,
    TX_LO,
    Attributes,
    Traits,
)
from irshw_drivers.sdr.emulator import Antenna, Signal, Tuning, any_phase

_TX_FULL_SCALE_DBM = 7.0
_USUAL_DRIVE = 0.5
"""Of the DAC's full scale. The room scales its bursts to the power that this gives."""
_LO_LEAKAGE = 0.003
_IMAGE = 0.004 + 0.003j
_DC_COUNTS = 6 - 4j
_STALE_DC_COUNTS = 0.3
"""At a gain of 0 dB, once the LO is `_STALE_DC_SPAN` from where the offset was calibrated."""
_STALE_DC_SPAN = 1e9
_MUTED_BELOW = -80
_ADC_NOISE_COUNTS = 0.7
_AGC_COUNTS = 500
_RX_RADIANS_PER_DB = 0.03
_TX_RADIANS_PER_DB = 0.01
_TRACKING_RADIANS = 0.03


class Transceiver:
    """One boot of the radio."""

    def __init__(self, traits: Traits, antenna: Antenna, rng: np.random.Generator) -> None:
        self.attributes = Attributes(traits)
        self._traits = traits
        self._antenna = antenna
        self._rng = rng
        self._lo_phase = any_phase(self._rng)
        """Of the TX LO against the RX LO."""
        self._cyclic: Complex | None = None
        self._dc_calibrated_at = self.attributes.number(f"{RX_LO} frequency")
        self._adc_noise = _ADC_NOISE_COUNTS * complex_normal(rng, 2**15)

    def write(self, key: str, text: str) -> None:
        self.attributes.write(key, text)
        if key == RATE or key.startswith((RX_LO, TX_LO)):
            self._lo_phase = any_phase(self._rng)
        if (key, text) == (f"{PHY} calib_mode", "rf_dc_offs"):
            muted = self.attributes.number(f"{TX[0]} hardwaregain") < _MUTED_BELOW
            spoilt = self.transmitting and not muted  # its own signal is taken for an offset
            self._dc_calibrated_at = 0 if spoilt else self.attributes.number(f"{RX_LO} frequency")

    def play(self, data: bytes | None) -> None:
        """Repeat these DAC samples, or none."""
        self._cyclic = None
        if data:
            counts = (np.frombuffer(data, "<i2") >> 4).astype(np.float64).view(np.complex128)
            turns = -2j * np.pi * np.fft.fftfreq(len(counts))
            path = np.exp(turns * self._traits.delay) * (
                1 + self._traits.echo * np.exp(0.4 * turns)
            )
            self._cyclic = np.fft.ifft(np.fft.fft(counts / 2048) * path)

    @property
    def transmitting(self) -> bool:
        """Whether it sends a signal. The leakage of an idle LO does not count."""
        return self._tx_gain() != 0 and (self._playing() or bool(self.tones()))

    def tones(self) -> dict[float, complex]:
        """What the DDS of TX1 radiates, by true frequency."""
        number = self.attributes.number
        tones: dict[float, complex] = defaultdict(complex)
        if number(f"{DDS[0]} raw"):
            for channel, axis in zip(DDS, (1, 1, 1j, 1j), strict=False):
                phase = np.radians(number(f"{channel} phase") / 1000)
                for side in (1, -1):  # each DDS is a real sine on I or on Q
                    frequency = number(f"{TX_LO} frequency") + side * number(f"{channel} frequency")
                    half = side * number(f"{channel} scale") * np.exp(1j * side * phase) / 2j
                    tones[self._true(frequency)] += axis * half * self._tx_gain()
        return {frequency: tone for frequency, tone in tones.items() if abs(tone) > 1e-12}

    def capture(self, count: int, receivers: list[int]) -> bytes:
        """Interleaved I and Q of these receivers, from this moment and any point of the signal."""
        number, start = self.attributes.number, time.monotonic()
        tuning = Tuning(self._true(number(f"{RX_LO} frequency")), self._true(number(RATE)))
        own = None
        if gain := self._tx_gain():
            sent_dbm = float(to_db(abs(_USUAL_DRIVE * gain) ** 2))
            own = Signal(self._own_signal(tuning, count), number(f"{TX_LO} frequency"), sent_dbm)
        heard, carrier = self._antenna.hear(tuning, count, start, own)
        inputs = (heard, carrier * 10 ** (self._traits.reference_db / 20))
        columns = np.column_stack([self._digitise(inputs[n], RX[n]) for n in receivers])
        return np.clip(np.rint(columns.view(np.float64)), -2048, 2047).astype("<i2").tobytes()

    def _own_signal(self, tuning: Tuning, count: int) -> Complex:
        signal = np.zeros(count, dtype=np.complex128)
        if self._cyclic is not None and self._playing():
            start = self._rng.integers(len(self._cyclic))
            signal += np.resize(np.roll(self._cyclic, start), count)
        lo = self._true(self.attributes.number(f"{TX_LO} frequency"))
        signal = (signal + _LO_LEAKAGE) * (self._tx_gain() * self._lo_phase)
        if lo != tuning.lo:
            signal *= tuning.tone(lo, count, self._rng)
        for frequency, amplitude in self.tones().items():
            signal += amplitude * tuning.tone(frequency, count, self._rng)
        return signal

    def _digitise(self, signal: Complex, receiver: str) -> Complex:
        attributes = self.attributes
        counts = 2048 * (signal + self._antenna.room.noise(len(signal), attributes.number(RATE)))
        if attributes.read(f"{receiver} gain_control_mode") != "manual":
            rms = np.sqrt(np.mean(np.abs(counts) ** 2))
            attributes.set_rx_gain(receiver, 20 * np.log10(_AGC_COUNTS / rms))
        gain = attributes.number(f"{receiver} hardwaregain")
        phase = _RX_RADIANS_PER_DB * gain
        if attributes.number(f"{RX[0]} quadrature_tracking_en"):
            phase += _TRACKING_RADIANS * self._rng.standard_normal()
        counts *= 10 ** (gain / 20) * np.exp(1j * phase)
        moved = abs(attributes.number(f"{RX_LO} frequency") - self._dc_calibrated_at)
        dc = _DC_COUNTS + _STALE_DC_COUNTS * min(moved / _STALE_DC_SPAN, 1) * 10 ** (gain / 20)
        floor = np.resize(self._adc_noise[self._rng.integers(2**14) :][: len(counts)], len(counts))
        return np.asarray(counts + _IMAGE * counts.conj() + dc + floor)

    def _playing(self) -> bool:
        return self._cyclic is not None and not self.attributes.number(f"{DDS[0]} raw")

    def _tx_gain(self) -> complex:
        """From a share of the DAC's full scale to the antenna."""
        if self.attributes.number(f"{TX_LO} powerdown"):
            return 0
        gain = self.attributes.number(f"{TX[0]} hardwaregain")
        level = 10 ** ((_TX_FULL_SCALE_DBM + gain) / 20)
        return complex(level * np.exp(1j * _TX_RADIANS_PER_DB * gain))

    def _true(self, frequency: float) -> float:
        return frequency * (1 + 1e-6 * self._traits.clock_ppm)
