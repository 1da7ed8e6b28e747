"""Measure all groups at once with orthogonal patterns, so that each reading informs them all."""

from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from irshw.arrays import Complex, Real, States
from irshw.errors import InputError
from irshw.estimation.method import Problem
from irshw.estimation.methods.fixed_design import PILOTS, Design, FixedDesign


class Hadamard(FixedDesign):
    """Each group switches between the two states that lie furthest apart.

    The matrix is Paley's, whose order is just above the count of groups: a row of ones, then every
    rotation of one sequence. Random column signs keep rows from steering a beam, and a random row
    order turns what is left of the drift into noise.
    """

    kinds = ("complex",)
    most_passes = 8

    def __init__(self, problem: Problem) -> None:
        if problem.kind != "complex":
            raise InputError("hadamard needs complex readings", "Use adaptive or on-off.")
        rng = np.random.default_rng(problem.seed)
        distance = np.abs(problem.gamma[:, None] - problem.gamma).round(9)
        self._pair = np.array(divmod(distance.argmax(), len(distance)), dtype=np.uint8)
        self._sequence = _paley_sequence(problem.groups)
        self._signs = rng.choice(np.array([-1, 1], dtype=np.int8), problem.groups)
        self._order = rng.permutation(len(self._sequence) + 1)
        super().__init__(problem, self._rows(PILOTS), needed=len(self._order), every=8)

    def design(self, pilot_levels: Real) -> Design:
        rows = self._rows(len(self._order))
        return Design("complex", rows, rows[[pilot_levels.argmax()]], self._invert)

    def _rows(self, count: int) -> States:
        order = self._order[:count]
        rotations = sliding_window_view(np.tile(self._sequence, 2), len(self._signs))
        matrix = rotations[order]
        matrix[order == len(self._sequence)] = 1
        return np.asarray(np.where(matrix == self._signs, self._pair[1], self._pair[0]))

    def _invert(self, values: Complex, gamma: Complex) -> tuple[complex, Complex]:
        ordered = np.empty_like(values)
        ordered[self._order] = values
        spectrum = np.fft.fft(self._sequence) * np.fft.ifft(ordered[:-1]) * len(self._sequence)
        correlation = np.fft.ifft(spectrum)[: len(self._signs)] + ordered[-1]
        low, high = gamma[self._pair]
        h = 2 * self._signs * correlation / len(values) / (high - low or np.inf)
        base = values.mean() + h.sum() * (gamma[0] - (low + high) / 2)
        return complex(base), np.outer(h, gamma - gamma[0])


def _paley_sequence(groups: int) -> NDArray[np.int8]:
    """1 at the squares modulo q and −1 elsewhere, for the first prime q = 4k + 3 that will do."""
    q = groups + (3 - groups) % 4
    while any(q % divisor == 0 for divisor in range(3, isqrt(q) + 1, 2)):
        q += 4
    sequence = np.full(q, -1, dtype=np.int8)
    sequence[np.arange(1, q) ** 2 % q] = 1
    return sequence
