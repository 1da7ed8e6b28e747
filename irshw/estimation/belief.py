"""A channel, sum = centre + Σ h·table[state], with each group's doubt."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from irshw.arrays import Complex, Real, States, times
from irshw.estimation.ridge import Matrix
from irshw.solvers import solve

STEADINESS = 3e-4
"""The least noise assumed, over the amplitude: that of a level rounded to 0.01 dB."""

_STRIDE = 0.025
"""How many groups a draw may change, over the beam's power in units of the leeway."""


@dataclass(frozen=True, eq=False)
class Belief:
    """It is turned so that the sum of `best` is real: Re h lies along the beam, Im h across it."""

    table: Matrix
    best: States
    centre: complex
    """The sum, averaged over all patterns."""
    h: Complex
    doubt: Real
    """The mean |δ|² of each h's error δ."""
    skew: Complex
    """The mean δ², which tells how the doubt is shared between directions."""
    prior: Complex
    """What was expected of h before the readings."""
    leeway: Real
    """The variance of each part of h about `prior`, before the readings."""
    noise: float
    """The variance of one amplitude, with what the model cannot explain."""

    @classmethod
    def before_readings(
        cls, table: Matrix, best: States, level: float, h: Complex, leeway: Real
    ) -> Self:
        """`best` has the amplitude `level`, and h is about as given."""
        centre = complex(level - table[best] @ h)
        return cls(table, best, centre, h, 2 * leeway, np.zeros_like(h), h, leeway, 0.0)

    def sums(self, patterns: States) -> Complex:
        return np.asarray(self.centre + times(self.table[patterns], self.h))

    def level(self, pattern: States) -> float:
        """One pattern's amplitude."""
        return float(abs(self.centre + self.table[pattern] @ self.h))

    def variance(self, factors: Complex) -> Real:
        """Of Re(h·factors), for factors of shape (J,) or (groups, J)."""
        skewed = (self.skew[:, None] * factors**2).real
        return np.asarray(np.maximum(self.doubt[:, None] * np.abs(factors) ** 2 + skewed, 0) / 2)

    @property
    def along(self) -> Real:
        """The variance of each Re h."""
        return np.asarray((self.doubt + self.skew.real) / 2)

    def scaled(self, gain: complex) -> Self:
        return replace(
            self,
            centre=self.centre * gain,
            h=self.h * gain,
            doubt=self.doubt * abs(gain) ** 2,
            skew=self.skew * gain**2,
            prior=self.prior * gain,
            leeway=self.leeway * abs(gain) ** 2,
        )

    def aimed(self) -> Self:
        """With `best` solved for."""
        beam = solve(self.centre, self.h, self.table)
        turned = self.scaled(np.exp(-1j * np.angle(beam.channel)))
        return replace(turned, best=beam.states.astype(np.uint8))

    def draw(self, turns: Real, boldness: float, rng: np.random.Generator) -> States:
        """Thompson sampling: each pattern is the best for one plausible channel.

        Its sum aims `turns` radians away from that of `best`. `boldness` scales the errors drawn.
        """
        spread = np.sqrt(self.doubt + np.sqrt(self.doubt**2 - np.abs(self.skew) ** 2)) / 2
        draws = rng.standard_normal((len(turns), 2 * len(self.h))).view(np.complex128)
        errors = spread * draws + self.skew / (4 * spread) * draws.conj()
        h = (self.h + boldness * errors) * np.exp(-1j * turns)[:, None]
        patterns = (h.astype(np.complex64)[..., None] * self.table).real.argmax(-1)
        # While the beam is weak, changing many groups would lose it, and the readings its phase.
        most = max(_STRIDE * self.level(self.best) ** 2 / self.leeway.mean(), 6)
        changed = (patterns != self.best).sum(axis=1, keepdims=True)
        undone = rng.random(patterns.shape) * changed > most
        return np.asarray(np.where(undone, self.best, patterns), dtype=np.uint8)

    def regret_db(self) -> float:
        """How much stronger the beam would be, in its present phase, with all doubt settled."""
        from scipy.special import ndtr

        change = self.table - self.table[self.best, None]
        spread = np.sqrt(self.variance(change) + 1e-60)
        z = np.maximum(-(self.h[:, None] * change).real, 0) / spread
        gains = spread * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
        return float(20 * np.log10(1 + gains.max(axis=1).sum() / max(self.level(self.best), 1e-30)))
