"""Elements as loaded dipoles along x above a ground plane, coupled by their mutual impedances.

By the induced-EMF method, Z = −∫ E·I dx / I(0)² for the current I = sin k(l − |x|), whose field is
E = −30j·(g(to one end) + g(to the other) − 2·cos kl·g(to the centre)), with g(r) = exp(−jkr)/r.
"""

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.errors import InputError
from irshw.sim.network import Network, scattering
from irshw.surface.geometry import SPEED_OF_LIGHT, Layout

MAX_ELEMENTS = 1024
_LENGTH, _HEIGHT = 0.44, 1 / 8
"""In wavelengths. A pitch under half a wavelength shortens the dipoles in proportion."""
_KEPT = 2**23
"""Matrix entries of the networks that are kept, one network for each frequency."""


def impedances(layout: Layout, frequency: float) -> Complex:
    """(N, N) Z, up to a reactance that all elements share and that their loads tune out."""
    across, down = np.array(layout.spacing(frequency)) * frequency / SPEED_OF_LIGHT
    half = _LENGTH * min(across, 0.5)
    x, y = across * np.arange(layout.columns), down * np.arange(layout.rows)[:, None]
    by_offset = _mutual(x, y, half) - _mutual(x, np.hypot(y, 2 * _HEIGHT), half)
    row, column = np.divmod(np.arange(layout.size), layout.columns)
    return np.asarray(by_offset[abs(row - row[:, None]), abs(column - column[:, None])])


def _mutual(along: Real, apart: Real, half: float) -> Complex:
    """Z of parallel dipoles in free space. Lengths are in wavelengths."""
    k, (nodes, weights) = 2 * np.pi, np.polynomial.legendre.leggauss(16)
    # Each arm has nodes of its own, since the current has a corner at the centre.
    x = np.append(nodes - 1, nodes + 1) * half / 2
    current = np.sin(k * (half - abs(x))) * np.tile(weights, 2) * half / 2
    r = np.hypot(along[:, None, None] + x[:, None] - (half, -half, 0), apart[..., None, None])
    field = -30j * (np.exp(-1j * k * r) / r) @ np.array([1, 1, -2 * np.cos(k * half)])
    return np.asarray(-field @ current / np.sin(k * half) ** 2)


class Dipoles:
    """The network whose z_st is the feed's spherical wave, and whose z_rs is 2R·h/z_st.

    Without coupling it gives h0 + Σ h_n·Γ_n. S is that of the room's frequency, across a band too.
    """

    def __init__(self, layout: Layout, frequency: float, feed: Real) -> None:
        if layout.size > MAX_ELEMENTS:
            raise InputError(
                f"room.dipoles: {layout.size} elements are too many, since every pattern takes a "
                "matrix of all their pairs",
                f"Rehearse with at most {MAX_ELEMENTS} elements, or use room.coupling instead.",
            )
        self._scattering = scattering(impedances(layout, frequency))
        self._distances = np.linalg.norm(layout.positions(frequency) - feed, axis=1)
        self._networks: dict[float, Network] = {}

    def reflections(self, patterns: States, frequency: float, gamma: Complex) -> Complex:
        """(M, N) what takes the place of Γ_n in that sum, for the (N, K) table at a frequency."""
        x = self._network(frequency, gamma).reflected(patterns)
        return np.asarray((x - x @ self._scattering.T) / self._wave(frequency))

    def strongest(self, h0: complex, h: Complex, frequency: float, gamma: Complex) -> float:
        """The largest |y| that a search finds."""
        z_rs = h / self._wave(frequency)
        best = self._network(frequency, gamma).best(h0, z_rs - z_rs @ self._scattering)
        return float(abs(h0 + self.reflections(best[None], frequency, gamma)[0] @ h))

    def _wave(self, frequency: float) -> Complex:
        phases = 2 * np.pi * frequency * self._distances / SPEED_OF_LIGHT
        return np.asarray(np.exp(-1j * phases) / self._distances)

    def _network(self, frequency: float, gamma: Complex) -> Network:
        if frequency not in self._networks:
            if len(self._networks) * self._scattering.size >= _KEPT:
                self._networks.popitem()
            s, z_st = self._scattering, self._wave(frequency)
            self._networks[frequency] = Network(s, gamma, z_st - s @ z_st)
        return self._networks[frequency]
