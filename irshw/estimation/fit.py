"""The robust fit of one channel to readings of any patterns.

    reading[m] = gain[m] · (centre + Σ h[n] · table[state[m, n]] + misfit[pattern]) + noise[m]
    h[n] ~ N(prior mean, prior variance)

The misfit is what the sum cannot describe, such as coupling. Unlike noise, it does not average out
when a pattern is repeated. Two steps alternate, as in expectation propagation (Minka 2001):

1. Each reading is compared with its prediction from all the others. That gives the noise, the
   outliers (noise.py) and the gain over time (gain.py).
2. A ridge regression fits the corrected readings, and predicts each pattern from the others.

Amplitudes are fitted by Gauss-Newton steps: each gets the phase that the last fit gave it.
"""

from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex, Real, States, times
from irshw.estimation.design import Design, single
from irshw.estimation.gain import Clock, Gain, follow_gain, steady_drift
from irshw.estimation.noise import (
    FEWEST_REPEATS,
    MEDIAN_SQUARE,
    NOISE_FLOOR,
    OUTLIER,
    Flags,
    Noise,
    Screening,
    median,
    residuals,
    rounding,
    screen,
)
from irshw.estimation.quality import exceeds_noise
from irshw.estimation.ridge import LARGEST_FACTORISED, ridge
from irshw.estimation.waves.prior import Prior

_MOST_ITERATIONS = 24
_SETTLED = 0.1
"""It stops once fitted values move by this share of a reading's variance, and noise by a tenth."""
_DAMPING = 0.75
"""Two readings of one pattern each blame the other's gain, so a full step would overshoot."""
_LOPSIDED = 3.0
"""From this ratio of the noise along and across readings, it pays to weigh the two apart."""
_MOST_ENTRIES_APART = 5 * 10**7
"""Weighing them apart takes four times the memory, so the largest surfaces do without."""
_AMPLE = 16
"""With this many patterns for each group, the errors are small however they are weighed."""
_NO_WEIGHT = 1e-6
"""For a pattern with no usable reading, which is still predicted. Readings have an rms near 1."""
_FAINTEST = 0.1
"""The least prior variance, over that of an estimate. Readings cannot tell less from none."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The channel on the centred table, at the gain with which the run ended."""

    centre: complex
    h: Complex
    variance: Real
    """(G,) the mean |δ|² of each h's error δ."""
    pseudo_variance: Complex
    """(G,) the mean δ², which tells how the error is shared between directions."""
    prior_mean: Complex
    prior_variance: float
    """The mean |h − prior mean|² that the readings suggest."""
    base_variance: float
    """Of the all-zero pattern's sum."""
    noise: Noise
    misfit: float
    """The variance of each real part of the misfit."""
    gain: Gain
    """Of each reading."""
    outliers: Flags
    predicted: Complex | Real
    """(M,) each reading as predicted from all the others."""
    spread: Real
    """(parts, M) the variance of a reading about that."""
    held_out: Complex | Real
    """(M,) each reading as predicted from the readings of other patterns alone."""

    def spread_over(self, used: Flags) -> "Fit":
        """For a longer run, of which the readings `used` were fitted. Others copy a neighbour."""
        before = np.maximum(np.cumsum(used) - 1, 0)
        drift = np.interp(np.arange(len(used)), np.flatnonzero(used), self.gain.drift)
        return replace(
            self,
            gain=Gain(drift, self.gain.steps[before]),
            outliers=self.outliers[before] & used,
            predicted=self.predicted[before],
            spread=np.where(used, self.spread[:, before], np.inf),
            held_out=self.held_out[before],
        )


