"""The text protocol of iiod 0.24 to 0.26, with the kernel's queue of capture buffers."""

import errno
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from irshw.limits import MAX_REPLY_BYTES
from irshw_drivers.pluto.emulator.attributes import ADC, DAC, RATE, Traits, refusal
from irshw_drivers.pluto.emulator.transceiver import Transceiver

_MAX_BYTES = 2**24
"""The kernel's default limit on one block."""
_BYTES_PER_SECOND = 20e6
"""What USB 2 carries of a Pluto's samples: 5 million a second."""
_BUSY_WAIT = 0.1
"""How long iiod gives another client's buffer to go away before it says that it is busy."""


@dataclass
class _Buffer:
    device: str
    samples: int
    mask: int
    cyclic: bool

    @property
    def size(self) -> int:
        return 2 * self.samples * self.mask.bit_count()


class Daemon:
    """What all clients of one boot share. Hold `lock` to touch it."""

    def __init__(self, radio: Transceiver, traits: Traits, on_change: Callable[[], None]) -> None:
        self.radio = radio
        self.traits = traits
        self.on_change = on_change
        self.lock = threading.Condition()
        self.buffers: dict[Session, _Buffer] = {}
        self.timeout = 2.5
        self.kernel_buffers = 4
        self.queue: deque[bytes] = deque()

    def becomes_free(self, device: str) -> bool:
        def free() -> bool:
            return all(buffer.device != device for buffer in self.buffers.values())

        return self.lock.wait_for(free, _BUSY_WAIT)


