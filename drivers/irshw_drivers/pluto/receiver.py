"""A Pluto as the rig's receiver."""

from irshw.arrays import Complex
from irshw.errors import DeviceError, TransientError
from irshw_drivers.pluto import signals
from irshw_drivers.pluto.knobs import (
    QUADRATURE_TRACKING,
    RX_GAINS,
    RX_LO,
    RX_MODES,
    TX_GAINS,
    TX_LO,
    TX_POWERDOWN,
    Knob,
)
from irshw_drivers.pluto.radio import LOWEST_TX_GAIN, TX_LEVEL, Radio
from irshw_drivers.pluto.settings import ReceiverSettings
from irshw_drivers.sdr.receiver import STEP_DB, SdrReceiver
from irshw_drivers.sdr.tones import SEGMENT

_STRONG = 40
"""Counts from which the sequence is strong enough to measure a gain step with."""
_STRETCHES = (1, 4, 16)
"""How many times `duration` a capture lasts, where the sequence is too weak to align a shorter."""
_LONGEST = 100
"""Segments in a capture, at 1 ms each."""
_DC_CALIBRATION_SPAN = 100e6
"""How far the LO may move before the DC offset is calibrated again."""


class PlutoReceiver(Radio[ReceiverSettings], SdrReceiver[ReceiverSettings]):
    settings_type = ReceiverSettings
    emulator = "irshw_drivers.pluto.emulator:PlutoEmulator"
    _rate = signals.RATE
    _full_scale = 2048

    def __init__(self, settings: ReceiverSettings, frequency: float) -> None:
        self.transmits = settings.mode == "sequence"
        shortest = round(1000 * settings.duration)
        stretches = _STRETCHES if self.transmits else (1,)
        self._lengths = sorted({min(shortest * stretch, _LONGEST) for stretch in stretches})
        super().__init__(settings, frequency)
        self.kind = "power" if settings.mode == "power" else "complex"
        self.unit = "dBFS" if settings.mode == "power" else "dB"
        self.coherent_tuning = settings.mode == "reference"  # RX1 and RX2 share their LO
        self._ports = ("RX1", "RX2") if settings.mode == "reference" else ("RX1",)
        self._receivers = len(self._ports)
        self._los = (RX_LO, TX_LO) if self.transmits else (RX_LO,)
        self._offset = 0 if self.transmits else signals.OFFSET
        self._tuned = False
        self._dc_calibrated_at = frequency

    def open(self) -> None:
        self._tuned = False
        self._start_afresh()
        self.recover()

    def recover(self) -> None:
        """Reconnect. The LOs are left alone if they still stand, which keeps the phase."""
        self._connect()
        if not (self._tuned and self._still_tuned()):
            self._set_up()
        self._hold_gains()
        if self.transmits:
            self._link.send_cyclic(TX_LEVEL * signals.sequence())
            self._link.set(TX_GAINS[0], self._tx_gain)
        else:
            self._power_down()

    def tune_in_band(self, frequency: float) -> None:
        self._set_los(frequency, self._offset, *self._los)
        self.frequency = frequency
        if abs(frequency - self._dc_calibrated_at) > _DC_CALIBRATION_SPAN:
            if self.transmits:
                self._link.set(TX_GAINS[0], LOWEST_TX_GAIN)
            self._calibrate_dc()
            if self.transmits:
                self._link.set(TX_GAINS[0], self._tx_gain)
        self._hold_gains()  # each range of frequencies has a gain table of its own

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._stretch = 0
        """Which of `_lengths` is in use."""
        self._correction = 1 + 0j
        """What the gain steps so far did, beyond their nominal size."""

    def _set_up(self) -> None:
        self._tuned = False
        self._lose_reference()
        if self._receivers == 2 and not self._link.has(RX_GAINS[1]):
            raise DeviceError(
                "reference mode needs RX2, and this Pluto has one receiver",
                "On revision C or later, log in with ssh and run `fw_setenv attr_name compatible; "
                "fw_setenv attr_val ad9361; fw_setenv compatible ad9361; fw_setenv mode 2r2t; "
                'reboot`. Or use mode = "sequence".',
            )
        self._set_up_chains()
        self._find_gain_limits()
        self._calibrate_dc()
        self._link.set(QUADRATURE_TRACKING, 0)  # it moves the phase
        for knob in RX_MODES[: self._receivers]:
            self._link.set(knob, "manual")
        self._tuned = True

    def _gain_limits_at(self, frequency: float) -> tuple[float, float]:
        self._set_los(frequency, self._offset, *self._los)
        return self._link.limits(RX_GAINS[0])

    def _calibrate_dc(self) -> None:
        with self._link.tuning():
            self._link.calibrate_dc()
        self._dc_calibrated_at = self.frequency

    def _still_tuned(self) -> bool:
        wanted: dict[Knob, float | str] = {RX_MODES[0]: "manual"}
        wanted |= dict.fromkeys(self._los, round(self.frequency) - self._offset)
        if self.transmits:
            wanted[TX_POWERDOWN] = 0
        return all(self._link.holds(knob, value) for knob, value in wanted.items())

    def _hold_gains(self) -> None:
        for port, gain in enumerate(self._gains):
            if not self._link.holds(RX_GAINS[port], gain):
                self._set_gain(port, gain)

    @property
    def _segments(self) -> int:
        return self._lengths[self._stretch]

    def _take(self, segments: int) -> Complex:
        return self._link.capture(segments * SEGMENT)

    def _take_anew(self, segments: int) -> Complex:
        self._link.end_capture()
        return self._take(segments)

    def _demodulate(self, samples: Complex) -> Complex:
        if not self.transmits:
            return super()._demodulate(samples)
        return signals.sequence_blocks(samples[0]) * self._per_count

    def _set_gain(self, port: int, gain: float) -> float:
        self._link.set(RX_GAINS[port], gain)
        self._link.end_capture()
        return gain

    def _measure(self) -> complex | float:
        if not self.transmits:
            return super()._measure()
        return self._aligned_amplitude() * self._per_count

    @property
    def _per_count(self) -> complex:
        """The reading of a sequence whose amplitude is one count."""
        return complex(self._correction / self._counts(0) / 10 ** (self._power_dbm / 20))

    def _aligned_amplitude(self) -> complex:
        """The sequence's amplitude, from a capture long enough to find where it starts.

        Each capture starts somewhere else, so several short ones cannot stand in for a long one.
        """
        while True:
            capture = self._unclipped_capture()
            amplitude = signals.sequence_amplitude(capture.samples[0])
            snr = abs(amplitude) ** 2 * capture.segments.size / capture.floor[0]
            if snr >= signals.ALIGNS_FROM or self._segments == self._lengths[-1]:
                break
            self._stretch += 1
        if snr < signals.LOCKS_ON_NOISE_BELOW:
            self.on_fault(
                TransientError(
                    "the Pluto's signal was too weak to align its longest capture",
                    "Such readings have a wrong phase. Raise power_dbm or duration.",
                    kind="weak alignment",
                )
            )
        # The next reading starts with the shortest capture that would have done with 3 dB to spare.
        needed = self._segments * 2 * signals.ALIGNS_FROM
        self._stretch = sum(snr * length < needed for length in self._lengths[: self._stretch])
        return amplitude

    def _change_gain(self, port: int, gain: float) -> None:
        step = self._measure_step(gain) if self.transmits else None
        if step is None:
            super()._change_gain(port, gain)
        else:
            self._correction *= 10 ** ((gain - self._gains[0]) / 20) / step
            self._gains[0] = gain

    def _measure_step(self, gain: float) -> complex | None:
        """Go to `gain`, and see what that does to amplitude and phase, with less power sent.

        The pattern stands still during a reading, so nothing else differs between the captures.
        """
        step, level = None, self._tx_gain
        while level > LOWEST_TX_GAIN:
            level = max(level - STEP_DB, LOWEST_TX_GAIN)
            self._link.set(TX_GAINS[0], level)
            self._link.end_capture()
            capture = self._clean_capture()
            if self._headroom_db(capture.peaks.max()) > 0:
                before = signals.sequence_amplitude(capture.samples[0])
                if abs(before) > _STRONG:  # else an interferer did the clipping
                    self._set_gain(0, gain)
                    step = signals.sequence_amplitude(self._clean_capture().samples[0]) / before
                break
        self._link.set(TX_GAINS[0], self._tx_gain)
        return step
