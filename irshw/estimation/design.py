"""Patterns as the rows of a regression.

    sum = centre + Σ h[group] · table[state],    with the state table centred

Shifting or scaling a table changes no prediction, so each fit uses the form that suits it.
"""

import numpy as np

from irshw.arrays import Complex, States
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.ridge import LARGEST_FACTORISED, Matrix

_BLOCK = 2**22
"""Entries that are converted at a time, to bound the memory."""


def centred_table(gamma: Complex) -> Matrix:
    """The state table with mean 0 and rms 1, turned to be as nearly real as it can."""
    table = gamma - gamma.mean()
    table = table / np.sqrt(np.mean(np.abs(table) ** 2)) / np.exp(0.5j * np.angle(table @ table))
    return np.array(table.real) if np.abs(table.imag).max() < 1e-9 else table


def single(matrix: Matrix) -> Matrix:
    """In single precision, which halves the time and memory of large products."""
    return matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)


def states_used(patterns: States) -> list[int]:
    return [state for state in range(int(patterns.max()) + 1) if (patterns == state).any()]


class Design:
    """One row of `features` for each distinct pattern, and a last one for the all-zero pattern.

    The first column is 1 and the others have mean 0. They are real if the states that the
    patterns use lie on a line, as any two do.
    """

    def __init__(self, patterns: States, gamma: Complex) -> None:
        distinct = DistinctRows(patterns)
        self.labels, firsts = distinct.labels, distinct.firsts()
        table = centred_table(gamma)
        used = table[states_used(patterns)]
        if np.ptp(used.real) + np.ptp(used.imag) == 0:
            used = table
        offset, line = used.mean(), centred_table(used)
        self._scale = complex(np.vdot(line, used) / len(used))
        self._shift = offset / self._scale
        own = (table - offset) / self._scale
        self.unseen = 0.0 if np.iscomplexobj(line) else float(own[0].imag)
        """The part of state 0 that real features leave out."""
        own = own if np.iscomplexobj(line) else own.real
        shape = (len(firsts) + 1, patterns.shape[1] + 1)
        own = single(own) if min(shape) > LARGEST_FACTORISED else own
        self.features: Matrix = np.empty(shape, dtype=own.dtype)
        for start in range(0, len(firsts), rows := max(_BLOCK // shape[1], 1)):
            block = firsts[start : start + rows]
            self.features[start : start + len(block), 1:] = own[patterns[block]]
        self._means = self.features[:-1, 1:].mean(axis=0)
        self.features[-1, 1:] = own[0]
        self.features[:, 1:] -= self._means
        self.features[:, 0] = 1

    @property
    def scale(self) -> complex:
        """A group's coefficient over its h."""
        return self._scale

    def coefficients(self, centre: complex, h: Complex) -> Complex:
        slopes = h * self._scale
        return np.append(centre + (self._means + self._shift) @ slopes, slopes)

    def channel(self, coefficients: Complex) -> tuple[Complex, Complex]:
        """The centre and h, from (1 + G,) or (1 + G, C) coefficients."""
        slopes = coefficients[1:]
        return coefficients[0] - (self._means + self._shift) @ slopes, slopes / self._scale