class Session:
    """One client's connection."""

    def __init__(
        self, daemon: Daemon, client: socket.socket, strikes: Callable[[str], bool], paced: bool
    ) -> None:
        self._daemon = daemon
        self._client = client
        self._input = client.makefile("rb")
        self._strikes = strikes
        self._paced = paced

    def serve(self) -> None:
        try:
            while line := self._input.readline(1024):
                words = line.decode("ascii", "replace").split()
                if words == ["EXIT"]:
                    return
                if words:
                    self._send(words[0], self._answer(words))
        finally:
            self._input.close()
            with self._daemon.lock:
                self._release()

    def _answer(self, words: list[str]) -> bytes:
        try:
            data = self._payload(words)
            with self._daemon.lock:
                reply = self._execute(words, data)
                self._daemon.on_change()
        except ValueError:
            reply = -errno.EINVAL
        except OSError as error:
            reply = -(error.errno or errno.EIO)
        return reply if isinstance(reply, bytes) else b"%d\n" % reply

    def _payload(self, words: list[str]) -> bytes:
        if words[0] not in ("WRITE", "WRITEBUF"):
            return b""
        size = int(words[-1])
        if not 0 <= size <= MAX_REPLY_BYTES:
            raise refusal(errno.EINVAL)
        if words[0] == "WRITEBUF":
            self._buffer(DAC)
            self._client.sendall(b"0\n")
        data = self._input.read(size)
        if len(data) < size:
            raise refusal(errno.EPIPE)
        return data

    def _execute(self, words: list[str], data: bytes) -> bytes | int:  # noqa: C901, one per command
        radio = self._daemon.radio
        match words:
            case ["PRINT"]:
                return _counted(radio.attributes.xml())
            case ["VERSION"]:
                return f"{self._daemon.traits.iiod}.emulate\n".encode()
            case ["TIMEOUT", milliseconds]:
                self._daemon.timeout = int(milliseconds) / 1000
                return 0
            case ["READ", *key]:
                return _counted(radio.attributes.read(" ".join(key)) + "\0")
            case ["WRITE", *key, _]:
                radio.write(" ".join(key), data.rstrip(b"\0").decode("ascii"))
                return len(data)
            case ["SET", device, "BUFFERS_COUNT", count]:
                return self._set_buffer_count(device, int(count))
            case ["OPEN", device, samples, mask, *flags] if flags in ([], ["CYCLIC"]):
                return self._open(_Buffer(device, int(samples), int(mask, 16), bool(flags)))
            case ["READBUF", device, size] if device == ADC:
                return self._read_block(int(size))
            case ["WRITEBUF", device, _] if device == DAC:
                return self._write_block(data)
            case ["CLOSE", device]:
                self._buffer(device)
                self._release()
                return 0
            case ["GETTRIG", _]:
                return -errno.ENOENT
        return -errno.EINVAL

    def _set_buffer_count(self, device: str, count: int) -> int:
        if not 1 <= count <= 64:
            return -errno.EINVAL
        if not self._daemon.becomes_free(device):
            return -errno.EBUSY if self._daemon.traits.iiod == "0.24" else 0
        if device == ADC and not self._daemon.traits.ignores_buffer_count:
            self._daemon.kernel_buffers = count
        return 0

    def _open(self, buffer: _Buffer) -> int:
        daemon = self._daemon
        if buffer.device not in (ADC, DAC):
            return -errno.ENODEV
        masks = (0x3, 0xC, 0xF) if daemon.traits.dual else (0x3,)
        if buffer.mask not in masks or not 0 < buffer.size <= _MAX_BYTES:
            return -errno.EINVAL
        others = [other for other in daemon.buffers.values() if other.device == buffer.device]
        alone = buffer.device == DAC or any(each.cyclic for each in (buffer, *others))
        if alone and not daemon.becomes_free(buffer.device):
            return -errno.EBUSY
        if buffer.device == ADC and not buffer.cyclic:
            # The kernel fills all its buffers at once, and another client's stream restarts.
            daemon.queue = deque(self._capture(buffer) for _ in range(daemon.kernel_buffers))
        daemon.buffers[self] = buffer
        return 0

    def _read_block(self, size: int) -> bytes | int:
        buffer, queue = self._buffer(ADC), self._daemon.queue
        if size != buffer.size or buffer.cyclic:
            return -errno.EINVAL
        # The block that was delivered last goes back to the kernel only now.
        if len(queue) < self._daemon.kernel_buffers:
            queue.append(self._capture(buffer))
        block, end = queue.popleft(), b""
        if self._strikes("short-transfer"):
            block, end = block[: size // 2], b"0\n"
        return b"%d\n%08x\n" % (len(block), buffer.mask) + block + end

    def _write_block(self, data: bytes) -> int:
        buffer = self._buffer(DAC)
        if len(data) != buffer.size:
            return -errno.EINVAL
        if buffer.cyclic and buffer.mask == 0x3:  # only a cyclic buffer on TX1 reaches the room
            self._daemon.radio.play(data)
        return len(data)

    def _capture(self, buffer: _Buffer) -> bytes:
        radio = self._daemon.radio
        done = time.monotonic() + buffer.samples / radio.attributes.number(RATE)
        done += buffer.size / _BYTES_PER_SECOND  # a block leaves only once it is full
        receivers = [n for n in (0, 1) if buffer.mask >> 2 * n & 1]
        block = radio.capture(buffer.samples, receivers)
        if self._paced:
            time.sleep(max(done - time.monotonic(), 0))
        return block

    def _buffer(self, device: str) -> _Buffer:
        buffer = self._daemon.buffers.get(self)
        if buffer is None or buffer.device != device:
            raise refusal(errno.EBADF)
        return buffer

    def _release(self) -> None:
        buffer = self._daemon.buffers.pop(self, None)
        if buffer and buffer.device == DAC:
            self._daemon.radio.play(None)
        self._daemon.lock.notify_all()

    def _send(self, command: str, reply: bytes) -> None:
        # Faults spare the handshakes, where libiio waits for 5 s whatever a driver asks of it.
        if command not in ("PRINT", "VERSION", "TIMEOUT", "OPEN"):
            if self._strikes("lost-reply"):
                return
            if self._strikes("garbled-reply"):
                reply = b"?" + reply[1:]
            if self._strikes("late-reply"):
                time.sleep(2.5 * self._daemon.timeout)  # a client waits for twice its TIMEOUT
        self._client.sendall(reply)


def _counted(text: str) -> bytes:
    return b"%d\n%s\n" % (len(text), text.encode("ascii"))
