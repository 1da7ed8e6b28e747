"""The `serial-text` driver.

It never stages a pattern. Arduino's `readStringUntil` and `parseInt` give up waiting after a second
and return what they have, so many sketches would latch a command that lacks only its terminator.
"""

import re
import time

from irshw.arrays import States
from irshw.devices import Board, Surface
from irshw.errors import DeviceError, TransientError
from irshw_drivers.serial_line.link import SerialLink, quoted
from irshw_drivers.serial_text.encoding import encode
from irshw_drivers.serial_text.settings import SerialTextSettings, to_bytes

_LINE_END = re.compile(rb"[\r\n]")
_LONGEST_LINE = 4096  # beyond an echo of the command
_REFUSALS = 3  # wrong answers in a row, after which they are no accident


class SerialText(Surface[SerialTextSettings]):
    """A board with a lab's own firmware, whose command the rig file describes."""

    settings_type = SerialTextSettings
    emulator = "irshw_drivers.serial_text.emulator:SketchEmulator"

    def __init__(self, settings: SerialTextSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        self.board = Board(settings.rows, settings.columns, settings.bits)
        self._link = SerialLink(settings)
        self._reply = settings.acknowledgement
        self._ignored = tuple(to_bytes(start).lstrip() for start in settings.ignore)
        self._command = b""
        self._unread = b""
        self._in_step = False
        self._due: float | None = None
        """When the command that was sent, and not yet waited for, will have latched."""
        self._has_replied = False

    @property
    def address(self) -> str:
        return self._link.address

    def open(self) -> None:
        self._command = b""
        self._connect()
        self._wait_for_quiet()
        if self._link.adapter and self._link.adapter.serial_number:
            self.identity = {"usb_serial": self._link.adapter.serial_number}

    def close(self) -> None:
        self._link.close()

    def recover(self) -> None:
        if not self.settings.delimited:
            self.close()  # only a reset or a long silence realigns a board that counts bytes
        self._connect()
        if self._command and self._reply:
            self._repeat_until_answered()
        self._wait_for_quiet()

    def begin_write(self, codes: States) -> None:
        self._expect_nothing()
        self._command = encode(codes, self.settings)
        self._start()

    def write(self, codes: States) -> None:
        if self._due is None or self._command != encode(codes, self.settings):
            self.begin_write(codes)
        self._collect()

    def confirm(self) -> None:
        self._expect_nothing()
        if self._command and self._reply:
            self._start()  # the one command we know, to which a booting board is deaf
            self._collect()

    def _connect(self) -> None:
        self._in_step, self._due = False, None
        if not self._link.is_open:
            self._link.open()
            self._link.discard(self.settings.boot_time)
            self._unread = b""
        if self.settings.delimited:
            self._link.send(to_bytes(self.settings.terminator))  # ends a half-sent command

    def _repeat_until_answered(self) -> None:
        """Replies all look alike, so wait for one. The caller then waits for the last of them."""
        answers: list[bytes] = []
        while len(answers) < _REFUSALS:
            deadline, other = self._send(), b""
            while (line := self._next_line(deadline)) and line != self._reply:
                other = line
                if time.monotonic() > deadline:
                    break
            if line == self._reply:
                return
            if not (other := other or self._unread.strip()):
                self.close()
                raise self._lost_reply()
            answers.append(other)
            self._unread = b""
        if self._has_replied and len(set(answers)) > 1:  # it may be printing as it boots
            raise _unexpected(answers[-1])
        raise DeviceError(
            f"the board answers the command {quoted(self._command)} with {quoted(answers[-1])}, "
            f"and not with {quoted(self._reply or b'')}",
            "If that answer means success, make it the `reply`. Otherwise check `baud`, and check "
            "`command`, `encoding` and `terminator` against the board's firmware.",
        )

    def _start(self) -> None:
        self._in_step = False
        self._due = self._send()

    def _collect(self) -> None:
        """Wait until the command that is under way, if any, has latched."""
        deadline, self._due = self._due, None
        if deadline is None:
            return
        if self.settings.delay is not None:
            time.sleep(max(0.0, deadline - time.monotonic()))
        line = self._next_line(deadline)
        if line != self._reply:
            raise self._lost_reply() if line is None else _unexpected(line)
        self._in_step = self._has_replied = True

    def _send(self) -> float:
        """Send the command, and return the time by which it will have latched."""
        size = self.settings.chunk or len(self._command)
        *chunks, last = (self._command[at : at + size] for at in range(0, len(self._command), size))
        for chunk in chunks:
            self._link.send(chunk)
            time.sleep(self._link.wire_time(size) + self.settings.chunk_delay)
        self._link.send(last)
        if self.settings.delay is not None:
            return time.monotonic() + self._link.wire_time(len(last)) + self.settings.delay
        return self._link.deadline(len(last) + len(self._command) + 64)  # room for an echo

    def _expect_nothing(self) -> None:
        self._collect()
        if not self._in_step:
            raise TransientError("the last command failed", "Try again.", kind="lost reply")
        self._in_step = False
        if line := self._next_line(0.0):
            raise _unexpected(line)
        self._in_step = True

    def _wait_for_quiet(self) -> None:
        quiet = max(self.settings.timeout, self.settings.delay or 0.0)
        give_up = time.monotonic() + 4 * quiet
        while line := self._next_line(time.monotonic() + quiet):
            if time.monotonic() > give_up:
                raise _unexpected(line)
        rest = self._unread.lstrip()
        if not any(rest.startswith(start) or start.startswith(rest) for start in self._ignored):
            self._unread = b""  # noise with no line ending, and not half of an ignored line
        self._in_step = True

    def _next_line(self, deadline: float) -> bytes | None:
        """The next line that is not empty, an echo or ignored. None if none comes in time."""
        late = False
        while not (line := self._take_line()) and not late:
            if len(self._unread) > _LONGEST_LINE + len(self._command):
                endless, self._unread = self._unread, b""
                raise _unexpected(endless)
            late = time.monotonic() >= deadline
            self._unread += self._link.receive(deadline)
        return line

    def _take_line(self) -> bytes | None:
        echo = self._command.strip()
        while end := _LINE_END.search(self._unread):
            line, self._unread = self._unread[: end.start()].strip(), self._unread[end.end() :]
            if line == self._reply or not (line in (b"", echo) or line.startswith(self._ignored)):
                return line
        # Some boards end their reply with nothing. Take it, unless it may be the start of more.
        if self._unread == self._reply and not any(
            other.startswith(self._unread) for other in (echo, *self._ignored)
        ):
            self._unread = b""
            return self._reply
        return None

    def _lost_reply(self) -> TransientError:
        heard = f", only {quoted(self._unread)}" if self._unread.strip() else ""
        return TransientError(
            f"the board did not send {quoted(self._reply or b'')} "
            f"within {self.settings.timeout:g} s{heard}",
            "Check `baud`, `command`, `terminator` and `reply`, or raise `timeout` or `boot_time`.",
            kind="lost reply",
        )


def _unexpected(line: bytes) -> TransientError:
    return TransientError(
        f"the board sent {quoted(line)}, so it may have rebooted or refused the command",
        "Check its power, `baud` and `reply`. If the line is harmless, add its start to `ignore`.",
        kind="unexpected reply",
    )
