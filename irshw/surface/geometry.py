"""The surface as a grid in space.

Seen from the front, x runs to the right, y up and z out of the surface, from its centre.
"""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Real
from irshw.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Layout:
    """A whole surface: its grid, and the reflection of each of its K states."""

    rows: int
    columns: int
    gamma: Complex
    pitch: tuple[float, float] | None = None

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def states(self) -> int:
        return len(self.gamma)

    def __str__(self) -> str:
        return f"{self.rows}×{self.columns} elements, {self.states} states"

    def spacing(self, frequency: float) -> tuple[float, float]:
        """The pitch, or half a wavelength where none is known."""
        half_wave = SPEED_OF_LIGHT / frequency / 2
        return self.pitch or (half_wave, half_wave)

    def positions(self, frequency: float) -> Real:
        """(N, 3) element centres in metres, row by row from the top left."""
        across, down = self.spacing(frequency)
        row, column = np.divmod(np.arange(self.size), self.columns)
        x = (column - (self.columns - 1) / 2) * across
        y = ((self.rows - 1) / 2 - row) * down
        return np.column_stack([x, y, np.zeros(self.size)])


class _NoSurface(Layout):
    def __str__(self) -> str:
        return "none"


NO_SURFACE: Layout = _NoSurface(1, 1, np.zeros(2, dtype=np.complex128))
"""Of a rig that has none. Its readings are stored as those of one element in state 0."""


def require_surface(layout: Layout) -> None:
    if layout is NO_SURFACE:
        raise InputError(
            "the rig has no [surface], which this needs",
            "Add one. Without it, `irshw sweep --repeats 16` records a reference.",
        )


def direction(azimuth: float, elevation: float) -> Real:
    """The unit vector. Seen from the front, azimuth grows to the right and elevation upward."""
    a, e = np.radians([azimuth, elevation])
    return np.array([np.sin(a) * np.cos(e), np.sin(e), np.cos(a) * np.cos(e)])


def spherical_wave(elements: Real, antenna: Real, frequency: float) -> Complex:
    """exp(−jkd)/d between an antenna and each element, which looks smaller from a slant."""
    distance = np.linalg.norm(antenna - elements, axis=1)
    amplitude = np.sqrt(antenna[2] / distance) / distance
    return np.asarray(amplitude * np.exp(-2j * np.pi * frequency * distance / SPEED_OF_LIGHT))
