"""What emulated serial boards share: a wire, a boot, and the faults of both."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from irshw.arrays import States
from irshw.devices import Board
from irshw.sim.emulator import SurfaceEmulator
from irshw_drivers.serial_line.emulator.wire import SerialWire
from irshw_drivers.serial_line.link import SerialSettings

S = TypeVar("S", bound=SerialSettings)

UNPLUGGED_FOR = 0.2


class SerialBoardEmulator(SurfaceEmulator[S]):
    """A board that is deaf while it boots, then clears its pattern and prints a banner.

    `reboot`, `disconnect` and `unplug` happen at once, and the other faults to the next message.
    """

    faults = (
        "lost-reply",
        "garbled-reply",
        "late-reply",
        "short-transfer",
        "reboot",
        "disconnect",
        "unplug",
    )
    boot_time: float
    """Seconds from a reset to the banner."""

    def __init__(
        self, settings: S, board: Board, latch: Callable[[States], None], *, paced: bool = False
    ) -> None:
        super().__init__(settings, board, latch, paced=paced)
        self.wire = SerialWire(settings.baud, self._arrive, self.opened, paced=paced)
        self._boots = 0
        self._booting = False

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Take bytes from the host."""

    @abstractmethod
    def restart(self) -> bytes:
        """Forget all that a reset forgets, and return the banner."""

    def opened(self) -> None:
        """A client opened the port."""

    def start(self) -> None:
        self.wire.start()
        self.keys = {"port": self.wire.port}

    def stop(self) -> None:
        self.wire.stop()

    def inject(self, fault: str) -> None:
        super().inject(fault)
        self.wire.after(0, self._strike)

    def reply(self, data: bytes) -> float:
        """Answer the host, and return the seconds for which that keeps the board busy."""
        if self.strikes("lost-reply"):
            return 0.0
        if self.strikes("garbled-reply"):
            data = bytes([data[0] ^ 0x84]) + data[1:]
        return self.wire.send(data, 1.5 * self.settings.timeout * self.strikes("late-reply"))

    def later(self, seconds: float, action: Callable[[], object]) -> None:
        """Do something after a while, unless the board resets first."""
        boots = self._boots

        def run() -> None:
            if boots == self._boots:
                action()

        self.wire.after(seconds, run)

    def reboot(self, unpowered: float = 0.0) -> None:
        """Shift registers keep their outputs through a reset, but not without power."""
        self._boots += 1
        self._booting = True
        banner = self.restart()

        def ready() -> None:
            self._booting = False
            self.wire.send(banner)

        dark = np.zeros(self.board.rows * self.board.columns, dtype=np.uint8)
        self.later(0.0 if unpowered else 0.8 * self.boot_time, lambda: self.latch(dark))
        self.later(unpowered + self.boot_time, ready)

    def _strike(self) -> None:
        if self.strikes("reboot"):
            self.reboot()
        if self.strikes("disconnect"):
            self.wire.unplug(0.0)
        if self.strikes("unplug"):
            self.wire.unplug(UNPLUGGED_FOR)
            self.reboot(UNPLUGGED_FOR)

    def _arrive(self, data: bytes) -> None:
        if not self._booting:
            self.receive(data[: len(data) // 2] if self.strikes("short-transfer") else data)
