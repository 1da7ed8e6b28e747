"""The `sim` surface and receiver, which reach the room with no wire in between."""

from collections.abc import Callable

from pydantic import Field

from irshw.arrays import Complex, ReadingKind, Real, States, power_of
from irshw.devices import Board, Positioner, Receiver, Surface
from irshw.errors import InputError
from irshw.settings import Settings
from irshw.sim.channels import Position
from irshw.sim.room import Room
from irshw.surface.places import Place


class SimSurfaceSettings(Settings):
    rows: int = Field(16, ge=1)
    """Rows of elements."""
    columns: int = Field(16, ge=1)
    """Columns of elements."""
    bits: int = Field(1, ge=1, le=8)
    """Bits per element."""


class SimSurface(Surface[SimSurfaceSettings]):
    settings_type = SimSurfaceSettings
    latch: Callable[[States], None]

    def __init__(self, settings: SimSurfaceSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        self.board = Board(settings.rows, settings.columns, settings.bits)

    def open(self) -> None:
        self.identity = {"model": "simulated surface"}

    def close(self) -> None:
        """Nothing to release."""

    def write(self, codes: States) -> None:
        self.latch(codes)


class SimReceiverSettings(Settings):
    readings: ReadingKind = "complex"
    """Whether readings are "complex" or "power"."""


class SimReceiver(Receiver[SimReceiverSettings]):
    settings_type = SimReceiverSettings
    transmits = True
    reads_band = True
    room: Room
    place = 0

    def __init__(self, settings: SimReceiverSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        self.kind = settings.readings

    def open(self) -> None:
        self.identity = {"model": "simulated receiver"}

    def close(self) -> None:
        """Nothing to release."""

    def read(self) -> complex | float | Complex | Real:
        received = self.room.received(self.room.channels(self.rig_band, [self.place]), self.place)
        values = received if self.kind == "complex" else power_of(received)
        return values if self.rig_band else values.item()

    def position_of(self, place: Place) -> Position:
        """For `room.move`. A place with no z keeps the one that the room gives the receiver."""
        settings = self.room.settings
        position = place.x, place.y, settings.receiver[2] if place.z is None else place.z
        is_behind = settings.model == "bench" and position[2] <= settings.surface[2]
        if is_behind or position in (settings.transmitter, settings.surface):
            raise InputError(
                f"{place} is not in front of the simulated surface, or is at the transmitter",
                "In the simulated room x runs to the right, y up, and z away from the surface.",
            )
        return position


class SimPositioner(Positioner[Settings]):
    room: Room

    def open(self) -> None:
        self.identity = {"model": "simulated turntable"}

    def close(self) -> None:
        """Nothing to release."""

    def move(self, angle: float) -> None:
        self.room.angle = angle
