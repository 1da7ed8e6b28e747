"""A power sensor, which measures the mean power of everything at its input."""

from pydantic import Field

from irshw.arrays import Real
from irshw.settings import Seconds
from irshw_drivers.visa.dialects import REGISTER, Dialect
from irshw_drivers.visa.instrument import VisaSettings, Wanted
from irshw_drivers.visa.receiver import SweptReceiver

_NRP = {
    **REGISTER,
    "reset": "*RST",
    "hold": "TRIG:SOUR IMM;:INIT:CONT OFF",
    "function": 'SENS:FUNC "POW:AVG"',
    "frequency": "SENS:FREQ {frequency}",
    "aperture": "SENS:POW:AVG:APER {aperture}",
    # A moving average would mix patterns. REP starts afresh for each reading.
    "averaging": "SENS:AVER:COUN:AUTO OFF;:SENS:AVER:TCON REP;:SENS:AVER:STAT ON",
    "averages": "SENS:AVER:COUN {averages}",
    "unit": "UNIT:POW W",
    "format": "FORM ASC",
    "extra": "",
    "trigger": "INIT:IMM",
    # FETC? gives the last valid result, and the manual does not promise that *OPC? waits for INIT.
    "busy": "STAT:OPER:COND?",
    "overload": "",
    "fetch": "FETC?",
    "release": "INIT:CONT ON",
}
DIALECTS = {"nrp": Dialect(r"NRP\d+[APST]", _NRP)}


class PowerSensorSettings(VisaSettings):
    aperture: Seconds = Field(5e-3, ge=1e-5, le=2)
    """Length of one sampling window. A reading takes two for each average."""
    averages: int = Field(1, ge=1, le=65_536)
    """How many measurements make one reading."""


class PowerSensor(SweptReceiver[PowerSensorSettings]):
    settings_type = PowerSensorSettings
    emulator = "irshw_drivers.visa.emulator.power_sensor:PowerSensorEmulator"
    dialects = DIALECTS
    kind = "power"
    unit = "dBm"
    transmits = False

    def _wanted(self) -> dict[str, Wanted]:
        return {
            "frequency": Wanted(self.frequency, 1e-5 * self.frequency),
            "aperture": Wanted(self.settings.aperture, self.settings.aperture / 2),
            "averages": Wanted(self.settings.averages, self.settings.averages / 2),
        }

    def _expected_time(self) -> float:
        chopper_time = 100e-6
        return 2 * self.settings.averages * (self.settings.aperture + chopper_time)

    def _reading(self, traces: list[Real]) -> float | None:
        # Noise takes watts a little below zero. Far below, the value is in dBm.
        watts = float(traces[0][0])
        return 1e3 * watts if watts > -1e-3 else None
