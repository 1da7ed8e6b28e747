"""The waves that can cross a surface, and a grid of them to search.

    h_n = a·exp(j·(u·x + v·y + p·x² + q·y² + …))·exp(taper(x, y))

x and y run from −1 to 1 across the surface, so no pitch or frequency is needed. The tilt (u, v)
comes from the directions of the two antennas, and the curvature (p, q) from their distances.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Matrix, Real
from irshw.surface.geometry import Layout

MOST_WAVES = 6
SMALL = 128
"""Up to this many elements, plane waves are tried on their own."""
SEARCHED = 5
"""The search moves the first coefficients only: the tilts, the curvatures and the twist x·y."""

_MOST_CURVATURE = 0.45
"""Radians per element of a side: half-wave elements, with a feed about one mean side away."""
_CURVATURE_STEP = 2.4
"""Half a step leaves 0.35 rad rms, which is about what half a step of tilt leaves."""
GRID_STEPS = np.array([np.pi / 2, np.pi / 2, _CURVATURE_STEP / 2, _CURVATURE_STEP / 2, 0])
"""How far the grid may be shifted in each coefficient that is searched."""
_MOST_CANDIDATES = 2**23
"""It bounds the time of a search. Beyond about 80×80 elements it leaves out the nearest feeds."""
_TAPER = 0.2
"""Prior deviation of the log amplitude at the edge, from distance and the feed's own pattern."""


@dataclass(frozen=True)
class Aperture:
    rows: int
    columns: int
    pitch: tuple[float, float] | None = None

    @staticmethod
    def of(layout: Layout) -> "Aperture":
        return _shared(layout.rows, layout.columns, layout.pitch and tuple(layout.pitch))

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @cached_property
    def basis(self) -> Complex:
        """(B, N) Legendre polynomials: nine of the phase, then four of the log amplitude."""
        x, y = (axis.ravel() for axis in np.meshgrid(axis_of(self.columns), axis_of(self.rows)))
        xx, yy = x**2 - np.mean(x**2), y**2 - np.mean(y**2)
        phase = [x, y, xx, yy, x * y, x**3 - 0.6 * x, y**3 - 0.6 * y, xx * y, x * yy]
        return np.vstack([1j * np.array(phase), [x, y, xx, yy]])

    @property
    def _most_curvatures(self) -> Real:
        sides = np.array([self.columns, self.rows])
        return np.asarray(_MOST_CURVATURE * sides * np.clip(sides / np.sqrt(self.size), 1, 2))

    @cached_property
    def deviations(self) -> Real:
        """(B,) the prior deviation of each coefficient.

        A tilt is uniform over π·side radians. A normal law of this width has the same density.
        """
        sides = np.array([self.columns, self.rows])
        mean = np.sqrt(self.size)
        # The twist and the cubic terms are those of a slant of 45° at the nearest distance.
        tilts, curvatures = np.sqrt(np.pi / 2) * sides, self._most_curvatures / 2
        phase = [*tilts, *curvatures, 0.04 * mean, *0.01 * sides, 0.01 * mean, 0.01 * mean]
        return np.array([*phase, *[_TAPER] * 4])

    def fields(self, shapes: Real) -> Matrix:
        """(K, SEARCHED) coefficients to (K, N) plain waves, in single precision for speed."""
        return phasors(shapes.astype(np.float32) @ self.basis[:SEARCHED].imag.astype(np.float32))

    @cached_property
    def curvatures(self) -> Real:
        """(Q, 2) the pairs (p, q) to search, flattest first. A spherical wave's are negative.

        One wavefront bends both ways alike, so q/p is near the square of height over width. A
        slant changes that by up to 3, and a pitch that is not known by as much again.
        """
        p, q = map(_steps, (self.columns, self.rows), self._most_curvatures)
        pairs = np.stack(np.meshgrid(p, q), axis=-1).reshape(-1, 2)
        across, down = self.pitch or (1, 1)
        aspect = (self.rows * down / (self.columns * across)) ** 2
        slack = 3 if self.pitch else 6
        low, high = np.maximum(pairs - _CURVATURE_STEP / 2, 0).T, (pairs + _CURVATURE_STEP / 2).T
        pairs = pairs[(low[1] <= slack * aspect * high[0]) & (aspect * low[0] <= slack * high[1])]
        flattest = np.argsort(pairs.sum(axis=1), kind="stable")
        return np.asarray(-pairs[flattest[: max(_MOST_CANDIDATES // (8 * self.size), 1)]])


_shared = lru_cache(maxsize=4)(Aperture)
"""So that the basis and the grid are computed once."""


@dataclass(frozen=True, eq=False)
class Wave:
    aperture: Aperture
    amplitude: complex
    shape: Real
    """The coefficients of `Aperture.basis`."""
    envelope: Complex | None = None
    """(N,) a channel of rms 1 that was measured earlier, which this wave tilts and scales."""
    is_plane: bool = False
    """Whether it has next to no shape but its tilts."""

    @cached_property
    def field(self) -> Complex:
        """(N,) at each element, for an amplitude of 1."""
        field = np.exp(self.shape @ self.aperture.basis)
        return np.asarray(field if self.envelope is None else field * self.envelope)

    @property
    def deviations(self) -> Real:
        """(B,) those of the prior. An envelope holds most of the shape already."""
        held = self.is_plane * (np.arange(len(self.shape)) > 1)
        return self.aperture.deviations / (1 if self.envelope is None else 10) / (1 + 300 * held)


def wave_growth(elements: int) -> float:
    """How many times more readings it takes to find waves than on 256 elements.

    More elements put more false waves on the grid, and leave more power to scatter.
    """
    return float(max(elements / 256, 1) ** 0.25)


def axis_of(count: int) -> Real:
    """The centres of so many elements between −1 and 1."""
    return (2 * np.arange(count) + 1) / count - 1


def tilts_of(count: int) -> Real:
    """The tilt at each bin of an inverse FFT that is padded to twice the length."""
    return np.asarray(np.pi * count * np.fft.fftfreq(2 * count))


def phasors(phase: NDArray[np.floating]) -> Matrix:
    """exp(j·phase). Two real functions in single precision are ten times as fast as `np.exp`."""
    phase = phase.astype(np.float32, copy=False)
    result = np.empty(phase.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def _steps(side: int, most: float) -> Real:
    return np.arange(_CURVATURE_STEP / 3, most + 1, _CURVATURE_STEP) if side > 2 else np.zeros(1)
