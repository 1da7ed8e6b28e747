"""A few changes to a pattern, and all their combinations.

A combination is a number whose bit p, from the highest, says whether it has change p.
"""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Indices, Real, States, power_of
from irshw.solvers.search import all_sums

MOST_CHANGES = 16
"""Their 65,536 combinations lie so densely that one is about 60 dB under random patterns."""


@dataclass(frozen=True, eq=False)
class Changes:
    anchor: States
    groups: Indices
    """(P,)"""
    states: Indices
    """(P,) what each of those groups may change to."""

    def rows(self, combinations: Indices) -> Real:
        """(M, P + 1) a one for the anchor, and then the bits of each combination."""
        count = len(self.groups)
        return np.asarray((combinations[:, None] + 2**count >> np.arange(count, -1, -1)) & 1, float)

    def patterns(self, rows: Real) -> States:
        made = np.tile(self.anchor, (len(rows), 1))
        made[:, self.groups] = np.where(rows[:, 1:] > 0, self.states, self.anchor[self.groups])
        return made


def choose_changes(
    places: Indices,
    anchor: States,
    sums: Complex,
    moves: Complex,
    costs: Real,
    rng: np.random.Generator,
) -> Changes:
    """No two neighbours, cheap, and with the null in the midst of their combinations.

    The anchor gives the (C,) `sums`. A change adds (groups, K, C) `moves` at (groups, K) `costs`.
    """
    is_free = np.arange(moves.shape[1]) != anchor[:, None]
    prices = costs + 1e-12 * rng.random(costs.shape)
    centre = sums
    chosen: list[Indices] = []
    while len(chosen) < MOST_CHANGES and is_free.any():
        # The cheapest changes may all lead away from the null, so the price is per step toward it.
        toward = -(moves @ centre.conj()).real
        is_open = is_free & (toward > 0)
        if not is_open.any():
            is_open, toward = is_free, np.ones(costs.shape)
        ranked = np.argwhere(is_open)[np.argsort(prices[is_open] / toward[is_open])]
        # A few of the cheapest at random, so that the changes point in all directions.
        offered = rng.permutation(ranked[: max(4, len(ranked) // 6)])[:4]
        halves = moves[offered[:, 0], offered[:, 1]] / 2
        pick = power_of(centre + halves).sum(axis=1).argmin()
        centre = centre + halves[pick]
        chosen.append(offered[pick])
        is_free[abs(places - places[offered[pick, 0]]).sum(axis=1) <= 1] = False
    return Changes(anchor, *np.transpose(chosen))


def subset_sums(changes: Complex | Real) -> Complex:
    """What each combination adds, from what each change adds along the first axis."""
    return all_sums(np.stack([0 * changes, changes], axis=1).astype(complex))


def subset_powers(theta: Complex) -> Real:
    """Each combination's mean power over the channels, from (C, P + 1) anchor and changes."""
    # In two halves, so that a whole band costs one product of matrices.
    head, tail = map(subset_sums, np.array_split(theta.T[1:], 2))
    head = head + theta[:, 0]
    squares = power_of(head).sum(axis=1)[:, None] + power_of(tail).sum(axis=1)
    return np.asarray(np.maximum(squares + 2 * (head @ tail.conj().T).real, 0).ravel() / len(theta))
