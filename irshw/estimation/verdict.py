"""How good a calibration is, and what to tell the user if it is poor.

Let d be what switching a group to another state would add along the beam, with mean −margin and
standard deviation s. Knowing d exactly would gain, on average,

    E[max(d, 0)] = s · (φ(z) − z · Φ(−z)),    z = margin / s.

The expected loss is the sum of these gains over the groups, against the beam's amplitude.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.estimation.model import Quality
from irshw.estimation.ridge import Matrix

POOR_DB = 0.7
"""An expected loss that earns a warning: midway, by ratio, between harmless (0.3) and bad (1.5)."""
WORTHWHILE_DB = 0.025
"""What one more reading per group must promise, for a run without a budget to go on."""
CLEAR_LEAP = 3.8
"""A beam that lifts the reading by this many standard errors shows an effect."""
_GOOD_DB = 0.4
"""What the advised number of readings aims at."""
_FAILED_DB = 1.0
"""A prediction that misses by this much, and by more than its own error allows, has failed."""
_LARGE_DRIFT_DB = 3.0
_MANY_OUTLIERS = 0.12
"""The share of readings set aside above which the others cannot be trusted to outvote them."""


def loss_db(
    table: Matrix, best: States, centre: complex, h: Complex, variance: Real, pseudo: Complex
) -> float:
    """The expected loss of `best`, for errors δ of h with mean |δ|² `variance` and δ² `pseudo`."""
    from scipy.special import ndtr

    beam = complex(centre + table[best] @ h)
    change = (table - table[best, None]) * np.exp(-1j * np.angle(beam))
    along = variance[:, None] * np.abs(change) ** 2 + (pseudo[:, None] * change**2).real
    spread = np.sqrt(np.maximum(along, 0) / 2) + 1e-30 * abs(beam) + 1e-150
    z = -(h[:, None] * change).real / spread
    gains = spread * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
    return float(20 * np.log10(1 + gains.max(axis=1).sum() / max(abs(beam), 1e-150)))


def failure_db(predicted: Real, measured: Real, deviation: Real | float, beam: float) -> float:
    """How badly the predictions of held-out amplitudes fail, or 0 if they do not.

    Misses are measured against the amplitude of the `beam`, since those of weak patterns cost
    little. `deviation` is the miss to be expected. A minority of outliers does not count.
    """
    if len(measured) < 3:
        return 0.0
    misses = np.abs(measured - predicted)
    size = float(20 * np.log10(1 + np.median(misses) / max(beam, 1e-150)))
    return size if size > _FAILED_DB and np.median(misses - 2.5 * deviation) > 0 else 0.0


def is_undecided(leap: float, error: float, level: float, level_error: float) -> bool:
    """Whether noise may hide an effect, given how far a beam lifted the usual `level`.

    It may if the leap is suggestive, or if there is a signal and a leap of 2 dB could be missed.
    """
    return leap > 2.3 * error or (level > 4 * level_error and leap + 3 * error > level / 4)


def judged(
    quality: Quality,
    readings: int,
    *,
    failed_db: float = 0.0,
    jitter: bool = False,
    misfit: bool = False,
    undecided: bool = False,
) -> Quality:
    """`quality` with the warnings and the `readings_needed` that follow from it.

    `jitter` or `misfit` says that this, and not the receiver's noise, limits the result.
    `undecided` says that the readings show no effect, but are too noisy to rule one out.
    """
    loss, warnings, needed = quality.expected_loss_db or 0.0, [], None
    if not quality.effect and undecided:
        needed = _rounded(16 * readings)
        warnings.append(
            f"The signal is too weak to tell from {readings} readings whether the surface has an "
            f"effect. Raise the transmit power, average longer, or try a budget of {needed}."
        )
    elif not quality.effect:
        warnings.append(
            "The surface did not change the readings by more than noise does. Aim both antennas "
            "at it, check its power and connectors, and raise the transmit power if you can."
        )
    elif loss > POOR_DB:
        # The power that is lost falls as 1 / readings.
        needed = _rounded(readings * (10 ** (min(loss, 10) / 10) - 1) / (10 ** (_GOOD_DB / 10) - 1))
        warnings.append(
            f"The best pattern is expected to fall about {loss:.1f} dB short of the optimum, "
            f"{_cause(jitter, misfit)}, or calibrate with a budget of about {needed}."
        )
    if quality.effect and failed_db:
        warnings.append(
            f"The model's predictions missed fresh readings by {failed_db:.1f} dB, so its best "
            "pattern may be poor. The room may have changed during the run, the surface may need "
            "longer to settle, or its state table may be wrong. Run `irshw doctor`."
        )
    if (quality.gain_drift_db or 0) > _LARGE_DRIFT_DB and quality.effect:
        warnings.append(
            f"The link's gain drifted by {quality.gain_drift_db:.1f} dB during the run. The fit "
            "allows for drift, but this much can spoil it. Let the instruments warm up, fix the "
            "cables in place, and switch off any automatic gain control."
        )
    if len(quality.set_aside) > max(_MANY_OUTLIERS * readings, 4):
        warnings.append(
            f"{len(quality.set_aside)} of {readings} readings were set aside as outliers, which is "
            "too many to be sure of the rest. Look for interference, such as Wi-Fi on this "
            "frequency, and for loose connectors."
        )
    return replace(quality, warnings=(*quality.warnings, *warnings), readings_needed=needed)


def _cause(jitter: bool, misfit: bool) -> str:
    if misfit:
        return (
            "because the readings do not follow the model well. Keep the room still, check that "
            "the surface has time to settle"
        )
    if jitter:
        return (
            "because strong readings jitter in level or phase, or come in coarse steps. More power "
            "will not help. Average longer, give source and receiver one reference clock"
        )
    return "because the signal is too weak for so few readings. Raise the power, average longer"


def _rounded(count: float) -> int:
    """Up, to two significant digits."""
    step = 10 ** max(int(np.log10(max(count, 1))) - 1, 0)
    return int(np.ceil(count / step) * step)
