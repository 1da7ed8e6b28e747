"""Readings, as the loop takes them and a run stores them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real, States, power_of, to_db
from irshw.config.metadata import Metadata

Value = complex | float | Complex | Real
"""A number, or an array if there are several channels."""
Role = Literal["pattern", "tie", "uniform", "aperture", "bias", "reference", "confirm"]
"""Only a "pattern" is one of the run's own readings. The others serve it, and are kept apart."""


@dataclass(frozen=True, eq=False)
class Reading:
    states: States
    value: Value
    """One for each channel."""
    time: float
    epoch: int = 0
    scale: Value = 1.0
    """Each receiver's factor, already in `value`, that ties it to the first phase and gain."""
    role: Role = "pattern"
    angle: float | None = None
    """Where the positioner stood, in degrees."""
    code: int | None = None
    """The bias code that was sent in place of state 0."""
    place: str | None = None
    """The name of the place to which the receiver was carried."""
    entry: int | None = None
    """Which pattern of a sweep's list it confirms."""


@dataclass(frozen=True, eq=False)
class RunReadings:
    """A run's M readings as arrays, oldest first."""

    patterns: States
    """(M, N)"""
    values: Complex | Real
    """(M,) complex amplitudes or linear powers, or (M, C) for several channels."""
    times: Real
    """(M,) in Unix seconds."""
    angles: Real | None
    """(M,) of the positioner in degrees, if the run turned it."""
    places: NDArray[np.str_] | None = None
    """(M,) their names, if the run visited places."""

    @classmethod
    def of(cls, readings: Iterable[Reading], metadata: Metadata) -> "RunReadings":
        kept = [reading for reading in readings if reading.role == "pattern"]
        patterns = np.array([reading.states for reading in kept], dtype=np.uint8)
        angles = [reading.angle for reading in kept]
        return cls(
            patterns.reshape(-1, metadata.layout.size),
            values_of(kept),
            np.array([reading.time for reading in kept]),
            np.array(angles, dtype=float) if angles and None not in angles else None,
            np.array([reading.place for reading in kept]) if kept and kept[0].place else None,
        )

    @property
    def levels_db(self) -> Real:
        return to_db(power_of(self.values))

    def __repr__(self) -> str:
        return f"<{len(self.patterns)} readings of {self.patterns.shape[1]} elements>"


def values_of(readings: Iterable[Reading]) -> np.ndarray:
    return np.array([reading.value for reading in readings])
