"""A Pluto as the rig's source: one tone from its DDS."""

from irshw.devices import Source
from irshw.errors import TransientError
from irshw_drivers.pluto.knobs import TX_GAINS, TX_LO, TX_POWERDOWN, dds
from irshw_drivers.pluto.radio import TX_LEVEL, Radio
from irshw_drivers.pluto.settings import PlutoSettings
from irshw_drivers.pluto.signals import OFFSET


class PlutoSource(Radio[PlutoSettings], Source[PlutoSettings]):
    settings_type = PlutoSettings
    emulator = "irshw_drivers.pluto.emulator:PlutoSourceEmulator"

    def open(self) -> None:
        self._connect()
        self._set_up_chains()
        self._set_los(self.frequency, OFFSET, TX_LO)
        self._link.send_tone(OFFSET, TX_LEVEL)
        self._link.verify(dds(0, "frequency", tolerance=200), OFFSET)
        self._link.verify(dds(0, "scale"), TX_LEVEL)
        self._link.set(TX_GAINS[0], self._tx_gain)

    def recover(self) -> None:
        self.open()

    def tune_in_band(self, frequency: float) -> None:
        self._set_los(frequency, OFFSET, TX_LO)
        self.frequency = frequency

    def confirm(self) -> None:
        # It runs after every reading, so it asks one thing. Any answer rules out a reboot.
        if not self._link.holds(TX_POWERDOWN, 0):
            raise TransientError(
                "its transmitter was powered down",
                "Close other programs that use this Pluto.",
                kind="lost carrier",
            )
