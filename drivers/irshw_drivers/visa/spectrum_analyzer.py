"""A spectrum analyser in zero span, which measures the mean power of a carrier."""

import numpy as np
from pydantic import Field

from irshw.arrays import Real, to_db
from irshw.settings import Dbm, Hertz, Seconds
from irshw_drivers.visa.dialects import Dialect, rohde_schwarz_file, state_file
from irshw_drivers.visa.instrument import VisaSettings, Wanted
from irshw_drivers.visa.receiver import SweptReceiver

_FS = {
    "keep": "FORM?",
    **rohde_schwarz_file(".dfl"),
    "reset": "*RST",
    "alignment": "",
    "hold": "TRIG:SOUR IMM;:INIT:CONT OFF",
    "sweep": "FREQ:SPAN 0",
    "frequency": "FREQ:CENT {frequency}",
    "bandwidth": "BAND:RES {bandwidth}",
    "sweep_time": "SWE:TIME {sweep_time}",
    "unit": "UNIT:POW DBM",
    "reference_dbm": "DISP:WIND:TRAC:Y:RLEV {reference_dbm}",
    "averaging": "DISP:WIND:TRAC:MODE WRIT",
    "detector": "DET RMS",
    "format": "FORM REAL,32",  # These have no command for byte order: it is little-endian.
    "extra": "",
    "trigger": "INIT:IMM",
    "overload": "STAT:QUES:POW:COND?",
    "fetch": "TRAC:DATA? TRACE1",
    "release": "INIT:CONT ON",
}
_X_SERIES = _FS | {
    "keep": "FORM?;:FORM:BORD?;:INST:SEL?;:CAL:AUTO?",
    # A state file holds only the active mode, and each mode has a folder of its own.
    **state_file("INST:SEL SA;:MMEM:STOR:STAT ", "INST:SEL SA;:MMEM:LOAD:STAT ", "{file}.state"),
    "reset": "INST:SEL SA;*RST",
    # An automatic alignment holds up a sweep, and changes the gain in the middle of a run.
    "alignment": "CAL:AUTO OFF",
    "averaging": "TRAC1:TYPE WRIT",
    "detector": "DET:TRAC1 AVER;:AVER:TYPE RMS",
    "format": "FORM REAL,32;:FORM:BORD SWAP",
    "overload": "STAT:QUES:INT:COND?",
}
DIALECTS = {
    "fs": Dialect(r"FS[LPQUVW]|FPL|FPS", _FS, overload_bits=0b1101),
    "x-series": Dialect(r"N90[0-4]\d", _X_SERIES, overload_bits=0b11_0000),
}


class SpectrumAnalyzerSettings(VisaSettings):
    bandwidth: Hertz = Field(100e3, ge=1, le=1e8)
    """Resolution bandwidth. Keep it several times the source's frequency error."""
    sweep_time: Seconds = Field(2e-3, ge=1e-6, le=100)
    """How long each reading averages the power."""
    reference_dbm: Dbm = Field(-10.0, ge=-130, le=30)
    """Reference level. Keep it above the level of the best pattern."""


class SpectrumAnalyzer(SweptReceiver[SpectrumAnalyzerSettings]):
    settings_type = SpectrumAnalyzerSettings
    emulator = "irshw_drivers.visa.emulator.spectrum_analyzer:SpectrumAnalyzerEmulator"
    dialects = DIALECTS
    kind = "power"
    unit = "dBm"
    transmits = False
    block_type = "<f4"
    overload_fix = "Raise reference_dbm, lower the transmit power, or add an attenuator."

    def _wanted(self) -> dict[str, Wanted]:
        settings = self.settings
        return {
            "frequency": Wanted(self.frequency, 1 + settings.bandwidth / 100),
            "bandwidth": Wanted(settings.bandwidth, 2.5 * settings.bandwidth),  # Steps of 1, 3, 10.
            "sweep_time": Wanted(settings.sweep_time, settings.sweep_time / 2),
            "reference_dbm": Wanted(settings.reference_dbm, 0.1),
        }

    def _expected_time(self) -> float:
        return self.settings.sweep_time

    def _reading(self, traces: list[Real]) -> float | None:
        (trace,) = traces
        # Bytes in the wrong order give absurd levels, or ones all but equal to 0 dBm.
        if not np.all((trace > -400) & (trace < 100)) or np.abs(trace).max() < 1e-9:
            return None
        power = float(np.mean(10 ** (trace / 10)))
        self.headroom_db = self.settings.reference_dbm - float(to_db(power))
        return power
