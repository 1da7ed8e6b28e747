"""Emulated spectrum analysers, which hear the room's carrier through a Gaussian filter."""

import time
from typing import Any

import numpy as np

from irshw.arrays import Real, to_db
from irshw_drivers.visa.emulator.instrument import (
    KEYSIGHT_FILES,
    ROHDE_SCHWARZ_FILES,
    Headers,
    Model,
)
from irshw_drivers.visa.emulator.receiver import SweptEmulator
from irshw_drivers.visa.emulator.scpi import (
    Arguments,
    Choice,
    Number,
    ScpiError,
    Switch,
    choose,
    expect,
)
from irshw_drivers.visa.spectrum_analyzer import SpectrumAnalyzerSettings

OVERLOAD_DB = 5.0
"""How far above the reference level the input overloads."""
MAX_SAMPLES = 2**14

_SHARED: Headers = {
    ":INITiate:CONTinuous": Switch("continuous", True),
    ":INITiate[:IMMediate]": "_initiate",
    ":TRIGger[:SEQuence]:SOURce": Choice("trigger", ("IMMediate", "EXTernal", "VIDeo")),
    "[:SENSe]:FREQuency:CENTer": Number("frequency", 20e9, 0, 40e9, "HZ"),
    "[:SENSe]:FREQuency:SPAN": Number("span", 40e9, 0, 40e9, "HZ"),
    "[:SENSe]:BANDwidth|BWIDth[:RESolution]": Number("bandwidth", 3e6, 1, 8e6, "HZ", (1, 2, 3, 5)),
    "[:SENSe]:SWEep:TIME": Number("sweep_time", 0.1, 1e-6, 6000, "S"),
    "[:SENSe]:SWEep:POINts": Number("points", 1001, 101, 32_001),
    "[:SENSe]:AVERage:COUNt": Number("count", 10, 1, 10_000),
    ":DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:RLEVel": Number("reference", 0.0, -130, 30, "DBM"),
    ":UNIT:POWer": Choice("unit", ("DBM", "W")),
    ":TRACe#[:DATA]?": "_data",
}
_FS: Headers = {
    **_SHARED,
    **ROHDE_SCHWARZ_FILES,
    ":DISPlay[:WINDow#]:TRACe#:MODE": Choice("trace", ("WRITe", "AVERage")),
    "[:SENSe][:WINDow#]:DETector#[:FUNCtion]": Choice("detector", ("APEak", "POSitive", "RMS")),
    ":FORMat[:DATA]": Choice("format", ("ASCii", "REAL,32")),
    ":STATus:QUEStionable:POWer:CONDition?": "_power_status",
}
_X_SERIES: Headers = {
    **_SHARED,
    **KEYSIGHT_FILES,
    ":INSTrument[:SELect]": Choice("mode", ("SA", "BASIC")),
    ":CALibration:AUTO": Choice("alignment", ("ON", "LIGHt", "PARTial", "OFF")),
    ":TRACe#:TYPE": Choice("trace", ("WRITe", "AVERage")),
    "[:SENSe]:DETector:TRACe#": Choice("detector", ("NORMal", "POSitive", "AVERage")),
    "[:SENSe]:AVERage:TYPE": Choice("scale", ("LOG", "RMS")),
    ":FORMat[:TRACe][:DATA]": Choice("format", ("ASCii", "REAL,32", "REAL,64")),
    ":FORMat:BORDer": Choice("byte_order", ("NORMal", "SWAPped")),
    ":STATus:QUEStionable:INTegrity:CONDition?": "_integrity_status",
}
MODELS = {
    "FSW43": Model("Rohde&Schwarz,FSW-43,EMULATED,5.00", "fs", _FS),
    "N9030B": Model("Keysight Technologies,N9030B,EMULATED,A.33.03", "x-series", _X_SERIES, True),
}


class SpectrumAnalyzerEmulator(SweptEmulator[SpectrumAnalyzerSettings]):
    models = MODELS
    alignment_due = 0.0
    """Seconds by which an X-series' automatic alignment will hold up its next sweep."""

    def sweep_time(self) -> float:
        return float(self.state["sweep_time"])

    def _averaged_sweeps(self) -> int:
        return int(self.state["count"]) if self.state["trace"] == "AVER" else 1

    def _begin(self) -> None:
        if self.state.get("alignment") in ("ON", "LIGH"):
            due, self.alignment_due = self.alignment_due, 0.0
            time.sleep(due)
        super()._begin()

    def _file_contents(self, name: str) -> dict[str, Any]:
        """Only the spectrum analyser's own mode is emulated."""
        if self.state.get("mode", "SA") != "SA":
            raise ScpiError(-221, "another mode is active")
        return super()._file_contents(name)

    def _measure(self) -> Real:
        state, carrier = self.state, self.room.carrier
        points, bandwidth = int(state["points"]), state["bandwidth"]
        signal = self._carrier()
        self.overloaded = abs(signal) ** 2 > 10 ** ((state["reference"] + OVERLOAD_DB) / 10)
        # Noise is independent from one filter time to the next, however many points there are.
        count = int(np.clip(bandwidth * state["sweep_time"], 1, MAX_SAMPLES))
        samples = np.arange(points * max(count // points, 1)).reshape(points, -1)
        noise = self.room.noise(count, bandwidth=bandwidth)
        noise += self.room.interference(count, rate=count / state["sweep_time"])
        noise = noise[samples * count // samples.size]
        tuning = state["frequency"] + state["span"] * np.linspace(-0.5, 0.5, points)
        passed = np.exp2(-2 * ((carrier.frequency - tuning) / bandwidth) ** 2)
        return self.room.rounded(self._detect(np.abs(signal * passed[:, None] + noise) ** 2))

    def _detect(self, powers: Real) -> Real:
        """One value for each row of samples."""
        if self.state["detector"] not in ("RMS", "AVER"):
            return np.asarray(powers.max(axis=1))
        if self.state.get("scale") == "LOG":
            return np.asarray(10 ** (to_db(powers).mean(axis=1) / 10))
        return np.asarray(powers.mean(axis=1))

    def _data(self, arguments: Arguments) -> bytes:
        choose(expect(arguments, 1)[0], ["TRACE1"])
        milliwatts = self._trace()
        return self._encode(to_db(milliwatts) if self.state["unit"] == "DBM" else milliwatts / 1e3)

    def _power_status(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        return self._show(4 * self.overloaded)

    def _integrity_status(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        return self._show(16 * self.overloaded)
