"""Readings as real linear equations around one estimate, and the covariances of what disturbs them.

Row i is Re(directions[i]·y) of one reading. Each reading has a row for its part along the
predicted sum. Complex readings have a second block of rows for the part across it.

A power's phase is borrowed from the prediction. If the sum is μ with an uncertainty of variance v,
its amplitude is Ricean, with a slope against μ of about |μ|/√(|μ|² + v): a sum that may be near
zero says little.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Indices, Real, times
from irshw.estimation.waves.observations import Estimate, Observations

OUTLIER = 9.0
"""A reading's variance is raised until its squared error is at most this many times as large."""


class LeftOut(NamedTuple):
    """What the other readings say of each one. No reading may vouch for its own phase."""

    offsets: Complex
    """The remainder's part in its sum."""
    spreads: Real
    """The share of that part's prior variance that is left."""
    excess: Real
    """The variance added to it as an outlier."""


class Rows:
    def __init__(
        self, seen: Observations, estimate: Estimate, smooth: Complex, left_out: LeftOut | None
    ) -> None:
        self._seen, self._estimate = seen, estimate
        count, gains = len(seen), estimate.gains_of(len(seen))
        self.values = seen.values / (gains if seen.has_phase else np.abs(gains))
        self.sums = estimate.centre + times(seen.design, smooth)
        """(M,) what the centre and the waves predict."""
        self.left_out = left_out or self._first_guess()
        self.readings: Indices = np.tile(np.arange(count), 1 + seen.has_phase)
        """The reading of each row."""
        self.blocks = [slice(start, start + count) for start in range(0, len(self.readings), count)]
        self.log_gain = float(np.log(np.abs(gains))[self.readings].sum())
        predicted = self.sums + self.left_out.offsets
        self.levels: Real = np.abs(predicted)
        along = np.exp(-1j * np.angle(predicted))
        if seen.has_phase:
            self._from_complex(along)
        else:
            self._from_amplitudes(along)
        self.noise: Real = self._noise / np.abs(gains[self.readings]) ** 2
        """The variance that noise of variance 1 causes in each row."""
        order = np.arange(1, count + 1)
        self.walk: Real = np.minimum.outer(order, order) * np.outer(self.levels, self.levels)
        """The covariance within a block that a drift of variance 1 per reading causes."""

    def of(self, sums: Complex) -> Real:
        """(M, K) changes of the sums as changes of the rows."""
        return np.asarray((self.directions[:, None] * sums[self.readings]).real)

    def per_reading(self, rows: Complex) -> Complex:
        """The sum over each reading's rows."""
        return np.asarray(rows.reshape(-1, len(self.sums), *rows.shape[1:]).sum(axis=0))

    def disturbance(self) -> Real:
        """The covariance of the rows from all but the remainder's linear part."""
        variances = self._estimate.variances
        total = variances.remainder * self._nonlinear
        own = variances.noise * self.noise + self.left_out.excess[self.readings]
        for block, jitter, drift in zip(
            self.blocks, variances[2::2], variances[3::2], strict=False
        ):
            total[block, block] += drift * self.walk
            own[block] += jitter * self.levels**2
        total.flat[:: len(total) + 1] += own
        return total

    @property
    def remainder(self) -> Real:
        """The covariance of the rows that a remainder of variance 1 causes."""
        return self.linear + self._nonlinear

    def _from_complex(self, along: Complex) -> None:
        self.directions: Complex = np.concatenate([along, -1j * along])
        self.residuals: Real = (self.directions * (self.values - self.sums)[self.readings]).real
        turned = along[:, None] / 2 * self._seen.overlaps * along.conj()
        self.linear: Real = np.block([[turned.real, -turned.imag], [turned.imag, turned.real]])
        self._nonlinear = np.zeros_like(self.linear)
        self._noise = np.full(len(self.readings), 0.5)

    def _from_amplitudes(self, along: Complex) -> None:
        overlaps, variances = self._seen.overlaps, self._estimate.variances
        offsets, spreads, excess = self.left_out
        own = np.diag(overlaps).real.clip(1e-9)
        variance = variances.remainder * spreads * own + variances.noise
        slopes = self.levels / np.sqrt(self.levels**2 + variance)
        if (
            not self._estimate.waves
        ):  # the strongest reading defines the phase that powers leave free
            slopes[np.argmax(self.values.real * (excess == 0))] = 1
        # The amplitude has half of the variance when the sum is strong, and 1 − π/4 of it at zero.
        self._noise = 0.5 - (np.pi / 4 - 0.5) * (1 - slopes**2)
        self.directions = slopes * along
        mean = np.sqrt(self.levels**2 + (1 - self._noise) * variance)
        self.residuals = self.values.real - mean + (self.directions * offsets).real
        self.linear = (self.directions[:, None] / 2 * overlaps * self.directions.conj()).real
        rest = np.sqrt((self._noise - slopes**2 / 2).clip(0) * spreads / own)
        self._nonlinear = np.outer(rest, rest) * np.abs(overlaps) ** 2

    def _first_guess(self) -> LeftOut:
        seen, variances = self._seen, self._estimate.variances
        offsets = times(seen.design, self._estimate.remainder)
        errors = np.abs(self.values - seen.comparable(self.sums + offsets)) ** 2
        usual = (variances.remainder * seen.aperture.size + variances.noise) / 2
        excess = errors / OUTLIER - max(usual, float(np.median(errors)))
        return LeftOut(offsets, np.ones(len(seen)), excess.clip(0))
