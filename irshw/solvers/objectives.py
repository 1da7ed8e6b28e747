"""What a pattern is judged by when it has several channels, with powers p[c].

    power:  mean p
    worst:  min p
    rate:   mean log2(1 + p / noise)

The capacity of a MIMO link is that rate over its eigenmodes, whose powers take the channels' place.

Each is given as a *level*: the power that would score the same if every channel had it. So all
three compare in dB, and all three are concave in p, which the upper bound relies on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irshw.arrays import Complex, Real

OBJECTIVES = ("power", "worst", "rate")
"""Those of any list of channels."""
ALL_OBJECTIVES = (*OBJECTIVES, "capacity")

Ports = tuple[int, int]
"""How many antennas of a MIMO link receive, and how many transmit."""

NULL_WEIGHT = 0.25
"""The dB of served level that one more dB of a null's depth is worth."""
NULL_FLOOR = 1e-5
"""A null this far under random patterns is deep enough: no bench holds a deeper one."""

_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Objective:
    """The mean power. In every method, channels run along the last axis."""

    def powers(self, sums: Complex) -> Real:
        """What `level` takes."""
        return np.asarray(sums.real**2 + sums.imag**2)

    def ascent(self, sums: Complex, weights: Real) -> Complex:
        """The gradient of weights·powers by the conjugate sums, for the weights of a tangent."""
        return weights * sums

    def level(self, powers: Real) -> Real:
        return np.asarray(powers.mean(axis=-1))

    def smooth(self, powers: Real) -> Real:
        """The level with its corners rounded, so that a search feels every channel that matters."""
        return self.level(powers)

    def tangent(self, powers: Real) -> tuple[Real, Real]:
        """An offset and weights, such that level(p) ≤ offset + weights·p for every p."""
        return np.zeros(powers.shape[:-1]), np.full(powers.shape, 1 / powers.shape[-1])


class Worst(Objective):
    def level(self, powers: Real) -> Real:
        return np.asarray(powers.min(axis=-1))

    def smooth(self, powers: Real) -> Real:
        """The power mean of order −16, in which a channel 1 dB over the worst counts 2.5 %."""
        return np.asarray(self.level(powers) * self._nearness(powers).mean(axis=-1) ** (-1 / 16))

    def tangent(self, powers: Real) -> tuple[Real, Real]:
        weights = self._nearness(powers)
        return np.zeros(powers.shape[:-1]), weights / weights.sum(axis=-1, keepdims=True)

    def _nearness(self, powers: Real) -> Real:
        ratios = (self.level(powers)[..., None] + _TINY) / (powers + _TINY)
        for _ in range(4):  # the 16th power, several times faster than `**`
            ratios *= ratios
        return ratios


@dataclass(frozen=True, eq=False)
class Rate(Objective):
    noise: Real
    """Each channel's noise power."""

    @cached_property
    def typical_noise(self) -> float:
        """The geometric mean, with which the level stays among the powers however noise differs."""
        return float(np.exp(np.log(self.noise).mean()))

    def level(self, powers: Real) -> Real:
        nats = np.log1p(powers / self.noise).mean(axis=-1)
        return np.asarray(self.typical_noise * np.expm1(nats))

    def tangent(self, powers: Real) -> tuple[Real, Real]:
        level = self.level(powers)
        weights = (level[..., None] + self.typical_noise) / (powers + self.noise) / len(self.noise)
        return level - (weights * powers).sum(axis=-1), weights


@dataclass(frozen=True, eq=False)
class Capacity(Rate):
    """log2 det(I + H·Hᴴ / (T·noise)), where T transmit antennas share the power equally.

    Channels run by receive antenna, then by transmit antenna, then by frequency.
    """

    ports: Ports

    def powers(self, sums: Complex) -> Real:
        """Those of H's eigenmodes by frequency, strongest first, and repeated to fill the axis."""
        h = self._matrices(sums)
        h = h if self.ports[0] <= self.ports[1] else h.swapaxes(-1, -2)
        if h.shape[-2] == 2:  # the usual case, ten times faster in closed form
            one, other = np.moveaxis(super().powers(h).sum(axis=-1), -1, 0)
            cross = np.abs((h[..., 0, :] * h[..., 1, :].conj()).sum(axis=-1))
            spread = np.hypot(one - other, 2 * cross)
            modes = np.stack([one + other + spread, one + other - spread], axis=-1) / 2
        else:
            modes = np.linalg.eigvalsh(h @ h.conj().swapaxes(-1, -2))[..., ::-1]
        flat = np.maximum(modes, 0).reshape(*sums.shape[:-1], -1)
        return np.tile(flat / self.ports[1], max(self.ports))

    def ascent(self, sums: Complex, weights: Real) -> Complex:
        h, (receive, transmit) = self._matrices(sums), self.ports
        gram = h @ h.conj().swapaxes(-1, -2)
        # The second term keeps the matrix invertible, however low the noise is said to be.
        floor = transmit * self.typical_noise + 1e-12 * np.abs(gram).max()
        whitened = np.moveaxis(np.linalg.solve(gram + floor * np.eye(receive), h), -3, -1)
        # Each weight is the same number over its mode's power plus the noise.
        scale = weights[..., :1] * (self.powers(sums)[..., :1] + self.typical_noise)
        return np.asarray(max(self.ports) * scale * whitened.reshape(sums.shape))

    def _matrices(self, sums: Complex) -> Complex:
        """(..., F, R, T)"""
        return np.moveaxis(sums.reshape(*sums.shape[:-1], *self.ports, -1), -1, -3)


def objective_named(name: str, noise: Real | None, ports: Ports | None = None) -> Objective:
    if ports and noise is not None:
        return Capacity(np.full(len(noise), Rate(noise).typical_noise), ports)
    if name == "rate" and noise is not None:
        return Rate(noise)
    return Worst() if name == "worst" else Objective()


def merit(level: Real | float, leak: Real) -> Real:
    """What a null maximises, as a logarithm. `leak` is its power over that of random patterns."""
    return np.asarray(np.log(level + _TINY) - NULL_WEIGHT * np.log(leak + NULL_FLOOR))
