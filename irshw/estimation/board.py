"""What all elements share: the reflection of each state, and their coupling (solvers/coupling.py).

Shifting or scaling a table changes no prediction, which leaves K − 2 numbers to measure. These, the
kernel and the feed's curvature are parameters of the regression. As there, each is in units of its
prior deviation and counted from its prior mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from irshw.arrays import Complex, Indices, Real, States
from irshw.estimation.states import furthest_pair
from irshw.solvers.coupling import Coupling

_STATE, _KERNEL = 0.7, 0.07
"""Prior deviations of each part of a state, on a table of rms 1, and of an entry of the kernel."""
_CURVATURE = 0.15
"""The same in radians for each element of a side: a feed three sides' lengths away."""
_LONGEST_STEP = 0.35
"""Of the kernel in one iteration, as a norm. Beyond it the linearisation fails."""
_MOST_LOOP_GAIN = 1.1
"""A passive board stays under 1. Far above, the series would fit anything and predict nothing."""


@dataclass(frozen=True, eq=False)
class Board:
    given: Complex
    """(K,) the prior mean of the table."""
    table: Complex
    coupling: Coupling | None = None

    @cached_property
    def _free(self) -> Complex:
        """(K, K − 2) the ways in which the table can change other than by a shift or a scaling.

        Without coupling, two states are held, which makes the fit linear once h is known. The
        series of a coupled board converges best if the table keeps its mean and its size.
        """
        if not self.coupling:
            return np.delete(np.eye(len(self.given)) + 0j, furthest_pair(self.given), axis=1)
        return np.asarray(np.linalg.qr(np.vander(self.given, 2), "complete")[0][:, 2:])

    @cached_property
    def _neighbours(self) -> Indices:
        """The entries of the flattened kernel, but for the element's own."""
        size = self.coupling.kernel.size if self.coupling else 1
        return np.delete(np.arange(size), size // 2)

    @cached_property
    def _sizes(self) -> Real:
        sides = self.coupling.shape[::-1] if self.coupling else ()
        counts = 2 * self._free.shape[1], 2 * len(self._neighbours)
        return np.append(np.repeat([_STATE, _KERNEL], counts), _CURVATURE * np.array(sides))

    @property
    def values(self) -> Real:
        parts = [((self.table - self.given) @ self._free.conj()).view(np.float64)]
        if coupling := self.coupling:
            parts += [
                coupling.kernel.ravel()[self._neighbours].view(np.float64),
                coupling.curvature,
            ]
        return np.asarray(np.concatenate(parts) / self._sizes)

    def columns(self, patterns: States, h: Complex, incident: Complex) -> Complex:
        """(P, B) the derivatives of each pattern's sum."""
        if self.coupling:
            by_table, by_kernel, bends = self.coupling.slopes(patterns, h, incident)
            slopes = np.hstack([by_table @ self._free, by_kernel[:, self._neighbours]])
        else:
            slopes = np.column_stack([way[patterns] @ h for way in self._free.T])
            bends = slopes[:, :0]
        both = (slopes[..., None] * [1, 1j]).reshape(len(patterns), -1)
        return np.asarray(np.hstack([both, bends]) * self._sizes)

    def changes_of_table(self, changes: Real) -> Complex:
        """(K, C) from (B, C) changes of its `values`."""
        parts = _STATE * changes[: 2 * self._free.shape[1]]
        return np.asarray(self._free @ (parts[::2] + 1j * parts[1::2]))

    def moved(self, change: Real) -> tuple[Self, float]:
        """With its `values` changed, and the share of the change that was made."""
        step = self.changes_of_table(change[:, None])[:, 0]
        change, count = change * self._sizes, 2 * self._free.shape[1]
        share = _LONGEST_STEP / max(float(np.linalg.norm(change[count:-2])), _LONGEST_STEP)
        change = share * change
        table = self.table + share * step
        if not (coupling := self.coupling):
            return replace(self, table=table), share
        kernel = coupling.kernel.copy()
        kernel.flat[self._neighbours] += change[count:-2].view(np.complex128)
        loop_gain = np.abs(np.fft.fft2(kernel, (16, 16))).max() * np.sqrt(np.mean(abs(table) ** 2))
        kernel *= _MOST_LOOP_GAIN / max(loop_gain, _MOST_LOOP_GAIN)
        coupling = Coupling(coupling.shape, table, kernel, coupling.curvature + change[-2:])
        return replace(self, table=table, coupling=coupling), share
