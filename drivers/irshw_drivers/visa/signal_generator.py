"""A signal generator, which sends an unmodulated carrier."""

from pydantic import Field

from irshw.devices import Source
from irshw.settings import Dbm
from irshw_drivers.visa.dialects import REGISTER, Dialect
from irshw_drivers.visa.instrument import Instrument, Resource, VisaSettings, Wanted

_SCPI = {
    **REGISTER,
    "reset": "*RST",
    "rf_off": "OUTP:STAT OFF",
    "frequency": "SOUR:FREQ {frequency}",
    "power_dbm": "SOUR:POW {power_dbm} DBM",
    "extra": "",
    "rf_on": "OUTP:STAT ON",
}
DIALECTS = {"scpi": Dialect(r"SM[ABCFJMUW]|SMIQ|SG[ST]|N51[78]\d|E82[56]7|E44[23]8", _SCPI)}


class SignalGeneratorSettings(VisaSettings):
    resource: Resource = Field(examples=["TCPIP0::192.168.0.11::5025::SOCKET"])
    """VISA resource of the generator."""
    power_dbm: Dbm = Field(-20.0, ge=-150, le=30)
    """Output power."""


class SignalGenerator(Instrument[SignalGeneratorSettings], Source[SignalGeneratorSettings]):
    settings_type = SignalGeneratorSettings
    emulator = "irshw_drivers.visa.emulator.signal_generator:SignalGeneratorEmulator"
    dialects = DIALECTS

    def _wanted(self) -> dict[str, Wanted]:
        return {
            "frequency": Wanted(self.frequency, 1),
            "power_dbm": Wanted(self.settings.power_dbm, 0.1),
        }

    def confirm(self) -> None:
        self._check_held(*self._scpi.run("", *self._read_backs.values()))
