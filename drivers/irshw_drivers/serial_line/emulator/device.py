"""What emulated serial devices share: a wire, a boot, and the faults of both."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, TypeVar

from irshw.sim.emulator import Emulator
from irshw_drivers.serial_line.emulator.wire import SerialWire
from irshw_drivers.serial_line.link import SerialSettings

S = TypeVar("S", bound=SerialSettings)

UNPLUGGED_FOR = 0.2


class SerialEmulator(Emulator[S]):
    """A device that is deaf while it boots, and then prints a banner.

    `reboot`, `disconnect` and `unplug` happen at once, and the other faults to the next message.
    """

    faults: ClassVar[tuple[str, ...]] = (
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
    paced: bool
    _boots = 0
    _booting = False

    @cached_property
    def wire(self) -> SerialWire:
        return SerialWire(self.settings.baud, self._arrive, self.opened, paced=self.paced)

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
        """Answer the host, and return the seconds for which that keeps the device busy."""
        if self.strikes("lost-reply"):
            return 0.0
        if self.strikes("garbled-reply"):
            data = bytes([data[0] ^ 0x84]) + data[1:]
        return self.wire.send(data, 1.5 * self.settings.timeout * self.strikes("late-reply"))

    def later(self, seconds: float, action: Callable[[], object]) -> None:
        """Do something after a while, unless the device resets first."""
        boots = self._boots

        def run() -> None:
            if boots == self._boots:
                action()

        self.wire.after(seconds, run)

    def reboot(self, unpowered: float = 0.0) -> None:
        """Reset, after this many seconds without power."""
        self._boots += 1
        self._booting = True
        banner = self.restart()

        def ready() -> None:
            self._booting = False
            self.wire.send(banner)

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
