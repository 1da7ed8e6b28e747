"""Patterns from geometry alone."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Real, States, to_db
from irshw.errors import InputError
from irshw.files.writing import replacing
from irshw.solvers import solve
from irshw.surface.geometry import (
    SPEED_OF_LIGHT,
    Layout,
    direction,
    require_surface,
    spherical_wave,
)
from irshw.surface.patterns import to_hex

_NEAR_ENOUGH_DEG = 1.0
_TRIES = 6


def steer(
    layout: Layout, frequency: float, toward: Sequence[float], feed: Sequence[float] = (0, 0)
) -> States:
    """The pattern that turns the feed's wave toward a target.

    Each is far away, at (azimuth, elevation) in degrees, or near, at (x, y, z) in metres.
    """
    require_surface(layout)
    for place in (feed, toward):
        _check(np.ravel(place).tolist())
    if not 0 < frequency < np.inf:
        raise InputError(f"the frequency is {frequency:g} Hz", "Give one above 0.")
    elements = layout.positions(frequency)
    lit = _wave(elements, feed, frequency)

    def channels(place: ArrayLike) -> Complex:
        return lit * _wave(elements, place, frequency)

    def best_for(place: ArrayLike) -> States:
        return solve(0, channels(place), layout.gamma).states.astype(np.uint8)

    if len(toward) == 3:
        return best_for(toward)
    # Elements radiate less at a slant, which pulls a wide lobe toward the normal, and coarse
    # states push it about. So see where it lands, and aim off by as much.
    aim, tried = np.array(toward, dtype=float), []
    for _ in range(_TRIES):
        states = best_for(aim)
        peak = _peak(channels, layout.gamma[states], toward)
        miss = np.degrees(np.linalg.norm(direction(*peak) - direction(*toward)))
        tried.append((miss, states))
        # A lobe that is far off belongs to a surface too small to point, and aiming off only loses.
        if not _NEAR_ENOUGH_DEG < miss < 5:
            break
        aim = np.clip(aim + 0.8 * (toward - peak), -89, 89)
    return min(tried, key=lambda attempt: attempt[0])[1]


def write_codebook(
    path: Path,
    layout: Layout,
    frequency: float,
    targets: Sequence[tuple[float, float]],
    feed: Sequence[float],
) -> None:
    """A table of directions and their patterns, as `irshw sweep` reads it."""
    lines = ["azimuth (deg),elevation (deg),pattern"]
    for target in targets:
        pattern = to_hex(steer(layout, frequency, target, feed), layout)
        lines.append(f"{target[0]:g},{target[1]:g},{pattern}")
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _peak(channels: Callable[[Real], Complex], reflections: Complex, near: Sequence[float]) -> Real:
    """The top of the lobe around a direction."""
    from scipy.optimize import minimize

    def weakness(angles: Real) -> float:
        return -float(to_db(abs(channels(angles) @ reflections) ** 2))

    return np.asarray(minimize(weakness, near, tol=1e-3).x)


def _wave(elements: Real, place: ArrayLike, frequency: float) -> Complex:
    antenna = np.asarray(place, dtype=float)
    if len(antenna) == 3:
        return spherical_wave(elements, antenna, frequency)
    way = direction(*antenna)
    turns = elements @ way * frequency / SPEED_OF_LIGHT
    return np.asarray(np.sqrt(max(way[2], 0)) * np.exp(2j * np.pi * turns))


def _check(place: Sequence[float]) -> None:
    is_position = len(place) == 3 and np.isfinite(place).all() and place[2] > 0
    if not (is_position or (len(place) == 2 and (np.abs(place) < 90).all())):
        raise InputError(
            f"{tuple(place)} is no place in front of the surface",
            "Give azimuth and elevation, each within ±90°, or x, y and z in metres with z above 0.",
        )
