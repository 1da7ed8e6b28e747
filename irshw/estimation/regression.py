"""The one regression: the elements, and a few further parameters that have dense columns.

    rows = features @ x + jacobian @ β + noise
    side = side_jacobian @ β + noise

β holds the centre, the waves and the gain. The side rows are those that owe nothing to the
elements, such as differences between repeats of a pattern. As in ridge.py, all is whitened.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Real
from irshw.estimation.ridge import Exact, Features, MatrixFree


class Solution(NamedTuple):
    """For C columns of targets."""

    x: Complex
    """(G, C)"""
    beta: Real
    """(B, C)"""
    residuals: Real
    """(rows, C)"""


class Regression:
    def __init__(
        self, features: Features, ridge: Exact | MatrixFree, jacobian: Real, side: Real
    ) -> None:
        self.features, self.ridge, self._jacobian, self._side = features, ridge, jacobian, side
        information = side.T @ side + np.eye(side.shape[1])
        if isinstance(ridge, Exact):
            self.mimics, self._left = ridge.solve(jacobian)
            """(G, B) the x that imitates each column."""
            information += self._left.T @ self._left + (self.mimics.conj().T @ self.mimics).real
        else:
            self.mimics = np.zeros((len(features.root), side.shape[1]), dtype=np.complex128)
            self._left = ridge.kept[:, None] * jacobian
            self._joint = _inverse_root(information + jacobian.T @ jacobian)
            information += jacobian.T @ self._left
        self.root = _inverse_root(information)
        """(B, B) of the covariance of β."""
        explained = np.sum((self._left @ self.root) ** 2, axis=1)
        self.kept = np.maximum(ridge.kept - explained, 1e-6 * ridge.kept)
        """(rows,) 1 − leverage."""
        self.side_leverage = np.sum((side @ self.root) ** 2, axis=1)
        self.log_determinant = ridge.log_determinant - 2 * np.log(self.root.diagonal()).sum()

    def solve(self, targets: Real, side: Real, start: Complex, iterations: int) -> Solution:
        """The targets are what the rows leave over at x = `start` and β = 0."""
        features, jacobian = self.features, self._jacobian
        if isinstance(self.ridge, Exact):
            x, residuals = self.ridge.solve(targets + features.rows(start))
            pull = self._left.T @ residuals + (self.mimics.conj().T @ x).real + self._side.T @ side
            beta = self.root @ (self.root.T @ pull)
            return Solution(x - self.mimics @ beta, beta, residuals - self._left @ beta)
        basis = np.vstack([jacobian, self._side]) @ self._joint
        x = self.ridge.solve(np.vstack([targets, side]), basis, start, iterations)
        residuals = targets - features.rows(x - start)
        beta = self._joint @ (basis.T @ np.vstack([residuals, side]))
        return Solution(x, beta, residuals - jacobian @ beta)

    def precision(self) -> Real:
        """(rows, rows) the inverse of their covariance, where the fit is exact."""
        assert isinstance(self.ridge, Exact)
        explained = self._left @ self.root
        return np.asarray(self.ridge.solve(np.eye(len(explained)))[1] - explained @ explained.T)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Complex, Real]:
        """Errors of x and of β, from fits of made-up noise about made-up prior means."""
        x = rng.standard_normal((len(self.mimics), 2 * count)).view(np.complex128)
        beta = rng.standard_normal((len(self.root), count))
        targets, side = (
            rng.standard_normal((len(matrix), count)) - matrix @ beta
            for matrix in (self._jacobian, self._side)
        )
        # Conjugate gradients soon remove what the rows show, but are slow to add what they do not.
        unknown = self.ridge.moments.variance / np.sum(self.features.root**2, axis=1)
        errors = min(np.sqrt(4 * unknown.mean()), 1) * x
        found = self.solve(targets - self.features.rows(errors), side, errors - x, 16)
        return found.x + x, found.beta + beta


def _inverse_root(information: Real) -> Real:
    """R, where R·Rᵀ is its inverse."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    information.flat[:: len(information) + 1] *= 1 + 1e-12
    return np.asarray(dtrtri(dpotrf(information)[0])[0])
