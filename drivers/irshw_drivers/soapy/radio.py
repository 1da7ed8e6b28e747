"""What the receiver and the source share: opening the one radio that the rig file names."""

from typing import TypeVar

from irshw.devices import Device
from irshw.errors import DeviceError
from irshw_drivers.sdr.tones import OFFSET
from irshw_drivers.soapy import library
from irshw_drivers.soapy.link import Link
from irshw_drivers.soapy.settings import SoapySettings

P = TypeVar("P", bound=SoapySettings)


class Radio(Device[P]):
    _link: Link

    @property
    def address(self) -> str:
        """With the direction, since one radio may be both the receiver and the source."""
        return f"{self.settings.device} {'RX' if self._link.direction == library.RX else 'TX'}"

    def _connect(self) -> None:
        said = self._link.connect()
        self.identity = self.identity or said
        if said["serial"] != self.identity["serial"]:
            self._link.drop()
            raise DeviceError(
                "another radio answers at this address now", "Plug the first one back in."
            )
        self._link.set_up()
        self.run_details["SoapySDR"] = library.version()
        self.run_details["sample rate"] = f"{self._link.rate / 1e6:g} MHz"

    def _set_lo(self, frequency: float) -> None:
        self._link.tune(frequency, OFFSET * self._link.rate)
