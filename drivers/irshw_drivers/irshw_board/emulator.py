"""An Arduino that speaks the irshw serial protocol, with all of an Arduino's bad habits."""

import math
import time
from functools import cached_property

import numpy as np

from irshw.arrays import States
from irshw.sim.schedule import Schedule
from irshw_drivers.irshw_board.driver import IrshwBoardSettings
from irshw_drivers.serial_line.emulator.board import SerialBoardEmulator
from irshw_protocol import Description, Responder
from irshw_protocol.frames import OVERHEAD

RECEIVE_BUFFER = 64
_SETTLE_US = 10


class IrshwBoardEmulator(SerialBoardEmulator[IrshwBoardSettings]):
    """It resets when the port opens, chatters as it boots, and buffers 64 bytes while busy.

    It plays with the memory and the speed of the ATmega328P firmware, on one chain of registers.
    """

    playback_faults = ("lost-pulse", "extra-pulse", "stall", "fade")
    boot_time = 0.05
    resets_on_open = True
    name = "irshw-emulator"
    capacity = RECEIVE_BUFFER
    clock_error = 0.005
    """The share by which its dwells are too long."""
    _firmware: Responder | None = None
    _backlog: bytes | None = None
    """What has arrived while the board is busy, or None while it is not."""
    _playing: tuple[Schedule, States] | None = None

    @cached_property
    def memory(self) -> int:
        size = self._description.pattern_bytes
        spare = 960 - 2 * size
        return spare if self.on_play and spare > 4 * size + 160 else 0

    @property
    def shortest_dwell_us(self) -> float:
        return 30 + 5.25 * self._description.pattern_bytes

    def opened(self) -> None:
        if self.resets_on_open:
            self.reboot()

    def restart(self) -> bytes:
        self.halt()
        self._firmware = self._backlog = None
        return b"\xf0\0\x14\x10Booting...\r\nready"

    def receive(self, data: bytes) -> None:
        if self._backlog is not None:
            self._backlog = (self._backlog + data)[:RECEIVE_BUFFER]
            return
        if self._firmware is None:  # the first bytes since it booted
            self._firmware = Responder(self._description, self.latch, self._send, self)
        self._firmware.receive(data)

    def play(self, patterns: States, wait: int, dwell_us: int, settle_us: int) -> None:
        assert self.on_play is not None
        dwell, settle = (1e-6 * us * (1 + self.clock_error) for us in (dwell_us, settle_us))
        count = len(patterns) * (dwell_us >= self.shortest_dwell_us)
        if self.strikes("stall"):
            count = int(self._rng.integers(max(count, 1)))
        pulses = np.add.outer(dwell * np.arange(count), [settle, (dwell + settle) / 2]).ravel()
        if count and self.strikes("lost-pulse"):
            pulses = np.delete(pulses, self._rng.integers(len(pulses)))
        if self.strikes("extra-pulse"):
            pulses = np.sort([*pulses, self._rng.uniform(-wait, count) * dwell])
        strength = 1e-6 if self.strikes("fade") else 1.0
        schedule = Schedule(math.inf, dwell, count, pulses, 1e-6 * _SETTLE_US, strength)
        self._playing = schedule, patterns
        self.on_play(schedule, patterns)
        # From now, since the reply waits for this computation too.
        schedule.start = time.monotonic() + OVERHEAD * self.wire.byte_time + (wait + 1) * dwell

    def halt(self) -> int:
        if self._playing is None:
            return 0
        (schedule, patterns), self._playing = self._playing, None
        if count := int(schedule.latched(self.wire.now)):
            self.latch(patterns[count - 1])
        schedule.halt(self.wire.now)
        return count

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(328)

    @property
    def _description(self) -> Description:
        size = (self.board.rows, self.board.columns, self.board.bits)
        return Description(*size, self.capacity, _SETTLE_US, self.name)

    def _send(self, reply: bytes) -> None:
        if (busy := self.reply(reply)) > 0 and self._backlog is None:
            self._backlog = b""
            self.later(busy, self._catch_up)

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog, None
        if backlog:
            self.receive(backlog)
