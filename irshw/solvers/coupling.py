"""Elements that are coupled across a lattice, and a search for their best pattern.

    y = h0 + Σ h[n]·x[n],    x = Γ·u,    u = 1 + K·x

u is the field that falls on each element, over the feed's own, and x is what the element sends
back. K[n, m] = κ[offset from m to n]·t[m] / t[n], where t is the curved part of the feed's
wavefront. Its slope is part of κ, which is therefore not symmetric. K is applied as a
convolution, so no N × N matrix is formed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from irshw.arrays import Complex, Matrix, Real, States

REACH = 2
"""Elements that are further apart along a row or a column are coupled only through others."""
HEURISTIC_NOTE = (
    "The elements are coupled, so this pattern comes from a heuristic search: a better one may "
    "exist."
)

_TERMS = 12
"""Of the series u = 1 + K·Γ·(1 + K·Γ·(…)). It is cut here whether or not it has converged."""
_BLOCK = 2**15
"""Entries that go through the series together, so that they stay in the cache."""
_AIMS, _SWEEPS = 12, 48
_MOVED = 0.3
"""The share of the elements that a sweep of the search may change. More would work against
each other."""


@dataclass(frozen=True, eq=False)
class Coupling:
    shape: tuple[int, int]
    """Rows and columns of the surface."""
    table: Complex
    """(K,) the state table, shifted and scaled as the kernel needs it."""
    kernel: Complex
    """What an element adds to the field on each neighbour. Its own place, the middle, holds 0."""
    curvature: Real
    """(2,) the phase of t at the edge, along a row and along a column, in radians."""

    @classmethod
    def none(cls, shape: tuple[int, int], table: Complex) -> Self:
        kernel = np.zeros((2 * REACH + 1,) * 2, dtype=np.complex128)
        return cls(shape, table, kernel, np.zeros(2))

    @cached_property
    def bends(self) -> Real:
        """(2, N) the phase of t for each unit of `curvature`."""
        down, along = np.meshgrid(*(np.linspace(-1, 1, n) for n in self.shape), indexing="ij")
        return np.array([along.ravel(), down.ravel()]) ** 2

    def incident(self, patterns: States, terms: int = _TERMS) -> Matrix:
        """(M, N) u, in single precision."""
        return self._series(patterns, np.ones(1), 1, terms)

    def reflected(self, patterns: States) -> Matrix:
        """(M, N) x."""
        return self.table.astype(np.complex64)[patterns] * self.incident(patterns)

    def received(self, patterns: States, h: Complex, terms: int = _TERMS) -> Matrix:
        """(M, N) v = h + Kᵀ·Γ·v: each element's channel, with its way through the others.

        A small change of one reflection adds u·v times that change to y.
        """
        return self._series(patterns, h, -1, terms)

    def steps(self, pattern: States, h: Complex) -> Complex:
        """(N, K) what each change of one state adds to a pattern's y, or on average to many."""
        patterns = np.atleast_2d(pattern)
        unit = np.abs(h).max() or 1  # single precision has a short range
        both = self.incident(patterns) * self.received(patterns, h / unit)
        return np.asarray(unit * self._changes(patterns, both).mean(axis=0), dtype=np.complex128)

    def slopes(self, patterns: States, h: Complex, u: Matrix) -> tuple[Matrix, ...]:
        """The derivatives of each y: by the table, by the flattened kernel, by the curvature."""
        from scipy.fft import fft2, ifft2

        unit, found = np.abs(h).max() or 1, []
        h, feed = h / unit, self._feed.astype(np.complex64)
        table = self.table.astype(np.complex64)
        size, offsets = self._spectrum.shape, np.arange(-REACH, REACH + 1)
        for rows in self._blocks(len(patterns)):
            states, v = patterns[rows], self.received(patterns[rows], h)
            both, x, back = u[rows] * v, table[states] * u[rows], table[states] * v
            by_table = np.transpose([(both * (states == k)).sum(axis=1) for k in range(len(table))])
            sent, heard = (
                fft2((field * feed.conj()).reshape(-1, *self.shape), size)
                for field in (x.conj(), back)
            )
            by_kernel = ifft2(heard * sent.conj())[:, offsets][:, :, offsets].reshape(len(x), -1)
            found.append((by_table, by_kernel, 1j * (back - h * x) @ self.bends.T))
        return tuple(np.complex128(unit) * np.vstack(blocks) for blocks in zip(*found, strict=True))

    def search(self, h0: complex, h: Complex, starts: States) -> States:
        """The strongest pattern that annealing finds, from (B, N) starts and from other phases."""
        turns = np.exp(2j * np.pi * np.arange(_AIMS) / _AIMS)
        aimed = np.multiply.outer(turns, np.outer(h, self.table)).real.argmax(axis=2)
        patterns, best, highest = np.vstack([starts, aimed]), starts[0], -1.0
        rng = np.random.default_rng(0)
        size = np.sqrt(np.mean(np.abs(h) ** 2)) or 1
        h0, h = h0 / size, (h / size).astype(np.complex64)
        for heat in np.linspace(0.25, -0.08, _SWEEPS).clip(0):
            u, v = self.incident(patterns, _TERMS // 2), self.received(patterns, h, _TERMS // 2)
            sums = h0 + (self.table[patterns] * u) @ h
            if np.abs(sums).max() > highest:
                best, highest = patterns[np.abs(sums).argmax()].copy(), np.abs(sums).max()
            levels = np.abs(sums[:, None, None] + self._changes(patterns, u * v))
            wanted = (levels + heat * rng.gumbel(size=levels.shape)).argmax(axis=2)
            patterns = np.where(rng.random(wanted.shape) < _MOVED, wanted, patterns)
        return np.asarray(best, dtype=np.uint8)

    def _changes(self, patterns: States, both: Matrix) -> Matrix:
        """(M, N, K) from u·v. A change comes back to its element through each neighbour."""
        reflections = self.table[patterns]
        echo = self._convolved(
            reflections, self._spectrum_of(self.kernel * self.kernel[::-1, ::-1])
        )
        change = self.table - reflections[..., None]
        return np.asarray(both[..., None] * change / (1 - change * echo[..., None]))

    def _series(self, patterns: States, source: Matrix, way: int, terms: int) -> Matrix:
        """z = source + K·Γ·z, or with K transposed if the `way` is −1."""
        feed = (self._feed**way).astype(np.complex64)
        spectrum = self._spectrum if way == 1 else self._spectrum_of(self.kernel[::-1, ::-1])
        source, table = (source * feed).astype(np.complex64), self.table.astype(np.complex64)
        fields = np.tile(source, (len(patterns), 1))
        for rows in self._blocks(len(patterns) if self.kernel.any() else 0):
            reflections, field = table[patterns[rows]], fields[rows]
            for _ in range(terms):
                field[:] = source + self._convolved(reflections * field, spectrum)
        return np.asarray(fields * feed.conj())

    def _blocks(self, count: int) -> list[slice]:
        rows = max(_BLOCK // len(self._feed), 1)
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def _convolved(self, values: Matrix, spectrum: Matrix) -> Matrix:
        from scipy.fft import fft2, ifft2

        rows, columns = self.shape
        waves = fft2(values.reshape(-1, rows, columns), spectrum.shape)
        waves *= spectrum
        return np.asarray(ifft2(waves, overwrite_x=True)[:, :rows, :columns].reshape(values.shape))

    @cached_property
    def _feed(self) -> Complex:
        return np.exp(1j * self.curvature @ self.bends)

    @cached_property
    def _spectrum(self) -> Matrix:
        return self._spectrum_of(self.kernel)

    def _spectrum_of(self, kernel: Complex) -> Matrix:
        from scipy.fft import fft2, next_fast_len

        padded = np.zeros([next_fast_len(max(n, REACH + 1) + REACH) for n in self.shape], complex)
        padded[: len(kernel), : len(kernel)] = kernel
        return np.asarray(fft2(np.roll(padded, -REACH, axis=(0, 1))), dtype=np.complex64)
