"""The gain of the whole link over time, from readings and predictions of them.

    reading[m] = exp(drift[m] + steps[m]) · prediction[m] + noise

Both terms are in nepers + j·radians. The drift is a sum of smooth curves (see drift.py). The steps
are sudden and of any size: a bent cable makes one, and a passer-by makes two.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Indices, Real
from irshw.estimation.drift import LARGEST_DRIFT, CurvePrior, drift_curves
from irshw.estimation.noise import OUTLIER, median, residuals

SUDDEN = 0.1
"""A step of fewer nepers than this, about 1 dB or 6°, is reported as part of the drift."""

_STEP_EVIDENCE = 50.0
"""The χ² that a stretch with its own gain must explain: more than any two outliers can."""
_KEPT_EVIDENCE = 25.0
"""A step is dropped again once its size is within 5 standard errors of zero."""
_DRIFT_EVIDENCE = 6.0
"""Drift that explains a smaller χ² is taken for noise, so a steady bench pays nothing for it."""
_MOST_STEPS = 24
_SEARCHES = 3
"""Stretches added in one call. The next call has better predictions to go by."""
_CANDIDATES = 6
"""Gains that are tried in one search."""
_SHORTEST_BLOCK = 6
_READINGS_PER_HARMONIC = 12
_MOST_HARMONICS = 16
_EVIDENCE_PASSES = 4
_LARGEST_CHANGE = 2.0
"""In nepers. A larger one comes from predictions that are weaker than their own errors."""
_LASTING = 32
"""A gain that has held for this many readings is taken to last."""


class Clock(NamedTuple):
    """When each reading was taken."""

    times: Indices
    """Its place in the run."""
    epochs: Indices


@dataclass(frozen=True, eq=False)
class Gain:
    drift: Complex
    """(M,) the smooth part of its logarithm."""
    steps: Complex
    """(M,) the part that is constant between cuts."""
    variance: Real | float = 0.0
    """(parts, M) of the logarithm, about its mean over the run."""
    leverage: Real | float = 0.0
    """(parts, M) the share of each reading's own noise that went into the drift."""

    @classmethod
    def steady(cls, count: int) -> Self:
        return cls.of(np.zeros(count), np.zeros(count))

    @classmethod
    def of(cls, drift: ArrayLike, steps: ArrayLike) -> Self:
        return cls(np.asarray(drift, dtype=np.complex128), np.asarray(steps, dtype=np.complex128))

    @property
    def factor(self) -> Complex:
        return np.exp(self.drift + self.steps)

    @property
    def cuts(self) -> Indices:
        """The first reading after each step."""
        return np.flatnonzero(np.diff(self.steps)) + 1

    @property
    def sudden(self) -> tuple[int, ...]:
        """The cuts that are worth telling."""
        cuts = self.cuts
        ratios = np.exp(self.steps[cuts] - self.steps[cuts - 1])
        return tuple(cuts[np.abs(np.log(ratios)) > SUDDEN].tolist())

    @property
    def latest(self) -> complex:
        """The factor at the end of the run, leaving aside a step that may not last."""
        edges = np.concatenate([[0], self.cuts, [len(self.steps)]])
        lengths = np.diff(edges)
        lasting = edges[:-1][lengths >= min(_LASTING, lengths.max())][-1]
        return complex(np.exp(self.drift[-1] + self.steps[lasting]))

    def peak_to_peak(self) -> tuple[float, float]:
        """Of the smooth drift, in dB and in degrees."""
        nepers, radians = np.ptp(self.drift.real), np.ptp(self.drift.imag)
        return float(20 * np.log10(np.e) * nepers), float(np.degrees(radians))


