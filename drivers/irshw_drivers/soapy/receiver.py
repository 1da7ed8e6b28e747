"""A radio behind SoapySDR as the rig's receiver."""

import numpy as np

from irshw.arrays import Complex
from irshw.devices import Playback
from irshw.errors import TransientError
from irshw_drivers.sdr.receiver import SdrReceiver
from irshw_drivers.sdr.tones import SEGMENT
from irshw_drivers.soapy.library import RX
from irshw_drivers.soapy.link import CHECK_CABLE, GAIN_TOLERANCE, Link
from irshw_drivers.soapy.radio import Radio
from irshw_drivers.soapy.settings import ReceiverSettings
from irshw_drivers.soapy.streams import Captures


class SoapyReceiver(Radio[ReceiverSettings], SdrReceiver[ReceiverSettings]):
    """Not every radio's two channels share an LO, so no phase is taken to outlast a retune."""

    settings_type = ReceiverSettings
    emulator = "irshw_drivers.soapy.emulator:SoapyEmulator"
    _gain_tolerance = GAIN_TOLERANCE

    def __init__(self, settings: ReceiverSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        channels: tuple[int, ...] = (settings.channel,)
        self.kind, self.unit = "power", "dBFS"
        if settings.mode == "reference":
            channels += (settings.reference_channel,)
            self.kind, self.unit = "complex", "dB"
        self._link = Link(settings, RX, channels)
        self._ports = tuple(f"channel {channel}" for channel in channels)
        self._captures: Captures | None = None

    def open(self) -> None:
        self._start_afresh()
        self.recover()

    def recover(self) -> None:
        """A module sets its radio up anew when it opens it, so phase and gain may jump."""
        self.close()
        self._lose_reference()
        self._connect()
        self._rate, self._full_scale = self._link.rate, self._link.full_scale()
        self._find_gain_limits()
        self._hold_gains()
        self._set_up_captures()

    def close(self) -> None:
        self._close_captures()
        self._link.drop()

    def read(self) -> complex | float:
        self._mend_captures()
        return super().read()

    def arm_playback(self, playback: Playback) -> float:
        self._mend_captures()
        return super().arm_playback(playback)

    def tune_in_band(self, frequency: float) -> None:
        self._set_lo(frequency)
        self.frequency = frequency
        self._hold_gains()

    def _mend_captures(self) -> None:
        if self._link.disturbed:
            self._lose_reference()
            self._close_captures()
            self._set_up_captures()

    def _set_up_captures(self) -> None:
        self._link.disturbed = False
        self._captures = Captures(self._link, lambda fault: self.on_fault(fault))
        self.run_details["captures"] = self._captures.method

    def _close_captures(self) -> None:
        captures, self._captures = self._captures, None
        if captures:
            captures.close()

    def _gain_limits_at(self, frequency: float) -> tuple[float, float]:
        self._set_lo(frequency)
        return self._link.gain_limits()

    def _hold_gains(self) -> None:
        """Each range of frequencies may have a gain table of its own."""
        for port, gain in enumerate(self._gains):
            if self._link.gain(self._link.channels[port]) != gain:
                self._gains[port] = self._set_gain(port, gain)

    def _set_gain(self, port: int, gain: float) -> float:
        return self._link.set_gain(self._link.channels[port], gain)

    def _take(self, segments: int) -> Complex:
        if self._captures is None:
            raise TransientError("not connected", CHECK_CABLE, kind="dropped connection")
        samples = self._captures.take(segments * SEGMENT)
        return np.asarray(samples.astype(np.complex128) * self._full_scale)
