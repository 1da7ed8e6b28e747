"""How much each amplitude counts, given what is still unknown of the channel.

    variance of an amplitude = noise + radial + bending,    bending = blur² / (2·amplitude²)

The errors of the h move a sum along itself, with the variance `radial`, which the fit resolves.
They also move it across itself, with the variance `blur`, which bends the amplitude and counts as
noise. Variances are kept group by group, as in approximate message passing.
"""

from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex, Real, States, times
from irshw.estimation.climb.disturbance import Disturbance
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.noise import Flags
from irshw.estimation.ridge import Matrix

_ASIDE = 0.04
"""Variances by group are too small for sums that point aside. This share of the blur is added."""


@dataclass(frozen=True, eq=False)
class Offsets:
    """The patterns as offsets from the latest ones, whose sum is known far better than any h."""

    anchor: Matrix
    offsets: Matrix
    squares: Matrix

    @classmethod
    def of(cls, table: Matrix, patterns: States) -> "Offsets":
        offsets = table[patterns]
        anchor = offsets[-max(16, len(patterns) // 16) :].mean(axis=0)
        offsets -= anchor
        squares = np.abs(offsets)
        squares *= squares
        return cls(anchor, offsets, squares)

    def moments(self, posterior: Posterior, first: int = 0) -> tuple[Complex, Complex, Real, Real]:
        """From row `first` on: the sums, their views, and their variances along and across."""
        offsets, squares = self.offsets[first:], self.squares[first:]
        sums = posterior.centre + self.anchor @ posterior.h + times(offsets, posterior.h)
        views = np.exp(2j * np.angle(sums)) * np.isrealobj(offsets)
        total = times(squares, posterior.variance).real
        lopsided = (times(squares, posterior.pseudo_variance) * views.conj()).real
        radial = np.maximum(total + lopsided, 0) / 2
        return sums, views, radial, np.maximum(total - radial, 0)


def forecast(posterior: Posterior, design: Offsets, first: int) -> tuple[Real, Real]:
    """The amplitudes of new readings, and their variances."""
    sums, _, radial, blur = design.moments(posterior, first)
    power = np.abs(sums) ** 2 + blur
    return np.sqrt(power), radial + _bending(sums, blur, power)


def _bending(sums: Complex, blur: Real, power: Real) -> Real:
    """The variance that an error across the sum causes in its amplitude."""
    return np.asarray(blur**2 / (2 * power + 1e-30) + _ASIDE * blur * np.sin(np.angle(sums)) ** 2)


@dataclass(frozen=True, eq=False)
class Weighing:
    """What the posterior's variances mean for each reading."""

    sums: Complex
    views: Complex
    """exp(2j·phase) of the sum, or 0 for complex states, which show each h from all sides."""
    radial: Real
    """The variance of the sum along itself."""
    blur: Real
    """Its variance across itself, with the noise: the amplitude is about √(|sum|² + blur)."""
    bending: Real
    weights: Real
    """0 for a reading that is not used."""

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        disturbance: Disturbance,
        design: Offsets,
        amplitudes: Real,
        used: Flags,
    ) -> "Weighing":
        sums, views, radial, blur = design.moments(posterior)
        blur = blur + disturbance.floor / disturbance.factor**2
        bending = _bending(sums, blur, amplitudes**2 + blur)
        variance = disturbance.variance(np.sqrt(np.abs(sums) ** 2 + blur)) + bending
        return cls(sums, views, radial, blur, bending, used / variance)

    @property
    def worth(self) -> Real:
        """What a reading tells of one group is diluted by the errors of all the others."""
        return self.weights / (1 + self.weights * self.radial)


def with_variances(posterior: Posterior, design: Offsets, weighing: Weighing) -> Posterior:
    power = np.abs(weighing.sums) ** 2
    worth = power / (power + weighing.blur) * weighing.worth
    # Each group's 2×2 information matrix, as its trace and its lopsided part, is inverted.
    lopsided = times(design.squares.T, worth * weighing.views)
    trace = np.maximum(times(design.squares.T, worth).real, 1.000001 * np.abs(lopsided))
    trace += 2 / posterior.prior_variance
    determinant = (trace**2 - np.abs(lopsided) ** 2) / 4
    return replace(posterior, variance=trace / determinant, pseudo_variance=-lopsided / determinant)
