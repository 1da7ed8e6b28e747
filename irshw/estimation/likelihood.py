"""Turns readings into weighted Gaussian pseudo-readings, which are linear about one estimate.

A complex reading gives two rows: along its sum and across it. An amplitude gives only the first,
and needs the phase of the sum z, which is known only to within a variance b across itself:

    amplitude ≈ √(|z|² + b) + |z| / √(|z|² + b) · (change along z) + an error of variance b² / 2|z|²

So a sum whose phase is unsure says little, and the fit passes smoothly from a linear regression
near one pattern to full phase retrieval.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Matrix, Real
from irshw.estimation.estimate import Estimate
from irshw.estimation.noise import residuals
from irshw.estimation.observations import Observations

_CIRCULAR = 1.7
"""Up to this ratio of the noise along and across readings, it does not pay to weigh them apart."""
_SHARED = 3.0
"""Similar patterns share the error of their linearisation, so it counts this many times."""


class Expectation(NamedTuple):
    """Of each of the P distinct patterns, at a gain of 1."""

    sums: Complex
    signal: Complex | Real
    """The reading: the sum, or its mean amplitude."""
    directions: Complex
    """(parts, P) a row is Re(direction · sum)."""
    bending: Real
    """The variance of what the rows leave out."""
    slope: Real
    """Of the receiver: the change of the reading over that of the level."""

    @property
    def turns(self) -> Complex:
        """What makes each sum real."""
        return np.asarray(np.exp(-1j * np.angle(self.sums)))


class Rows(NamedTuple):
    """At a gain of 1."""

    residuals: Real
    """(parts, M)"""
    terms: Real
    """(3, parts, M) what the floor and the two jitters multiply in each row's variance."""
    bending: Real
    circular: bool
    """Whether the two parts have about the same variance."""


def expect(seen: Observations, estimate: Estimate) -> Expectation:
    sums, signal, directions, bending = _received(seen, estimate)
    overload, level = estimate.overload, np.abs(signal) + 1e-300
    gain, slope = np.ones((2, len(sums)))
    if not (overload or seen.lowest):
        return Expectation(sums, signal, directions, bending, slope)
    factor = np.abs(estimate.gain.factor[seen.distinct.firsts])
    read, deviation = np.abs(seen.values[seen.distinct.firsts]), np.sqrt(estimate.noise.floor)
    if overload:
        gain, slope = overload.gain(level), overload.slope_to(level, read / factor + 3 * deviation)
    # A reading at the floor says only that the level is no higher.
    bound = read <= seen.lowest * (1 + 1e-9)
    if seen.parts == 2:
        bending = bound * (read / factor) ** 2 / 4
    else:
        excess = ((level * factor - read) / deviation)[bound]
        gain[bound] = (read[bound] + deviation * np.logaddexp(0, excess)) / (level * factor)[bound]
        slope[bound] = np.exp(-np.logaddexp(0, -excess)).clip(1e-3)
    directions = directions * np.array([slope, gain])[: seen.parts]
    return Expectation(sums, signal * gain, directions, bending * slope**2, slope)


def _received(seen: Observations, estimate: Estimate) -> tuple[Complex, Matrix, Complex, Real]:
    """The first four fields of `Expectation`, were the receiver linear."""
    sums = seen.sums(estimate.centre, estimate.h)
    turns, straight = np.exp(-1j * np.angle(sums)), np.zeros(len(sums))
    if seen.parts == 2:
        return (sums, sums, np.array([turns, -1j * turns]), straight)
    if seen.in_phase:
        return (sums, sums.real, np.ones((1, len(sums)), np.complex128), straight)
    across = estimate.moments.along(seen.squares, -(turns**2) * seen.is_real)
    if seen.is_exact and seen.distinct.count > len(seen.anchor):
        across /= 3  # in the patterns that were read, the groups' errors then largely cancel
    across += estimate.noise.floor / np.abs(estimate.gain.factor[seen.distinct.firsts]) ** 2
    power = np.abs(sums) ** 2 + across
    power += (np.pi / 2 - 1) * across**2 / power  # which gives Rayleigh's mean at a sum of 0
    bending = _SHARED * across**2 / (2 * power + _SHARED * across)
    return (sums, np.sqrt(power), (sums.conj() / np.sqrt(power))[None], bending)


def linearise(seen: Observations, estimate: Estimate, expected: Expectation) -> Rows:
    factor, signal, noise = (
        estimate.gain.factor,
        expected.signal[seen.distinct.labels],
        estimate.noise,
    )
    # A sum that was fitted to its own reading would make every large error look like jitter.
    power = np.abs(estimate.predicted) ** 2 + estimate.uncertainty.sum(axis=0)
    terms = np.zeros((3, seen.parts, len(seen)))
    terms[0], terms[1, 0], terms[2, 1:] = np.abs(factor) ** -2, power, power
    if seen.parts == 1:
        return Rows(
            np.asarray(seen.values / factor - signal).real[None], terms, expected.bending, False
        )
    along, across = noise.variance(np.array([seen.level**2]), 2)[:, 0] + noise.misfit
    circular = bool(max(along / across, across / along) < _CIRCULAR) and not estimate.overload
    # Level and angle are compared only where the sum is known, so that one step fits the rest.
    unsure = np.inf if circular else noise.floor + estimate.uncertainty[0]
    return Rows(residuals(seen.values / factor, signal, unsure), terms, expected.bending, circular)
