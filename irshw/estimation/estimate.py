"""One explanation of the readings, from which `infer` starts and at which it ends.

h = prior mean + waves + remainder,    remainder ~ CN(0, variance)
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from irshw.arrays import Complex, Matrix, Real
from irshw.estimation.board import Board
from irshw.estimation.gain import Gain, first_gain
from irshw.estimation.noise import LEAST_NOISE, MEDIAN_SQUARE, Noise, median
from irshw.estimation.observations import Observations
from irshw.estimation.overload import Overload
from irshw.estimation.ridge import Moments
from irshw.estimation.waves.dictionary import Wave


@dataclass(frozen=True, eq=False)
class Estimate:
    centre: complex
    """The sum where the table is 0: on a centred table, its mean over all patterns."""
    remainder: Complex
    """(G,)"""
    variance: float
    moments: Moments
    """Of the errors of h."""
    noise: Noise
    waves: tuple[Wave, ...] = ()
    prior_mean: Complex | float = 0.0
    """(G,) what an earlier calibration says of h."""
    prior_shape: Real | float = 1.0
    """(G, 2) factors of about 1 on the variance of each real and imaginary part."""
    board: Board | None = None
    """None while the given table and a plain sum are trusted."""
    overload: Overload | None = None
    gain: Gain = field(default_factory=Gain.steady)
    predicted: Matrix = field(default_factory=lambda: np.zeros(0))
    """Each reading fitted so far, as all the others predict it at a gain of 1."""
    uncertainty: Real = field(default_factory=lambda: np.zeros((1, 0)))
    """(parts, M) the variance of that prediction."""

    @classmethod
    def at(cls, centre: complex, h: Complex, variance: float, noise: Noise) -> Self:
        """A start at this channel, whose errors are as large as the prior's."""
        return cls(centre, h, variance, Moments(np.full(len(h), variance), 0j * h), noise)

    @classmethod
    def from_prior(cls, centre: complex, mean: Complex, variances: Real, noise: Noise) -> Self:
        """A start from what is known already, with the (G, 2) variances of each part of h."""
        moments, scale = (
            Moments(variances.sum(axis=1), (variances @ [1, -1]).astype(np.complex128)),
            variances.mean(),
        )
        return cls(centre, 0 * mean, 2 * scale, moments, noise, (), mean, variances / scale)

    @property
    def prior_variances(self) -> Real:
        """(G, 2) of each real and imaginary part of the remainder."""
        return np.broadcast_to(self.variance / 2 * self.prior_shape, (len(self.remainder), 2))

    @cached_property
    def smooth(self) -> Complex:
        """(G,) the sum of the waves."""
        fields = (wave.amplitude * wave.field for wave in self.waves)
        return sum(fields, np.zeros_like(self.remainder))

    @cached_property
    def h(self) -> Complex:
        return self.prior_mean + self.smooth + self.remainder

    def for_other_readings(self) -> Self:
        """Without what it says of each reading."""
        blank = self.at(self.centre, self.remainder, self.variance, self.noise)
        return replace(
            self, gain=blank.gain, predicted=blank.predicted, uncertainty=blank.uncertainty
        )

    def with_wave(self, wave: Wave) -> Self:
        """The new wave takes its power out of the remainder, though never all of it."""
        variance = max(
            self.variance - abs(wave.amplitude) ** 2, self.variance / (2 if self.waves else 8)
        )
        # Without a wave, few readings cannot tell the surface's own scatter from noise.
        floor = (
            self.noise.floor
            if self.waves
            else min(self.noise.floor, variance * len(self.remainder) / 2)
        )
        start = self.at(self.centre, 0 * self.remainder, variance, self.noise._replace(floor=floor))
        start = replace(start, gain=self.gain, board=self.board, overload=self.overload)
        return replace(start, waves=(*self.waves, wave))


def first_estimate(seen: Observations, gain: Gain | None = None) -> Estimate:
    """From medians, which outliers hardly move. It knows the centre, and no element."""
    gain = gain or Gain.steady(len(seen))
    if seen.epochs is not None:
        gain = first_gain(seen.values, seen.distinct.pairs, seen.times)
    steady = seen.values / (gain.factor if seen.parts == 2 else gain.factor.real)
    typical, counts = steady[seen.distinct.firsts], np.bincount(seen.distinct.labels)
    for label in np.flatnonzero(counts > 2):
        typical[label] = median(steady[seen.distinct.labels == label])
    centre, least = median(typical), max(LEAST_NOISE**2, seen.rounding) * seen.level**2

    def variance(errors: Complex | Real) -> float:
        """Of each part."""
        squares = np.abs(errors) ** 2
        return max(float(np.median(squares) or squares.mean()) / MEDIAN_SQUARE[seen.parts], least)

    spread, (earlier, later) = variance(typical - centre), seen.distinct.pairs
    floor = variance(steady[later] - steady[earlier]) / 2 if len(later) > 2 else spread / 20
    energy = sum(float(block.sum(dtype=float)) for block in seen.squares) / len(typical) + 1e-9
    groups, noise = seen.patterns.shape[1], Noise(floor, seen.rounding)
    prior = 2 * max(spread - floor, spread / 4) / energy
    start = Estimate.at(complex(centre), np.zeros(groups, dtype=np.complex128), prior, noise)
    known = (counts > 2)[seen.distinct.labels]
    return replace(
        start,
        gain=gain,
        predicted=np.where(known, typical[seen.distinct.labels], centre),
        uncertainty=np.tile(np.where(known, 0, spread), (seen.parts, 1)),
    )
