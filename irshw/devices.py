"""What a driver implements: a surface, a receiver, a source or a positioner.

Drivers that others wrote have members of their own. So a member that is added here takes a name
that none of them is likely to have, and not a plain word such as `send`, `tune` or `band`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from irshw.arrays import Complex, ReadingKind, Real, States
from irshw.errors import TransientError
from irshw.settings import Settings

S = TypeVar("S", bound=Settings)

BOARD_CLOCK_TOLERANCE = 0.008
"""Of a board that plays. A ceramic resonator is off by up to 0.5 %."""


class Device(ABC, Generic[S]):
    """A driver. Making one checks its settings against the frequency and does no I/O.

    Methods raise `TransientError` for what may pass and `DeviceError` for what will not. The rig
    puts the device's name in front of the message.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    """The rig-file keys of this driver."""
    emulator: ClassVar[str | None] = None
    """`module:Class` of the wire-level emulator that `irshw emulate` serves for this driver."""

    def __init__(self, settings: S, frequency: float) -> None:
        self.settings = settings
        self.frequency = frequency
        self.identity: dict[str, str] = {}
        """What the device said of itself. Apart from "firmware", a change means another device."""
        self.run_details: dict[str, str] = {}
        """Other facts for the record, which may change: a library's version, or a correction."""
        self.on_fault: Callable[[TransientError], None] = lambda fault: None
        """Call this for a fault that the driver got over by itself, so that it is counted."""

    @property
    def address(self) -> str | None:
        """Port, URI or resource. Two processes never hold the same address."""
        return None

    @abstractmethod
    def open(self) -> None:
        """Connect and set up, from whatever state a killed process left the device in."""

    @abstractmethod
    def close(self) -> None:
        """Leave the device safe. Also called after a failed `open`, and perhaps twice."""

    def recover(self) -> None:
        """Get ready for another try after a `TransientError`."""
        self.close()
        self.open()


@dataclass(frozen=True)
class Board:
    """What a surface driver knows of its board."""

    rows: int
    columns: int
    bits: int = 1
    """Bits per element on the wire."""
    pitch: tuple[float, float] | None = None
    """Horizontal and vertical spacing of the elements, in metres."""
    gamma: Complex | None = None
    """Reflection of each state at the rig's frequency. Without it, evenly spaced phases."""


class Surface(Device[S]):
    """One board. Wiring, tiling and state tables from the rig file are applied above it.

    Only `write` is needed. For speed, the rig may call `prepare_write` and then `begin_write` ahead
    of it, with the same codes. After `prepare_write` any other call may come instead, and must
    discard the staged pattern.
    """

    board: Board | None = None
    """Set as early as it is known: in `__init__`, or in `open` if only the board can tell."""

    def prepare_write(self, codes: States) -> None:
        """Put the next pattern on the line while the receiver works, all but what latches it."""

    def begin_write(self, codes: States) -> None:
        """Let the pattern latch, and do not wait for the reply, so that tiles work side by side."""

    @abstractmethod
    def write(self, codes: States) -> None:
        """Show one code per element, in the board's own order, and return once they latched.

        Raise `TransientError` as well on any sign that the board lost the previous pattern:
        the reading taken under it is stored only when this call, or `confirm`, has returned.
        """

    def confirm(self) -> None:
        """Raise `TransientError` if the board may have lost its pattern since `write`."""


@dataclass(frozen=True)
class Playback:
    """Patterns that a board shows by itself, one after another. Times are in seconds."""

    count: int
    dwell: float
    settle: float
    """The start of each dwell. The rest is read in two halves, each begun by a trigger pulse."""

    @property
    def duration(self) -> float:
        """At most, on a board whose clock is slow."""
        return (self.count + 1) * self.dwell * (1 + BOARD_CLOCK_TOLERANCE)