def robust_fit(
    patterns: States,
    values: Complex | Real,
    gamma: Complex,
    *,
    clock: Clock | None = None,
    prior: Prior | None = None,
    start: tuple[complex, Complex] | None = None,
) -> Fit:
    """Fit (M, G) patterns to M complex readings or real amplitudes, in the order taken.

    Amplitudes give a local fit near `start`, a centre and h, or else near the prior. With neither
    they are fitted in phase, as the real part of the sum. Without a `clock` the gain is constant.
    """
    unit = float(np.median(np.abs(values)) or np.abs(values).max()) or 1.0
    design = Design(patterns, gamma)
    state = _State(design, values / unit)
    if prior is not None:
        state.prior_mean[1:] = design.coefficients(prior.centre, prior.mean)[1:] / unit
        # The readings that the waves were fitted to would understate what the waves miss.
        state.least_variance = prior.variance * abs(design.scale / unit) ** 2
        start = prior.centre, prior.start
    if start is not None and state.parts == 1:
        state.start_at(design.coefficients(*start) / unit)
    elif clock:
        state.gain = steady_drift(state.values, design.labels, clock.times)
        state.start_plainly()
    for iteration in range(_MOST_ITERATIONS):
        before = state.screening
        state.screen()
        if clock:
            state.follow_gain(clock, _DAMPING if iteration > 1 else 1.0)
        moved = state.regress()
        if iteration > 1 and moved < _SETTLED and _alike(before, state.screening):
            break
    state.screen()
    if state.tie_noise():
        for _ in range(2):
            state.screen()
            state.regress()
        state.screen()
    return state.result(unit)


def _alike(one: Screening, other: Screening) -> bool:
    change = np.abs(np.mean(np.log(one.variance / other.variance)))
    return bool(change < 0.1 and np.mean(one.outliers != other.outliers) < 0.004)


