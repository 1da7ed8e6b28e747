"""The streams of an emulated radio, with the queues and the results of SoapySDR's modules."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex
from irshw_drivers.soapy import library
from irshw_drivers.soapy.emulator.front_end import FrontEnd, ModuleError, Traits
from irshw_drivers.soapy.library import END_BURST, HAS_TIME, RX

_LATE_BY = 20_000_000
"""Nanoseconds that the fault "late-start" holds a request up for."""
_BACKLOG = 3
"""Packets that pile up between captures. The devices hold more, which would only be slower."""
_LIME_STRETCH = 20
"""Packets that are sampled along with those asked for, and so are continuous in phase."""


class Packet(NamedTuple):
    samples: Complex
    time: int


class Clock:
    """The radio's time in nanoseconds. It moves with requests, so a busy host is never late."""

    now = 0


class RxStream:
    """What has been sampled waits in a queue, and shows the pattern of that moment.

    This one is UHD's: a stream can be finite and timed, and stopping it empties nothing.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        traits: Traits,
        channels: list[int],
        clock: Clock,
        strikes: Callable[[str], bool],
    ) -> None:
        self.channels = channels
        self._front_end = front_end
        self._traits = traits
        self._clock = clock
        self._strikes = strikes
        self._queue: deque[Packet] = deque()
        self._error = 0
        self._continuous = False

    def activate(self, flags: int, time: int, count: int) -> int:
        if len(self.channels) > 1 and not flags & HAS_TIME:
            raise ModuleError("two channels cannot be aligned unless their start is timed")
        self._clock.now += _LATE_BY * self._strikes("late-start")
        if flags & HAS_TIME and time < self._clock.now:
            self._error = library.STREAM_ERROR
            return 0
        lead = time - self._clock.now if flags & HAS_TIME else 0
        self._clock.now += lead
        self._continuous = not count
        if count:
            self._sample(count, lead / 1e9)
        return 0

    def deactivate(self) -> int:
        self._continuous = False
        return 0

    def read(self, count: int) -> tuple[int, int, int, bytes]:
        """The result, its flags, its time and its samples."""
        if self._continuous and not self._queue:
            self._sample(count + -count % self._traits.packet)  # whole packets
        error, self._error = self._error, 0
        if error or not self._queue or self._strikes("timeout"):
            return error or library.TIMEOUT, 0, 0, b""
        samples, time = self._queue.popleft()
        if self._strikes("overflow"):
            return library.OVERFLOW, 0, 0, b""
        if self._strikes("short-read"):
            count = min(count, samples.shape[1]) // 3 + 1
        if count < samples.shape[1]:
            self._queue.appendleft(Packet(samples[:, count:], time + self._nanoseconds(count)))
        flags = HAS_TIME if self._traits.clock else 0
        flags |= 0 if self._queue or self._continuous else END_BURST
        block = samples[:, :count].astype(np.complex64)
        return block.shape[1], flags, time, block.tobytes()

    def _sample(self, count: int, lead: float = 0.0) -> None:
        size = self._traits.packet
        samples = self._front_end.capture(self.channels, count, lead)
        for start in range(0, count, size):
            time = self._clock.now + self._nanoseconds(start)
            self._queue.append(Packet(samples[:, start : start + size], time))
        self._clock.now += self._nanoseconds(count)

    def _nanoseconds(self, count: int) -> int:
        return round(1e9 * count / self._front_end.chain(RX, self.channels[0]).rate)


class _HackRfStream(RxStream):
    """It takes no flags. A restart empties the queue, unless a packet was half read."""

    def activate(self, flags: int, time: int, count: int) -> int:
        self._continuous = True
        return 0

    def deactivate(self) -> int:
        if self._queue and self._queue[0].samples.shape[1] < self._traits.packet:
            self._queue = deque([self._queue[0]])
            self._sample(self._traits.packet)  # the module hands out an old one after it
        else:
            self._queue.clear()
        return super().deactivate()


class _UnstampedStream(RxStream):
    """A bladeRF's without time stamps. Sampling never stops, and the oldest samples are kept."""

    def activate(self, flags: int, time: int, count: int) -> int:
        self._continuous = True
        return 0

    def deactivate(self) -> int:
        self._sample(max(_BACKLOG - len(self._queue), 1) * self._traits.packet)
        return super().deactivate()

    def _nanoseconds(self, count: int) -> int:
        return 0


class _LimeStream(RxStream):
    """A start resets the chip, which parts the channels' phases. Old packets outlast it."""

    def activate(self, flags: int, time: int, count: int) -> int:
        self._front_end.lose_phase(RX, self.channels[-1])
        self._continuous = True
        return 0

    def read(self, count: int) -> tuple[int, int, int, bytes]:
        if self._continuous and len(self._queue) <= _BACKLOG:
            self._sample((_LIME_STRETCH + count // self._traits.packet) * self._traits.packet)
        return super().read(count)


def rx_stream_type(traits: Traits, stamped: bool) -> type[RxStream]:
    if traits.clock == "stamping" and not stamped:
        return _UnstampedStream
    return {None: _HackRfStream, "streaming": _LimeStream}.get(traits.clock, RxStream)


class TxStream:
    """It takes what it is sent for a tone, and notices where that jumps in phase."""

    MOST = 100_003
    """Samples that one write takes. No period divides it, so a careless client loses the phase."""

    def __init__(self, *channels: int) -> None:
        self.channels = list(channels)
        self.channel = channels[0]
        """The one with the tone."""
        self.active = False
        self.tone: complex = 0
        """The next sample that is due."""
        self.turn = 0.0
        self.jumps = 0
        self.events: deque[int] = deque()

    def write(self, heads: Complex, count: int) -> int:
        if not self.active:
            return library.TIMEOUT
        rows = heads.reshape(len(self.channels), -1)
        loud = np.flatnonzero(rows[:, 0])
        if len(loud) != 1:
            raise ModuleError("this emulator radiates exactly one tone")
        self.channel, head = self.channels[loud[0]], rows[loud[0]]
        if len(head) > 1:
            self.turn = float(np.angle(np.vdot(head[:-1], head[1:])) / (2 * np.pi))
        self.jumps += bool(self.tone and abs(head[0] - self.tone) > 0.1 * abs(self.tone))
        taken = min(count, self.MOST)
        self.tone = complex(head[0] * np.exp(2j * np.pi * self.turn * taken))
        return taken
