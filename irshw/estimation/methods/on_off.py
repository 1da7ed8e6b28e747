"""Switch one group at a time away from a baseline pattern."""

from functools import partial

import numpy as np

from irshw.arrays import Complex, Indices, Real, States
from irshw.errors import InputError
from irshw.estimation.method import TIE_READINGS, Problem, Readings
from irshw.estimation.methods.fixed_design import PILOTS, Design, FixedDesign
from irshw.estimation.model import ModelKind


class OnOff(FixedDesign):
    """The baseline has every group absorbing or, where no state absorbs, in state 0.

    It is read again after every `baseline_every` groups, which averages its noise and tracks drift.
    If it lies in a null, a strong random pattern helps out. `baseline_every=None` is the textbook
    form: the baseline once, then each group once and in order, whatever the budget.
    """

    def __init__(self, problem: Problem, baseline_every: int | None = 8) -> None:
        if baseline_every is not None and baseline_every < 1:
            raise InputError(f"baseline_every is {baseline_every}", "Give 1 or more, or None.")
        self._textbook = baseline_every is None
        self._kind = _model_kind(problem)
        states = len(problem.gamma)
        self._switches = problem.groups * (1 if self._kind == "complex" else states - 1)
        shape = (1 if self._textbook else PILOTS, problem.groups)
        pilots = np.random.default_rng(problem.seed).integers(states, size=shape, dtype=np.uint8)
        pilots[0] = np.argmax(problem.gamma == 0)  # The first state that absorbs, or else 0.
        super().__init__(problem, pilots, len(pilots) + self._switches, baseline_every or 1)

    def minimum(self) -> int:
        return self.expected() + TIE_READINGS if self._textbook else super().minimum()

    def expected(self) -> int:
        return self._needed + self._probe_count if self._textbook else super().expected()

    def propose(self, readings: Readings, left: int | None) -> States:
        if self._textbook:  # With no reading to spare, there are no references, repeats or checks.
            left = self.indispensable(readings)
        return super().propose(readings, left)[:left]

    def design(self, pilot_levels: Real) -> Design:
        gamma, groups = self.problem.gamma, self.problem.groups
        in_null = pilot_levels[0] < pilot_levels.max() / 2
        references = self._pilots[[0, int(pilot_levels.argmax())] if in_null else [0]]
        order = np.arange(self._switches)
        if not self._textbook:  # Neighbours have like channels, which would pass for drift.
            order = np.random.default_rng([self.problem.seed, 1]).permutation(order)
        group = order % groups
        if self._kind == "complex":
            baseline = references[0]
            state = np.full(groups, np.abs(gamma - gamma[baseline[0]]).round(9).argmax())
        else:  # Powers show a step only where it beats against a strong baseline.
            references = references[-1:]
            baseline = references[0]
            state = (baseline[group] + 1 + order // groups) % len(gamma)
        rows = np.tile(baseline, (1 + len(order), 1))
        rows[1 + np.arange(len(order)), group] = state
        return Design(
            self._kind, rows, references, partial(_invert, self._kind, baseline, group, state)
        )


def _model_kind(problem: Problem) -> ModelKind:
    if problem.kind == "complex":
        return "complex"
    change = problem.gamma - problem.gamma.mean()
    length, width = np.linalg.svd([change.real, change.imag], compute_uv=False)
    return "relative" if width > 0.1 * length else "in-phase"


def _invert(
    kind: ModelKind,
    baseline: States,
    group: Indices,
    state: Indices,
    values: Complex,
    gamma: Complex,
) -> tuple[complex, Complex]:
    """`values` holds the baseline's reading, then those with each `group` in each `state`."""
    level = values[0]
    changes = np.zeros((len(baseline), len(gamma)), dtype=np.complex128)
    changes[group, state] = values[1:] - level
    if kind == "complex":
        change = gamma - gamma[baseline[0]]
        changes = np.outer(changes[:, state[0]] / (change[state[0]] or np.inf), change)
    elif kind == "relative":
        h = _channels_from_amplitudes(level.real, changes.real, baseline, gamma)
        changes = h[:, None] * (gamma - gamma[baseline, None])
    return complex(level + changes[:, 0].sum()), changes - changes[:, :1]


def _channels_from_amplitudes(
    level: float, changes: Real, baseline: States, gamma: Complex
) -> Complex:
    """Solve (level + change)² = |level + h·Δ|² for each group's h, where Δ = Γ[k] − Γ[baseline].

    For a known |h|² that is linear, with the solution h = u − |h|²·v. This leaves a quadratic in
    |h|², whose smaller root is the one where the group is weaker than the rest of the channel.
    """
    if level <= 0:
        return np.zeros(len(changes), dtype=np.complex128)
    delta = gamma - gamma[:, None]
    inverse = np.linalg.pinv(np.stack([delta.real, -delta.imag], axis=-1))
    weights = (inverse[:, 0] + 1j * inverse[:, 1])[baseline] / (2 * level)
    u = np.sum(weights * changes * (2 * level + changes), axis=1)
    v = np.sum(weights * np.abs(delta[baseline]) ** 2, axis=1)
    middle = 0.5 + (u * v.conj()).real
    root = middle - np.sqrt(np.maximum(middle**2 - np.abs(u * v) ** 2, 0))
    return np.asarray(u - np.maximum(root, 0) / v.conj())
