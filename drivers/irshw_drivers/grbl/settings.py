"""The rig-file keys of a GRBL turntable."""

from typing import Literal

from pydantic import Field

from irshw.settings import Degrees
from irshw_drivers.serial_line.link import SerialSettings


class GrblSettings(SerialSettings):
    port: str = Field(max_length=1024, examples=["/dev/ttyACM1"])
    """The controller's serial port, or socket://HOST:PORT."""
    axis: Literal["X", "Y", "Z"] = "X"
    """The axis that turns the table. Set GRBL's steps per mm for it to the steps per degree."""
    speed: float = Field(10.0, ge=0.1, le=360)
    """How fast the table turns, in degrees per second."""
    home: Degrees | None = Field(None, ge=-360, le=360)
    """The table's angle after GRBL's homing cycle. Leave it out if there is no homing switch."""
