"""One channel's readings, as the estimator sees them.

    sum = centre + Σ h[n] · table[state[n]]

Shifting or scaling a state table changes no prediction, so the fit uses the form that suits it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from irshw.arrays import Complex, Flags, Indices, Matrix, Real, States, signal_of, times
from irshw.estimation.board import Board
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.gain import drift_curves
from irshw.estimation.method import Problem, Readings
from irshw.estimation.noise import clipped_mean, rounding
from irshw.estimation.ridge import Squares
from irshw.estimation.waves.dictionary import Aperture
from irshw.solvers.coupling import Coupling

FACTORISED, QUICKLY_FACTORISED = 12 * 10**8, 2 * 10**6
"""Up to this product of the design's sides, the shorter taken twice, a fit is exact. That takes at
most a second, or a millisecond where the bench waits for every round."""
_BLOCK = 2**20
"""Entries that are converted at a time, to bound the memory."""


def centred_table(gamma: Complex, used: Indices | slice = slice(None)) -> Complex:
    """The table in which the `used` states have mean 0 and rms 1, and are as real as can be."""
    if np.all(gamma[used] == gamma[used][0]):
        used = slice(None)
    table = gamma - gamma[used].mean()
    turn = np.exp(0.5j * np.angle(np.sum(table[used] ** 2).round(9) + 0j))
    table = table / np.sqrt(np.mean(np.abs(table[used]) ** 2)) / turn
    return np.asarray(np.where(np.abs(table.imag) < 1e-9, table.real, table), dtype=np.complex128)


@dataclass(frozen=True, eq=False)
class Observations:
    patterns: States
    """(M, G)"""
    values: Complex | Real
    """(M,) complex readings, or the amplitudes of powers."""
    table: Complex
    times: Indices
    """(M,) each reading's place in the run."""
    epochs: Indices | None = None
    """None if the gain is not to be fitted, as when the readings may be in any order."""
    aperture: Aperture | None = None
    """None if the groups form no grid."""
    in_phase: bool = False
    """Whether amplitudes are taken for the real part of the sum, as they are near one pattern."""
    factorised: int = FACTORISED
    spoiled: Flags | bool = False
    """(M,) readings that are known to be outliers."""
    gamma: Complex | None = None
    """The state table as the rig gives it."""
    grid: tuple[int, int] | None = None
    """The rows and columns, if the groups are single elements."""
    board: Board | None = None
    """Where the states or the coupling are fitted too. `table` is then the board's."""
    trusted: Complex | None = None
    """What `table` was before that."""

    @classmethod
    def of(cls, problem: Problem, readings: Readings, channel: int = 0) -> Self:
        values = signal_of(readings.values.reshape(len(readings), -1)[:, channel])
        table, layout = centred_table(problem.tables[channel]), problem.layout
        seen = cls(readings.patterns, values, table, np.arange(len(values)), readings.epochs)
        if layout:
            seen = replace(seen, aperture=Aperture.of(layout), grid=(layout.rows, layout.columns))
        return replace(seen, gamma=problem.tables[channel])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Flags) -> Self:
        """Some of the readings, on the table that suits the states that they use."""
        patterns, epochs = self.patterns[rows], None if self.epochs is None else self.epochs[rows]
        used = np.flatnonzero([(patterns == state).any() for state in range(len(self.table))])
        table, values, times = centred_table(self.table, used), self.values[rows], self.times[rows]
        return replace(
            self, patterns=patterns, values=values, table=table, times=times, epochs=epochs
        )

    def on(self, board: Board | None) -> Self:
        if board is self.board:
            return self
        trusted = self.table if self.trusted is None else self.trusted
        return replace(self, board=board, table=board.table if board else trusted, trusted=trusted)

    @property
    def coupling(self) -> Coupling | None:
        return self.board.coupling if self.board else None

    def reflections(self, patterns: States) -> Matrix:
        """(M, G) what multiplies each h."""
        return self.coupling.reflected(patterns) if self.coupling else self.table[patterns]

    @property
    def parts(self) -> int:
        """The real numbers in a reading."""
        return 2 if np.iscomplexobj(self.values) else 1

    @cached_property
    def level(self) -> float:
        """A typical reading's amplitude."""
        levels = np.sort(np.abs(self.values))
        # Where most readings have dropped out, their median is no guide.
        return float(
            max(levels[len(levels) // 2], 1e-4 * levels[len(levels) * 9 // 10]) or levels[-1] or 1
        )

    @cached_property
    def rounding(self) -> float:
        return rounding(self.values)

    @cached_property
    def lowest(self) -> float:
        """The receiver's floor, where different patterns read exactly that, or else 0."""
        levels = np.abs(self.values[self.distinct.firsts])
        is_at = levels <= levels.min() * (1 + 1e-9)
        above = np.sort(levels[~is_at])
        # Coarse readings are often equal, but then the next level is about as common.
        is_floor = len(above) and is_at.sum() >= 2 * np.sum(above <= above[0] * (1 + 1e-9))
        return float(levels.min()) if is_floor else 0.0

    @cached_property
    def repeatability(self) -> tuple[float, float]:
        """The mean squared change between repeats, if there are enough, and their mean power."""
        pairs = np.array(self.distinct.pairs)
        # Equal readings may both be at the receiver's floor or ceiling.
        earlier, later = pairs[:, np.diff(np.abs(self.values[pairs]), axis=0)[0] != 0]
        if len(later) < 8:
            return np.inf, 0.0
        squares = np.abs([self.values[later] - self.values[earlier], self.values[later]]) ** 2
        change, power = clipped_mean(squares)
        return float(change + self.rounding * power), float(power)

    @cached_property
    def distinct(self) -> DistinctRows:
        return DistinctRows(self.patterns)

    @cached_property
    def curves(self) -> tuple[Real, Indices]:
        """The shapes that the drift may take, and the family of each."""
        return drift_curves(self.times, self.epochs)

    @property
    def is_exact(self) -> bool:
        shape = self.distinct.count, self.patterns.shape[1]
        return bool(shape[0] * shape[1] * min(shape) <= self.factorised)

    @cached_property
    def anchor(self) -> Matrix:
        """(G,) the mean reflections of the latest patterns, whose sum is known best."""
        latest = self.reflections(self.patterns[-np.clip(len(self) // 16, 16, 256) :]).mean(axis=0)
        return np.asarray(latest.real if self.is_real and not self.coupling else latest)

    @cached_property
    def incident(self) -> Matrix:
        """(P, G) the field on each group, over the feed's own."""
        distinct = self.patterns[self.distinct.firsts]
        return self.coupling.incident(distinct) if self.coupling else np.ones((1, 1))

    @cached_property
    def is_real(self) -> bool:
        """Whether the states in use lie on a line, as any two do."""
        return not any((self.patterns == k).any() for k in np.flatnonzero(self.table.imag))

    @cached_property
    def design(self) -> Matrix:
        """(P, G) each distinct pattern's reflections less the anchor's.

        Single precision halves the time and memory of a fit that is not exact anyway.
        """
        table: Matrix = self.table.real if self.is_real and not self.coupling else self.table
        if not self.is_exact:
            table = table.astype(np.complex64 if np.iscomplexobj(table) else np.float32)
        firsts, groups = self.distinct.firsts, self.patterns.shape[1]
        design = np.empty((len(firsts), groups), dtype=table.dtype)
        for start in range(0, len(firsts), rows := max(_BLOCK // groups, 1)):
            design[start : start + rows] = table.take(self.patterns[firsts[start : start + rows]])
        if self.coupling:
            design *= self.incident
        design -= self.anchor.astype(table.dtype)
        return design

    @cached_property
    def squares(self) -> Squares:
        return Squares(self.design)

    def sums(self, centre: Complex | complex, h: Complex) -> Complex:
        """(P, ...) for each distinct pattern, from (G, ...) channels."""
        unit = np.abs(h).max(initial=0) or 1  # single precision has a short range
        return np.asarray(centre + self.anchor @ h + unit * times(self.design, h / unit))
