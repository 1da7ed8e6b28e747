"""A varactor's reflection at each bias code, and the codes that make the best states.

The elements in state 0 get the code, and are the half that adds up in one phase:

    reading = what the model predicts + (Γ[code] − Γ[0]) · the sum of their h
"""

import numpy as np

from irshw.arrays import Complex, Indices, Real, States, signal_of, to_db
from irshw.calibration import Calibration
from irshw.characterizing.states import contrast
from irshw.datasheet import BiasCurve, as_pairs
from irshw.errors import InputError

_MOST_CODES = 64
HALVES = 6
"""Each in another phase, so that powers see the reflection from several sides."""
_GRID = np.add.outer(np.linspace(-1, 1, 61), 1j * np.linspace(-1, 1, 61)).ravel()


def bias_codes(bias: tuple[int, int] | None, bits: int, states: int) -> list[int]:
    if bias is None:
        return []
    if not (len(bias) == 2 and bias[0] >= 0 and bias[0] + states <= bias[1] < 2**bits):
        raise InputError(
            f"the bias codes {bias!r:.40} will not do for a board of {bits} bit(s)",
            f"Give the lowest and the highest code that is safe, from 0 to {2**bits - 1}, with "
            f"more than {states} between them.",
        )
    return sorted({round(code) for code in np.linspace(*bias, _MOST_CODES)})


def halves(calibration: Calibration) -> States:
    turns, others = np.arange(HALVES)[:, None], calibration.metadata.layout.states - 1
    along = (calibration.h * np.exp(2j * np.pi * turns / HALVES)).real
    is_aside = along < np.median(along, axis=1, keepdims=True)
    return np.asarray(is_aside * (1 + turns % others), dtype=np.uint8)


def bias_curve(
    calibration: Calibration,
    codes: Indices,
    patterns: States,
    values: Complex | Real,
    absolute: Complex | None,
) -> BiasCurve | str:
    """From one channel's (codes, HALVES) readings of `patterns`, or else why they do not tell."""
    gamma, sums = calibration.gamma, (patterns == 0) @ calibration.h
    # Each reading is the distance of the reflection from one of these, or the way to it.
    anchors, seen = gamma[0] - calibration.predict(patterns) / sums, signal_of(values)
    if np.iscomplexobj(values):
        curve = np.average(anchors + seen / sums, axis=1, weights=np.abs(sums) ** 2)
    else:
        error = (calibration.quality.noise or 0) / np.abs(sums).mean() + 0.002 * np.std(gamma)
        if np.std(anchors) ** 2 - abs(np.mean((anchors - anchors.mean()) ** 2)) < 200 * error**2:
            return "Powers of two states need a direct path to tell phases. Use complex readings."
        curve = np.array([_trilaterated(anchors, row) for row in seen.real / np.abs(sums)])
    if absolute is not None:
        line = np.polyfit(gamma, absolute, 1)
        gamma, curve = line[0] * gamma + line[1], line[0] * curve + line[1]
    best = _best(curve, len(gamma))
    gain_db = float(to_db((contrast(curve[best]) / contrast(gamma)) ** 2))
    return BiasCurve(codes.tolist(), as_pairs(curve), codes[best].tolist(), gain_db)


def _trilaterated(anchors: Complex, distances: Real) -> complex:
    point, reach = anchors.mean(), distances.max() + np.abs(anchors - anchors.mean()).max()
    for scale in (1, 0.1, 0.01):
        points = point + scale * reach * _GRID
        point = points[np.abs(np.abs(points[:, None] - anchors) - distances).sum(axis=1).argmin()]
    return complex(point)


def _best(curve: Complex, count: int) -> Indices:
    """From each of some even spreads, moves one at a time to where it serves best."""
    found = []
    for first in range(0, len(curve), 4):
        chosen = (first + np.arange(count) * len(curve) // count) % len(curve)
        for place in [*range(count)] * 4:
            trials = np.tile(chosen, (len(curve), 1))
            trials[:, place] = range(len(curve))
            chosen = trials[contrast(curve[trials]).argmax()]
        found.append(np.sort(chosen))
    return max(found, key=lambda chosen: float(contrast(curve[chosen])))
