"""What readings of the same pattern show: its level with an error, and the link's drift."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Flags, Indices, Real, amplitudes, power_of, to_db
from irshw.estimation.noise import outlying, rounding

FEWEST_REFERENCES = 5
_HARMLESS_DB, _HARMLESS_DEG = 0.5, 10.0
_STEP_QUARTILE = 0.451
"""A quarter of the steps between readings are smaller than so many deviations."""
_NO_PHASE_DEG = 30.0
"""A phase that scatters more cannot be unwrapped."""


class Levels(NamedTuple):
    powers: Real
    """(P, R, F) by pattern, receiver and frequency."""
    errors_db: Real
    """(P, R) the standard error of the band's level. NaN for a single reading."""
    kept: Flags
    """(N, P, R)"""


def robust_levels(powers: Real) -> Levels:
    """From (N, P, R, F) repeats. Amplitudes are averaged: jitter and noise raise a mean power."""
    heard = amplitudes(powers.mean(axis=-1))
    if len(heard) == 1:
        return Levels(
            powers[0].copy(), np.full(heard.shape[1:], np.nan), np.ones(heard.shape, bool)
        )
    # A pattern's few repeats may agree by chance. All patterns together give the least deviation,
    # whether noise or jitter causes it. A burst spoils two steps, so their median would not do.
    middle, steps = np.median(heard, axis=0) + 1e-150, np.abs(np.diff(heard, axis=0))
    absolute, share = np.quantile([steps, steps / middle], 0.25, axis=(1, 2)) / _STEP_QUARTILE
    noise = np.minimum(absolute, share * middle)
    kept = ~outlying(heard, noise)
    freedom = np.maximum(kept.sum(axis=0) - 1, 1)
    relative = heard / (heard.mean(axis=0, where=kept) + 1e-150)
    variance = np.sum((relative - 1) ** 2, axis=0, where=kept) / freedom
    variance = np.maximum(variance, (0.8 * noise / middle) ** 2)
    # Steps of level do not average out unless the readings scatter over them.
    coarse = np.maximum([rounding(each.ravel()) for each in heard.T] - variance, 0)
    # Student's t is about 1 + 1/freedom times as wide as the normal distribution.
    errors = np.sqrt(variance / (freedom + 1) * (1 + 1 / freedom) ** 2 + coarse)
    means = amplitudes(powers).mean(axis=0, where=kept[..., None])
    return Levels(means**2, 20 / np.log(10) * errors, kept)


class Drift(NamedTuple):
    """From peak to peak. It is 0 if the scatter hides it, and None if it was not measured."""

    gain_db: float | None = None
    phase_deg: float | None = None

    @classmethod
    def worst(cls, drifts: Iterable["Drift"]) -> "Drift":
        return cls(
            *(
                max((size for size in sizes if size is not None), default=None)
                for sizes in zip(*drifts, strict=True)
            )
        )

    def __str__(self) -> str:
        sizes = [f"{self.gain_db:.2f} dB"] if self.gain_db else []
        return " and ".join(sizes + ([f"{self.phase_deg:.0f}°"] if self.phase_deg else []))

    @property
    def warnings(self) -> list[str]:
        if (self.gain_db or 0) > _HARMLESS_DB:
            harm = "Early and late levels differ by that much, unless they are means of repeats"
        elif (self.phase_deg or 0) > _HARMLESS_DEG:
            harm = "Levels can be compared, but early and late phases cannot"
        else:
            return []
        return [f"The link drifted by {self} during the sweep. {harm}. Let the devices warm up."]


def drift_of(values: Complex | Real) -> Drift:
    """From one receiver's (M, F) readings of one pattern, at even steps of time."""
    powers = power_of(values).mean(axis=1)
    if len(values) < FEWEST_REFERENCES or np.mean(powers <= 0) > 0.2:
        return Drift()
    gain = _span(*_steady(np.arange(len(values)), to_db(powers)), len(values))
    if not np.iscomplexobj(values):
        return Drift(gain)
    times, phases, deviation = steady_phases(values)
    is_known = deviation < _NO_PHASE_DEG
    return Drift(gain, _span(times, phases, deviation, len(values)) if is_known else None)


def steady_phases(values: Complex | Real) -> tuple[Indices, Real, float]:
    """Which of (M, F) readings are undisturbed, their unwrapped phases, and their deviation."""
    times = _steady(np.arange(len(values)), to_db(power_of(values).mean(axis=1)))[0]
    return _steady(times, np.angle(values[times] @ values[times[0]].conj(), deg=True), 360)


def _steady(times: Indices, series: Real, period: float = 0) -> tuple[Indices, Real, float]:
    """Those that agree with their neighbours, as bursts do not, and the deviation of one."""
    from scipy.ndimage import median_filter

    steps = np.diff(np.unwrap(series, period=period) if period else series)
    errors = np.abs(steps - np.median(steps))
    deviation = float(np.quantile(errors, 0.6)) / 1.19
    agrees = errors <= 6 * deviation
    kept = np.append(agrees, False) | np.append(False, agrees)
    if not period:  # two bursts in a row may agree with each other
        level = series - np.median(steps) * np.arange(len(series))
        kept &= np.abs(level - median_filter(level, 5, mode="mirror")) <= 6 * deviation
    return (
        times[kept],
        np.unwrap(series[kept], period=period) if period else series[kept],
        deviation,
    )


def _span(times: Indices, series: Real, deviation: float, length: int) -> float:
    stretches = np.array_split(np.arange(len(series)), np.clip(len(series) // 3, 2, 12))
    medians = np.array([np.median(series[stretch]) for stretch in stretches])
    # Few readings may also agree by chance, and then understate their deviation.
    if np.ptp(medians) <= 7 * (1 + 8 / len(series)) * deviation / np.sqrt(len(stretches[-1])):
        return 0.0
    # A steady trend goes on beyond the middles of the first and the last stretch.
    slopes = np.diff(medians) / np.diff([np.median(times[stretch]) for stretch in stretches])
    return float(max(np.ptp(medians), abs(np.median(slopes)) * (length - 1)))
