"""Each element's own states, as a fit with one common table and its residuals show them."""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Real
from irshw.estimation.posterior import Posterior

_AVERAGED = 2**18
"""Of patterns times elements, over which coupled steps are averaged."""


@dataclass(frozen=True, eq=False)
class Elements:
    states: Complex
    """(N, K) what each adds about its mean, on average over the states of its neighbours."""
    noise: Real
    """(N,) the variance of their part along any table of rms 1."""
    table: Complex
    """(K,) of mean 0 and rms 1."""
    coupling: Real
    """The power that an element sends to each neighbour."""

    @property
    def h(self) -> Complex:
        return np.asarray(self.states @ self.table.conj() / len(self.table))


def elements_of(posterior: Posterior) -> Elements:
    seen, estimate, labels = posterior.seen, posterior.estimate, posterior.seen.distinct.labels
    trust = posterior.trust / np.bincount(labels)[labels]  # repeats share their misfit
    left = seen.values / estimate.gain.factor - posterior.held_out
    if seen.parts == 1:
        # An amplitude shows a change along its sum. A strong direct path makes some phases rare.
        turns = np.exp(1j * np.angle(seen.sums(estimate.centre, posterior.h)[labels]))
        bias = 0.99 * np.average(turns**2, weights=trust)
        left = 2 * left.real * (turns - bias * turns.conj()) / (1 - abs(bias) ** 2)
    states, size, kernel = np.outer(posterior.h, seen.table), np.std(seen.table), np.zeros((1, 1))
    if coupling := seen.coupling:
        some = seen.patterns[: max(_AVERAGED // len(states), 256)]
        states, kernel = coupling.steps(some, posterior.h), np.abs(size * coupling.kernel) ** 2
    for state, column in enumerate(states.T):
        is_in = seen.patterns == state
        column += (trust * left) @ is_in / (trust @ is_in + 1e-9)
    states -= states.mean(axis=1, keepdims=True)
    # Among coupled neighbours, the table that an element shows is not the one that was fitted.
    table = np.linalg.svd(states, full_matrices=False)[2][0] * np.sqrt(len(seen.table))
    table *= np.exp(-1j * np.angle(np.vdot(seen.table, table)))
    others = np.mean(np.abs(states) ** 2, axis=1) - np.abs(states @ table.conj() / len(table)) ** 2
    variance, pseudo = estimate.moments
    least = max(
        np.average(np.abs(left) ** 2, weights=trust) / trust.sum(),
        1.5 * np.median(others) / max(len(table) - 2, 1),
    )
    noise = np.maximum(size**2 * (variance + np.abs(pseudo)), least)
    return Elements(states, noise, table, kernel + kernel[::-1, ::-1])
