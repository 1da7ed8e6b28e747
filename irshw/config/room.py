"""The `[room]` table of a rig file, which describes the simulated room."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from irshw.arrays import ReadingKind
from irshw.config.wiring import Wiring
from irshw.settings import Dbm, Decibels, Degrees, Metres, Seconds, Settings

Point = tuple[Metres, Metres, Metres]
Level = Annotated[Dbm, Field(ge=-300, le=100)]
Share = Annotated[float, Field(ge=0, le=1)]
Magnitude = Annotated[float, Field(ge=0, le=100)]
Elements = tuple[Annotated[int, Field(ge=0)], ...]


class PasserBy(Settings):
    at: int = Field(ge=0)
    """The first reading that is shadowed, counted from 0."""
    readings: int = Field(25, ge=1)
    """How many readings in a row are shadowed."""
    loss_db: Decibels = Field(10.0, ge=-100, le=100)
    """How far their level falls. Their phase changes too."""


class Step(Settings):
    at: int = Field(ge=0)
    """The first reading after the step, counted from 0."""
    gain_db: Decibels = Field(0.0, ge=-100, le=100)
    """The lasting change of level."""
    phase: Degrees = 0.0
    """The lasting change of phase."""


class Walk(Settings):
    step: Degrees = Field(0.05, gt=0, le=10)
    """The change of the receiver's azimuth with each reading."""
    through: Degrees = Field(20.0, ge=-90, le=90)
    """How far it goes around the surface before it stops. Positive is to the right."""
    at: int = Field(0, ge=0)
    """The reading at which it sets out, counted from 0."""


class Stuck(Settings):
    elements: Elements
    """The elements, counted from 0."""
    bit: int = Field(0, ge=0, le=7)
    """The bit of their state's number that is stuck. The lowest is 0."""
    value: Literal[0, 1] = 0
    """What it is stuck at."""


class Detuned(Settings):
    elements: Elements
    """The elements, counted from 0."""
    gain_db: Decibels = Field(0.0, ge=-100, le=20)
    """The change of their reflection's level, in every state."""
    phase: Degrees = 0.0
    """The change of its phase."""


