"""Patterns that are worth reading, given what is believed of a channel.

Each is the best one for a channel drawn about the belief (Thompson sampling), so readings go to the
groups whose state is still open. Such a pattern is strong if the belief is right, so it also tests
the belief, and it gives a power a phase. An amplitude L errs with a variance of about

    floor + along · L² + b² / (2·L²),

where b is the variance of the sum across itself. With plain noise, stronger is better. Where noise
grows with level, some groups are turned against the beam to bring L down.
"""

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.estimation.posterior import Posterior
from irshw.estimation.ridge import Moments

_STRIDE = 0.03
"""How many groups a draw may change, over the beam's power in units of the prior variance."""
_FEWEST_CHANGES = 6
_LEAST_POWER = 2
"""Over what the groups add to a random pattern. A weaker sum has no phase to rely on."""


def aimed(
    h: Complex, table: Complex, moments: Moments, phases: Real, rng: np.random.Generator
) -> States:
    """For each of `phases`, the pattern whose sum reaches furthest that way, in a drawn channel."""
    variance, pseudo = moments
    root = (
        np.sqrt(variance + np.sqrt(np.maximum(variance**2 - np.abs(pseudo) ** 2, 0))) / 2 + 1e-150
    )
    white = rng.standard_normal((len(phases), 2 * len(h))).view(np.complex128)
    drawn = (h + root * white + pseudo / (4 * root) * white.conj()) * np.exp(-1j * phases)[:, None]
    patterns, reach = np.zeros(drawn.shape, dtype=np.uint8), (drawn * table[0]).real
    for state, reflection in enumerate(table[1:], 1):
        own = (drawn * reflection).real
        patterns[own > reach], reach = state, np.maximum(own, reach)
    return patterns


def blurred(
    h: Complex, table: Complex, blur: float, phase: float, rng: np.random.Generator
) -> States:
    """A draw with errors of `blur` times the rms h. Above 1 it tells as much as a random one."""
    variance = np.full(len(h), blur**2 * np.mean(np.abs(h) ** 2) or 1)
    return np.asarray(aimed(h, table, Moments(variance, 0 * h), np.array([phase]), rng)[0])


def redrawn(best: States, states: int, shares: Real, rng: np.random.Generator) -> States:
    """For each of `shares`, `best` with that share of its groups in a random state."""
    other = rng.integers(states, size=(len(shares), best.shape[-1]), dtype=np.uint8)
    return np.asarray(np.where(rng.random(other.shape) < shares[:, None], other, best))


def climbing(posterior: Posterior, turns: Real, spread: float, rng: np.random.Generator) -> States:
    """Each sum aims `turns` radians away from the beam. `spread` scales the errors drawn."""
    estimate, best = posterior.estimate, posterior.best
    moments, phases = estimate.moments.scaled(spread**2), np.angle(posterior.beam) + turns
    patterns = aimed(posterior.tangent, posterior.seen.table, moments, phases, rng)
    # While the beam is weak, changing many groups would lose it, and the readings its phase.
    most = _STRIDE * abs(posterior.beam) ** 2 / estimate.variance
    changed = (patterns != best).sum(axis=1, keepdims=True)
    undone = rng.random(patterns.shape) * changed > max(most, _FEWEST_CHANGES)
    return np.asarray(np.where(undone, best, patterns), dtype=np.uint8)


def clearest_level(posterior: Posterior) -> float:
    """The amplitude above which jitter outweighs the other errors, or the receiver overloads."""
    noise, (variance, pseudo) = posterior.estimate.noise, posterior.estimate.moments
    highest = posterior.estimate.overload.trusted if posterior.estimate.overload else np.inf
    if not noise.along:
        return highest
    across = np.sum(variance - (pseudo * np.exp(-2j * np.angle(posterior.beam))).real) / 2
    floor = noise.floor + noise.misfit
    root = np.sqrt(floor**2 + 2 * noise.along * across**2)
    scatter = np.vdot(posterior.h, posterior.h).real + variance.sum()
    clearest = np.sqrt(max((floor + root) / (2 * noise.along), _LEAST_POWER * scatter))
    return float(min(clearest, highest))


def weakened(
    posterior: Posterior, patterns: States, level: float, rng: np.random.Generator
) -> States:
    """The patterns, each with as many groups reversed as bring its amplitude down to `level`."""
    table, sums = posterior.seen.table, posterior.sums(patterns)[:, None]
    opposite = np.abs(table[:, None] - table).argmax(axis=1).astype(np.uint8)
    changes = (
        posterior.tangent * (table[opposite] - table)[patterns] * np.exp(-1j * np.angle(sums))
    ).real
    order = rng.random(patterns.shape).argsort(axis=1)
    along = np.abs(sums) + np.cumsum(np.take_along_axis(changes, order, axis=1), axis=1)
    counts = 1 + np.argmax(along <= np.maximum(level, along.min(axis=1, keepdims=True)), axis=1)
    is_reversed = np.zeros(patterns.shape, dtype=bool)
    np.put_along_axis(is_reversed, order, np.arange(patterns.shape[1]) < counts[:, None], axis=1)
    return np.asarray(np.where(is_reversed & (np.abs(sums) > level), opposite[patterns], patterns))
