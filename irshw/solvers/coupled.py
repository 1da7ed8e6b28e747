"""A heuristic for several channels, or for a null, on models whose elements are coupled.

Near one pattern each model is a plain sum. Those sums propose changes, and a change is kept only
if the full models confirm it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.solvers import tabu
from irshw.solvers.channels import Channels, arrange, checked_links
from irshw.solvers.objectives import Ports
from irshw.solvers.search import all_sums

_SOLVES, _MOST_ROUNDS = 3, 200
_PATIENCE = 12
"""Rounds in a row that may fail."""
_BLOCK, _CHECKED = 12, 12
"""The changes whose every combination is tried in a round, and the combinations confirmed."""


class Predictor(Protocol):
    @property
    def base(self) -> complex: ...
    @property
    def steps(self) -> Complex: ...
    def predict(self, patterns: States) -> Complex: ...
    def near(self, pattern: States) -> Self: ...


def improve(
    models: Sequence[Predictor],
    starts: States,
    served: int,
    objective: str,
    noise: Real | None,
    ports: Ports | None,
) -> States:
    """The best pattern found from (B, N) starts. Models after the first `served` are silenced."""
    steps, rng = np.array([model.steps for model in models]), np.random.default_rng(0)
    links = checked_links([model.base for model in models], np.ones(steps.shape[:2]), steps)
    linear, units = arrange(links, list(range(served, len(models))), objective, noise, ports)

    def best_of(patterns: States) -> tuple[States, float]:
        sums = np.transpose([model.predict(patterns) for model in models])
        scores = linear.score(linear.powers(sums / units))
        return patterns[scores.argmax()], float(scores.max())

    def near(pattern: States) -> Channels:
        local = [model.near(pattern) for model in models]
        terms = np.stack([model.steps for model in local], axis=-1)
        base = np.array([model.base for model in local])
        return replace(linear, base=base / units, terms=terms / units)

    (best, score), failures = best_of(starts), 0
    local = near(best)
    for turn in range(_MOST_ROUNDS):
        # A null that is solved afresh lies too far away for the sums to hold.
        is_solved = turn < _SOLVES and served > 0
        trials = _towards(best, tabu.search(local, rng).astype(np.uint8), rng) if is_solved else []
        found, higher = best_of(np.vstack([*trials, _few_changes(local, best, rng)]))
        if higher > score and not np.array_equal(found, best):
            best, score, local, failures = found, higher, near(found), 0
        elif (failures := failures + 1) == _PATIENCE:
            break
    return best


def _towards(pattern: States, target: States, rng: np.random.Generator) -> list[States]:
    """The target, and patterns on the way there."""
    shares = (1, 0.75, 0.5, 0.5, 0.25, 0.25)
    return [np.where(rng.random(len(pattern)) < share, target, pattern) for share in shares]


def _few_changes(local: Channels, pattern: States, rng: np.random.Generator) -> States:
    """The best combinations of some promising changes, and the best 1, 2, 4, … single ones."""
    elements, sums = np.arange(len(pattern)), local.sums(pattern[None].astype(np.intp))[0]
    moves = local.terms - local.terms[elements, pattern][:, None]
    scores = local.score(local.powers(sums + moves))
    scores[elements, pattern] = -np.inf
    order, states = np.argsort(-scores.max(axis=1)), scores.argmax(axis=1)
    block = rng.permutation(order[: 3 * _BLOCK])[:_BLOCK]
    options = np.stack([0 * moves[block, 0], moves[block, states[block]]], axis=1)
    ranked = np.argsort(-local.score(local.powers(sums + all_sums(options))))[:_CHECKED]
    changed = np.zeros((len(ranked), len(pattern)), dtype=bool)
    changed[:, block] = np.transpose(np.unravel_index(ranked, (2,) * len(block)))
    leading = np.argsort(order) < 2 ** np.arange(max(len(pattern).bit_length() - 2, 1))[:, None]
    return np.where(np.vstack([changed, leading]), states, pattern).astype(np.uint8)
