"""An emulated radio in either role, or in both. It answers the requests of `module.cpp`."""

import socket
import threading
import time
from typing import ClassVar

import numpy as np

from irshw.sim.emulator import InstrumentEmulator
from irshw.sim.room import Room
from irshw_drivers.loopback import LoopbackServer
from irshw_drivers.sdr.emulator import Antenna
from irshw_drivers.soapy import library
from irshw_drivers.soapy.emulator.front_end import FrontEnd, ModuleError, traits_of
from irshw_drivers.soapy.emulator.module import built_module
from irshw_drivers.soapy.emulator.streams import Clock, RxStream, TxStream, rx_stream_type
from irshw_drivers.soapy.library import RX, TX
from irshw_drivers.soapy.settings import EMULATOR, ReceiverSettings, SoapySettings, parse_device

Reply = tuple[object, ...]
_STREAM_FAULTS = ("overflow", "short-read", "timeout", "late-start")
_REQUEST_NANOSECONDS = 100_000
_RELEASE_WAIT = 1.0
"""Seconds that the connection of a program that has just ended gets to go away."""


class SoapyEmulator(InstrumentEmulator[SoapySettings]):
    """A HackRF, RTL-SDR, bladeRF or LimeSDR if the rig file names its module, or else a B210."""

    faults: ClassVar[tuple[str, ...]] = (*_STREAM_FAULTS, "burst", "disconnect")
    playback_faults: ClassVar[tuple[str, ...]] = ("dropped-samples",)

    def __init__(self, settings: SoapySettings, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        self.traits = traits_of(parse_device(settings.device)["driver"])
        self._is_source = False
        """Whether the room's carrier is this radio's. It becomes so when the radio transmits."""
        self._reference = -1
        if isinstance(settings, ReceiverSettings) and settings.mode == "reference":
            self._reference = settings.reference_channel
        self._rng = np.random.default_rng([room.settings.seed, 210])
        self._lock = threading.Condition()
        self._owner: socket.socket | None = None
        self._clock = Clock()
        self._server: LoopbackServer | None = None
        self._reset()

    @property
    def transmitting(self) -> bool:
        return bool(self.tx and self.tx.active and self.tx.tone)

    def start(self) -> None:
        built_module()
        self._radiate()
        self._server = LoopbackServer(self._serve)
        self.keys = {"device": f"driver={EMULATOR},port={self._server.port},serial=emulated"}

    def stop(self) -> None:
        if self._server:
            self._server.stop()
            self._server = None

    def inject(self, fault: str) -> None:
        """An underflow or a disconnect needs no request to strike, so it happens at once."""
        super().inject(fault)
        with self._lock:
            if self.strikes("underflow") and self.tx:
                self.tx.events.append(library.UNDERFLOW)
            if self.strikes("disconnect") and self._server:
                self._server.drop_clients()
                self._release()

    def _reset(self) -> None:
        self.front_end = FrontEnd(self.traits, Antenna(self, self._rng), self._reference, self._rng)
        self.tx: TxStream | None = None
        self._rx: RxStream | None = None
        self._stamped = False
        """Whether a bladeRF's streams have time stamps."""

    def _release(self) -> None:
        self._owner = self.tx = self._rx = None
        self._radiate()
        self._lock.notify_all()

    def _radiate(self) -> None:
        carrier = self.room.carrier
        if self.tx and self.transmitting:
            self._is_source = True
            tx = self.tx
            carrier.frequency, carrier.power_dbm = self.front_end.radiated(
                tx.channel, tx.tone, tx.turn
            )
        if self._is_source:
            carrier.on = self.transmitting

    def _serve(self, client: socket.socket) -> None:
        try:
            with client.makefile("rb") as requests:
                while words := requests.readline(1024).decode("ascii", "replace").split():
                    head = requests.read(8 * int(words[2])) if words[0] == "writeStream" else b""
                    client.sendall(self._answer(client, words, head))
        finally:
            with self._lock:
                if self._owner is client:
                    self._release()

    def _answer(self, client: socket.socket, words: list[str], head: bytes) -> bytes:
        samples, seconds = b"", 0.0
        try:
            with self._lock:
                began, at = self._clock.now, time.monotonic()
                if words == ["make"]:
                    reply = self._make(client)
                elif self._owner is None:
                    raise ModuleError("the device is gone")
                elif words[0] == "readStream" and self._rx:
                    *results, samples = self._rx.read(int(words[1]))
                    reply = tuple(results)
                elif words[0] == "writeStream" and self.tx:
                    taken = self.tx.write(np.frombuffer(head, np.complex64), int(words[1]))
                    reply, seconds = (
                        (taken,),
                        taken / self.front_end.chain(TX, self.tx.channel).rate,
                    )
                else:
                    reply = self._execute(words)
                self._radiate()
                seconds += self.paced * ((self._clock.now - began) / 1e9 + at - time.monotonic())
        except ModuleError as error:
            return f"error {error}\n".encode()
        time.sleep(max(seconds, 0))  # a write waits for room in the queue, paced or not
        return f"ok {' '.join(map(str, reply))}\n".encode() + samples

    def _make(self, client: socket.socket) -> Reply:
        if not self._lock.wait_for(lambda: self._owner is None, _RELEASE_WAIT):
            raise ModuleError("the device is busy")
        self._owner = client
        self._reset()
        return ()

    def _execute(self, words: list[str]) -> Reply:
        match words:
            case ["unmake"]:
                self._release()
            case ["get", name, direction, channel]:
                return (getattr(self.front_end.chain(int(direction), int(channel)), name),)
            case ["set", name, direction, channel, value]:
                self.front_end.set(name, int(direction), int(channel), value)
            case ["getHardwareTime"]:
                running = self.traits.clock == "running" or self._stamped
                self._clock.now += _REQUEST_NANOSECONDS * running
                return (self._clock.now,)
            case ["setupStream", direction, form, meta, *channels]:
                self._set_up_stream(int(direction), form, meta, list(map(int, channels)))
            case [name, direction, *numbers] if "Stream" in name:
                return (self._control_stream(name, int(direction), *map(int, numbers)),)
            case [name, *direction]:
                return self._describe(name, int(direction[0]) if direction else RX)
        return ()

    def _describe(self, name: str, direction: int) -> Reply:
        traits, keys = self.traits, self.traits.info_keys
        answers: dict[str, Reply] = {
            # The HackRF's stages of gain are not emulated, so it does not go by its name.
            "getDriverKey": (traits.model if traits.model == "bladeRF" else EMULATOR,),
            "getHardwareKey": (f"Emulated-{traits.model}",),
            "getHardwareInfo": ("{}={serial},{}=1.0".format(*keys, serial=traits.serial),),
            "getNumChannels": (traits.channels,),
            "getFullDuplex": (int(traits.full_duplex),),
            "getFullScale": (traits.full_scale,),
            "listAntennas": traits.antennas[direction],
            "hasGainMode": (int(traits.has_agc and direction == RX),),
            "getGainRange": (0, traits.highest_gains[direction]),
            "getFrequencyRange": traits.frequencies,
            "hasHardwareTime": (int(traits.clock is not None),),
            "getStreamMTU": (traits.packet,),
        }
        if name not in answers:
            raise ModuleError(f"there is no call {name}")
        return answers[name]

    def _set_up_stream(self, direction: int, form: str, meta: str, channels: list[int]) -> None:
        for channel in channels:
            self.front_end.chain(direction, channel)
        if form != "CF32" or (self.tx if direction == TX else self._rx):
            raise ModuleError("the format is unknown, or the stream is open already")
        other = self._rx if direction == TX else self.tx
        if self.traits.model == "B210" and other and len(other.channels) != len(channels):
            raise ModuleError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")
        if self.traits.clock == "stamping":  # as from version 0.4.2 of the bladeRF's module
            stamped = meta == "meta" or (meta == "auto" and len(channels) == 1)
            if channels != sorted(channels):
                raise ModuleError("setupStream invalid channel selection")
            if other and stamped != self._stamped:
                raise ModuleError("setupStream() Invalid operation or parameter")
            self._stamped = stamped
        if direction == TX:
            self.tx = TxStream(*channels)
        else:
            kind = rx_stream_type(self.traits, self._stamped)
            self._rx = kind(self.front_end, self.traits, channels, self._clock, self.strikes)

    def _control_stream(self, name: str, direction: int, *numbers: int) -> int:
        if direction == RX and self._rx:
            if name == "activateStream":
                return self._rx.activate(*numbers)
            result = library.NOT_SUPPORTED if name == "readStreamStatus" else self._rx.deactivate()
            self._rx = None if name == "closeStream" else self._rx
            return result
        if direction == RX or self.tx is None:
            raise ModuleError("there is no such stream")
        if name == "readStreamStatus":
            return self.tx.events.popleft() if self.tx.events else library.TIMEOUT
        self.tx.active = name == "activateStream"
        self.tx = None if name == "closeStream" else self.tx
        return 0


class SoapySourceEmulator(SoapyEmulator):
    """The same radio on a clock of its own. The room is silent until it transmits."""

    faults, playback_faults = ("underflow", "disconnect"), ()

    def __init__(self, settings: SoapySettings, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        self.traits.clock_ppm *= -1
        self._is_source = True
