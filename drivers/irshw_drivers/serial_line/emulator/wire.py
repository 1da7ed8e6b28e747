"""An emulator's end of a serial line, on a pty or on a loopback socket."""

import heapq
import itertools
import os
import select
import shutil
import socket
import struct
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from irshw_drivers.loopback import LoopbackServer
from irshw_drivers.serial_line.link import BITS_PER_BYTE

Action = Callable[[], None]
Receiver = Callable[[bytes], None]


class SerialWire:
    """Carries bytes between a client and an emulated board, from `start` until `stop`.

    `on_bytes`, `on_open` and all that is given to `after` run in turn on one thread, so a board
    needs no locks. They must not sleep. `on_open` is for boards that reset when DTR rises,
    which it does on opening unless the last client cleared the port's HUPCL flag.
    """

    def __init__(
        self, baud: int, on_bytes: Receiver, on_open: Action = lambda: None, *, paced: bool = False
    ) -> None:
        self.baud = baud
        self.byte_time = BITS_PER_BYTE / baud if paced else 0.0
        self.latency = 0.0
        """How long the USB adapter holds back each reply. An FTDI chip starts at 0.016."""
        self.use_socket = not hasattr(os, "openpty")
        """Set it before `start` to serve socket:// even where there are ptys."""
        self.port = ""
        """What a client opens. It stays the same across `unplug`."""
        self._on_bytes = on_bytes
        self._on_open = on_open
        self._clock = _Clock()
        self._end: _Pty | _Socket | None = None
        self._received_until = self._sent_until = self._delivered_at = 0.0

    def start(self) -> None:
        def opened() -> None:
            self.after(0, self._on_open)

        self._end = (
            _Socket(self._arrive, opened)
            if self.use_socket
            else _Pty(self._arrive, opened, self.baud)
        )
        self.port = self._end.port
        self._clock.start()

    def stop(self) -> None:
        if self._end:
            self._clock.stop()
            self._end.stop()
            self._end = None

    @property
    def now(self) -> float:
        """The board's time. In a callback it is when that was due, however late it runs."""
        return self._clock.now()

    def after(self, seconds: float, action: Action) -> None:
        """Run `action` on the board's thread. Any thread may call this."""
        self._clock.at(self.now + seconds, action)

    def send(self, data: bytes, stall: float = 0.0) -> float:
        """Send to the client, and return the seconds until the last byte has left the board.

        With `stall`, these bytes are held up on the way, and later ones queue behind them.
        """
        now = self.now
        self._sent_until = max(now, self._sent_until) + len(data) * self.byte_time
        self._delivered_at = max(self._delivered_at, self._sent_until + self.latency + stall)
        if end := self._end:
            self._clock.at(self._delivered_at, lambda: end.write(data))
        return self._sent_until - now

    def unplug(self, seconds: float | None = None) -> None:
        """Break the client's connection and take the port away, for `seconds` or until `replug`."""
        if self._end:
            self._end.unplug()
        if seconds is not None:
            self.after(seconds, self.replug)

    def replug(self) -> None:
        if self._end:
            self._end.plug()

    def _arrive(self, data: bytes) -> None:
        self._received_until = max(self.now, self._received_until) + len(data) * self.byte_time
        self._clock.at(self._received_until, lambda: self._on_bytes(data))


class _Clock:
    """Runs actions in order of time. One that wakes late does not delay those it schedules."""

    def __init__(self) -> None:
        self._queue: list[tuple[float, int, Action]] = []
        self._order = itertools.count()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._due = 0.0

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            thread, self._thread = self._thread, None
            self._changed.notify()
        if thread:
            thread.join()
        self._queue.clear()

    def now(self) -> float:
        return self._due if threading.current_thread() is self._thread else time.monotonic()

    def at(self, due: float, action: Action) -> None:
        with self._changed:
            heapq.heappush(self._queue, (due, next(self._order), action))
            self._changed.notify()

    def _run(self) -> None:
        while action := self._next():
            action()

    def _next(self) -> Action | None:
        with self._changed:
            while self._thread:
                wait = self._queue[0][0] - time.monotonic() if self._queue else None
                if wait is not None and wait <= 0:
                    self._due, _, action = heapq.heappop(self._queue)
                    return action
                self._changed.wait(wait)
        return None


