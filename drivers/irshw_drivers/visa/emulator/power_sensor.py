"""An emulated power sensor. Its noise is the room's, so it hears far more than a real one."""

import numpy as np

from irshw.arrays import Real, to_db
from irshw.sim.room import NOISE_BANDWIDTH
from irshw_drivers.visa.emulator.instrument import REGISTERS, Headers, Model
from irshw_drivers.visa.emulator.receiver import SweptEmulator
from irshw_drivers.visa.emulator.scpi import Arguments, Choice, Number, Switch, expect
from irshw_drivers.visa.power_sensor import PowerSensorSettings

BAND = (10e6, 40e9)

_NRP: Headers = {
    **REGISTERS,
    ":STATus:OPERation:CONDition?": "_operation_status",
    ":INITiate:CONTinuous": Switch("continuous", False),
    ":INITiate[:IMMediate]": "_initiate",
    ":TRIGger:SOURce": Choice("trigger", ("IMMediate", "HOLD", "BUS", "EXTernal")),
    "[:SENSe#]:FUNCtion": Choice("function", ("POWer:AVG",), quoted=True),
    "[:SENSe#]:FREQuency": Number("frequency", 50e6, *BAND, "HZ"),
    "[:SENSe#][:POWer][:AVG]:APERture": Number("aperture", 0.02, 1e-5, 2, "S"),
    "[:SENSe#]:AVERage[:STATe]": Switch("averaging", True),
    "[:SENSe#]:AVERage:COUNt": Number("count", 4, 1, 65_536),
    "[:SENSe#]:AVERage:COUNt:AUTO": Switch("automatic", True),
    "[:SENSe#]:AVERage:TCONtrol": Choice("filter", ("REPeat", "MOVing")),
    ":UNIT:POWer": Choice("unit", ("W", "DBM")),
    ":FORMat[:DATA]": Choice("format", ("ASCii", "REAL,32", "REAL,64")),
    ":FETCh#[:SCALar][:POWer][:AVG]?": "_data",
}
MODELS = {"NRP40SN": Model("ROHDE&SCHWARZ,NRP40SN,EMULATED,02.50", "nrp", _NRP)}


class PowerSensorEmulator(SweptEmulator[PowerSensorSettings]):
    models = MODELS

    def sweep_time(self) -> float:
        repeats = self._count() if self.state["filter"] == "REP" else 1
        return float(2 * repeats * (self.state["aperture"] + 100e-6) - 100e-6)

    def _count(self) -> int:
        if not self.state["averaging"]:
            return 1
        return 128 if self.state["automatic"] else int(self.state["count"])

    def _averaged_sweeps(self) -> int:
        return self._count() if self.state["filter"] == "MOV" else 1

    def _measure(self) -> Real:
        heard = BAND[0] <= self.room.carrier.frequency <= BAND[1]
        bandwidth = 1 / self.sweep_time()
        field = self._carrier() * heard + self.room.noise(1, bandwidth=bandwidth)
        field += self.room.interference()
        # Zeroing takes away the mean of the noise, so a weak reading can be negative.
        zero = 10 ** (self.room.settings.noise_dbm / 10) * bandwidth / NOISE_BANDWIDTH
        return self.room.rounded(np.abs(field) ** 2 - zero)

    def _complete(self, arguments: Arguments) -> bytes:
        """The worst that the manual allows: `*OPC?` does not wait for a measurement."""
        expect(arguments, 0)
        return self._show(1)

    def _operation_status(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        self._catch_up()
        measuring = self._running is not None
        if not self.paced:
            self._finish()
        return self._show(16 * measuring)

    def _data(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        milliwatts = self._trace()
        return self._encode(to_db(milliwatts) if self.state["unit"] == "DBM" else milliwatts / 1e3)
