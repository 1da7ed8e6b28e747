"""The waves in a run's first readings, as a prior for a fit of every element."""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.estimation.ridge import Matrix
from irshw.estimation.waves.dictionary import Aperture, wave_growth
from irshw.estimation.waves.observations import Observations
from irshw.estimation.waves.pursuit import pursue
from irshw.surface.geometry import Layout

_FEW_ELEMENTS = 32
"""A wave has 15 parameters, which is no saving on so small a surface."""
_MOST_READINGS = 128


@dataclass(frozen=True, eq=False)
class Prior:
    """y = centre + Σ h[n] · table[state[n]] on the centred table, where h ~ CN(mean, variance).

    From powers it holds up to a common phase and, with two states, a conjugation.
    """

    centre: complex
    mean: Complex
    variance: float
    waves: int
    start: Complex
    """The waves with what these readings show of the remainder, for a fit to begin at."""


def wave_prior(
    patterns: States, values: Complex | Real, layout: Layout, table: Matrix
) -> Prior | None:
    """From complex amplitudes or linear powers. None unless waves clearly explain them.

    The time grows with the cube of the number of readings, so only some are used, evenly spread.
    """
    if layout.size <= _FEW_ELEMENTS:
        return None
    most = int(_MOST_READINGS * wave_growth(layout.size))
    used = np.unique(np.linspace(0, len(values) - 1, most).astype(np.intp))
    patterns, values = patterns[used], values[used]
    found = pursue(Observations.of(Aperture.of(layout), table[patterns], values))
    if not found.settled:
        return None
    best, estimate = found.best, found.best.estimate
    errors = best.draw_errors(8, np.random.default_rng(0))[1]
    variance = max(estimate.variances.remainder, float(np.mean(np.abs(errors) ** 2)))
    return Prior(estimate.centre, best.smooth, variance, len(estimate.waves), best.h)
