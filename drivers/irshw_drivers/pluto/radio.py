"""What the receiver and the source share: tuning, and leaving the Pluto silent and as it was."""

import atexit
import warnings
from typing import TypeVar

from irshw.devices import Device
from irshw.errors import DeviceError, InputError, TransientError
from irshw_drivers.pluto import knobs
from irshw_drivers.pluto.knobs import TX_GAINS, TX_POWERDOWN, Knob
from irshw_drivers.pluto.link import Link
from irshw_drivers.pluto.settings import PlutoSettings
from irshw_drivers.pluto.signals import OFFSET, RATE
from irshw_drivers.pluto.snapshot import Snapshot

P = TypeVar("P", bound=PlutoSettings)

LOWEST_TX_GAIN = -89.75
TX_LEVEL = 0.5
"""Rms of what the DAC sends, as a share of full scale."""
_NOMINAL_DBM = 1.0
"""What `TX_LEVEL` gives at a TX gain of 0 dB."""
_TRIES_TO_LEAVE = 4


class Radio(Device[P]):
    """A Pluto in either role. One that is never closed is closed when Python exits."""

    def __init__(self, settings: P, frequency: float) -> None:
        super().__init__(settings, frequency)
        if not 70e6 + OFFSET <= frequency <= 6e9:
            raise InputError(
                f"a Pluto cannot work at {frequency / 1e6:g} MHz",
                "Choose a frequency from 71 MHz to 6 GHz.",
            )
        self._link = Link(self.address, settings.timeout)
        self.run_details = self._link.versions
        self._receivers = 0
        self._power_dbm = round(4 * settings.power_dbm) / 4  # the attenuator's steps
        self._tx_gain = self._power_dbm - _NOMINAL_DBM
        self._lo_limits: dict[Knob, tuple[float, float]] = {}
        self._may_radiate = False
        self._found: Snapshot | None = None
        """From the first connection until `close` has restored it."""

    @property
    def address(self) -> str:
        return self.settings.uri.removesuffix(":30431")

    def close(self) -> None:
        atexit.unregister(self.close)
        failure = self._leave()
        self._link.drop()
        radiating, self._may_radiate, self._found = self._may_radiate, False, None
        if failure and radiating:
            raise DeviceError(
                f"the transmitter may still be on: {failure.cause}", "Unplug the Pluto."
            ) from failure
        if failure:
            warnings.warn(
                f"The Pluto at {self.address} is silent, but its settings were not restored: "
                f"{failure.cause}. Power it off and on before another program uses it.",
                stacklevel=2,
            )

    def _connect(self) -> None:
        """Connect and mute, since a killed process leaves its tone running."""
        self._reconnect()
        untouched = self._found is None
        self._found = self._found or Snapshot(self._link)
        atexit.unregister(self.close)
        atexit.register(self.close)
        try:
            if self._receivers:
                self._link.claim_receiver()
        except TransientError as fault:
            if untouched and fault.kind == "busy":  # it is another program's: leave it alone
                self._found = None
            raise
        self._may_radiate = True
        self._mute()

    def _reconnect(self) -> None:
        said = self._link.connect(self._receivers)
        self.identity = self.identity or said
        if said["serial"] != self.identity["serial"]:
            self._link.drop()
            raise DeviceError(
                "another Pluto answers at this uri now", "Plug the first one back in."
            )

    def _set_up_chains(self) -> None:
        """Set the sample rate and the filters. The LOs' phases are new afterwards."""
        with self._link.tuning():
            self._link.set(TX_POWERDOWN, 0)  # the transceiver's calibrations need the TX LO
            self._link.set(knobs.LOOPBACK, 0)
            self._link.set_rate(RATE)
            self._link.verify(knobs.SAMPLE_RATE, RATE)
            for knob in knobs.BANDWIDTHS:
                self._link.set(knob, RATE)

    def _set_los(self, frequency: float, offset: int, *los: Knob) -> None:
        """Put these LOs `offset` below `frequency`."""
        lo = round(frequency) - offset
        for knob in los:
            if knob not in self._lo_limits:
                self._lo_limits[knob] = self._link.limits(knob)
            low, high = self._lo_limits[knob]
            if not low <= lo <= high:
                raise DeviceError(
                    f"this Pluto tunes from {low / 1e6:g} MHz to {high / 1e9:g} GHz, "
                    f"not to {frequency / 1e9:g} GHz",
                    "For 70 MHz to 6 GHz, log in to it with ssh and run `fw_setenv attr_name "
                    "compatible; fw_setenv attr_val ad9364; fw_setenv compatible ad9364; reboot`.",
                )
        with self._link.tuning():
            for knob in los:
                self._link.set(knob, lo)

    def _mute(self) -> None:
        for knob in filter(self._link.has, TX_GAINS):
            self._link.set(knob, LOWEST_TX_GAIN)
        self._link.send_nothing()

    def _power_down(self) -> None:
        """The LO leaks even from a muted transmitter."""
        self._link.set(TX_POWERDOWN, 1)
        self._may_radiate = False

    def _leave(self) -> DeviceError | None:
        """Switch off and restore, over fresh connections if need be. Return the last failure."""
        failure = None
        for _ in range(_TRIES_TO_LEAVE if self._found else 0):
            try:
                self._switch_off()
                self._restore()
            except DeviceError as error:
                failure = error
                gone = isinstance(error, TransientError) and error.kind == "dropped connection"
                if gone and not self._may_radiate:  # each try may take 5 s, and nothing is at risk
                    break
            else:
                return None
        return failure

    def _switch_off(self) -> None:
        if not self._link.connected:
            self._reconnect()
        try:
            self._mute()
        finally:
            if self._link.connected:
                self._power_down()

    def _restore(self) -> None:
        if self._found:
            self._found.restore()
        if self._receivers:
            self._link.release_receiver()
