"""The `[room]` table of a rig file, which describes the simulated room."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from irshw.settings import Dbm, Decibels, Degrees, Metres, Seconds, Settings

Point = tuple[Metres, Metres, Metres]
Level = Annotated[Dbm, Field(ge=-300, le=100)]


class RoomSettings(Settings):
    model: Literal["bench", "rayleigh"] = "bench"
    """`bench`: line of sight, near field included. `rayleigh`: path loss and independent fading."""
    seed: int = Field(0, ge=0)
    """Fixes the channel and the noise."""
    transmitter: Point = (-0.35, 0.0, 0.9)
    """Position of the transmit antenna."""
    receiver: Point = (1.2, 0.3, 2.0)
    """Position of the receive antenna."""
    surface: Point = (0.0, 0.0, 0.0)
    """Position of the surface's centre. It faces +z."""
    antenna_gain_db: Decibels = Field(15.0, ge=-100, le=100)
    """Gain of each antenna toward the surface, on the bench."""
    scatter: float = Field(0.2, ge=0)
    """Multipath in each h_n, as a share of its line-of-sight amplitude, on the bench."""
    direct: float | None = Field(None, ge=0)
    """|h0| over the rms |h_n|. By default 10 on the bench, and from path loss otherwise."""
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
    settle: Seconds = 0.0
    """How long the old pattern lingers after a new one latched."""
    dead: tuple[Annotated[int, Field(ge=0)], ...] = ()
    """Elements stuck in state 0, counted from 0."""

    @model_validator(mode="after")
    def _antennas_are_apart(self) -> Self:
        if len({self.transmitter, self.receiver, self.surface}) < 3:
            raise ValueError("transmitter, receiver and surface coincide. Move them apart")
        if self.model == "bench" and min(self.transmitter[2], self.receiver[2]) <= self.surface[2]:
            raise ValueError("an antenna is behind the surface. Give it a larger z")
        return self
