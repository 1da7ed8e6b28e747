"""The rig-file keys that every SDR has as a receiver."""

from pydantic import Field

from irshw.settings import Decibels, Seconds, Settings


class CaptureSettings(Settings):
    gain_db: Decibels | None = Field(None, ge=-100, le=200)
    """A fixed receive gain. Without it, the first reading chooses one, and clipping lowers it."""
    duration: Seconds = Field(1e-3, ge=1e-3, le=0.1)
    """The length of the capture behind one reading. It is rounded to blocks of about 1 ms."""
    discard: int = Field(0, ge=0, le=64)
    """How many captures to throw away before each reading, if the radio returns old samples."""
