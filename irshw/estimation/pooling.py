"""Pools the repeats of each pattern, and undoes that for what a fit says of each reading.

The repeats of a pattern share its misfit. So their mean makes one row, and their differences from
it make side rows, which show the noise and the gain whatever the channel is. Arrays of shape
(parts, ...) hold the parts along and across a sum, at a gain of 1.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Real
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.likelihood import Rows
from irshw.estimation.noise import Noise, learn_noise


class Residuals(NamedTuple):
    """Of a fit, whitened. Each `kept` is 1 − leverage."""

    rows: Real
    """(parts, P)"""
    kept: Real
    side: Real
    """(parts, repeated readings)"""
    side_kept: Real


class Scatter(NamedTuple):
    """Of the residuals that show the noise, whatever the channel is."""

    mean_square: float
    """Over the variance of the noise."""
    freedom: float


class Pool:
    def __init__(self, distinct: DistinctRows, rows: Rows, noise: Noise, excess: Real) -> None:
        """`excess` is the variance that makes each outlier an ordinary reading."""
        self._distinct, self._rows, self._noise = distinct, rows, noise
        self._variance = np.einsum("k,kam->am", noise[:3], rows.terms) + excess
        if rows.circular:
            self._variance[:] = self._variance.mean(axis=0)
        pooled = 1 / distinct.total(1 / self._variance)
        self._shares = pooled[:, distinct.labels] / self._variance
        """Of each reading in its pattern's mean."""
        self.deviations = np.sqrt(pooled + noise.misfit + rows.bending)
        """(parts, P) of the rows."""
        self._side_deviations = np.sqrt(self._variance[:, distinct.repeated])
        self.log_determinant = (
            np.log(self._variance).sum() + np.log(self.deviations**2 / pooled).sum()
        )

    def split(self, values: Real) -> tuple[Real, Real]:
        """(parts, M, C) to the whitened rows and side rows, each with C columns."""
        distinct, columns = self._distinct, values.shape[-1]
        means = distinct.total(self._shares[..., None] * values)
        side = values[:, distinct.repeated] - means[:, distinct.labels[distinct.repeated]]
        side /= self._side_deviations[..., None]
        means /= self.deviations[..., None]
        return means.reshape(-1, columns), side.reshape(-1, columns)

    def residuals(self, rows: Real, kept: Real, side: Real, side_leverage: Real) -> Residuals:
        """From flat arrays."""
        parts, left = len(self._shares), 1 - self._shares[:, self._distinct.repeated]
        side_kept = np.maximum(left - side_leverage.reshape(parts, -1), 0.1 * left) + 1e-12
        return Residuals(*(array.reshape(parts, -1) for array in (rows, kept, side, side_kept)))

    def left_out(self, found: Residuals) -> tuple[Real, Real, Real]:
        """(parts, M) each reading's residual, were its pattern left out, or only itself.

        The third result is the variance of the prediction in the second case.
        """
        labels, again = self._distinct.labels, self._distinct.repeated
        pull = self._shares * (found.rows / self.deviations)[:, labels]
        pull[:, again] += found.side / self._side_deviations
        precision = self._shares**2 * (found.kept / self.deviations**2)[:, labels]
        precision[:, again] += found.side_kept / self._side_deviations**2
        without_pattern = (found.rows * self.deviations / found.kept)[:, labels]
        without_pattern[:, again] += found.side * self._side_deviations
        return without_pattern, pull / precision, np.maximum(1 / precision - self._variance, 0)

    def learned_noise(
        self, found: Residuals, trust: Real, has_spare: bool
    ) -> tuple[Noise, Scatter]:
        """`has_spare` says that there are more distinct patterns than unknown groups."""
        distinct, terms, again = self._distinct, self._rows.terms, self._distinct.repeated
        between, within = np.zeros((4, *found.rows.shape)), np.zeros((4, *found.side.shape))
        pooled = distinct.total((terms * self._shares**2).reshape(-1, len(trust)))
        between[:3], within[:3] = pooled.reshape(3, *found.rows.shape), terms[..., again]
        # With no pattern to spare, a misfit cannot be told from the elements. But the likelihood
        # of amplitudes always has one.
        between[3] = has_spare or self._noise.misfit > 0 or self._rows.bending.any()
        jacobian = np.dstack([between / self.deviations**2, within / self._side_deviations**2])
        # The noise's share of the variance that was assumed, which may be one for both parts.
        assumed = np.einsum("k,kar->ar", self._noise, jacobian)
        if self._rows.circular:
            assumed[:] = assumed.mean(axis=0)
        squares = np.hstack([found.rows**2 / found.kept, found.side**2 / found.side_kept])
        of_rows = found.kept * distinct.total(self._shares * trust**2)
        of_side = found.side_kept * trust[again] ** 2
        freedom = np.hstack([of_rows, of_side])
        noise = learn_noise(
            self._noise, jacobian.reshape(4, -1), (squares - 1 + assumed).ravel(), freedom.ravel()
        )
        # Only repeats and patterns to spare tell the noise from the elements.
        pure = (has_spare and not self._noise.misfit) * found.kept
        freedom = np.hstack([pure * of_rows, of_side])
        return noise, Scatter(
            float(np.sum(freedom * squares) / (freedom.sum() or 1)), float(freedom.sum())
        )
