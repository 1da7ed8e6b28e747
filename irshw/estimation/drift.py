"""Separate drift from patterns: value = gain(time) · mean[pattern] + noise.

Only repeated patterns reveal the gain. Its logarithm is a sum of four kinds of curve, and the
readings decide how large each kind may be (evidence maximisation, MacKay 1992). So a steady bench
pays next to nothing for the tracking, and a restless one is followed closely.
"""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Indices, Real
from irshw.estimation.noise import NOISE_FLOOR

LARGEST_DRIFT = (0.2, 10.0)
"""The most that the prior expects, in nepers and radians. Clear readings overrule it."""

_MOST_HARMONICS = 32
_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Tracked:
    """Readings without their drift, as they would be at the time of the last one."""

    means: Complex
    """(G,) each distinct pattern's value."""
    weights: Real
    """(G,) how many readings each mean is worth."""
    log_gain: Complex
    """(M,) the drift: gain in nepers + j·phase in radians."""
    noise: float
    """Rms of the real part of one reading's noise. NaN if nothing was repeated."""
    freedom: float
    """The degrees of freedom behind `noise`."""
    drift_errors: Complex
    """(G, J) times J standard normal draws gives the error that drift leaves in `means`."""
    parts: Complex
    """(1, j) for complex readings, (1,) for amplitudes."""

    def peak_to_peak(self) -> tuple[float | None, float | None]:
        """The drift of the gain in dB and of the phase in degrees, where the readings tell."""
        if not self.freedom:
            return None, None
        gain_db = float(20 * np.log10(np.e) * np.ptp(self.log_gain.real))
        phase_deg = float(np.degrees(np.ptp(self.log_gain.imag)))
        return gain_db, phase_deg if len(self.parts) == 2 else None

    def redraw(self, rng: np.random.Generator) -> Complex:
        """The means as another run might have found them."""
        noise = rng.standard_normal((len(self.means), len(self.parts))) @ self.parts
        drift = self.drift_errors @ rng.standard_normal(self.drift_errors.shape[1])
        return np.asarray(self.means + self.noise * noise / np.sqrt(self.weights) + drift)


