"""Finds a receiver that lowers its gain in steps, from how its readings are spread."""

import numpy as np

from irshw.estimation.observations import Observations

_CLEAR = 4.5
"""Standard errors."""


def automatic_step_db(seen: Observations) -> float | None:
    """Levels that are too high for it come out just above its highest, less one step.

    So from there up, distinct patterns are suddenly much more common.
    """
    levels = np.abs(seen.values[seen.distinct.firsts])
    if seen.rounding or not levels.all():
        return None
    decibels, ranks = np.sort(20 * np.log10(levels)), np.arange(len(levels))
    above = np.searchsorted(decibels, decibels + 1) - ranks
    below = ranks - np.searchsorted(decibels, decibels - 1)
    steps = decibels[-1] - decibels
    scores = (above - below) / np.sqrt(above + below) * ((steps > 2.5) & (steps < steps[0] - 1.01))
    return float(steps[scores.argmax()]) if scores.max() > _CLEAR else None