def follow_gain(
    values: Complex | Real,
    predicted: Complex | Real,
    variance: Real,
    gain: Gain,
    clock: Clock,
) -> Gain:
    """Improve a gain. `predicted` is without gain, and `variance` is that of a `Screening`."""
    gain = found = find_steps(values, predicted, variance, gain)
    expected = _apply(gain.factor, predicted, values)
    misses = residuals(values, expected, variance[0])
    inliers = (misses**2 / variance).sum(axis=0) <= OUTLIER[len(misses)]
    level = np.maximum(np.abs(expected), 1e-30)
    log_gain = gain.drift + gain.steps
    targets = np.array([log_gain.real, log_gain.imag])[: len(misses)] + misses / level
    harmonics = min(len(values) // _READINGS_PER_HARMONIC, _MOST_HARMONICS)
    curves = drift_curves(clock.epochs, harmonics, clock.times)
    weights, cuts = inliers * level**2 / variance + 1e-9, gain.cuts
    while True:
        gain, evidence = _fit(targets, weights, *curves, cuts)
        if not len(cuts) or evidence.min() >= _KEPT_EVIDENCE:
            break
        cuts = np.delete(cuts, evidence.argmin())
    # Linearising holds for small changes only.
    excess = np.abs((gain.drift + gain.steps - log_gain).real).max()
    return gain if excess < _LARGEST_CHANGE else found


def repeat_pairs(values: Complex | Real, labels: Indices) -> tuple[Indices, Indices]:
    """Each reading that has a later one of the same pattern, and the next such. Neither is zero."""
    order = np.argsort(labels, kind="stable")
    repeats = (np.diff(labels[order]) == 0) & (values[order[1:]] * values[order[:-1]] != 0)
    return order[:-1][repeats], order[1:][repeats]


def steady_drift(values: Complex | Real, labels: Indices, times: Indices) -> Gain:
    """A start that copes with whole turns: the rate at which repeated patterns change, if clear.

    `labels` numbers the patterns.
    """
    earlier, later = repeat_pairs(values, labels)
    gain = Gain.steady(len(values))
    if len(later) < _SHORTEST_BLOCK:
        return gain
    waits = times[later] - times[earlier]
    near = waits <= 2 * np.median(waits)
    rates = (np.log(values[later] / values[earlier] + 0j) / waits)[near]
    rate = complex(median(rates))
    # The median of n values errs by about twice their median deviation over √n.
    clear = abs(rate) > 3 * 2 * np.median(np.abs(rates - rate)) / np.sqrt(len(rates))
    return replace(gain, drift=clear * rate * (times - times.mean()))


def find_steps(
    values: Complex | Real, predicted: Complex | Real, variance: Real, gain: Gain
) -> Gain:
    """Move each step to where it fits best, and add stretches that have a gain of their own."""
    smooth = _apply(np.exp(gain.drift), predicted, values)

    def costs(steps: Complex, rows: slice = slice(None)) -> Real:
        """Each reading's χ², of which an outlier pays only so much."""
        expected = _apply(np.exp(steps), smooth[rows], values)
        misses = residuals(values[rows], expected, variance[0, rows])
        total = sum(miss**2 / part for miss, part in zip(misses, variance[:, rows], strict=True))
        return np.asarray(np.minimum(total, OUTLIER[len(misses)]))

    steps, edges = gain.steps.copy(), [0, *gain.cuts, len(values)]
    for index in range(1, len(edges) - 1):
        rows = slice(edges[index - 1], edges[index + 1])
        old, new = steps[rows.start], steps[rows.stop - 1]
        place = int(np.append(0, np.cumsum(costs(old, rows) - costs(new, rows))).argmin())
        edges[index] = rows.start + place
        steps[rows] = np.where(np.arange(rows.stop - rows.start) < place, old, new)
    for _ in range(_SEARCHES):
        changes = _candidates(values, _apply(np.exp(steps), smooth, values), variance)
        if not len(changes) or np.count_nonzero(np.diff(steps)) >= _MOST_STEPS:
            break
        saved = np.cumsum(costs(steps) - costs(steps + changes[:, None]), axis=1)
        saved = np.pad(saved, ((0, 0), (1, 0)))
        best = saved - np.minimum.accumulate(saved, axis=1)
        which, stop = np.unravel_index(best.argmax(), best.shape)
        if best[which, stop] < _STEP_EVIDENCE:
            break
        steps[saved[which, :stop].argmin() : stop] += changes[which]
    return replace(gain, steps=steps)


def _apply(factor: Complex, predicted: Complex | Real, like: Complex | Real) -> Complex | Real:
    return (factor if np.iscomplexobj(like) else factor.real) * predicted


def _candidates(values: Complex | Real, expected: Complex | Real, variance: Real) -> Complex:
    """The logarithms of the gains that blocks of readings, short and long, most clearly ask for."""
    weights = np.abs(expected) ** 2 / variance
    ratios = values / np.where(expected == 0, 1, expected)
    found: list[Complex | Real] = [np.zeros(0)]
    evidence, size = [np.zeros(0)], _SHORTEST_BLOCK
    while size <= len(values):
        # Counted from the end, where a change is newest.
        blocks = np.arange(len(values) % size, len(values)).reshape(-1, size)
        ratio, weight = ratios[blocks], weights.min(axis=0)[blocks]
        typical = median(ratio, axis=1)
        for _ in range(2):
            share = weight / (1 + weight * np.abs(ratio - typical[:, None]) ** 2 / 4) + 1e-300
            typical = (share * ratio).sum(axis=1) / share.sum(axis=1)
        misses = residuals(typical, np.ones(len(typical)), 0.0)[..., None] ** 2 * weights[:, blocks]
        found.append(typical)
        evidence.append(np.minimum(misses.sum(axis=0), OUTLIER[len(misses)]).sum(axis=1))
        size *= 3
    scores = np.concatenate(evidence)
    best = np.argsort(-scores)[:_CANDIDATES]
    gains = np.concatenate(found)[best[scores[best] > _STEP_EVIDENCE / 4]]
    turn = np.angle(gains) * np.iscomplexobj(values)
    return np.asarray(np.log(np.clip(np.abs(gains), 1e-3, 1e3)) + 1j * turn)


def _fit(
    targets: Real, weights: Real, curves: Real, kinds: Indices, cuts: Indices
) -> tuple[Gain, Real]:
    """Regress on the curves and a free level for each stretch. Also gives each step's χ²."""
    starts = np.append(0, cuts)
    stretch = np.searchsorted(cuts, np.arange(len(curves)), side="right")
    drift, steps = np.zeros((2, len(curves)), dtype=np.complex128)
    evidence, variances = np.zeros(len(cuts)), []
    for part, (target, weight) in enumerate(zip(targets, weights, strict=True)):
        total = np.add.reduceat(weight, starts)
        means = np.add.reduceat(weight[:, None] * curves, starts) / total[:, None]
        levels = np.add.reduceat(weight * target, starts) / total
        centred = curves - means[stretch]
        weighted = weight * centred.T
        gram, pull = weighted @ centred, weighted @ (target - levels[stretch])
        prior = CurvePrior(kinds, LARGEST_DRIFT[part])
        for _ in range(_EVIDENCE_PASSES):
            coefficients = prior.solve(gram, pull, 1.0)
        if coefficients @ pull < _DRIFT_EVIDENCE:
            coefficients[:] = 0
        levels -= means @ coefficients
        unsure = np.sum((np.diff(means, axis=0) @ prior.spread) ** 2, axis=1)
        jumps = np.diff(levels)
        if part:  # A whole turn is no step.
            jumps = np.angle(np.exp(1j * jumps))
        evidence += jumps**2 / (1 / total[1:] + 1 / total[:-1] + unsure)
        drift += 1j**part * (curves @ coefficients)
        steps += 1j**part * levels[stretch]
        variances.append(np.sum((centred @ prior.spread) ** 2, axis=1))
    return Gain(drift, steps, np.array(variances), np.minimum(weights * variances, 0.9)), evidence
