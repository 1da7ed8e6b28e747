"""Whether the surface's effect stands far enough above noise and phase jitter.

Each of G groups carries 1/G of the effect E. From M readings with noise σ², its estimate has an
SNR of r = M·E / (G·σ²). Half of that noise turns the estimate's phase, so the surface's part of
the beam falls short by about 10·log10(1 + 1/(2r)) dB. Where the groups fade, it is up to 1/r.
"""

import math

import numpy as np

from irshw.arrays import Complex, to_db
from irshw.doctor.finding import Finding, rounded_up
from irshw.doctor.survey import Survey

_WARN_FROM_DB, _AIM_DB = 1.0, 0.5
_CLEAR_PHASE = 10
"""The SNR from which one reading's phase can be followed to the next."""
_STEADY = (
    "Let the radios warm up, lock source and receiver to one clock, and fix the cables. "
    "Failing that, calibrate from powers, with the method `adaptive`."
)


def budget(survey: Survey, groups: int, readings: int) -> Finding:
    """Fewer readings than groups lean on a prior, so they are judged as one for each group."""
    if not survey.noise:
        return Finding("strength", "ok", "The readings show no noise.")
    ratio, readings = survey.effect / survey.noise, max(readings, groups)
    text = f"The surface's effect is {_compared(ratio)} the noise of one reading."
    if (loss := _loss_db(ratio * readings / groups)) < _WARN_FROM_DB:
        return Finding("strength", "ok", text)
    needed = readings_needed(ratio, groups)
    return Finding(
        "strength",
        "warn",
        f"{text} That is too weak for {readings:,} readings, which would leave the beam about "
        f"{loss:.1f} dB short. About {needed:,} readings would do.",
        f"Calibrate with a budget of {needed}, or gain {float(to_db(needed / readings)):.0f} dB by "
        "a higher transmit level, longer readings or better aimed antennas.",
    )


def readings_needed(effect_over_noise: float, groups: int) -> int:
    return rounded_up(groups / (2 * effect_over_noise) / (10 ** (_AIM_DB / 10) - 1))


def phase(survey: Survey, held: Complex, groups: int, readings: int) -> Finding:
    """`held` is (reading, frequency), of one strong pattern."""
    series = held[:, np.abs(held).mean(axis=0).argmax()]
    if np.mean(np.abs(series) ** 2) < _CLEAR_PHASE * survey.noise:
        return Finding("phase", "ok", "The noise is larger than any change of phase that shows.")
    degrees, index = np.degrees(np.unwrap(np.angle(series))), np.arange(len(series))
    slope, offset = np.polyfit(index, degrees, 1)
    wander = float(np.std(degrees - slope * index - offset))
    certain = max(0.0, abs(slope) - 4 * wander / np.sqrt(index.var() * len(index)))
    if certain * readings > 60:
        turn = abs(slope) * readings
        text = f"The readings have a drifting phase, which turns by {turn:.0f}° in a calibration."
        return Finding("phase", "warn", text, _STEADY)
    return _jitter(survey, max(readings, groups) / groups) or Finding(
        "phase", "ok", f"The phase is stable to {np.std(degrees):.2f}° rms."
    )


def _jitter(survey: Survey, readings_per_group: float) -> Finding | None:
    """A few degrees on a strong direct path can move a reading further than any pattern does."""
    if survey.jitter <= survey.noise:
        return None
    if _loss_db(survey.effect / survey.jitter * readings_per_group) < _WARN_FROM_DB:
        return None
    degrees = math.degrees(math.sqrt(survey.jitter / np.mean(survey.levels**2)))
    return Finding(
        "phase",
        "warn",
        f"The phase jitters by {degrees:.1f}° rms. At this level, what that does to a reading is "
        f"{_compared(survey.jitter / survey.effect)} the surface's effect, so the phases of the "
        "elements will be uncertain.",
        f"Weaken the direct path with absorber or by aiming the antennas. {_STEADY}",
    )


def _loss_db(snr: float) -> float:
    return float(to_db(1 + 1 / (2 * snr)))


def _compared(ratio: float) -> str:
    db = round(float(to_db(ratio)))
    return f"{abs(db)} dB {'above' if db > 0 else 'below'}" if db else "as large as"
