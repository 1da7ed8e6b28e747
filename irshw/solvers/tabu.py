"""A pattern for several channels. No fast exact method is known, so this is a heuristic.

With the phase of each channel fixed and a weight w[c] on each, the objective is linear, and each
element has a best state: the one with the largest Σ w[c]·Re(conj(y[c])·term[c]). Repeating that
from many starts gives good patterns. A tabu search on single changes then improves the best.
"""

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Indices, Real, power_of
from irshw.solvers.channels import Channels

Single = NDArray[np.float32]

STARTS = 96
ALIGNMENTS = 50
WALKS = 16
"""How many of the starts go on to the tabu search, side by side."""
STEPS = 200
LONGEST_TENURE = 24
"""The most steps for which a changed element is left alone."""
SHORTLIST = 12
"""At each step, so many changes that promise most to first order are judged exactly."""
PENALTIES = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)
"""Weights on the power that leaks into a null. Which is best depends on the room, so all run."""


def search(channels: Channels, rng: np.random.Generator) -> Indices:
    penalties = np.resize(PENALTIES, STARTS)
    starts = _align(channels, penalties, rng)
    guides = _guide(channels, channels.powers(channels.sums(starts)), penalties)
    if channels.silenced:  # guides compare only at one penalty
        ranks = np.argsort(-guides.reshape(-1, len(PENALTIES)), axis=0)
        order = (ranks * len(PENALTIES) + np.arange(len(PENALTIES))).ravel()
    else:  # starts that ended alike count once
        order = np.unique(-guides.astype(np.float32), return_index=True)[1]
    chosen = np.resize(order, WALKS)
    return _walk(channels, starts[chosen], penalties[chosen], rng)


def _guide(channels: Channels, powers: Real, penalties: Real) -> Real:
    """A smooth stand-in for the score, whose peaks a search can climb."""
    guide = np.zeros(powers.shape[:-1])
    if channels.served:
        guide += np.log(channels.objective.smooth(powers[..., : channels.served]) + 1e-30)
    if channels.silenced:
        guide -= penalties * powers[..., channels.served :].mean(axis=-1)
    return guide


def _weights(channels: Channels, sums: Complex, penalties: Real) -> Real:
    """(R, C) how the guide grows with each channel's power."""
    weights = np.repeat(-penalties[:, None] / (channels.silenced or 1), sums.shape[1], axis=1)
    if channels.served:
        powers = channels.powers(sums[:, : channels.served])
        level = channels.objective.smooth(powers)[:, None] + 1e-30
        weights[:, : channels.served] = channels.objective.tangent(powers)[1] / level
    return weights


def _flat(channels: Channels) -> Single:
    """(N·K, 2C) the terms as real numbers. Single precision is enough to rank changes."""
    return channels.terms.reshape(-1, len(channels.base)).astype(np.complex64).view(np.float32)


def _reach(flat: Single, directions: Complex) -> Single:
    """(R, N·K) how far each term goes along each of the (R, C) directions."""
    return np.asarray(directions.astype(np.complex64).view(np.float32) @ flat.T)


def _align(channels: Channels, penalties: Real, rng: np.random.Generator) -> Indices:
    """Frank–Wolfe steps on mixtures of states, from random patterns. Then each takes its main one.

    Whole steps would swing between the channels that are weakest, so the steps shrink.
    """
    elements, count, _ = channels.terms.shape
    flat, each = _flat(channels), np.arange(count)
    states = rng.integers(count, size=(STARTS, elements))
    shares = (states[..., None] == each).astype(np.float32)
    for turn in range(ALIGNMENTS):
        sums = channels.base + (shares.reshape(STARTS, -1) @ flat).view(np.complex64)
        # A null's full weight would drown the served channels before they have formed a beam.
        weights = _weights(channels, sums, np.minimum(penalties, 0.1 * (turn + 1)))
        reach = _reach(flat, channels.objective.ascent(sums, weights))
        best = reach.reshape(shares.shape).argmax(axis=2)
        shares += np.float32(3 / (turn + 4)) * ((best[..., None] == each) - shares)
    return np.asarray(shares.argmax(axis=2))


def _walk(
    channels: Channels, states: Indices, penalties: Real, rng: np.random.Generator
) -> Indices:
    """Take the best change, even downhill, and leave that element alone for a while."""
    terms, flat, sums = channels.terms, _flat(channels), channels.sums(states)
    elements, count, _ = terms.shape
    walks = np.arange(len(states))
    scores = channels.score(channels.powers(sums))
    best, best_score = states[scores.argmax()].copy(), scores.max()
    sizes = np.array([_sizes(channels, np.arange(elements), pattern) for pattern in states])
    free_at = np.zeros(states.shape, dtype=np.intp)
    tenure = min(elements // 2, LONGEST_TENURE)
    shortlist = min(SHORTLIST * (2 if channels.silenced else 1), elements * count)
    for step in range(np.clip(STEPS, elements // 4, 6 * elements * count)):
        promise = _promise(channels, flat, states, sums, sizes, penalties)
        promise[free_at > step] = -np.inf
        promise = promise.reshape(len(walks), -1)
        listed = np.argpartition(-promise, shortlist - 1, axis=1)[:, :shortlist]
        element, state = np.divmod(listed, count)
        trials = terms[element, state] - terms[element, states[walks[:, None], element]]
        trials += sums[:, None]
        powers = channels.powers(trials)

        # The guide only steers. Any pattern that was judged on the way can win.
        scores = channels.score(powers)
        if scores.max() > best_score:
            at = np.unravel_index(scores.argmax(), scores.shape)
            best, best_score = states[at[0]].copy(), scores.max()
            best[element[at]] = state[at]

        guides = _guide(channels, powers, penalties[:, None])
        guides[np.isinf(promise[walks[:, None], listed])] = -np.inf
        taken = walks, guides.argmax(axis=1)
        changed = walks, element[taken]
        sums, states[changed] = trials[taken], state[taken]
        sizes[changed] = _sizes(channels, element[taken], state[taken])
        free_at[changed] = step + 1 + rng.integers(tenure // 4, tenure + 1, len(walks))
    return np.asarray(best)


def _promise(
    channels: Channels, flat: Single, states: Indices, sums: Complex, sizes: Single, penalties: Real
) -> Single:
    """(R, N, K) about how much each change of one state would raise the guide."""
    weights = _weights(channels, sums, penalties)
    reach = _reach(flat, channels.objective.ascent(sums, weights)).reshape(*states.shape, -1)
    promise = 2 * (reach - np.take_along_axis(reach, states[..., None], axis=2))
    for index, part in enumerate(np.split(weights, [channels.served], axis=1)):
        promise += part.sum(axis=1, dtype=np.float32)[:, None, None] * sizes[:, :, index]
    np.put_along_axis(promise, states[..., None], -np.inf, axis=2)
    return promise


def _sizes(channels: Channels, elements: Indices, states: Indices) -> Single:
    """(elements, 2, K) the mean power of each change, over served and over silenced channels."""
    powers = power_of(channels.terms[elements] - channels.terms[elements, states][:, None])
    parts = np.split(powers, [channels.served], axis=2)
    return np.stack([p.sum(axis=2) / (p.shape[2] or 1) for p in parts], axis=1, dtype=np.float32)
