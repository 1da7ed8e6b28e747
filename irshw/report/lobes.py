"""The figures of merit of a radiation pattern, from its level at each angle.

peak        the top of a parabola through the highest level and its two neighbours, in dB
beamwidth   between the angles, interpolated, where the level first falls 3 dB below the peak
side lobe   the highest other local maximum, in dB relative to the highest level
"""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Real

_HALF_POWER_DB = 10 * np.log10(2)
_RIPPLE_DB = 1.5  # a smaller rise is noise, or a meter's whole-dB step, and not a lobe


@dataclass(frozen=True)
class Lobes:
    """Angles are in degrees. None means that the sweep does not show it."""

    peak_deg: float
    peak_db: float
    """The highest level that was read, with no interpolation."""
    at_edge: bool
    """The highest level is at an end of the sweep, so the true peak may lie beyond it."""
    beamwidth_deg: float | None
    side_lobe_db: float | None
    side_lobe_deg: float | None


def find_lobes(angles: Real, levels_db: Real) -> Lobes:
    angles, first = np.unique(angles, return_index=True)
    turned, levels = _centred(angles, levels_db[first])
    top = int(np.argmax(levels))
    at_edge = top in (0, len(levels) - 1)
    # With a single reading on the lobe, neither its shape nor its width is known.
    around = levels[max(top - 1, 0) : top + 2]
    resolved = not at_edge and np.sort(around)[1] > levels[top] - _HALF_POWER_DB
    peak, peak_db = _vertex(turned, levels, top) if resolved else (turned[top], levels[top])
    left = _crossing(turned[top::-1], levels[top::-1], peak_db - _HALF_POWER_DB)
    right = _crossing(turned[top:], levels[top:], peak_db - _HALF_POWER_DB)
    side = _side_lobe(levels, top)

    def as_swept(angle: float) -> float:
        return float(angle if turned is angles else (angle - angles[0]) % 360 + angles[0])

    return Lobes(
        peak_deg=as_swept(peak),
        peak_db=float(levels[top]),
        at_edge=at_edge,
        beamwidth_deg=right - left if resolved and left is not None and right is not None else None,
        side_lobe_db=None if side is None else float(levels[side] - levels[top]),
        side_lobe_deg=None if side is None else as_swept(turned[side]),
    )


def _centred(angles: Real, levels: Real) -> tuple[Real, Real]:
    """A full circle has no ends, so it is cut opposite its peak."""
    if len(angles) < 3 or np.ptp(angles) + np.diff(angles).max() < 360 - 1e-6:
        return angles, levels
    peak = angles[np.argmax(levels)]
    turned, first = np.unique((angles - peak + 180) % 360 - 180 + peak, return_index=True)
    return turned, levels[first]


def _vertex(angles: Real, levels: Real, top: int) -> tuple[float, float]:
    last = top + int(np.argmax(np.append(levels[top:], -np.inf) < levels[top])) - 1
    if last > top:  # a flat top, as a meter of whole dB gives
        return float(angles[top] + angles[last]) / 2, float(levels[top])
    near = slice(top - 1, top + 2)
    a, b, c = np.polyfit(angles[near] - angles[top], levels[near], 2)
    # A neighbour that lies in a null would lift the parabola far above any reading.
    return float(angles[top] - b / (2 * a)), float(min(c - b**2 / (4 * a), levels[top] + 1))


def _crossing(angles: Real, levels: Real, level: float) -> float | None:
    """Where levels that begin above `level` first fall to it."""
    below = np.flatnonzero(levels <= level)
    if not len(below):
        return None
    pair = [below[0], below[0] - 1]
    return float(np.interp(10 ** (level / 20), 10 ** (levels[pair] / 20), angles[pair]))


def _side_lobe(levels: Real, top: int) -> int | None:
    """The highest level that has risen again, on the way out from the main lobe."""
    found = []
    for outward in (np.arange(top, -1, -1), np.arange(top, len(levels))):
        lowest = np.minimum.accumulate(levels[outward])
        has_risen = levels[outward] > lowest + _RIPPLE_DB
        found += outward[has_risen & (lowest < levels[top] - _HALF_POWER_DB)].tolist()
    return max(found, key=lambda index: levels[index], default=None)
