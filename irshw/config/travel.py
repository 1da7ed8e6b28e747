"""The keys of `[positioner]` that hold for every driver."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field, model_validator

from irshw.errors import InputError
from irshw.settings import Degrees, Seconds, Settings


class Travel(Settings):
    limits: tuple[Degrees, Degrees] = (-90.0, 90.0)
    """The lowest and the highest angle that the cables allow, in degrees."""
    settle: Seconds = Field(0.0, le=600)
    """Wait this long after a move, for the table to stop swaying."""

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.limits[0] >= self.limits[1]:
            raise ValueError("the limits do not rise. Give the lower one first")
        return self

    def check(self, angles: Iterable[float]) -> None:
        low, high = self.limits
        for angle in angles:
            if not low <= angle <= high:
                raise InputError(
                    f"{angle:g}° is outside the positioner's limits of {low:g}° to {high:g}°",
                    "Choose other angles, or widen positioner.limits if the cables allow it.",
                )