class _Pty:
    """A pty behind a symlink, as /dev/serial/by-id has for a real adapter."""

    _master: int
    _slave: int
    _woken: int
    _wake: int

    def __init__(self, arrive: Receiver, opened: Action, baud: int) -> None:
        self._arrive, self._opened, self._baud = arrive, opened, baud
        self._link = Path(tempfile.mkdtemp(prefix="irshw-")) / "tty"
        self.port = str(self._link)
        self._lock = threading.Lock()
        self._reader: threading.Thread | None = None
        self.plug()

    def plug(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import fcntl
        import termios
        import tty

        with self._lock:
            if self._reader:
                return
            self._master, self._slave = os.openpty()
            self._woken, self._wake = os.pipe()
            tty.setraw(self._slave)
            modes = termios.tcgetattr(self._slave)
            modes[2] |= termios.HUPCL  # as a serial port starts, unlike a pty
            termios.tcsetattr(self._slave, termios.TCSANOW, modes)
            os.set_blocking(self._master, False)
            # In packet mode the master hears of the flush with which pyserial opens a port.
            fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
            self._link.symlink_to(os.ttyname(self._slave))
            self._reader = threading.Thread(target=self._read, daemon=True)
            self._reader.start()

    def unplug(self) -> None:
        with self._lock:
            if not self._reader:
                return
            self._link.unlink(missing_ok=True)
            os.write(self._wake, b"x")
            self._reader.join()
            self._reader = None
            for descriptor in (self._master, self._slave, self._woken, self._wake):
                os.close(descriptor)

    def write(self, data: bytes) -> None:
        # What nobody reads overflows, as in a real adapter.
        with self._lock, suppress(BlockingIOError):
            if self._reader:
                os.write(self._master, data)

    def stop(self) -> None:
        self.unplug()
        shutil.rmtree(self._link.parent, ignore_errors=True)

    def _read(self) -> None:
        if sys.platform == "win32":
            return
        import termios

        speed = getattr(termios, f"B{self._baud}", None)
        dtr_raised = False
        while self._woken not in select.select([self._master, self._woken], [], [])[0]:
            with suppress(BlockingIOError):
                packet = os.read(self._master, 4096)
                if packet[0] & termios.TIOCPKT_FLUSHREAD:
                    if not dtr_raised or termios.tcgetattr(self._slave)[2] & termios.HUPCL:
                        self._opened()
                    dtr_raised = True
                elif data := packet[1:]:
                    understood = speed in (None, termios.tcgetattr(self._slave)[5])
                    self._arrive(data if understood else b"\xfe" * len(data))


class _Socket:
    """A serial server such as ser2net, where the newest client has the line."""

    def __init__(self, arrive: Receiver, opened: Action) -> None:
        self._arrive, self._opened = arrive, opened
        self._client: socket.socket | None = None
        self._plugged = True
        self._server = LoopbackServer(self._serve)
        self.port = f"socket://127.0.0.1:{self._server.port}"

    def plug(self) -> None:
        self._plugged = True

    def unplug(self) -> None:
        self._plugged = False
        self._server.drop_clients()

    def write(self, data: bytes) -> None:
        with suppress(OSError, ValueError):
            if (client := self._client) and select.select([], [client], [], 0)[1]:
                client.send(data)

    def stop(self) -> None:
        self._server.stop()

    def _serve(self, client: socket.socket) -> None:
        if self._plugged:
            self._client = client
            self._opened()
            while (data := client.recv(4096)) and self._client is client:
                self._arrive(data)
