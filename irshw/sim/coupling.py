"""Coupling between an element n and the one below it, m, and the best pattern in spite of it.

y = h0 + Σ h_n·Γ_n + κ·Σ ½(h_n + h_m)·Γ_n·Γ_m
"""

import numpy as np

from irshw.arrays import Complex, Real

_PHASES = 720
"""Directions in which the best sum is sought. The nearest is at most 0.0001 dB short."""


def coupled_sum(h: Complex, reflections: Complex, coupling: float, columns: int) -> Complex:
    """What the surface adds to h0. Elements run along the last axis, and the others broadcast."""
    total = np.einsum("...n,...n", h, reflections)
    if coupling:
        pairs = reflections[..., :-columns] * reflections[..., columns:]
        mean = (h[..., :-columns] + h[..., columns:]) / 2
        total = total + coupling * np.einsum("...n,...n", mean, pairs)
    return np.asarray(total)


def strongest(h0: complex, h: Complex, gamma: Complex, coupling: float, columns: int) -> float:
    """The largest |y|, for an (N, K) table.

    Along any one direction the sum falls apart into columns, and each column is a chain, whose
    best states Viterbi's recursion finds.
    """
    h, gamma = h.reshape(-1, columns), gamma.reshape(-1, columns, gamma.shape[1])
    turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)

    def along(terms: Complex) -> Real:
        return np.multiply.outer(turns, terms).real

    best = along(h[0, :, None] * gamma[0])
    for row in range(1, len(h)):
        mean = coupling * (h[row - 1] + h[row]) / 2
        pairs = mean[:, None, None] * gamma[row - 1, :, :, None] * gamma[row, :, None, :]
        best = (best[..., None] + along(pairs)).max(axis=2) + along(h[row, :, None] * gamma[row])
    return float(((turns * h0).real + best.max(axis=2).sum(axis=1)).max())
