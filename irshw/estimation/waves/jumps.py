"""Finds jumps of the whole link's gain, as from a bent cable or someone who stands in the way.

    y_m = gain_m·predicted_m + error_m,    with gain_m constant between a few jumps

The candidates for the gain are running medians of y/predicted. Viterbi's recursion finds the
cheapest way through them, where each jump has a price and no reading costs more than an outlier.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irshw.arrays import Complex, Indices, Real
from irshw.estimation.waves.rows import OUTLIER

_WINDOW = 5
_LEAST_GAIN = 0.03
"""Readings more than 30 dB down are dropouts, and tell nothing of the channel."""


def jump_price(count: int) -> float:
    """In log evidence: the choice of its time among `count` readings, and of its size."""
    return float(np.log(count) + 4)


def find_gains(measured: Complex | Real, predicted: Complex | Real, variances: Real) -> Complex:
    """(M,) gains, of which the most common is 1. `variances` are those of the errors at gain 1."""
    if len(measured) < 2 * _WINDOW:
        return np.ones(len(measured), dtype=np.complex128)
    ratios = measured * predicted.conj() / (np.abs(predicted) ** 2 + variances / 10)
    windows = sliding_window_view(ratios, _WINDOW)[::2]
    candidates = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
    candidates = np.append(1, candidates[np.abs(candidates) > _LEAST_GAIN])
    errors = np.abs(measured[:, None] - np.outer(predicted, candidates)) ** 2 / variances[:, None]
    labels = _cheapest_way(np.minimum(errors, OUTLIER / 2), jump_price(len(measured)))
    weights = (errors[np.arange(len(labels)), labels] < OUTLIER / 2) / variances
    for label in np.unique(labels):
        own = weights * (labels == label) * predicted
        if abs(fitted := np.vdot(own, measured)) > _LEAST_GAIN * abs(np.vdot(own, predicted)):
            candidates[label] = fitted / np.vdot(own, predicted)
    return np.asarray(candidates[labels] / candidates[np.bincount(labels).argmax()])


def _cheapest_way(costs: Real, price: float) -> Indices:
    """One column for each row of `costs`, where a change of column costs `price`."""
    totals = costs.copy()
    for row in range(1, len(costs)):
        totals[row] += np.minimum(totals[row - 1], totals[row - 1].min() + price)
    labels = totals.argmin(axis=1)
    for row in range(len(costs) - 2, -1, -1):
        if totals[row, labels[row + 1]] <= totals[row, labels[row]] + price:
            labels[row] = labels[row + 1]
    return np.asarray(labels)
