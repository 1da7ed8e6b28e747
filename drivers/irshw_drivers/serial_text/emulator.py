"""A typical lab sketch on an Arduino, for the command that the rig file describes.

It shares no code with the driver's encoder, so that each checks the other.
"""

import math
import re
from collections.abc import Callable

import numpy as np

from irshw.arrays import States
from irshw.devices import Board
from irshw_drivers.serial_line.emulator.board import SerialBoardEmulator
from irshw_drivers.serial_text.settings import PLACEHOLDER, SerialTextSettings, to_bytes

_RECEIVE_BUFFER = 64


class SketchEmulator(SerialBoardEmulator[SerialTextSettings]):
    """It resets when the port opens, unless `boot_time` is 0, and prints each `ignore` line."""

    newline = b"\r\n"
    echoes = False
    loop_time = 0.0
    """How long the sketch leaves input unread. Only 64 bytes survive that."""
    read_timeout = 1.0
    """After this much silence it stops waiting for the rest, as Arduino's `Serial` does."""

    def __init__(
        self,
        settings: SerialTextSettings,
        board: Board,
        latch: Callable[[States], None],
        *,
        paced: bool = False,
    ) -> None:
        super().__init__(settings, board, latch, paced=paced)
        self.boot_time = settings.boot_time / 2
        self._decoder = Decoder(settings)
        self._waiting = self._frame = b""
        self._heard_at = 0.0

    def opened(self) -> None:
        if self.settings.boot_time:
            self.reboot()

    def restart(self) -> bytes:
        self._waiting = self._frame = b""
        return b"\r\nsketch started\r\n"

    def receive(self, data: bytes) -> None:
        if not self._waiting:
            self.later(self.loop_time, self._read)
        self._waiting = (self._waiting + data)[: _RECEIVE_BUFFER if self.loop_time else None]

    def _read(self) -> None:
        data, self._waiting = self._waiting, b""
        if self.settings.delimited:
            terminator = to_bytes(self.settings.terminator)
            *commands, self._frame = (self._frame + data).split(terminator)
            for command in filter(None, commands):
                self._execute(command + terminator)
            if self._frame:
                self._heard_at = now = self.wire.now
                self.later(self.read_timeout, lambda: self._stop_waiting(now))
            return
        # Like Serial.readBytes, it gives up on a command that stops coming. A sketch that
        # cannot be reset has to do so before the host tries again.
        patience = self.read_timeout if self.settings.boot_time else self.settings.timeout / 2
        silence = self.wire.now - len(data) * self.wire.byte_time - self._heard_at
        if silence > patience + self.settings.chunk_delay:
            self._frame = b""
        self._heard_at = self.wire.now
        self._frame += data
        while len(self._frame) >= (length := self._decoder.length):
            command, self._frame = self._frame[:length], self._frame[length:]
            self._execute(command)

    def _stop_waiting(self, since: float) -> None:
        """`readStringUntil` returns what it has, and the sketch takes that for a whole line."""
        if self._frame and self._heard_at == since:
            command, self._frame = self._frame, b""
            self._execute(command + to_bytes(self.settings.terminator))

    def _execute(self, command: bytes) -> None:
        if self.echoes:
            self.wire.send(command.strip() + b"\r\n")
        for start in self.settings.ignore:
            self.wire.send(to_bytes(start) + b" ...\r\n")
        codes = self._decoder.decode(command)
        if reply := self.settings.acknowledgement:
            if codes is not None:
                self.latch(codes)
            self.reply(b"bad command\r\n" if codes is None else reply + self.newline)
        elif codes is not None:
            shifting = (self.settings.delay or 0.0) / 2 if self.paced else 0.0
            self.later(shifting, lambda: self.latch(codes))


class Decoder:
    """Reads a command as a row of fixed-width fields, and packed fields as one long integer."""

    def __init__(self, settings: SerialTextSettings) -> None:
        self._settings = settings
        self._elements = settings.rows * settings.columns
        size = (self._elements * settings.bits + 7) // 8
        count, symbol, self._width = {
            "digits": (self._elements, rb"\d", math.ceil(settings.bits * math.log10(2))),
            "hex": (size, rb"[0-9A-Fa-f]", 2),
            "bytes": (size, rb"(?s:.)", 1),
        }[settings.encoding]
        head, tail = map(to_bytes, settings.command.split(PLACEHOLDER))
        tail += to_bytes(settings.terminator)
        gap = to_bytes(settings.separator)
        field = b"%s{%d}" % (symbol, self._width)
        self._form = re.compile(
            b"%s(%s(?:%s%s){%d})%s"
            % (re.escape(head), field, re.escape(gap), field, count - 1, re.escape(tail))
        )
        self._step = self._width + len(gap)
        self.length = len(head) + count * self._step - len(gap) + len(tail)

    def decode(self, command: bytes) -> States | None:
        """One code per element, or None for a malformed command."""
        if not (match := self._form.fullmatch(command)):
            return None
        fields = [match[1][at : at + self._width] for at in range(0, len(match[1]), self._step)]
        if self._settings.encoding == "digits":
            codes = [int(field) for field in fields]
        elif self._settings.encoding == "hex":
            codes = self._unpack(bytes(int(field, 16) for field in fields))
        else:
            codes = self._unpack(match[1])
        bits = self._settings.bits
        return None if max(codes) >> bits else np.array(codes, np.min_scalar_type(2**bits - 1))

    def _unpack(self, data: bytes) -> list[int]:
        bits, total = self._settings.bits, 8 * len(data)
        first = total - self._elements * bits if self._settings.padding == "start" else 0
        offsets = range(first, first + self._elements * bits, bits)
        if self._settings.bit_order == "lsb-first":
            number = int.from_bytes(data, "little")
            return [number >> offset & 2**bits - 1 for offset in offsets]
        number = int.from_bytes(data, "big")
        return [number >> total - offset - bits & 2**bits - 1 for offset in offsets]