class Overload(Settings):
    level_db: Decibels = Field(ge=-100, le=100)
    """The highest level that the receiver reads, relative to the best beam's. It clips there."""
    sharpness: float | None = Field(None, ge=0.5, le=20)
    """With this p it compresses instead: an amplitude a reads a / (1 + (a/level)^p)^(1/p)."""
    step_db: Decibels | None = Field(None, ge=0.1, le=100)
    """With this it lowers its gain instead, by as many such steps as bring a under the level."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.sharpness and self.step_db:
            raise ValueError("sharpness compresses, and step_db switches the gain. Give only one")
        return self


class Smoothing(Settings):
    share: float = Field(0.5, ge=0, lt=1)
    """The weight of the last reading in the next one."""
    of: ReadingKind = "complex"
    """Whether the receiver averages "complex" values or "power"."""


class RoomSettings(Settings):
    model: Literal["bench", "rayleigh"] = "bench"
    """`bench`: line of sight, near field included. `rayleigh`: path loss and independent fading."""
    seed: int = Field(0, ge=0)
    """Fixes the channel and the noise."""
    transmitter: Point = (-0.35, 0.0, 0.9)
    """Position of the transmit antenna."""
    receiver: Point = (1.2, 0.3, 2.0)
    """Position of the receive antenna."""
    other_receivers: tuple[Point, ...] = ()
    """Positions of the second and later receivers. By default they stand around the first."""
    surface: Point = (0.0, 0.0, 0.0)
    """Position of the surface's centre. It faces +z."""
    antenna_gain_db: Decibels = Field(15.0, ge=-100, le=100)
    """Gain of each antenna toward the surface, on the bench."""
    scatter: float = Field(0.2, ge=0)
    """Multipath in each h_n, as a share of its line-of-sight amplitude, on the bench."""
    echo: float = Field(0.0, ge=0, le=100)
    """Amplitude of a second wave from a random direction, over the first one's, on the bench."""
    delay_spread: Seconds = Field(10e-9, le=1e-3)
    """Rms spread of the multipath's delays. The larger it is, the more frequencies differ."""
    coupling: float = Field(0.0, ge=-1, le=1)
    """How much an element's reflection depends on the state of its vertical neighbours."""
    dipoles: bool = False
    """Whether the elements couple as dipoles above a ground plane do."""
    direct: Annotated[float, Field(ge=0)] | Literal["free-space"] | None = None
    """|h0| over the rms |h_n|, or that of free space between antennas of unit gain. By default 10
    on the bench, and from path loss otherwise."""
    wall_loss_db: Decibels = Field(0.0, ge=0, le=300)
    """What a wall takes from the direct path."""
    plate: bool = False
    """Whether a metal plate stands in the surface's place."""
    walk: Walk | None = None
    """A first receiver that moves."""
    power_dbm: Level = -20.0
    """Transmit power where no device of the rig sets it."""
    noise_dbm: Level = -110.0
    """Receiver noise in 1 kHz, which is the noise of one reading of the `sim` receiver."""
    phase_drift: Degrees = 0.0
    """Turn of the whole channel per reading."""
    gain_drift_db: Decibels = Field(0.0, ge=-0.1, le=0.1)
    """Change of the whole channel's level per reading."""
    coherence: float | None = Field(None, ge=1)
    """Readings after which each h_n has decorrelated to 1/e. By default it never does."""
    coherence_time: Seconds | None = Field(None, gt=0)
    """The same in seconds on the clock, for emulators."""
    settle: Seconds = 0.0
    """How long the old pattern lingers after a new one latched."""
    dead: Elements = ()
    """Elements stuck in state 0, counted from 0."""
    stuck: tuple[Stuck, ...] = ()
    """Bits that are stuck in some elements."""
    inverted: Elements = ()
    """Elements that take their states in the reverse order."""
    detuned: tuple[Detuned, ...] = ()
    """Elements that reflect too weakly, or at another phase."""
    wiring: Wiring | None = None
    """How the boards are truly wired. By default as the rig says."""
    reflections: tuple[tuple[Magnitude, Degrees], ...] = ()
    """The true magnitude and phase of each state. By default the rig's state table is true."""
    bias: tuple[tuple[Annotated[int, Field(ge=0)], Magnitude, Degrees], ...] = ()
    """A varactor's code, magnitude and phase at some points, which replace the state table."""
    bursts: Share = 0.0
    """The share of readings that a burst of interference hits."""
    burst_level: float = Field(150.0, ge=0, le=1e9)
    """A burst's rms amplitude, over that of the signal through one element."""
    burst_dbm: Level | None = None
    """A burst's power at the receiver. It replaces `burst_level`."""
    burst_length: Seconds | None = None
    """How long a burst lasts within an SDR's capture. By default the whole reading."""
    dropouts: Share = 0.0
    """The share of readings that hold only noise."""
    passer_by: PasserBy | None = None
    """Someone who shadows the link for a while."""
    step: Step | None = None
    """A lasting jump of gain or phase, as when a cable is bent."""
    gain_jitter_db: Decibels = Field(0.0, ge=0, le=30)
    """Rms change of level, drawn anew for each reading."""
    phase_jitter: Degrees = Field(0.0, ge=0)
    """Rms change of phase, drawn anew for each reading."""
    rounding_db: Decibels = Field(0.0, ge=0, le=30)
    """The step to which the receiver rounds levels, such as 1 for whole dB."""
    sign_flips: Share = 0.0
    """The share of readings whose phase is turned by 180°."""
    overload: Overload | None = None
    """A receiver that clips, compresses or switches its gain."""
    floor_db: Decibels | None = Field(None, ge=-300, le=100)
    """The lowest level that the receiver reads, relative to the best beam's."""
    late: int = Field(0, ge=0, le=1000)
    """By how many readings the receiver lags behind."""
    smoothing: Smoothing | None = None
    """A receiver that averages each new value with its last reading."""

    @model_validator(mode="after")
    def _has_one_board(self) -> Self:
        if self.dipoles and self.coupling:
            raise ValueError("dipoles and coupling are two models of one effect. Give only one")
        if self.bias and self.reflections:
            raise ValueError("bias and reflections both give the true states. Give only one")
        return self

    @model_validator(mode="after")
    def _antennas_are_apart(self) -> Self:
        receivers = (self.receiver, *self.other_receivers)
        if any(len({self.transmitter, receiver, self.surface}) < 3 for receiver in receivers):
            raise ValueError("transmitter, receiver and surface coincide. Move them apart")
        nearest = min(z for _, _, z in (self.transmitter, *receivers))
        if self.model == "bench" and nearest <= self.surface[2]:
            raise ValueError("an antenna is behind the surface. Give it a larger z")
        return self
