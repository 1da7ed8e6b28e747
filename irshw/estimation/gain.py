"""The gain of the whole link over time.

    reading[m] = exp(drift[m] + steps[m]) · sum[m] + noise

Both terms are in nepers + j·radians, and the regression fits them beside the channel. The drift is
a sum of curves in four families, and the readings decide how large each family may be (MacKay
1992). So a steady bench pays next to nothing for it. The steps are sudden and of any size: a bent
cable makes one, and a passer-by makes two.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from irshw.arrays import Complex, Indices, Matrix, Real
from irshw.estimation.noise import OUTLIER, median, residuals

_FIRST_SIZES = np.array([[0.05, 0.02, 0.005, 0.02], [0.5, 0.1, 0.03, 0.1]])
"""Of level and of phase: the prior deviation of a ramp, of bends, of a walk and of a resume."""
_LEAST_SIZE, _LARGEST_SIZES = 1e-4, np.array([[0.3], [1e4]])
_LARGEST_DRIFT, _LARGEST_STEPS = 3.0, 8.0
"""In nepers either way. More comes only from a fit that has gone astray."""
_SUDDEN = 0.1
"""A step of fewer nepers than this, about 1 dB or 6°, is not reported."""
_FOUND, _KEPT = 40.0, 16.0
"""The χ² that a new stretch must explain, more than two outliers can, and that a step must keep."""
_MOST_STEPS = 24
_LASTING = 32
"""A gain that has held for this many readings is taken to last."""


@dataclass(frozen=True, eq=False)
class Gain:
    drift: Complex
    """(M,) the smooth part of its logarithm."""
    steps: Complex
    """(M,) the part that is constant between cuts."""
    sizes: Real = field(default_factory=_FIRST_SIZES.copy)

    def __post_init__(self) -> None:
        for log_gain, most in ((self.drift, _LARGEST_DRIFT), (self.steps, _LARGEST_STEPS)):
            np.clip(log_gain.real, -most, most, out=log_gain.real)

    @classmethod
    def steady(cls, count: int = 1) -> Self:
        return cls(np.zeros(count, dtype=np.complex128), np.zeros(count, dtype=np.complex128))

    @cached_property
    def factor(self) -> Complex:
        return np.exp(self.drift + self.steps)

    @cached_property
    def cuts(self) -> Indices:
        """The first reading after each step."""
        return np.flatnonzero(self.steps[1:] != self.steps[:-1]) + 1

    @property
    def sudden(self) -> Indices:
        """The cuts that are worth telling."""
        ratios = np.exp(self.steps[self.cuts] - self.steps[self.cuts - 1])
        return self.cuts[np.abs(np.log(ratios)) > _SUDDEN]

    @property
    def lasting(self) -> int:
        """The last reading, leaving aside those after a step that may not last."""
        edges = np.concatenate([[0], self.cuts, [len(self.steps)]])
        lengths = np.diff(edges)
        return int(edges[1:][lengths >= min(_LASTING, lengths.max() / 2)][-1]) - 1

    @property
    def latest(self) -> complex:
        """The factor that a model holds for."""
        return complex(np.exp(self.drift[-1] + self.steps[self.lasting]))

    def peak_to_peak(self) -> tuple[float, float]:
        """Of the smooth drift, in dB and in degrees."""
        nepers, radians = np.ptp(self.drift.real), np.ptp(self.drift.imag)
        return float(20 * np.log10(np.e) * nepers), float(np.degrees(radians))

    def extended(self, count: int) -> Self:
        """Held at its last value up to `count` readings. The drift keeps a mean of 0."""
        rows = np.minimum(np.arange(count), len(self.drift) - 1)
        mean = self.drift[rows].mean()
        return replace(self, drift=self.drift[rows] - mean, steps=self.steps[rows] + mean)

    def witnessed(self, pairs: tuple[Indices, Indices]) -> Self:
        """Without the steps that no repeat of a pattern spans."""
        steps, cuts = self.steps, self.cuts
        while len(cuts):
            earlier, later = (np.searchsorted(cuts, rows, side="right") for rows in pairs)
            tied = np.append(earlier, later)[np.tile(earlier != later, 2)]
            lengths = np.diff([0, *cuts, len(steps)]).astype(float)
            lengths[tied] = np.inf
            if np.isinf(lengths[loose := int(lengths.argmin())]):
                break
            steps = steps.copy()
            start, stop = [0, *cuts, len(steps)][loose : loose + 2]
            steps[start:stop] = steps[start - 1 if start else stop]
            cuts = np.flatnonzero(steps[1:] != steps[:-1]) + 1
        return self if steps is self.steps else replace(self, steps=steps)

    def columns(self, curves: Real, families: Indices, parts: int) -> tuple[Real, Real]:
        """(M, J) the curves and then a unit step at each cut, and their (parts, J) prior sizes."""
        sizes = self.sizes[:parts, families]
        if not (len(self.cuts) and len(families)):
            return curves, sizes
        # The longest stretch keeps its gain.
        edges = np.concatenate([[0], self.cuts, [len(curves)]])
        steps = (np.arange(len(curves))[:, None] >= self.cuts).astype(float)
        steps -= steps[edges[np.diff(edges).argmax()]].copy()
        return np.hstack([curves, steps]), np.hstack([sizes, np.ones((parts, len(self.cuts)))])

    def updated(self, columns: Real, families: Indices, found: Real, variances: Real) -> Self:
        """From the (parts, J) coefficients of `columns`, and their variances over the prior's.

        Those of the curves replace the drift, and those of the cuts correct the steps.
        """
        parts, count = len(found), len(families)
        if not count:
            return self
        joined, old = np.array([1, 1j])[:parts] @ found, self.sizes[:parts]
        is_in = families[:, None] == np.arange(old.shape[1])
        shown, used = found[:, :count] ** 2 @ is_in, (1 - variances[:, :count]) @ is_in
        sizes = self.sizes.copy()
        sizes[:parts] = np.where(used > 1e-9, np.sqrt(shown / np.maximum(used, 1e-9)), old)
        drift, steps = columns[:, :count] @ joined[:count], self.steps
        if len(cuts := self.cuts):
            # Linearising holds for small changes only.
            change = joined[count:] / np.maximum(np.abs(joined[count:]), 1)
            steps = steps + np.sum(columns[:, count:] * change, axis=1)
            jumps = np.log(np.exp(steps[cuts] - steps[cuts - 1]))  # a whole turn is no step
            jumps = np.array([jumps.real, jumps.imag])[:parts]
            evidence = np.sum(jumps**2 / np.maximum(variances[:, count:], 1e-30), axis=0)
            if evidence.min() < _KEPT:
                steps = _merged(steps, cuts, int(evidence.argmin()))
        return type(self)(drift, steps, np.clip(sizes, _LEAST_SIZE, _LARGEST_SIZES))


def _merged(steps: Complex, cuts: Indices, index: int) -> Complex:
    """Without one cut. The longer of its two stretches gives the gain of both."""
    left, cut, right = np.concatenate([[0], cuts, [len(steps)]])[index : index + 3]
    merged = steps.copy()
    merged[left:right] = steps[cut - 1 if cut - left > right - cut else cut]
    return merged


def drift_curves(times: Indices, epochs: Indices | None) -> tuple[Real, Indices]:
    """(M, J) curves of mean 0, and each one's family: ramp, bend, random walk or resume."""
    if epochs is None:
        return np.zeros((len(times), 0)), np.zeros(0, dtype=np.intp)
    time = (times - times[0])[:, None] / max(times[-1] - times[0], 1)
    # The last bound is for memory.
    harmonic = np.arange(1, min(len(times) // 12, 16, 400_000 // len(times)) + 1)
    angles = (np.pi * harmonic * time).astype(np.float32)
    families = [
        time,
        np.sin(angles) / harmonic**2,
        np.cos(angles) / harmonic,
        epochs[:, None] >= epochs[1:][epochs[1:] != epochs[:-1]],
    ]
    curves = np.hstack(families)
    sizes = [family.shape[1] for family in families]
    return curves - curves.mean(axis=0), np.repeat(np.arange(len(families)), sizes)


def first_gain(values: Complex | Real, pairs: tuple[Indices, Indices], times: Indices) -> Gain:
    """A start that copes with whole turns: the rate at which repeated patterns change, if clear."""
    usable = values[pairs[0]] * values[pairs[1]] != 0
    earlier, later, gain = pairs[0][usable], pairs[1][usable], Gain.steady(len(values))
    if len(later) < 6:
        return gain
    waits, changes = times[later] - times[earlier], np.log(values[later] / values[earlier] + 0j)
    near = waits <= max(2 * np.sort(waits)[5], np.median(waits))
    waits, changes = waits[near], changes[near]
    # Whole turns hide between two readings, so the rate is sought that suits all waits. Of rates
    # that suit them alike, the slowest wins.
    grid = np.pi * np.linspace(-1, 1, 16 * min(waits.max(), 64) + 1)
    agreement = np.cos(changes.imag[:256] - np.outer(grid, waits[:256])).sum(axis=1)
    turn = grid[np.argmax(agreement - 0.5 * np.abs(grid) ** 0.5)]
    rates = 1j * turn + np.log(np.exp(changes - 1j * turn * waits)) / waits
    rate = complex(median(rates))
    # The median of n values errs by about twice their median deviation over √n.
    clear = abs(rate) > 3 * 2 * np.median(np.abs(rates - rate)) / np.sqrt(len(rates))
    clear &= np.median(np.abs(rates - rate) * waits) < 0.7
    ramp, sizes = clear * rate * np.ptp(times), gain.sizes.copy()
    sizes[:, 0] = np.maximum(sizes[:, 0], np.abs([ramp.real, ramp.imag]))
    return Gain(clear * rate * (times - times.mean()), gain.steps, sizes)


def find_steps(
    values: Complex | Real, predicted: Complex | Real, variance: Real, gain: Gain
) -> Gain:
    """Move each step to where it fits best, and add stretches that have a gain of their own.

    `predicted` is each reading's sum as the others give it, and `variance` that of its residual.
    """
    parts, smooth = len(variance), np.exp(gain.drift) * predicted

    def costs(steps: Complex | complex, rows: slice = slice(None)) -> Real:
        """Each reading's χ², of which an outlier pays only so much."""
        errors = residuals(values[rows], np.exp(steps) * smooth[rows], variance[0, rows])
        return np.asarray(
            np.sum(errors**2 / variance[:, rows], axis=0).clip(0, 1.5 * OUTLIER[parts])
        )

    steps, edges = gain.steps.copy(), [0, *gain.cuts, len(values)]
    for index in range(1, len(edges) - 1):
        rows = slice(edges[index - 1], edges[index + 1])
        old, new = steps[rows.start], steps[rows.stop - 1]
        place = int(np.append(0, np.cumsum(costs(old, rows) - costs(new, rows))).argmin())
        edges[index] = rows.start + place
        steps[rows] = np.where(np.arange(rows.stop - rows.start) < place, old, new)
    for _ in range(3 * (len(edges) < _MOST_STEPS)):
        if not (change := _likeliest_change(values, np.exp(steps) * smooth, variance)):
            break
        saved = np.append(0, np.cumsum(costs(steps) - costs(steps + change)))
        best = saved - np.minimum.accumulate(saved)
        if best[stop := best.argmax()] < _FOUND:
            break
        steps[saved[:stop].argmin() : stop] += change
    return replace(gain, steps=steps) if (steps != gain.steps).any() else gain


def _likeliest_change(values: Complex | Real, expected: Matrix, variance: Real) -> complex:
    """The log of the gain that some window of readings most clearly asks for, or 0."""
    errors, weights = residuals(values, expected, variance[0]), np.abs(expected) ** 2 / variance
    scores = np.sqrt(weights) * np.clip(errors / np.sqrt(variance), -4, 4)
    totals = np.zeros((2, len(variance), len(values) + 1))
    np.cumsum([scores, weights], axis=-1, out=totals[..., 1:])
    best, window, size = _FOUND * 0.75, slice(0), 4
    while size < len(values):
        score, information = totals[..., size:] - totals[..., :-size]
        # The 1 is the prior of a step. Without it, any surprise in a weak sum would be one.
        evidence = np.sum(score**2 / (information + 1e-9 * totals[1, :, -1:] + 1), axis=0)
        if evidence[start := evidence.argmax()] > best:
            best, window = evidence[start], slice(start, start + size)
        size *= 3
    if not window.stop:
        return 0
    weight = weights.min(axis=0)[window]
    ratios = values[window] / np.where(expected[window] == 0, 1, expected[window])
    # The ratio that the most others agree with, and then the mean of those near it.
    some = ratios[np.argsort(-weight)[:32], None]
    typical = some[np.log1p(weight * np.abs(ratios - some) ** 2 / 4).sum(axis=1).argmin()]
    shares = weight / (1 + weight * np.abs(ratios - typical) ** 2 / 4) + 1e-300
    ratio = complex(shares @ ratios / shares.sum())
    return complex(np.log(np.clip(abs(ratio), 1e-3, 1e3)), np.angle(ratio) * (len(variance) - 1))
