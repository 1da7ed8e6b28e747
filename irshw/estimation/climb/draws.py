"""Patterns that are worth reading, given a posterior.

Each is the best one for a channel drawn from the posterior (Thompson sampling), so readings go to
the groups whose state is still open. An amplitude L then errs with a variance of about

    floor + along · L² + blur² / (2·L²),

where blur is the variance of the sum across itself. With plain noise, stronger is better. Where
noise grows with level, some groups are turned against the beam to bring L down.
"""

import numpy as np

from irshw.arrays import Real, States
from irshw.estimation.climb.posterior import Posterior
from irshw.estimation.noise import Noise

_STRIDE = 0.025
"""How many groups a draw may change, over the beam's power in units of the prior variance."""
_FEWEST_CHANGES = 6
_LEAST_POWER = 2
"""Over what the groups add to a random pattern. A weaker sum has no phase to rely on."""


def draw(posterior: Posterior, turns: Real, spread: float, rng: np.random.Generator) -> States:
    """Each sum aims `turns` radians away from the beam. `spread` scales the errors drawn."""
    variance, pseudo = posterior.variance, posterior.pseudo_variance
    root = np.sqrt(variance + np.sqrt(variance**2 - np.abs(pseudo) ** 2)) / 2
    white = rng.standard_normal((len(turns), 2 * len(variance))).view(np.complex128)
    errors = root * white + pseudo / (4 * root) * white.conj()
    h = (posterior.h + spread * errors) * np.exp(-1j * turns)[:, None]
    patterns = (h.astype(np.complex64)[..., None] * posterior.table).real.argmax(-1)
    # While the beam is weak, changing many groups would lose it, and the readings its phase.
    best = posterior.best
    most = _STRIDE * posterior.level(best) ** 2 / posterior.prior_variance.mean()
    changed = (patterns != best).sum(axis=1, keepdims=True)
    undone = rng.random(patterns.shape) * changed > max(most, _FEWEST_CHANGES)
    return np.asarray(np.where(undone, best, patterns), dtype=np.uint8)


def clearest_level(posterior: Posterior, noise: Noise) -> float:
    """The amplitude above which jitter outweighs the other errors."""
    if not noise.along:
        return np.inf
    blur = float(np.sum(posterior.variance - posterior.along))
    floor = noise.floor
    root = np.sqrt(floor**2 + 2 * noise.along * blur**2)
    scatter = np.vdot(posterior.h, posterior.h).real + posterior.variance.sum()
    return float(np.sqrt(max((floor + root) / (2 * noise.along), _LEAST_POWER * scatter)))


def weakened(
    posterior: Posterior, patterns: States, level: float, rng: np.random.Generator
) -> States:
    """The patterns, each with as many groups reversed as bring its amplitude down to `level`."""
    table, sums = posterior.table, posterior.sums(patterns)
    opposite = np.abs(table[:, None] - table).argmax(axis=1).astype(np.uint8)
    result = patterns.copy()
    for row in np.flatnonzero(np.abs(sums) > level):
        order = rng.permutation(patterns.shape[1])
        states = patterns[row, order]
        changes = posterior.h[order] * (table[opposite[states]] - table[states])
        along = ((sums[row] + np.cumsum(changes)) * np.exp(-1j * np.angle(sums[row]))).real
        count = int(np.argmax(along <= max(level, along.min()))) + 1
        result[row, order[:count]] = opposite[states[:count]]
    return result
