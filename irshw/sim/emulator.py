"""What a wire-level emulator implements, so that `irshw emulate` can serve it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, Self

from irshw.arrays import States
from irshw.devices import Board, S
from irshw.errors import InputError, suggest
from irshw.sim.room import Room
from irshw.sim.schedule import Schedule


class Emulator(ABC, Generic[S]):
    """Stands in for the device that `settings` describe, on a pty or on loopback."""

    faults: ClassVar[tuple[str, ...]] = ()
    """The passing faults that `inject` accepts."""
    playback_faults: ClassVar[tuple[str, ...]] = ()
    """Further ones, which wait until a board plays."""

    def __init__(self, settings: S) -> None:
        self.settings = settings
        self.keys: dict[str, object] = {}
        """The rig-file keys that lead a driver here, set by `start`."""
        self._armed: set[str] = set()

    @abstractmethod
    def start(self) -> None:
        """Serve from background threads."""

    @abstractmethod
    def stop(self) -> None:
        """Stop serving and free the port."""

    def inject(self, fault: str) -> None:
        """Make a fault happen once, at its next chance."""
        if fault not in (known := self.faults + self.playback_faults):
            raise InputError(f"this emulator has no fault {fault!r}", suggest(fault, known))
        self._armed.add(fault)

    def strikes(self, fault: str) -> bool:
        """True once after `inject`. Ask at the point where the fault would happen."""
        try:
            self._armed.remove(fault)
        except KeyError:
            return False
        return True

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()


class SurfaceEmulator(Emulator[S]):
    """A board. It calls `latch` with one code per element, in its own order."""

    def __init__(
        self, settings: S, board: Board, latch: Callable[[States], None], *, paced: bool = False
    ) -> None:
        super().__init__(settings)
        self.board = board
        self.latch = latch
        self.paced = paced
        """Whether bytes take as long as they would at the link's baud rate."""
        self.on_play: Callable[[Schedule, States], None] | None = None
        """Takes the codes of a whole playback ahead of time. It is set before `start`."""


class InstrumentEmulator(Emulator[S]):
    """A receiver or a source."""

    def __init__(self, settings: S, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings)
        self.room = room
        self.paced = paced
        """Whether sweeps and captures take as long as they would on the device."""
        self.places: tuple[int, ...] = (0,)
        """Which of the room's receivers each input is. It is set before `start`."""

    @property
    @abstractmethod
    def transmitting(self) -> bool:
        """Whether RF leaves the device now."""


class PositionerEmulator(Emulator[S]):
    """A turntable's controller. It keeps `room.angle` at where the table truly stands."""

    def __init__(self, settings: S, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings)
        self.room = room
        self.paced = paced
        """Whether moves take as long as they would on the device."""
