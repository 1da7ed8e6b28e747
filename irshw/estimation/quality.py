"""The checks behind a calibration's `Quality`."""

import numpy as np

from irshw.arrays import Complex, Real, power_of, to_db

FALSE_ALARM = 3e-4
"""How often noise alone may pass for an effect of the surface."""

_SILENT = 2.5
"""A step within this many standard errors of zero may be zero."""


def level_error_db(predicted: Complex | Real, values: Complex | Real) -> float | None:
    """Rms error of predicted amplitudes, over the readings that have a level in dB."""
    measured = power_of(values)
    misses = (to_db(np.abs(predicted) ** 2) - to_db(measured))[measured > 0]
    return float(np.sqrt(np.mean(misses**2))) if len(misses) else None


def exceeds_noise(variance: float, freedom: float, noise: float, noise_freedom: float) -> bool:
    """Fisher's test of whether `variance` is larger than the noise's variance `noise`."""
    from scipy.special import fdtri

    return bool(variance > noise * fdtri(freedom, noise_freedom, 1 - FALSE_ALARM))


def dead_groups(steps: Complex, errors: Real) -> tuple[int, ...]:
    """The groups whose steps are zero within error, unless fading would explain them.

    Fading spreads steps evenly over the complex plane near zero. So the groups in a ring around the
    silent ones tell how many live groups to expect among these.
    """
    known = np.flatnonzero((errors > 0).any(axis=1))
    clarity = np.linalg.norm(steps[known], axis=1) / np.linalg.norm(errors[known], axis=1)
    silent = clarity < _SILENT
    rim = 0.0 if silent.all() else float(np.median(clarity[~silent])) / 2
    if rim < 2 * _SILENT:
        return ()
    faded = np.sum(clarity[~silent] < rim) * _SILENT**2 / (rim**2 - _SILENT**2)
    return tuple(known[silent].tolist()) if faded < 0.02 * silent.sum() else ()
