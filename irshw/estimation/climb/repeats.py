"""What repeated patterns say of noise and drift. It owes nothing to any fit of the channel.

    log(amplitude[later] / amplitude[earlier]) = log gain[later] − log gain[earlier] + noise

A fit alone cannot tell drift from its own climb, so these pairs set the prior of the gain.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from irshw.arrays import Indices, Real
from irshw.estimation.noise import OUTLIER, Flags, Noise

STEADINESS = 3e-4
"""The least noise assumed, over the amplitude: that of a level rounded to 0.01 dB."""

_JITTERS = np.append(0, np.geomspace(0.003, 0.2, 24)) ** 2
"""The values of `Noise.along` that are tried: from 0.03 dB to 1.7 dB."""
_FLOORS = np.geomspace(1e-3, 30, 36)
"""The floors that are tried, over a typical squared difference."""
_JITTER_PRICE = 1.0
"""In log likelihood. A floor costs half as much, so it wins where readings cannot tell."""
_SPOILED = 0.03
"""The share of pairs that hold an outlier which nothing else gave away."""
_RAMPS = ((0.01, 0.0), (0.04, 1.0), (0.15, 2.0), (0.5, 3.0))
"""The sizes of drift that are tried, rms in nepers over the run, each with its price."""
_BENDS = 5
_STEP_CHANGE = 0.3
"""How far the size of a step may be off, in nepers."""


@dataclass(frozen=True, eq=False)
class Repeats:
    amplitudes: Real
    earlier: Indices
    later: Indices

    @classmethod
    def of(cls, amplitudes: Real, earlier: Indices, outliers: Flags | None = None) -> Self:
        """`earlier` is that of `DistinctRows`."""
        later = np.flatnonzero(earlier >= 0)
        if outliers is not None:
            later = later[~outliers[later] & ~outliers[earlier[later]]]
        return cls(amplitudes, earlier[later], later)

    def noise(self, factor: Real, coarse: float) -> Noise:
        """The likeliest noise, given each reading's gain and what rounding adds to `along`."""
        least = STEADINESS**2 * max(float(np.median(self.amplitudes)) ** 2, 1e-6)
        if not len(self.later):
            return Noise(least, coarse)
        ratio = factor[self.later] / factor[self.earlier]
        before, after = self.amplitudes[self.earlier] * ratio, self.amplitudes[self.later]
        power = ((before + after) / 2) ** 2
        # A coarse receiver often repeats itself exactly, though it is no more exact for that.
        squares = np.maximum((after - before) ** 2 / (1 + ratio**2), coarse * power) + least
        floors = np.append(least, _FLOORS * np.quantile(squares, 0.6))[:, None]
        variance = floors[..., None] + _JITTERS[:, None] * power
        usual = np.exp(-squares / variance / 2) / np.sqrt(variance)
        fit = np.log(usual + _SPOILED / np.sqrt(squares + power.mean())).sum(axis=2)
        fit[1:] -= _JITTER_PRICE / 2
        fit[:, 1:] -= _JITTER_PRICE
        row, column = np.unravel_index(fit.argmax(), fit.shape)
        along = max(float(_JITTERS[column]), coarse)
        # No receiver is free of noise, however little of it the strong readings show.
        return Noise(max(float(floors[row, 0]), least, along * power.min() / 16), along)

    def confirmed(self, cuts: Indices) -> Flags:
        """(M,) whether a chain of pairs links a reading's stretch of gain to the longest one."""
        stretch = np.searchsorted(cuts, np.arange(len(self.amplitudes)), side="right")
        linked = np.arange(len(cuts) + 1) == np.bincount(stretch).argmax()
        ends = stretch[[self.earlier, self.later]]
        for _ in cuts:
            linked[ends[:, linked[ends].any(axis=0)]] = True
        return np.asarray(linked[stretch])

    def misfit(self, noise: Noise, log_gain: Real) -> float:
        """The χ² of the pairs under a gain. An outlier pays only so much."""
        changes, weights = self._changes(noise, log_gain)
        return float(np.minimum(weights * changes**2, OUTLIER[1]).sum())

    def _changes(self, noise: Noise, log_gain: Real) -> tuple[Real, Real]:
        """What each pair shows beyond a gain, in nepers, and one over its variance."""
        before, after = self.amplitudes[self.earlier], self.amplitudes[self.later]
        power = np.maximum(before * after, 1e-30)
        # Near the noise, the logarithm of an amplitude says nothing.
        weights = (power > 10 * noise.floor) / 2 / (noise.floor / power + noise.along)
        changes = np.log((after + 1e-30) / (before + 1e-30))
        return changes - log_gain[self.later] + log_gain[self.earlier], weights

    def gain_prior(self, noise: Noise, steps: Real) -> tuple[Real, Real]:
        """The drift, and the correction of the (M,) `steps`, in nepers.

        Each is (M, 1 + J): the mean, then curves that J standard normal variables multiply.
        """
        count = len(steps)
        time, harmonic = np.linspace(-1, 0, count)[:, None], np.arange(1, _BENDS + 1)
        smooth = np.hstack([time, np.sin(np.pi * harmonic * time) / (2 * harmonic**2)])
        stretch = np.append(0, np.cumsum(np.diff(steps) != 0))
        lengths = np.bincount(stretch)
        levels = stretch[:, None] == np.delete(np.arange(len(lengths)), lengths.argmax())
        curves = np.hstack([smooth, levels])
        changes, weights = self._changes(noise, steps)
        rows = curves[self.later] - curves[self.earlier]
        options = []
        for ramp, price in _RAMPS:
            sizes = np.where(np.arange(curves.shape[1]) <= _BENDS, ramp, _STEP_CHANGE)
            cost, found = _regress(rows * sizes, changes, weights)
            options.append((cost + price, sizes[:, None] * found))
        found = min(options, key=lambda option: option[0])[1]
        return smooth @ found[: _BENDS + 1], levels @ found[_BENDS + 1 :]


def _regress(rows: Real, targets: Real, weights: Real) -> tuple[float, Real]:
    """Minus the log evidence, and the mean beside a root of the covariance, for a unit prior."""
    kept = weights
    for _ in range(4):
        spectrum, axes = np.linalg.eigh(kept * rows.T @ rows)
        root = axes / np.sqrt(1 + np.maximum(spectrum, 0))
        mean = root @ (root.T @ (kept * rows.T @ targets))
        distance = weights * (targets - rows @ mean) ** 2
        kept = weights / np.maximum(distance / OUTLIER[1] * 2, 1) ** 2
    misfit = np.minimum(distance, OUTLIER[1]).sum() + mean @ mean
    return float(misfit + np.log1p(np.maximum(spectrum, 0)).sum()) / 2, np.column_stack(
        [mean, root]
    )
