"""A Pluto's settings as they were found, and how to put them back without sending a signal."""

from irshw_drivers.pluto import knobs
from irshw_drivers.pluto.knobs import Knob
from irshw_drivers.pluto.link import Link

_RF_LOOPBACK = "2"
"""In this mode a Pluto sends all that it receives, so it is never restored."""
# The tones' levels are not among these: they stay at zero.
_TONES = [knobs.dds(index, name) for index in range(8) for name in ("frequency", "phase", "raw")]
_SAVED = [
    *(knobs.SAMPLE_RATE, knobs.FIR_ENABLED, *knobs.BANDWIDTHS, knobs.RX_LO, knobs.TX_LO),
    *(*knobs.RX_GAINS, *knobs.RX_MODES, knobs.QUADRATURE_TRACKING, knobs.LOOPBACK),
    *(*_TONES, knobs.TX_POWERDOWN, *knobs.TX_GAINS),
]


class Snapshot:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._found = {knob: link.read(knob) for knob in _SAVED if link.has(knob)}

    def restore(self) -> None:
        """Call this with the transmitter muted. Its gain comes back last, with nothing to send."""
        with self._link.tuning():
            self._restore_tuning()
        for gain, mode in zip(knobs.RX_GAINS, knobs.RX_MODES, strict=True):
            if gain in self._found and not self._still(gain):
                self._link.write(mode, "manual")  # no other mode takes a gain
                self._link.write(gain, self._found[gain])
            self._put_back(mode)
        if self._found[knobs.LOOPBACK] != _RF_LOOPBACK:
            self._put_back(knobs.LOOPBACK)
        self._put_back(knobs.QUADRATURE_TRACKING, *_TONES, knobs.TX_POWERDOWN, *knobs.TX_GAINS)

    def _restore_tuning(self) -> None:
        self._link.set(knobs.TX_POWERDOWN, 0)  # the transceiver's calibrations need the TX LO
        if self._found[knobs.FIR_ENABLED] == "1":
            # A filter's taps cannot be read, so the standard filter for that rate stands in.
            self._link.set_rate(int(self._found[knobs.SAMPLE_RATE]))
        else:
            self._put_back(knobs.FIR_ENABLED, knobs.SAMPLE_RATE)
        self._put_back(*knobs.BANDWIDTHS, knobs.TX_LO, knobs.RX_LO)
        self._link.calibrate_dc()

    def _put_back(self, *wanted: Knob) -> None:
        for knob in wanted:
            if knob in self._found and not self._still(knob):
                self._link.write(knob, self._found[knob])

    def _still(self, knob: Knob) -> bool:
        return self._link.read(knob) == self._found[knob]
