"""What a calibration knows: y = base + Σ steps[group, state], and how far to trust it."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.solvers import solve
from irshw.solvers.coupling import Coupling

ModelKind = Literal["complex", "relative", "in-phase"]
"""
complex:   from complex readings. Phases are the receiver's.
relative:  from powers. It holds for every pattern, but only up to a common phase and, with two
           states, a conjugation.
in-phase:  from powers. Only the part of each step along one pattern's sum is known, so the
           numbers are real and hold near that pattern. No phase was measured.
"""


@dataclass(frozen=True)
class Quality:
    """A calibration's own check. None means that these readings cannot tell."""

    effect: bool
    """Whether the surface changed the readings by more than noise does."""
    noise: float | None = None
    """Rms of one reading's complex noise, as an amplitude on the scale of `Model.base`."""
    phase_drift_deg: float | None = None
    """Peak to peak over the run."""
    gain_drift_db: float | None = None
    """Peak to peak over the run."""
    prediction_error_db: float | None = None
    """Rms error of the predicted level, on readings that were not fitted."""
    dead: tuple[int, ...] = ()
    """Groups that did nothing where a typical group would have shown clearly."""
    expected_loss_db: float | None = None
    """How far the best pattern of this model is expected to fall short of the true optimum."""
    set_aside: tuple[int, ...] = ()
    """The readings that the fit discounted as outliers, counted among the pattern readings."""
    gain_steps: tuple[int, ...] = ()
    """The first reading after each sudden change of the link's gain, which the fit allowed for."""
    warnings: tuple[str, ...] = ()
    """Sentences that say why the result may be poor, and what to do."""
    readings_needed: int | None = None
    """The budget that would do, where the effect is too weak for this one."""
    waves: int | None = None
    """How many waves were fitted across the surface."""
    wave_share: float | None = None
    """The share of the elements' power that those waves explain."""
    inferred_share: float | None = None
    """The share of the model that follows from the waves, and was not measured."""
    flaws: dict[str, str] = field(default_factory=dict, hash=False)
    """The warnings that name a flaw of the bench, under its kind, such as "late" or "overload"."""
    overload: float | None = None
    """The amplitude above which the receiver shows too little, on the scale of `Model.base`."""
    inferred: tuple[int, ...] = ()
    """Groups whose h is partly inferred, from waves or from an earlier run."""


@dataclass(frozen=True, eq=False)
class Model:
    kind: ModelKind
    base: complex
    """The channel with every group in state 0."""
    steps: Complex
    """(groups, K) what each state adds to that. The first column is 0."""
    errors: Real
    """(groups, K) the standard error of each step; NaN where unknown."""
    base_error: float
    quality: Quality
    pattern: States | None = None
    """(groups,) the method's own choice. An in-phase or a coupled model always has one."""
    gamma: Complex | None = None
    """(K,) the state table, where it was measured. Readings fix it up to a shift and a scaling."""
    centre_error: float = np.nan
    """The standard error of the mean over all patterns."""
    coupling: Coupling | None = None
    """Where it predicts better than the sum. `base` and `steps` are then the linear part."""

    def predict(self, patterns: States) -> Complex:
        """(M, groups) states to (M,) amplitudes."""
        total = np.full(len(patterns), self.base, dtype=np.complex128)
        for state in range(1, self.steps.shape[1]):
            total += (patterns == state) @ self.steps[:, state]
        if coupling := self.coupling:
            h = self.channels(coupling.table)[1]
            for part, sums in zip(
                *(np.array_split(a, 1 + patterns.size // 2**22) for a in (patterns, total)),
                strict=True,
            ):
                sums += (coupling.reflected(part) - coupling.table[part]) @ h
        return total

    def warned(self, flaw: str, warning: str) -> "Model":
        """With a warning that comes first, or takes the place of an earlier one of this flaw."""
        old = self.quality
        others = [text for text in old.warnings if text != old.flaws.get(flaw)]
        flaws = old.flaws | {flaw: warning}
        return replace(self, quality=replace(old, flaws=flaws, warnings=(warning, *others)))

    def near(self, pattern: States) -> "Model":
        """The plain sum that agrees with it at this pattern and at each change of one group."""
        if not (coupling := self.coupling):
            return self
        steps = coupling.steps(pattern, self.channels(coupling.table)[1])
        base = self.predict(pattern[None])[0] + steps[:, 0].sum()
        return replace(self, base=complex(base), steps=steps - steps[:, :1], coupling=None)

    def variance(self, pattern: States, gamma: Complex) -> float:
        """Of the predicted amplitude of a pattern near the best one, or like a random one.

        The steps share errors with the base. They are nearly independent about the mean pattern,
        or for an in-phase model about its own.
        """
        errors = np.nansum(self.errors**2, axis=1) / np.sum(np.abs(gamma - gamma[0]) ** 2)
        is_local = self.kind == "in-phase"
        spread = np.abs(gamma[pattern] - (gamma[self.best()] if is_local else gamma.mean())) ** 2
        is_known = not is_local and np.isfinite(self.centre_error)
        return float(errors @ spread + (self.centre_error**2 if is_known else errors.mean()))

    def best(self) -> States:
        """(groups,) the method's own choice, or else the exact solver's."""
        if self.pattern is not None:
            return self.pattern
        return solve(self.base, np.ones(len(self.steps)), self.steps).states.astype(np.uint8)

    def channels(self, gamma: Complex) -> tuple[complex, Complex]:
        """h0 and each group's h. They follow from the steps only through a state table."""
        change = gamma - gamma[0]
        centred = change - change.mean()
        h = self.steps @ centred.conj() / np.vdot(centred, centred).real
        return complex(self.base + self.steps.mean(axis=1).sum() - h.sum() * gamma.mean()), h
