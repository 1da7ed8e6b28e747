"""Channels and state tables that the paper does not try, where the choice of solver can matter."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, even_states, to_db
from irshw.sim.channels import complex_normal, line_of_sight
from irshw.solvers import solve
from irshw.surface.geometry import Layout, direction

BOARD = Layout(16, 16, even_states(2))
FREQUENCY = 5.53e9
DISTANCE = 20.0
INCIDENCE_DEG = 30.0
BACKGROUND = 10.0
"""|h0| over the rms |h_n|."""

IDEAL = "exact, told an ideal table"


class Scene(NamedTuple):
    draw: Callable[[np.random.Generator], Complex]
    gamma: Complex


def _in_sight(spread_deg: float, rng: np.random.Generator) -> Complex:
    """The receiver is within `spread_deg` of the mirror direction, in azimuth and in elevation."""
    azimuth, elevation = rng.uniform(-spread_deg, spread_deg, 2)
    receiver = DISTANCE * direction(INCIDENCE_DEG + azimuth, elevation)
    return line_of_sight(BOARD, FREQUENCY, DISTANCE * direction(-INCIDENCE_DEG, 0), receiver)


def _table(levels_db: list[float], phases_deg: list[float]) -> Complex:
    return np.asarray(10 ** (np.array(levels_db) / 20) * np.exp(1j * np.radians(phases_deg)))


_near_mirror, _steered = partial(_in_sight, 2), partial(_in_sight, 40)
_rayleigh = partial(complex_normal, size=BOARD.size)
_OPEN_SOURCE_RIS = _table([-2.4, -2.7], [-82, 27])  # As published for 5.3 GHz.
_SQUEEZED = _table([0, -3, -3, 0], [0, 60, 120, 180])  # Made up: 2 bits over half a turn.

LINE_OF_SIGHT = {
    "K = 2, within 2° of the mirror": Scene(_near_mirror, even_states(2)),
    "K = 4, within 2° of the mirror": Scene(_near_mirror, even_states(4)),
    "K = 2, within 40° of the mirror": Scene(_steered, even_states(2)),
}
UNEVEN = {
    "2 states 109° apart, Rayleigh": Scene(_rayleigh, _OPEN_SOURCE_RIS),
    "4 states 60° apart, Rayleigh": Scene(_rayleigh, _SQUEEZED),
    "4 states 60° apart, near the mirror": Scene(_near_mirror, _SQUEEZED),
}


def losses(seed: list[int]) -> Iterator[tuple[tuple[str, str], float]]:
    """One draw's losses against the optimum in dB, by scene and solver, with known channels."""
    rng = np.random.default_rng(seed)
    for name, (draw, gamma) in (LINE_OF_SIGHT | UNEVEN).items():
        h = draw(rng)
        h /= np.sqrt(np.mean(np.abs(h) ** 2))
        h0 = BACKGROUND * np.exp(2j * np.pi * rng.random())
        channels = {method: solve(h0, h, gamma, method).channel for method in ("apx", "cpp")}
        if name in UNEVEN:  # It knows state 0, and takes the others to be evenly spaced from there.
            channels[IDEAL] = h0 + h @ gamma[solve(h0, h * gamma[0], len(gamma)).states]
        best = solve(h0, h, gamma).channel
        for solver, channel in channels.items():
            yield (name, solver), float(to_db(abs(best / channel) ** 2))