class _State:
    """The iteration. Arrays of shape (parts, ...) hold the parts along and across a direction."""

    def __init__(self, design: Design, values: Complex | Real) -> None:
        self.design, self.values = design, values
        self.parts = 2 if np.iscomplexobj(values) else 1
        self.in_phase = self.parts == 1
        self.gain = Gain.steady(len(values))
        self.misfit = self.least_variance = 0.0
        self._coarse, self._tied = rounding(values), False
        self._repeated = np.bincount(design.labels)[design.labels] > 1
        features = design.features
        self._energy = float(np.vdot(features[:, 1:], features[:, 1:]).real) / len(features) + 1e-9
        self.prior_mean = np.zeros(features.shape[1], dtype=np.complex128)
        self._row_variance = np.zeros((self.parts, len(features)))
        self.start_plainly()

    def start_plainly(self) -> None:
        """Predict each reading by the median of its pattern, or else by that of all patterns."""
        labels, steady = self.design.labels, self.values / self._factor()
        counts = np.bincount(labels)
        order = np.argsort(labels, kind="stable")
        typical = steady[order[np.cumsum(counts) - 1]]
        for label in np.flatnonzero(counts > 2):
            typical[label] = median(steady[labels == label])
        centre = median(typical)
        spread = max(float(np.median(np.abs(typical - centre) ** 2)) * 1.5, NOISE_FLOOR**2)
        repeated = (counts > 2)[labels]
        self.predicted = np.where(repeated, typical[labels], centre)
        self.uncertainty = np.tile(np.where(repeated, 0, spread / self.parts), (self.parts, 1))
        self.borrowed = repeated / counts[labels]
        self.coefficients = self.prior_mean + 0
        self.coefficients[0] = centre
        self.fitted = np.append(typical, centre).astype(np.complex128)
        self.prior_variance = spread / self._energy
        noise = Noise(max(0.03 * spread, NOISE_FLOOR**2))
        self.screening = Screening(noise, 1.0, self.uncertainty + noise.floor, counts[labels] < 0)

    def start_at(self, coefficients: Complex) -> None:
        self.in_phase, self.coefficients = False, coefficients
        self.fitted = times(self.design.features, coefficients)
        self.predicted = np.abs(self.fitted)[self.design.labels]
        self.uncertainty, self.borrowed = 0 * self.uncertainty, 0 * self.borrowed
        remainder = np.mean(np.abs(coefficients - self.prior_mean)[1:] ** 2)
        self.prior_variance = float(remainder) or self.prior_variance

    def screen(self) -> None:
        factor = self._factor()
        self.screening = screen(
            self.values,
            factor * self.predicted,
            np.abs(factor) ** 2 * self.uncertainty,
            self.screening.noise,
            borrowed=self.borrowed,
            leverage=self.gain.leverage,
            coarse=self._coarse,
            tied=self._tied,
        )

    def tie_noise(self) -> bool:
        """Take all misses for noise, if the repeats are too few to show that they are more."""
        labels, screening = self.design.labels, self.screening
        repeats = len(labels) - labels.max() - 1
        noise = float(screening.noise.variance(np.abs(self.predicted) ** 2, self.parts).mean())
        total = (noise + self.misfit) * screening.inflation
        spare = max(len(labels) - repeats - self.design.features.shape[1], 4)
        freedom = self.parts * spare, noise, self.parts * max(repeats, 1)
        if repeats < FEWEST_REPEATS or exceeds_noise(total, *freedom):
            return False
        self._tied, self.misfit = True, 0.0
        return True

    def follow_gain(self, clock: Clock, damping: float) -> None:
        old = self.gain
        new = follow_gain(self.values, self.predicted, self.screening.variance, old, clock)
        if new.drift.any() and np.array_equal(new.cuts, old.cuts):
            drift = old.drift + damping * (new.drift - old.drift)
            new = replace(new, drift=drift, steps=old.steps + damping * (new.steps - old.steps))
        self.gain = new
        # Repeats that the drift has used up cannot tell noise from misfit as well.
        spare = np.sum(self._repeated * (1 - np.atleast_2d(new.leverage).mean(axis=0)))
        self._tied |= bool(spare < FEWEST_REPEATS)
        self.misfit *= not self._tied
        if damping == 1 or not np.array_equal(new.cuts, old.cuts):
            self.screen()
        # A constant gain belongs to the channel.
        constant = complex(median(new.drift + new.steps))
        self.gain = replace(new, steps=new.steps - constant)

    def regress(self) -> float:
        """Fit the readings as they now stand. Returns how far that moved the fitted values."""
        labels, factor, rows = self.design.labels, self._factor(), len(self.fitted)
        steady, fitted = self.values / factor, self.fitted[labels]
        power = np.abs(self.predicted) ** 2 + self.uncertainty.sum(axis=0)
        variance = self.screening.noise.variance(power * np.abs(factor) ** 2, self.parts)
        variance = variance / np.abs(factor) ** 2 + self.gain.variance * power
        apart = self.parts == 1 or self._is_lopsided(variance)
        turns = np.ones(rows, dtype=np.complex128)
        if apart and not self.in_phase:
            turns = np.exp(1j * np.angle(self.fitted))
        if self.parts == 1:
            targets = steady[None].real
        elif apart:
            targets = residuals(steady, fitted, variance[0])
            targets[0] += np.abs(fitted)
        else:
            targets, variance = np.array([steady.real, steady.imag]), variance.mean(axis=0)[None]
        weights = np.broadcast_to(~self.screening.outliers / variance, targets.shape)
        total = np.array([np.bincount(labels, part, rows) for part in weights])
        sums = np.array([np.bincount(labels, part, rows) for part in weights * targets])
        own = 1 / (total + _NO_WEIGHT)
        means = (sums + _NO_WEIGHT * _split(self.fitted / turns)[: self.parts]) * own
        self._learn_misfit(own)
        self._row_variance = own + self.misfit
        before = self.fitted
        self.misses, self.row_uncertainty = self._solve(means, turns if apart else None)
        self.fitted = times(self.design.features, self.coefficients)
        # A reading is predicted from the other patterns and from its own pattern's other readings.
        held_out = (means - self.misses)[:, labels]
        others = np.maximum(total[:, labels] - weights, 0) * self._repeated
        unsure = (self.row_uncertainty + self.misfit)[:, labels]
        kept = 1 / (1 + unsure * others)
        pull = (sums[:, labels] - weights * targets - others * held_out) * (others > 0)
        self.held_out = self._joined(held_out, turns[labels])
        self.predicted = self._joined(held_out + unsure * kept * pull, turns[labels])
        self.uncertainty, self.borrowed = unsure * kept**2, (unsure * kept) ** 2 * others / variance
        moved = _split((self.fitted - before) / turns)[: self.parts, labels]
        return float(np.mean(moved**2 / (variance + self.misfit)))

    def result(self, unit: float) -> Fit:
        gain, design, noise = self.gain, self.design, self.screening.noise
        latest = gain.latest if self.parts == 2 else gain.latest.real
        centre, h = design.channel(self.coefficients * unit * latest)
        scale = unit * latest / design.scale
        base = self.row_uncertainty[:, -1].sum() + design.unseen**2 * self.variance.sum()
        ending = float(np.sum(np.atleast_2d(gain.variance)[:, -1]))
        base += ending * abs(self.fitted[-1]) ** 2
        return Fit(
            complex(centre),
            h,
            self.variance * abs(scale) ** 2 + ending * np.abs(h) ** 2,
            self.pseudo_variance * scale**2,
            self.prior_mean[1:] * scale,
            self.prior_variance * abs(scale) ** 2,
            float(base) * abs(unit * latest) ** 2,
            replace(noise, floor=noise.floor * unit**2),
            self.misfit * abs(unit * latest) ** 2,
            replace(gain, steps=gain.steps - np.log(latest)),
            self.screening.outliers,
            unit * self._factor() * self.predicted,
            unit**2 * self.screening.variance,
            unit * self._factor() * self.held_out,
        )

    def _factor(self) -> Complex | Real:
        return self.gain.factor if self.parts == 2 else self.gain.factor.real

    def _joined(self, parts: Real, turns: Complex) -> Complex | Real:
        return np.asarray(parts[0] if self.parts == 1 else turns * (parts[0] + 1j * parts[1]))

    def _is_lopsided(self, variance: Real) -> bool:
        ratio = np.median((variance[0] + self.misfit) / (variance[1] + self.misfit))
        rows, columns = self.design.features.shape
        affordable = rows * columns <= _MOST_ENTRIES_APART and rows <= _AMPLE * max(columns, 64)
        return bool(affordable and max(ratio, 1 / ratio) > _LOPSIDED)

    def _learn_misfit(self, own: Real) -> None:
        """What the last fit left unexplained, beyond the noise `own` of each pattern's mean."""
        if self._tied or not self._row_variance.any() or self._repeated.sum() < FEWEST_REPEATS:
            return
        total = self._row_variance + self.row_uncertainty
        distance = self.misses**2 / total
        distance /= max(float(np.median(distance)) / MEDIAN_SQUARE, 1.0)
        usable = (self._row_variance < 0.1 / _NO_WEIGHT) & (own < 0.1 / _NO_WEIGHT)
        usable &= distance.sum(axis=0) < OUTLIER[self.parts]
        # Rows count by the share of their miss that is their own, and by how exact they are.
        share = (self._row_variance / total)[usable]
        weights = 1 / self._row_variance[usable] ** 2
        weights = np.minimum(weights, np.median(weights)) if len(weights) else weights
        if share.sum() < 2:
            return
        observed = (self.misses**2 / total * self._row_variance)[usable]
        excess = np.average(observed - own[usable], weights=weights * share)
        chance = np.average(own[usable], weights=weights * share) * np.sqrt(2 / share.sum())
        self.misfit = float(excess) if excess > 2 * chance else 0.0

    def _solve(self, means: Real, turns: Complex | None) -> tuple[Real, Real]:
        """Update the coefficients. Returns each row's leave-one-out miss and its uncertainty."""
        features, weights = self.design.features, 1 / self._row_variance
        mean = self._anchored_prior(means, weights, turns)
        prior = np.append(1.0, np.full(len(mean) - 1, self.prior_variance))
        expected = times(features, mean)
        if turns is None:
            targets = means[0] + 1j * means[1] - expected
            found = ridge(features, targets[:, None], weights[0] / 2, prior)
            change, self.variance = found.mean[:, 0], found.variance[1:]
            self.pseudo_variance = np.zeros_like(change[1:])
            misses, uncertainty = _split(found.misses[:, 0]), np.tile(found.uncertainty / 2, (2, 1))
        else:
            # The unknowns are the parts along and across the centre, whose errors differ most.
            frame = 1.0 if self.in_phase else np.exp(1j * np.angle(mean[0]))
            matrix = _real_form(features, frame / turns, self.parts, self.in_phase)
            columns = matrix.shape[1] // len(prior)
            targets = (means - _split(expected / turns)[: self.parts]).reshape(-1, 1)
            flat = weights.ravel()
            if self.parts == 1 and not self.in_phase:
                # Amplitudes leave a common phase free. A further row holds it where it is.
                held = np.append(0, self.coefficients[1:] / frame)
                row = np.append(-held.imag, held.real) / (np.linalg.norm(held) or 1)
                matrix = np.vstack([matrix, row.astype(matrix.dtype)])
                turned = np.append(0, mean[1:] / frame)
                targets = np.vstack([targets, -row @ np.append(turned.real, turned.imag)])
                flat = np.append(flat, np.median(flat) * len(flat))
            found = ridge(matrix, targets + 0j, flat, np.tile(prior / 2, columns))
            solved, variances = np.zeros((2, len(prior))), np.tile(prior / 2, (2, 1))
            solved[:columns] = found.mean.real.reshape(columns, -1)
            variances[:columns] = found.variance.reshape(columns, -1)
            change, self.variance = frame * (solved[0] + 1j * solved[1]), variances.sum(axis=0)[1:]
            self.pseudo_variance = frame**2 * (variances[0] - variances[1])[1:] + 0j
            misses = found.misses.real[: means.size].reshape(means.shape)
            uncertainty = found.uncertainty[: means.size].reshape(means.shape)
        self.coefficients = mean + change
        # The prior variance that makes the readings most likely (MacKay 1992).
        known = np.sum(1 - self.variance / prior[1:])
        suggested = np.sum(np.abs(change[1:]) ** 2) / max(known, 1e-9)
        faintest = _FAINTEST * 2 / np.minimum(weights, np.median(weights)).mean(axis=0).sum()
        least = max(faintest * len(prior) / self._energy, self.least_variance)
        self.prior_variance = float(max(suggested, least))
        return misses, uncertainty

    def _anchored_prior(self, means: Real, weights: Real, turns: Complex | None) -> Complex:
        """The prior mean. Complex readings settle its phase and size, as far as it is right."""
        mean = self.prior_mean.copy()
        if self.parts == 2 and mean.any():
            sums, weight = times(self.design.features, mean), weights.min(axis=0)
            weight = np.minimum(weight, np.median(weight))
            sums -= np.average(sums, weights=weight)
            values = (means[0] + 1j * means[1]) * (1 if turns is None else turns)
            mean *= np.vdot(weight * sums, values) / (np.vdot(weight * sums, sums).real or 1)
        mean[0] = self.coefficients[0]
        return mean


def _split(values: Complex) -> Real:
    return np.array([values.real, values.imag])


def _real_form(features: Complex | Real, turns: Complex, parts: int, in_phase: bool) -> Real:
    """Rows for the parts of turns · sum, and columns for those of the coefficients."""
    if in_phase and not np.iscomplexobj(features):
        return np.asarray(features.real)
    rows, columns = features.shape
    if min(parts * rows, 2 * columns) > LARGEST_FACTORISED:
        features, turns = single(features), single(turns)
    turned = features * turns[:, None]
    return np.block([[turned.real, -turned.imag], [turned.imag, turned.real]][:parts])
