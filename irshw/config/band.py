"""The `band` of a rig file: evenly spaced frequencies around the carrier."""

import numpy as np
from pydantic import Field

from irshw.errors import InputError
from irshw.limits import MAX_CHANNELS
from irshw.settings import Hertz, Settings


class Band(Settings):
    span: Hertz = Field(gt=0, examples=["400 MHz"])
    """From the lowest frequency to the highest."""
    points: int = Field(ge=2, le=MAX_CHANNELS, examples=[11])
    """How many frequencies are measured, both ends included."""

    def around(self, centre: float) -> tuple[float, ...]:
        if self.span >= 2 * centre:
            raise InputError("band.span reaches below 0 Hz", "Give a narrower span.")
        return tuple((centre + np.linspace(-self.span / 2, self.span / 2, self.points)).tolist())
