"""Ridge regression on the elements, exact or matrix-free.

    row[a, p] = Re(directions[a, p] · design[p] @ (root · x)) + noise

Everything is whitened: the noise and both parts of each x have a variance of 1. A row's leverage l
is the share of its own noise in its fitted value. Leaving the row out divides its residual by
1 − l, so one factorisation gives all leave-one-out predictions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from irshw.arrays import Complex, Matrix, Real, times

_CONVERGED = 1e-4
"""The fall of χ² per row that is not worth another iteration of conjugate gradients."""


class Squares:
    """|design|². A large one is made anew in blocks each time, which halves a fit's memory."""

    def __init__(self, design: Matrix) -> None:
        self._designs = np.array_split(design, 1 + design.size // 2**22)
        self._whole = [_squared(design)] if len(self._designs) == 1 else None

    def __iter__(self) -> Iterator[Matrix]:
        return iter(self._whole or map(_squared, self._designs))

    def times(self, columns: Real) -> Real:
        """(G, C) to (P, C)."""
        return np.vstack([block @ columns.astype(block.dtype) for block in self]).astype(float)

    def under(self, rows: Real) -> Real:
        """(C, P) to (C, G)."""
        parts = zip(np.array_split(rows, len(self._designs), axis=1), self, strict=True)
        return np.asarray(sum(part.astype(block.dtype) @ block for part, block in parts), float)

    @cached_property
    def alone(self) -> Real:
        """(P,) the share of a row that a typical one of its groups has."""
        shares = [_dot(b.T, b.T) / np.maximum(b.sum(axis=1) ** 2, 1e-9) for b in self]
        return np.concatenate(shares).astype(float)


class Moments(NamedTuple):
    """Of each group's error δ."""

    variance: Real
    """The mean |δ|²."""
    pseudo: Complex
    """The mean δ², which tells how the error is shared between directions."""

    def scaled(self, factor: Real | float) -> "Moments":
        return Moments(self.variance * factor, self.pseudo * factor)

    def along(self, squares: Squares, turns: Complex | float) -> Real:
        """The variance of Re(t · Σ a·δ), from the (P, G) |a|², and t² if a is real or else 0."""
        unit = self.variance.max() or 1  # single precision has a short range
        both = np.column_stack([self.variance, self.pseudo.real, self.pseudo.imag]) / unit
        total, real, imaginary = unit * squares.times(both).T
        return np.asarray(np.maximum(total + (turns * (real + 1j * imaginary)).real, 0) / 2)


@dataclass(frozen=True, eq=False)
class Features:
    design: Matrix
    """(P, G)"""
    directions: Complex
    """(parts, P)"""
    root: Real
    """(G, 2) the prior deviation of each group's real and imaginary part."""

    def scaled(self, x: Complex, power: int = 1) -> Complex:
        """(G, C) root · x."""
        pairs = np.ascontiguousarray(x).view(np.float64).reshape(len(x), -1, 2)
        return np.asarray((pairs * self.root[:, None] ** power).view(np.complex128)[..., 0])

    def rows(self, x: Complex) -> Real:
        """(G, C) to (parts · P, C)."""
        sums = times(self.design, self.scaled(x))
        return (self.directions[..., None] * sums).real.reshape(-1, x.shape[1])

    def adjoint(self, rows: Real) -> Complex:
        back = (self.directions[..., None] * rows.reshape(*self.directions.shape, -1)).sum(axis=0)
        return self.scaled(times(self.design.T, back).conj())


class Exact:
    """Through a Cholesky factor as large as the rows or the unknowns, whichever are fewer."""

    def __init__(self, features: Features, *, circular: bool) -> None:
        """If the noise is `circular`, the two parts of a row make one complex equation."""
        from scipy.linalg import get_lapack_funcs

        directions, root = features.directions, features.root
        self._turns = None
        if circular and np.array_equal(*root.T):
            sizes = np.abs(directions[0])
            self._turns = (directions[0] / sizes)[:, None]
            matrix, root = features.design * sizes[:, None], root[:, 0]
        else:
            turned = directions.conj()[..., None] * features.design.conj()
            matrix, root = turned.view(np.float64).reshape(directions.size, -1), root.ravel()
        matrix *= root
        self._by_rows = len(matrix) <= len(root)
        gram = matrix @ matrix.conj().T if self._by_rows else matrix.conj().T @ matrix
        # The relative part keeps rounding from making noise-free problems indefinite.
        gram.flat[:: len(gram) + 1] += 1 + 1e-13 * gram.diagonal().real
        lapack: Any = get_lapack_funcs(("potrf", "trtri"), (gram,))
        lower = lapack[0](gram, lower=True, overwrite_a=True)[0]
        self.log_determinant = 2 * float(np.log(lower.diagonal().real).sum())
        self._inverse = np.ascontiguousarray(lapack[1](lower, lower=True, overwrite_c=True)[0])
        self._matrix = matrix
        if self._by_rows:
            self._whitened = self._inverse @ matrix
            self.kept, factor, sign = _energy(self._inverse), self._whitened, -1
        else:
            self._whitened = self._inverse @ matrix.conj().T
            self.kept = np.maximum(1 - _energy(self._whitened), 1e-10)
            """(rows,) 1 − leverage."""
            factor, sign = self._inverse, 1
        variances = np.maximum(self._by_rows + sign * _energy(factor), 1e-15) * root**2
        if self._turns is None:
            shared = sign * np.einsum("ij,ij->j", factor[:, ::2], factor[:, 1::2])
            shared *= root[::2] * root[1::2]
            real, imaginary = variances[::2], variances[1::2]
            self.moments = Moments(real + imaginary, real - imaginary + 2j * shared)
        else:
            self.moments = Moments(2 * variances, np.zeros(len(root), dtype=np.complex128))
            self.kept, self.log_determinant = np.tile(self.kept, 2), 2 * self.log_determinant

    def solve(self, targets: Real) -> tuple[Complex, Real]:
        """(rows, C) targets to (G, C) x, and the residuals."""
        if self._turns is None:
            x, residuals = self._solve(targets, np.matmul)
            return x[::2] + 1j * x[1::2], residuals
        along, across = targets.reshape(2, len(self._turns), -1)
        x, residuals = self._solve((along + 1j * across) / self._turns, times)
        residuals = residuals * self._turns
        return x, np.vstack([residuals.real, residuals.imag])

    def _solve(self, targets: Matrix, product: Any) -> tuple[Matrix, Matrix]:
        inverse, whitened = self._inverse, self._whitened
        if self._by_rows:
            half = product(inverse, targets)
            return product(whitened.conj().T, half), product(inverse.conj().T, half)
        x = product(inverse.conj().T, product(whitened, targets))
        return x, targets - product(self._matrix, x)


class MatrixFree:
    """Each group's error is taken to be independent, as in approximate message passing.

    The variances take up to so many `steps` from the `moments` of the last fit.
    No N × N matrix is formed.
    """

    def __init__(
        self, features: Features, squares: Squares, moments: Moments, steps: int, *, is_real: bool
    ) -> None:
        self._features = features
        weights, prior = np.abs(features.directions) ** 2, features.root[:, 0] ** 2
        # Complex states show each group from all sides.
        turns = np.exp(2j * np.angle(features.directions)) * is_real

        def inverted(weights: Real) -> tuple[Moments, Real]:
            """From each group's 2×2 information matrix, whose determinant comes too."""
            rows = prior[0] * np.sum([weights, weights * turns.real, weights * turns.imag], axis=1)
            trace, real, imaginary = squares.under(rows) * (prior / prior[0])
            trace = 2 + np.maximum(trace, 1.000001 * np.hypot(real, imaginary))
            determinant = (trace**2 - real**2 - imaginary**2) / 4
            return Moments(trace / determinant, (1j * imaginary - real) / determinant), determinant

        spread = weights * moments.along(squares, turns)
        for _ in range(steps):
            # A row's own group does not hide itself, which matters where few groups differ.
            worth = 1 / (1 + spread * (1 - squares.alone))
            whitened, determinant = inverted(weights * worth)
            self.moments, before = whitened.scaled(prior), spread.sum()
            spread = weights * self.moments.along(squares, turns)
            if spread.sum() > 0.98 * before:
                break
        own = spread * worth * squares.alone
        self.kept = (worth * np.maximum(1 - own, 1e-6)).ravel()
        # The Bethe approximation.
        self.log_determinant = float(np.log(determinant).sum() - np.sum(np.log(worth) + 1 - worth))
        self._preconditioner = [moment[:, None] for moment in inverted(weights)[0]]

    def solve(self, residuals: Real, basis: Real, x: Complex, iterations: int) -> Complex:
        """Conjugate gradients from (G, C) x, where the rows leave `residuals`.

        Further parameters explain whatever lies in the orthonormal `basis`, which has a row for
        each residual. Those beyond the features' own rows belong to these parameters alone.
        """
        features, count = self._features, self._features.directions.size
        along, own = basis.T @ residuals, basis[:count]
        residuals, direction, norm = residuals[:count] - own @ along, 0 * x, np.array([np.inf])
        for _ in range(iterations):
            gradient = features.adjoint(residuals) - x
            variance, pseudo = self._preconditioner
            downhill = variance * gradient + pseudo * gradient.conj()
            previous, norm = norm, _dot(gradient, downhill) + 1e-300
            if norm.max() < _CONVERGED * count:
                break
            direction = downhill + norm / previous * direction
            change = features.rows(direction)
            explained = change - own @ (own.T @ change)
            step = norm / (_dot(change, explained) + _dot(direction, direction) + 1e-300)
            x, residuals = x + step * direction, residuals - step * explained
        return x


def _squared(matrix: Matrix) -> Matrix:
    return np.asarray(matrix.real**2 + matrix.imag**2 if np.iscomplexobj(matrix) else matrix**2)


def _energy(matrix: Matrix) -> Real:
    """Of each column."""
    return _dot(matrix, matrix)


def _dot(one: Matrix, other: Matrix) -> Real:
    return np.asarray(np.einsum("ij,ij->j", one.conj(), other).real)