def track(values: Complex | Real, labels: Indices, epochs: Indices) -> Tracked:
    """Fit complex readings or real amplitudes. `labels` numbers their patterns from 0."""
    parts = np.array([1, 1j] if np.iscomplexobj(values) else [1], dtype=np.complex128)
    averager = _Averager(labels)
    repeats = len(values) - averager.count
    scale = float(np.sqrt(np.mean(np.abs(values) ** 2)))
    scaled = np.asarray(values / (scale or 1), dtype=np.complex128)
    curves, kinds = drift_curves(epochs, min(repeats // 3, _MOST_HARMONICS), np.arange(len(values)))
    priors = [CurvePrior(kinds, largest) for largest in LARGEST_DRIFT[: len(parts)]]
    log_gain = np.zeros(len(values), dtype=np.complex128)
    variance, freedom = np.nan, 0.0
    if repeats:
        log_gain += 1j * _unwrapped_phase(scaled, labels)
        variance = _variance(averager.residual(scaled, log_gain)[0], repeats * len(parts))
    for _ in range(_ITERATIONS if repeats > 1 else 0):
        residual, level = averager.residual(scaled, log_gain)
        slopes = level[:, None] * (curves - averager.mean(curves, log_gain).real[labels])
        target = residual + level * (log_gain - averager.mean(log_gain, log_gain)[labels])
        gram, pull = slopes.T @ slopes, slopes.T @ target
        shape = (
            np.array(
                [
                    p.solve(gram, (pull / u).real, variance)
                    for p, u in zip(priors, parts, strict=True)
                ]
            ).T
            @ parts
        )
        freedom = repeats * len(parts) - sum(prior.used for prior in priors)
        variance = _variance(target - slopes @ shape, freedom)
        change = curves @ shape - log_gain
        log_gain += change / max(1, np.abs(change).max())  # Linearising holds for small steps.
        if np.abs(level * change).max() < 0.01 * np.sqrt(variance):
            break
    means = scale * averager.mean(scaled * np.exp(-log_gain), log_gain)
    spread = np.hstack([u * p.spread for p, u in zip(priors, parts, strict=True)])
    errors = means[:, None] * (averager.mean(curves, log_gain) @ spread)
    noise = scale * float(np.sqrt(variance))
    return Tracked(means, averager.weights(log_gain), log_gain, noise, freedom, errors, parts)


class _Averager:
    """Means over the readings of each pattern, weighted by the gain that they had."""

    def __init__(self, labels: Indices) -> None:
        self.labels = labels
        self.count = int(labels.max()) + 1
        self._order = np.argsort(labels, kind="stable")
        self._starts = np.searchsorted(labels[self._order], np.arange(self.count))

    def weights(self, log_gain: Complex) -> Real:
        return np.asarray(np.bincount(self.labels, np.exp(2 * log_gain.real)), dtype=np.float64)

    def mean(self, values: Complex | Real, log_gain: Complex) -> Complex:
        share = np.exp(2 * log_gain.real) / self.weights(log_gain)[self.labels]
        return np.asarray(np.add.reduceat((values.T * share).T[self._order], self._starts))

    def residual(self, values: Complex, log_gain: Complex) -> tuple[Complex, Real]:
        """Each reading's residual, turned so that gain errors are real, and its fitted level."""
        fitted = np.exp(log_gain) * self.mean(values * np.exp(-log_gain), log_gain)[self.labels]
        return (values - fitted) * np.exp(-1j * np.angle(fitted)), np.abs(fitted)


class CurvePrior:
    """How large each kind of curve is in the gain, or in the phase. Every solve refines that."""

    def __init__(self, kinds: Indices, largest: float) -> None:
        self._kinds = kinds
        self._largest = largest
        self._size = np.full(len(kinds), 0.2)
        self.spread: Real = np.zeros((len(kinds), 0))
        """A square root of the coefficients' covariance."""
        self.used = 0.0
        """The degrees of freedom that the last solve took from the readings."""

    def solve(self, gram: Real, pull: Real, variance: float) -> Real:
        strength, axes = np.linalg.eigh(gram * np.outer(self._size, self._size) / variance)
        strength = np.maximum(strength, 0)
        self.spread = self._size[:, None] * axes / np.sqrt(1 + strength)
        coefficients = self.spread @ (self.spread.T @ pull) / variance
        used = np.bincount(self._kinds, axes**2 @ (strength / (1 + strength)))
        energy = np.bincount(self._kinds, coefficients**2)
        size = np.sqrt(energy / np.maximum(used, 1e-30))
        self._size = np.clip(size, 1e-8, self._largest)[self._kinds]
        self.used = float(used.sum())
        return np.asarray(coefficients)


def _variance(residual: Complex, freedom: float) -> float:
    return max(float(np.vdot(residual, residual).real) / max(freedom, 1), NOISE_FLOOR**2)


def drift_curves(epochs: Indices, harmonics: int, times: Indices) -> tuple[Real, Indices]:
    """(M, J) curves that end at 0, and each one's kind: ramp, bend, random walk or step."""
    time = (times - times[0])[:, None] / max(np.ptp(times), 1)
    harmonic = np.arange(1, harmonics + 1)
    families = [
        time,
        np.sin(np.pi * harmonic * time) / harmonic**2,
        np.cos(np.pi * harmonic * time) / harmonic,
        epochs[:, None] >= np.unique(epochs)[1:],
    ]
    curves = np.hstack(families)
    kinds = np.repeat(np.arange(len(families)), [family.shape[1] for family in families])
    return curves - curves[-1], kinds


def _unwrapped_phase(values: Complex, labels: Indices) -> Real:
    """A start for the fit that copes with whole turns, if one pattern is clear enough to follow."""
    energy = np.bincount(labels, np.abs(values) ** 2) * (np.bincount(labels) > 3)
    times = np.flatnonzero(labels == energy.argmax())
    seen = values[times]
    steady = abs(np.vdot(seen[:-1], seen[1:])) > 0.85 * np.vdot(seen[1:], seen[1:]).real
    if not (energy.any() and steady):
        return np.zeros(len(values))
    phase = np.unwrap(np.angle(seen))
    return np.asarray(np.interp(np.arange(len(values)), times, phase - phase[-1]))
