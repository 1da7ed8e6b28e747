"""The `opensource-ris` driver.

The protocol has no sequence numbers, but its replies come in order and differ in form. So input
is skipped only while synchronising, and a banner or a stray reply anywhere else is a fault.

The firmware acts on a command at its final LF, waits for that without a time limit, and drops the
command at a CR. So a pattern is staged by holding back the LF, and withdrawn with a CR.
"""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from irshw.arrays import States
from irshw.devices import Board, Surface
from irshw.errors import TransientError
from irshw_drivers.opensource_ris.states import reflection
from irshw_drivers.serial_line.link import SerialLink, SerialSettings, quoted

_OK = re.compile(rb"#OK")
_VOLTAGE = re.compile(rb"#\d\d\.\d\d V")
_PATTERN = re.compile(rb"#0X([0-9A-F]{64})")
_SERIAL_NUMBER = re.compile(rb"#SerNo: +(\d{1,3})")
_BANNER = re.compile(rb"\A\s*\Z|Open Source RIS|#READY")  # it starts with an empty line

_SET = b"!0x"
_WITHDRAW = b"\r"
_PROBE = _WITHDRAW + b"\n?Pattern\n"
_BOOT_TIME = 1.0  # about twice what the firmware takes
_LONGEST_LINE = 128
_LONGEST_EXCHANGE = 2 * _LONGEST_LINE  # a withdrawn command may still be ahead on the line
_MOST_SKIPPED = 100


class OpenSourceRis(Surface[SerialSettings]):
    """The Open Source RIS of TH Köln over USB, with firmware 1.0 or 1.1."""

    settings_type = SerialSettings
    emulator = "irshw_drivers.opensource_ris.emulator:OpenSourceRisEmulator"

    def __init__(self, settings: SerialSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        self.board = Board(16, 16, pitch=(0.020, 0.013), gamma=reflection(frequency))
        self._link = SerialLink(settings)
        self._fault: str | None = None
        """The kind of fault since which replies may be out of step with commands."""
        self._written: bytes | None = None
        self._shown: bytes | None = None
        """The hex digits that the board last acknowledged or read back."""
        self._staged = b""
        """The command that lacks only its LF."""
        self._awaited: re.Pattern[bytes] | None = None
        """The reply that the board owes for the last command."""

    @property
    def address(self) -> str:
        return self._link.address

    def open(self) -> None:
        self._link.open()
        self._synchronise()
        number = self._serial_number()
        # Only the banner names the version, and asking for it would clear the pattern.
        self.identity = {"model": "Open Source RIS", "firmware": "1.1+" if number else "1.0"}
        if number:
            self.identity["serial"] = number
        if self._link.adapter and self._link.adapter.serial_number:
            self.identity["usb_serial"] = self._link.adapter.serial_number
        self._fault = self._written = None

    def close(self) -> None:
        if self._staged:
            self._staged = b""
            with suppress(TransientError):
                self._link.send(_WITHDRAW)
        self._link.close()

    def recover(self) -> None:
        self._link.open()
        rebooted = b"#READY!" in self._synchronise()
        # A booting board is silent, so a reboot often shows first as a lost reply.
        if rebooted and self._fault != "reboot":
            self.on_fault(_rebooted())
        self._fault = None

    def prepare_write(self, codes: States) -> None:
        with self._in_step():
            self._collect()
            self._begin(_SET + _digits(codes))

    def begin_write(self, codes: States) -> None:
        digits = _digits(codes)
        with self._in_step():
            self._request(_SET + digits, _OK)
            self._written = digits

    def write(self, codes: States) -> None:
        if not (self._awaited is _OK and self._written == _digits(codes)):
            self.begin_write(codes)
        with self._in_step():
            self._collect()

    def confirm(self) -> None:
        with self._in_step():
            # Any reply will do, as a banner would come before it. This is the shortest.
            self._request(b"?Vext", _VOLTAGE)
            self._collect()
        if self._written not in (None, self._shown):
            raise TransientError("the board lost its pattern", "Set it again.", kind="lost pattern")

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        """After a block that fails, nothing more is sent until `recover`."""
        if self._fault:
            raise TransientError("the last command failed", "Try again.", kind=self._fault)
        self._fault = "lost reply"  # stays if Ctrl-C cuts the block short
        try:
            yield
        except TransientError as fault:
            self._fault = fault.kind
            raise
        self._fault = None

    def _begin(self, command: bytes, end: bytes = b"") -> None:
        """Send as much of a command as the board does not have yet, and then `end`."""
        staged, self._staged = self._staged, command
        missing = b"" if staged == command else (_WITHDRAW if staged else b"") + command
        self._link.send(missing + end)

    def _request(self, command: bytes, reply: re.Pattern[bytes]) -> None:
        self._collect()
        if unasked := self._link.receive():
            raise _unexpected(unasked)
        self._begin(command, b"\n")
        self._staged, self._awaited = b"", reply

    def _collect(self) -> None:
        """Wait for the reply that is owed, if any. The board has no queue for a second command."""
        expected, self._awaited = self._awaited, None
        if expected is None:
            return
        reply = self._line(self._link.deadline(_LONGEST_EXCHANGE))
        if reply is None:
            raise TransientError(
                f"the board did not answer within {self.settings.timeout:g} s",
                "Check the cable and the board's power, or raise `timeout`.",
                kind="lost reply",
            )
        if not expected.fullmatch(reply):
            raise _unexpected(reply)
        if expected is _OK:
            self._shown = self._written

    def _synchronise(self) -> list[bytes]:
        """Probe until the board, which may be booting, answers. Return the lines before that."""
        self._staged, self._awaited = b"", None
        skipped: list[bytes] = []
        give_up = time.monotonic() + _BOOT_TIME + self.settings.timeout
        while time.monotonic() < give_up and len(skipped) < _MOST_SKIPPED:
            self._link.send(_PROBE)
            deadline = self._link.deadline(_LONGEST_EXCHANGE)
            while (line := self._line(deadline)) is not None:
                # Searched for, since an earlier reply may have lost its line ending.
                if match := _PATTERN.search(line):
                    self._shown = match[1]
                    return skipped
                skipped.append(line)
                if line == b"#READY!" or len(skipped) == _MOST_SKIPPED:
                    break
        self._link.close()  # a dead network connection is silent too
        heard = f", but sent {quoted(max(skipped, key=len))}" if skipped else ""
        raise TransientError(
            f"the board did not answer `?Pattern`{heard}",
            "Check that this port is an Open Source RIS at 115200 baud, and that it has power.",
            kind="lost reply",
        )

    def _serial_number(self) -> str | None:
        """Firmware 1.0 is silent here. Asking thrice keeps a lost reply from passing for that."""
        for _ in range(3):
            self._link.send(b"?SerialNo\n")
            prompt = self._line(time.monotonic() + 0.05) or b""
            for line in (prompt, *self._synchronise()):
                if match := _SERIAL_NUMBER.fullmatch(line):
                    return match[1].decode()
        return None

    def _line(self, deadline: float) -> bytes | None:
        return self._link.receive_until(b"\n", deadline, _LONGEST_LINE)


def _digits(codes: States) -> bytes:
    return np.packbits(codes).tobytes().hex().upper().encode()


def _rebooted() -> TransientError:
    return TransientError(
        "the board rebooted and lost its pattern", "Check its power supply.", kind="reboot"
    )


def _unexpected(data: bytes) -> TransientError:
    if _BANNER.search(data):
        return _rebooted()
    return TransientError(
        f"the board sent {quoted(data)}, which is not the reply that was due",
        "Check the cable, and that no other program uses the port.",
        kind="garbled reply",
    )
