"""What is known of a channel, with an independent Gaussian error for each group.

sum = centre + Σ h[n] · table[state[n]],    h[n] ~ N(prior_mean[n], prior_variance[n]) at first
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from irshw.arrays import Complex, Real, States, times
from irshw.estimation.ridge import Matrix
from irshw.estimation.verdict import loss_db
from irshw.solvers import solve


@dataclass(frozen=True, eq=False)
class Posterior:
    """It is turned so that the sum of `best` is real: Re h lies along the beam, Im h across it."""

    table: Matrix
    best: States
    centre: complex
    """The sum, averaged over all patterns."""
    h: Complex
    variance: Real
    """The mean |δ|² of each h's error δ."""
    pseudo_variance: Complex
    """The mean δ², which tells how the error is shared between directions."""
    prior_mean: Complex
    prior_variance: Real
    """Of each part of h."""

    @classmethod
    def before_readings(
        cls, table: Matrix, best: States, level: float, h: Complex, variance: Real
    ) -> Self:
        """`best` has the amplitude `level`, and each part of h has the given variance."""
        centre = complex(level - table[best] @ h)
        return cls(table, best, centre, h, 2 * variance, np.zeros_like(h), h, variance)

    def sums(self, patterns: States) -> Complex:
        return np.asarray(self.centre + times(self.table[patterns], self.h))

    def level(self, pattern: States) -> float:
        """One pattern's amplitude."""
        return float(abs(self.centre + self.table[pattern] @ self.h))

    @property
    def along(self) -> Real:
        """The variance of each Re h."""
        return np.asarray((self.variance + self.pseudo_variance.real) / 2)

    @property
    def unknown_share(self) -> float:
        """Of the groups' power."""
        unknown = self.variance.sum()
        return float(unknown / (unknown + np.vdot(self.h, self.h).real))

    def scaled(self, gain: complex) -> Self:
        return replace(
            self,
            centre=self.centre * gain,
            h=self.h * gain,
            variance=self.variance * abs(gain) ** 2,
            pseudo_variance=self.pseudo_variance * gain**2,
            prior_mean=self.prior_mean * gain,
            prior_variance=self.prior_variance * abs(gain) ** 2,
        )

    def aimed(self) -> Self:
        """With `best` solved for."""
        beam = solve(self.centre, self.h, self.table)
        turned = self.scaled(np.exp(-1j * np.angle(beam.channel)))
        return replace(turned, best=beam.states.astype(np.uint8))

    def loss_db(self) -> float:
        """How much stronger the beam is expected to be, in its present phase, if h were known."""
        return loss_db(
            self.table, self.best, self.centre, self.h, self.variance, self.pseudo_variance
        )
