"""What rounds of power readings have taught, and how far to trust it.

Every round is forecast before it is fitted, so the checks cost no readings of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from irshw.arrays import Indices, Real, States, amplitudes
from irshw.estimation.climb.disturbance import Disturbance
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.climb.refit import refit
from irshw.estimation.climb.repeats import Repeats
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.method import Readings
from irshw.estimation.noise import MEDIAN_SQUARE, OUTLIER, rounding
from irshw.estimation.ridge import Matrix
from irshw.estimation.waves.prior import wave_prior
from irshw.surface.geometry import Layout

FEW_GROUPS = 32
"""Up to here readings are cheap, and a fit can be caught far from the truth."""
_ODD = 9
"""The squared distance from which a reading is taken again. Noise gets there once in 400."""
_WAVE_MARGIN = 1.5
"""On the variance about the waves, which were fitted to some of the same readings."""


@dataclass(frozen=True, eq=False)
class Climb:
    posterior: Posterior
    disturbance: Disturbance
    unit: float
    """The amplitude that counts as 1."""
    patterns: States
    levels: Real
    """(M,) the amplitudes read."""
    forecasts: Real
    """(M,) the amplitudes as predicted before their round, at a gain of 1. NaN in the opening."""
    starts: tuple[int, ...] = ()
    """The first reading of each round after the opening."""
    waves: int = 0
    """How many make up the posterior's prior."""

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def earlier(self) -> Indices:
        return DistinctRows(self.patterns).earlier()

    @property
    def steady(self) -> Real:
        """(M,) the amplitudes at a gain of 1."""
        return self.levels / self.disturbance.factor

    @classmethod
    def opening(cls, table: Matrix, readings: Readings) -> "Climb":
        """From readings of random patterns."""
        patterns, levels = readings.patterns, amplitudes(readings.values)
        squares = (levels - np.median(levels)) ** 2
        # So few readings tell their own scatter only roughly, hence the doubled limit.
        outliers = squares > 2 * OUTLIER[1] * np.median(squares) / MEDIAN_SQUARE
        outliers &= 4 * outliers.sum() <= len(levels)  # more are a dominant group's doing
        unit = float(levels[~outliers].max()) or 1.0
        levels, earlier = levels / unit, DistinctRows(patterns).earlier()
        noise = Repeats.of(levels, earlier, outliers).noise(np.ones(len(levels)), rounding(levels))
        usual = float(noise.variance(levels[~outliers] ** 2).mean())
        posterior = _first_posterior(table, patterns[~outliers], levels[~outliers], usual)
        mean, variance = (np.full(len(levels), f(levels[~outliers])) for f in (np.mean, np.var))
        disturbance = Disturbance.before_readings(noise).extended(mean, variance)
        disturbance = replace(disturbance, outliers=outliers)
        return cls(posterior, disturbance, unit, patterns, levels, levels * np.nan)

    def extended(self, readings: Readings, rng: np.random.Generator) -> "Climb":
        """With the readings that it has not seen, as one more round."""
        new = readings[len(self) :]
        climb = replace(
            self,
            patterns=readings.patterns,
            levels=np.append(self.levels, amplitudes(new.values) / self.unit),
            forecasts=np.append(self.forecasts, np.abs(self.posterior.sums(new.patterns))),
            starts=(*self.starts, len(self)),
        )._refitted(rng)
        disturbance = climb.disturbance
        if disturbance.floor > 3 * disturbance.noise.floor and len(self.posterior.h) <= FEW_GROUPS:
            return min(climb, climb._restarted(rng), key=Climb._misfit)
        return climb

    def suspects(self) -> list[int]:
        """Readings to take again: those that can confirm a step of the gain, then outliers."""
        earlier, outliers = self.earlier, self.disturbance.outliers
        later = np.flatnonzero(earlier >= 0)
        before, levels = earlier[later], self.levels * ~outliers
        cuts = self.disturbance.gain.cuts
        confirmed = Repeats.of(self.levels, earlier, outliers).confirmed(cuts)
        # The latest stretch is confirmed by any confirmed pattern, and the others by their own.
        witnesses = [
            int(
                start + levels[start:end].argmax()
                if end < len(self)
                else (levels * confirmed).argmax()
            )
            for start, end in pairwise([0, *cuts, len(self)])
            if not confirmed[start]
        ][::-1]
        doubted = (earlier < 0) & (outliers | (self.disturbance.misses(self.levels)[0] ** 2 > _ODD))
        if not self.starts:  # All that follows builds on the strongest reading.
            doubted[levels.argmax()] = True
        # Of two readings that contradict each other, a third tells which was right.
        doubted[later] = outliers[later] & outliers[before] & (earlier[before] < 0)
        doubted[before] = False
        return [*witnesses, *np.flatnonzero(doubted)[::-1].tolist()]

    def with_waves(self, layout: Layout, rng: np.random.Generator) -> "Climb":
        """With waves as its prior, if they explain its readings."""
        used, table = ~self.disturbance.outliers, self.posterior.table
        prior = wave_prior(self.patterns[used], self.steady[used] ** 2, layout, table)
        if prior is None:
            return self
        variance = np.full(layout.size, _WAVE_MARGIN * prior.variance / 2)
        posterior = Posterior.before_readings(table, self.posterior.best, 1, prior.mean, variance)
        posterior = replace(posterior, centre=prior.centre, h=prior.start).aimed()
        fresh = Disturbance.before_readings(self.disturbance.noise)
        climb = replace(self, posterior=posterior, disturbance=fresh, waves=prior.waves)
        return climb._refitted(rng)

    def _restarted(self, rng: np.random.Generator) -> "Climb":
        """Fitted again from a random channel."""
        noise, kept = self.disturbance.noise, ~self.disturbance.outliers
        table, levels = self.posterior.table, self.levels[kept] / self.levels[kept].max()
        posterior = _first_posterior(table, self.patterns[kept], levels, noise.floor)
        posterior = posterior.scaled(self.levels[kept].max())
        white = rng.standard_normal(2 * len(posterior.h)).view(np.complex128)
        h, centre = np.sqrt(posterior.prior_variance) * white, complex(self.levels[kept].mean())
        fresh = Disturbance.before_readings(noise).extended(
            np.full(len(self), centre.real), np.full(len(self), self.levels[kept].var())
        )
        climb = replace(self, posterior=replace(posterior, h=h, centre=centre), disturbance=fresh)
        return climb._refitted(rng)._refitted(rng)

    def _misfit(self) -> float:
        """Of the best nine tenths of the readings, with a price on each step of the gain."""
        fitted = np.abs(self.posterior.sums(self.patterns)) * self.disturbance.factor
        squares = np.sort((self.levels - fitted) ** 2)[: len(self) * 9 // 10]
        return float(squares.mean() * 2 ** len(self.disturbance.gain.cuts))

    def _refitted(self, rng: np.random.Generator) -> "Climb":
        posterior, disturbance = refit(
            self.posterior, self.disturbance, self.patterns, self.levels, self.earlier, rng
        )
        disturbance = disturbance.with_noise(self.levels, self.earlier)
        return replace(self, posterior=posterior, disturbance=disturbance)


def _first_posterior(table: Matrix, patterns: States, levels: Real, noise: float) -> Posterior:
    """The scatter of the amplitudes, of which the largest is 1, tells how strong groups are."""
    groups, best = patterns.shape[1], patterns[levels.argmax()]
    scatter = max(float(levels.var(ddof=1)) - noise, noise / 4)
    # Amplitudes vary by half the groups' power beside a strong centre, and by a quarter without.
    weakness = float(np.clip(2 * scatter / (levels.mean() ** 2 / 2 + scatter), 0, 1))
    variance = np.full(groups, scatter * (1 + weakness) / groups)
    posterior = Posterior.before_readings(table, best, 1.0, np.zeros(groups, complex), variance)
    # Without a strong centre, the strongest pattern owes its level to the groups.
    h = weakness * (1 - levels.mean() / 2) * table[best].conj().astype(np.complex128) / groups
    return replace(posterior, h=h, centre=complex(1 - table[best] @ h))