class PlayingSurface(Surface[S]):
    """A board that may be able to play. Its methods raise `PlaybackError` if it is not."""

    settling_time: float = 0.0
    """What the board itself says that it needs."""

    @abstractmethod
    def load_playback(self, codes: States) -> bool:
        """Hand the board these patterns, or return False if they are too many for it."""

    @abstractmethod
    def start_playback(self, playback: Playback, delay: float) -> None:
        """Return at once. The first pattern latches `delay` later, or up to one dwell more."""

    @abstractmethod
    def end_playback(self) -> int:
        """Stop, and tell how many patterns were shown. It vouches for them, as `confirm` does."""


class Tunable(Device[S]):
    """A device that a band makes step through its frequencies."""

    def tune_in_band(self, frequency: float) -> None:
        """Move the open device to another frequency. This slow way works for any driver."""
        self.close()
        on_fault = self.on_fault
        type(self).__init__(self, self.settings, frequency)
        self.on_fault = on_fault
        self.open()


class Receiver(Tunable[S]):
    """Measures the channel through the surface."""

    kind: ReadingKind = "power"
    unit: str = "dBm"
    """The unit of 10·log10 of a power reading, or 20·log10 of a complex reading's magnitude."""
    transmits: bool = False
    """True if it makes its own signal, so that the rig needs no source."""
    headroom_db: float | None = None
    """How much stronger the last reading could have been, where the device can tell."""
    reading_lag: float | None = None
    """Seconds that `read` waits for a late meter. Doctor sets 0 for a while, to measure it."""
    epoch: int = 0
    """Add one whenever phase or gain may have jumped. The loop ties new readings to old."""
    named_inputs: tuple[str, ...] = ()
    """Names of what it measures at once, such as S21 and S31. Each counts as a receiver."""
    reads_band: bool = False
    """True if one `read` takes the whole `rig_band`. Otherwise it is tuned to each point."""
    rig_band: tuple[float, ...] = ()
    """The evenly spaced frequencies of the rig's band, if it has one. Set before `open`."""
    coherent_tuning: bool = False
    """True if a frequency's phase is the same after tuning away and back. Else a band is powers."""

    @abstractmethod
    def read(self) -> complex | float | Complex | Real:
        """A complex amplitude or a linear power, measured wholly after this call began.

        With several `named_inputs`, or if it `reads_band`, an array of (inputs, frequencies).
        """


class PlaybackReceiver(Receiver[S]):
    """A receiver that can follow a board's playback, at one input and one frequency.

    If its `kind` is "power", played values are complex all the same. Their phase then wanders.
    """

    @abstractmethod
    def arm_playback(self, playback: Playback) -> float:
        """Get ready, and tell how long after its call `read_playback` may begin to measure."""

    @abstractmethod
    def read_playback(self, playback: Playback, delay: float) -> Complex:
        """(K, 2) the halves of consecutive dwells, or NaN where they clipped.

        It is called once the board has started. The play may begin anywhere among the K dwells.
        """


class Source(Tunable[S]):
    """Transmits a carrier at the rig's frequency from `open` until `close`."""

    def confirm(self) -> None:
        """Raise `TransientError` if the carrier may have gone off."""


class Positioner(Device[S]):
    """Turns the surface or an antenna about one axis. Angles are in degrees.

    The rig checks the limits and waits for the motion. A driver that has lost its position raises
    `DeviceError`, from any method, and never guesses.
    """

    @abstractmethod
    def move(self, angle: float) -> None:
        """Start to turn. It may return before the motion ends."""

    def is_moving(self) -> bool:
        """Whether the last `move` is still under way. The rig asks until it is not."""
        return False

    def stop(self) -> None:
        """Halt the motor now, and keep the position if the controller can."""

    def confirm(self) -> None:
        """Raise if it may no longer stand where the last `move` ended."""

    def rejoin(self, angle: float) -> None:
        """A stopped run last read at `angle`. Raise unless zero is still where it was then."""
