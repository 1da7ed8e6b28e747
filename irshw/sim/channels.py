"""The two channel models of the simulated room. Each gives h0 and every h_n as amplitude gains."""

import numpy as np

from irshw.arrays import Complex, Real
from irshw.surface.geometry import Layout, spherical_wave

Position = tuple[float, float, float]


def complex_normal(rng: np.random.Generator, size: int | tuple[int, ...]) -> Complex:
    """Draws of CN(0, 1)."""
    return np.asarray((rng.standard_normal(size) + 1j * rng.standard_normal(size)) / np.sqrt(2))


def path_gains(transmitter: Position, surface: Position, receiver: Position) -> tuple[float, float]:
    """Rms |h0| and |h_n| under the path-loss laws of Zhang et al."""

    def log_distance(a: Position, b: Position) -> float:
        return float(np.log10(np.linalg.norm(np.subtract(a, b))))

    direct = 32.6 + 36.7 * log_distance(transmitter, receiver)
    reflected = 60 + 22 * (log_distance(transmitter, surface) + log_distance(surface, receiver))
    return 10 ** (-direct / 20), 10 ** (-reflected / 20)


def line_of_sight(layout: Layout, frequency: float, transmitter: Real, receiver: Real) -> Complex:
    """h_n for point antennas of unit gain, each element scattering as an aperture of its size."""
    elements = layout.positions(frequency)
    h = np.full(layout.size, np.prod(layout.spacing(frequency)) / (4 * np.pi), dtype=np.complex128)
    for antenna in (transmitter, receiver):
        h *= spherical_wave(elements, antenna, frequency)
    return h
