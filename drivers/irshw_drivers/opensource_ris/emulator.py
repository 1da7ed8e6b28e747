"""The USB side of the Open Source RIS firmware, which answers every mistake with silence."""

import re
import string
from typing import Literal

import numpy as np

from irshw_drivers.serial_line.emulator.board import SerialBoardEmulator
from irshw_drivers.serial_line.link import SerialSettings

_ADMITTED = {"!": string.ascii_uppercase + string.digits + "-=", "?": string.ascii_uppercase}
_FRAME_BUFFER = 128
_SHIFT_TIME = 1e-4


class OpenSourceRisEmulator(SerialBoardEmulator[SerialSettings]):
    """Opening the port does nothing to this board, as DTR is not wired."""

    version: Literal["1.0", "1.1"] = "1.1"
    serial_number = 12
    boot_time = 0.53

    _pattern = "0" * 64
    _frame = ""
    _complete = False
    _busy_until = 0.0

    def restart(self) -> bytes:
        self._pattern, self._frame, self._complete = "0" * 64, "", False
        number = "0" if self.version == "1.0" else f"{self.serial_number:3d}"
        banner = (
            f"\nOpen Source RIS\nFirmware version: {self.version}\nSerial no.: {number}\n"
            "Row count: 16\nColumn count: 16\n\n#READY!\n"
        )
        self._busy_until = self.wire.now + self.boot_time + len(banner) * self.wire.byte_time
        return banner.encode()

    def receive(self, data: bytes) -> None:
        idle_for, byte_time = self.wire.now - self._busy_until, self.wire.byte_time
        for to_come, character in zip(
            reversed(range(len(data))), data.upper().decode("latin-1"), strict=True
        ):
            if to_come * byte_time <= idle_for:
                self._parse(character)

    def _parse(self, character: str) -> None:
        if self._complete or len(self._frame) > _FRAME_BUFFER:
            # There is no queue: a byte on the heels of a command destroys it.
            self._frame, self._complete = "", False
        elif not self._frame:
            self._frame = character if character in _ADMITTED else ""
        elif character == "\n":
            self._complete = True
            self.later(_SHIFT_TIME if self.paced else 0.0, self._execute)
        elif character in _ADMITTED[self._frame[0]]:
            self._frame += character
        else:
            self._frame = ""

    def _execute(self) -> None:
        if self._complete:
            frame, self._frame, self._complete = self._frame, "", False
            if answer := self._answer(frame):
                self._busy_until = self.wire.now + self.reply(f"#{answer}\n".encode())

    def _answer(self, frame: str) -> str | None:
        if re.fullmatch(r"!0X[0-9A-F]{64}", frame):
            self._pattern = frame[3:]
            bits = f"{int(self._pattern, 16):0256b}"
            self.latch(np.frombuffer(bits.encode(), dtype=np.uint8) - np.uint8(ord("0")))
            return "OK"
        if re.fullmatch(r"!BT-KEY=\d{6}", frame):
            return "OK"
        queries = {"?PATTERN": f"0X{self._pattern}", "?VEXT": "09.14 V"}
        if self.version == "1.1":
            queries["?SERIALNO"] = f"SerNo: {self.serial_number:3d}"
            if frame == "!RESET":
                self.reboot()
        return queries.get(frame)
