"""With line of sight, the channel across a surface is a few waves. This finds them.

`dictionary` says what a wave is, `screening` and `search` find candidates, `posterior` fits them,
and `pursuit` decides how many to believe.
"""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.estimation.design import centred_table
from irshw.estimation.waves.dictionary import Aperture
from irshw.estimation.waves.observations import Observations
from irshw.estimation.waves.pursuit import pursue
from irshw.estimation.waves.spectrum import Spectrum, angular_spectrum
from irshw.surface.geometry import Layout

__all__ = ["Spectrum", "WavePrior", "angular_spectrum", "wave_prior"]


@dataclass(frozen=True, eq=False)
class WavePrior:
    """y = centre + Σ h_n·table[s_n] on the centred table, where h_n ~ CN(mean_n, variance).

    From powers it holds up to a common phase and, with two states, a conjugation.
    """

    centre: complex
    mean: Complex
    variance: float
    waves: int
    share: float
    """The part of the channel's power that is in the waves."""


def wave_prior(
    patterns: States, values: Complex | Real, layout: Layout, most: int = 128
) -> WavePrior | None:
    """The waves in any readings of a whole surface, or None if there are none to believe.

    `values` are complex amplitudes or linear powers. At `most` so many are used, evenly spread,
    since the time grows with the cube of their number.
    """
    used = np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).astype(np.intp))
    design = centred_table(layout.gamma)[patterns[used]]
    best = pursue(Observations.of(Aperture.of(layout), design, values[used])).best
    if not (waves := best.estimate.waves):
        return None
    variance = best.estimate.variances.remainder
    return WavePrior(best.estimate.centre, best.smooth, variance, len(waves), best.share)
