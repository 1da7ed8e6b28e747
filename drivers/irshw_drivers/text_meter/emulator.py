"""A Quectel modem, an ESP32 with Espressif's CSI example, or a meter that prints bare numbers.

Each shows the room as late as the rig file's `lag` allows. The modem smooths its level too.
"""

import re
import time
from collections import deque

from irshw.arrays import power_of, to_db
from irshw.errors import InputError
from irshw.sim.emulator import InstrumentEmulator
from irshw.sim.room import Room
from irshw_drivers.serial_line.emulator.device import SerialEmulator
from irshw_drivers.text_meter.settings import TextMeterSettings

_TICKS_PER_LAG = 12
_TICKS_LATE, _MODEM_TICKS_LATE = 9, 2
_SHORTEST_TICK = 1e-3
"""Seconds. It is also the tick when not paced, and the rig file's `lag` shrinks to match."""
_MODEM_WEIGHT = 0.5
"""Of each new measurement, in dB. After the other ticks, 0.2 % of a change is left."""
_SUBCARRIERS_DB = 35.2
"""RSRP is the power of one subcarrier, and a 100 MHz cell has 3,276."""
_ESP32_HEADER = (
    "type,id,mac,rssi,rate,noise_floor,fft_gain,agc_gain,channel,local_timestamp,sig_len,"
    "rx_state,len,first_word,data"
)
_CHATTER_EVERY = 7
"""Replies or packets between two lines that nobody asked for."""


class TextMeterEmulator(InstrumentEmulator[TextMeterSettings], SerialEmulator[TextMeterSettings]):
    def __init__(self, settings: TextMeterSettings, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        self.boot_time = 1.0 if paced else 0.02
        self.lag = settings.lag if paced else min(settings.lag, _TICKS_PER_LAG * _SHORTEST_TICK)
        """Seconds within which a change shows in full. It may be changed at any time."""
        self.networks = ["LTE", "NR5G"] if settings.preset == "quectel-5g" else ["LTE"]
        """Those that the modem is on. The last one is the one that passes the surface."""
        self.registered = True
        self._is_modem = (settings.preset or "").startswith("quectel")
        self._levels: deque[float] = deque(
            maxlen=1 + (_MODEM_TICKS_LATE if self._is_modem else _TICKS_LATE)
        )
        self._line, self._count = b"", 0
        if not (settings.preset or re.search(settings.pattern, self._plain(-50))):
            raise InputError(
                f"the emulated meter sends lines like {self._plain(-50)!r}, which the receiver's "
                "pattern does not fit",
                "Leave `pattern` out while you emulate, or choose a preset.",
            )

    @property
    def transmitting(self) -> bool:
        return False

    def start(self) -> None:
        self.wire.use_socket |= "://" in self.settings.port
        super().start()
        self.keys["lag"] = self.lag
        self.wire.after(0, self._tick)

    def restart(self) -> bytes:
        self._line = b""
        if self.settings.preset == "esp32":
            return f"I (312) csi_recv: CSI RECV\r\n{_ESP32_HEADER}\r\n".encode()
        return b"\r\nRDY\r\n" if self._is_modem else b""

    def receive(self, data: bytes) -> None:
        if self._is_modem:
            self.wire.send(data)  # echo is on by default
        ending = b"\r" if self._is_modem else self.settings.ending.encode()
        *lines, self._line = (self._line + data).split(ending)
        for line in (line.decode("latin-1") for line in lines):
            if self._is_modem and line.strip():
                self._say("\r\n".join(["", *self._modem(line.strip().upper()), ""]))
            elif line and line == self.settings.query and not self.settings.preset:
                done = f"{self.settings.done}{self.settings.reply_ending}" * bool(
                    self.settings.done
                )
                self._say(self._plain(self._shown()) + self.settings.reply_ending + done)

    @property
    def _is_late(self) -> bool:
        return self.lag >= _TICKS_PER_LAG * _SHORTEST_TICK

    def _tick(self) -> None:
        if self._is_late:
            level = self._measure()
            if self._is_modem and self._levels:
                level = _MODEM_WEIGHT * level + (1 - _MODEM_WEIGHT) * self._levels[-1]
            self._levels.append(level)
        tick = max(self.lag / _TICKS_PER_LAG, _SHORTEST_TICK)
        # On a busy computer a line is left out, since sending it late would lengthen the lag.
        if not self.settings.query and time.monotonic() < self.wire.now + tick:
            is_esp32, end = self.settings.preset == "esp32", self.settings.reply_ending
            self._say(self._packet() if is_esp32 else self._plain(self._shown()) + end)
        self.wire.after(tick, self._tick)

    def _measure(self) -> float:
        carrier = self.room.carrier
        gains = self.room.channels([carrier.frequency], self.places) * carrier.on
        return float(to_db(power_of(self.room.received(gains, self.places[0]))).item())

    def _shown(self) -> float:
        return self._levels[0] if self._is_late and self._levels else self._measure()

    def _say(self, text: str) -> None:
        self._count += 1
        if not self._booting:
            self.reply(text.encode())

    def _plain(self, level: float) -> str:
        return f"{level:.3f} dBm"

    def _modem(self, command: str) -> list[str]:
        if command != "AT+QRSRP":
            return ["OK" if command == "AT" else "ERROR"]
        level = min(max(round(self._shown() - _SUBCARRIERS_DB), -140), -44)
        levels = [*[-97] * (len(self.networks) - 1), level if self.registered else -32768]
        lines = [
            f"+QRSRP: {first},-101,-140,-140,{network}"
            for first, network in zip(levels, self.networks, strict=True)
        ]
        chatter = ['+QIND: "csq",20,99', ""] * (self._count % _CHATTER_EVERY == 0)
        return [*chatter, *lines, "", "OK"]

    def _packet(self) -> str:
        chatter = "W (4120) wifi: -12 frames dropped\r\n" * (self._count % _CHATTER_EVERY == 0)
        level = min(max(round(self._shown()), -128), 127)
        fields = f"{self._count},1a:00:00:00:00:00,{level},11,-96,8,30,108,{self._count}000,47,0"
        return f'{chatter}CSI_DATA,{fields},8,0,"[0,0,-7,12,-6,13,-5,14]"\r\n'
