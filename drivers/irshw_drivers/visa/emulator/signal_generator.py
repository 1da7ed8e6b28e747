"""Emulated signal generators, which drive the room's carrier."""

from irshw_drivers.visa.emulator.instrument import REGISTERS, Headers, Model, ScpiEmulator
from irshw_drivers.visa.emulator.scpi import Choice, Number, Switch
from irshw_drivers.visa.signal_generator import SignalGeneratorSettings

_POWER = ":POWer[:LEVel][:IMMediate][:AMPLitude]"

_SMB: Headers = {
    **REGISTERS,
    ":OUTPut#[:STATe]": Switch("output", False),
    "[:SOURce#]:FREQuency[:CW|FIXed]": Number("frequency", 1e9, 1e5, 40e9, "HZ"),
    "[:SOURce#]" + _POWER: Number("power", -30.0, -120, 25, "DBM"),
    "[:SOURce#]:ROSCillator:SOURce": Choice("reference", ("INTernal", "EXTernal")),
}
_MXG: Headers = {
    **REGISTERS,
    ":OUTPut[:STATe]": Switch("output", False),
    ":OUTPut:MODulation[:STATe]": Switch("modulation", True),
    "[:SOURce]:FREQuency[:CW|FIXed]": Number("frequency", 40e9, 9e3, 40e9, "HZ"),
    "[:SOURce]" + _POWER: Number("power", -110.0, -130, 19, "DBM"),
}
MODELS = {
    "SMB100A": Model("Rohde&Schwarz,SMB100A,EMULATED,3.20", "scpi", _SMB),
    "N5183B": Model("Agilent Technologies, N5183B, EMULATED, B.01.86", "scpi", _MXG, signed=True),
}


class SignalGeneratorEmulator(ScpiEmulator[SignalGeneratorSettings]):
    models = MODELS

    def _changed(self) -> None:
        carrier = self.room.carrier
        carrier.frequency = self.state["frequency"]
        carrier.power_dbm = self.state["power"]
        carrier.on = self.state["output"]
