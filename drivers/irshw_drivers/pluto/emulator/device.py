"""An emulated Pluto in either role."""

import socket
from typing import ClassVar

import numpy as np

from irshw.arrays import to_db
from irshw.sim.emulator import InstrumentEmulator
from irshw.sim.room import Room
from irshw_drivers.loopback import LoopbackServer
from irshw_drivers.pluto.emulator.attributes import Attributes, Traits
from irshw_drivers.pluto.emulator.iiod import Daemon, Session
from irshw_drivers.pluto.emulator.transceiver import Transceiver
from irshw_drivers.pluto.settings import PlutoSettings, ReceiverSettings
from irshw_drivers.sdr.emulator import Antenna

_LINK_FAULTS = "lost-reply", "garbled-reply", "late-reply", "short-transfer", "disconnect", "reboot"


class PlutoEmulator(InstrumentEmulator[PlutoSettings]):
    """A receiver. It hears its own transmitter and the room's carrier. See `Traits` for flaws."""

    faults: ClassVar[tuple[str, ...]] = (*_LINK_FAULTS, "burst")
    playback_faults: ClassVar[tuple[str, ...]] = ("dropped-samples",)

    def __init__(self, settings: PlutoSettings, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        mode = settings.mode if isinstance(settings, ReceiverSettings) else None
        self.traits = Traits(serial="emulated-receiver", dual=mode == "reference", clock_ppm=-10.0)
        self._alone = mode == "sequence"
        self._rng = np.random.default_rng([room.settings.seed, 9361])
        self._daemon = self._boot()
        self._server: LoopbackServer | None = None

    @property
    def attributes(self) -> Attributes:
        return self._daemon.radio.attributes

    @property
    def settings_now(self) -> dict[str, float | str]:
        """All that the next program would find."""
        return self.attributes.settings() | {"kernel buffers": self._daemon.kernel_buffers}

    @property
    def transmitting(self) -> bool:
        with self._daemon.lock:
            return self._daemon.radio.transmitting

    def start(self) -> None:
        if self._alone:  # nobody runs a second transmitter beside a Pluto that sends its own
            self.room.carrier.on = False
        self._changed()
        self._server = LoopbackServer(self._serve)
        self.keys = {"uri": f"ip:127.0.0.1:{self._server.port}"}

    def stop(self) -> None:
        if self._server:
            self._server.stop()
            self._server = None

    def inject(self, fault: str) -> None:
        """A disconnect or a reboot needs no command to strike, so it happens at once."""
        super().inject(fault)
        rebooted = self.strikes("reboot")
        if rebooted or self.strikes("disconnect"):
            with self._daemon.lock:
                if rebooted:  # first, or a quick client would reconnect to the old boot
                    self._daemon = self._boot()
                    self._changed()
                if self._server:
                    self._server.drop_clients()

    def _boot(self) -> Daemon:
        radio = Transceiver(self.traits, Antenna(self, self._rng), self._rng)
        return Daemon(radio, self.traits, self._changed)

    def _serve(self, client: socket.socket) -> None:
        Session(self._daemon, client, self.strikes, self.paced).serve()

    def _changed(self) -> None:
        """Called after every command."""


class PlutoSourceEmulator(PlutoEmulator):
    """A source. The room's carrier is the strongest tone of its DDS."""

    faults, playback_faults = _LINK_FAULTS, ()

    def __init__(self, settings: PlutoSettings, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        self.traits.serial = "emulated-source"
        self.traits.clock_ppm = 10.0

    def _changed(self) -> None:
        tones, carrier = self._daemon.radio.tones(), self.room.carrier
        if tones:
            carrier.frequency = max(tones, key=lambda frequency: abs(tones[frequency]))
            carrier.power_dbm = float(to_db(abs(tones[carrier.frequency]) ** 2))
        carrier.on = bool(tones)
