"""A finished calibration: a channel model, and what it was made with."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Indices, Real, States, power_of, to_db
from irshw.config.metadata import Metadata
from irshw.errors import InputError, IrshwError, quote, suggest
from irshw.estimation.model import Model, ModelKind, Quality
from irshw.solvers import SOLVERS, solve
from irshw.surface.patterns import as_patterns


@dataclass(frozen=True, eq=False)
class Calibration:
    model: Model
    groups: Indices
    """(N,) the group of the model that each element belongs to."""
    metadata: Metadata
    method: str
    readings: int
    run: Path
    notes: tuple[str, ...] = ()
    faults: dict[str, int] = field(default_factory=dict)

    @property
    def kind(self) -> ModelKind:
        return self.model.kind

    @property
    def quality(self) -> Quality:
        return self.model.quality

    @property
    def gamma(self) -> Complex:
        """The state table: as measured where it was, else as the rig gave it."""
        return self.metadata.layout.gamma if self.model.gamma is None else self.model.gamma

    @property
    def h0(self) -> complex | float:
        """The direct path, inferred through the state table. Real if no phase was measured."""
        return self._channels()[0]

    @property
    def h(self) -> Complex | Real:
        """(N,) each element's channel, as `h0`. A group's is shared equally by its elements."""
        return self._per_element(self._channels()[1])

    @property
    def h_error(self) -> Real:
        """(N,) the standard error of `h`; NaN where the method cannot tell."""
        change = 2.0 if self.kind == "in-phase" else np.abs(self.gamma[1:] - self.gamma[0])
        error = np.linalg.norm(self.model.errors[:, 1:], axis=1) / np.linalg.norm(change)
        return np.asarray(self._per_element(error).real)

    @property
    def steps(self) -> Complex:
        """(N, K) what each state of each element adds to the all-zero pattern's channel."""
        return np.asarray((self.model.steps / np.bincount(self.groups)[:, None])[self.groups])

    @property
    def dead(self) -> Indices:
        """Elements that seem dead."""
        return np.flatnonzero(np.isin(self.groups, self.quality.dead))

    def predict_db(self, patterns: ArrayLike) -> Real:
        """(M, N) states to (M,) levels, in the receiver's dB."""
        return to_db(power_of(self.predict(patterns)))

    def predict(self, patterns: ArrayLike) -> Complex:
        states = as_patterns(patterns, self.metadata.layout)
        first = np.unique(self.groups, return_index=True)[1]
        if (states != states[:, first[self.groups]]).any():
            warnings.warn(
                "a pattern splits elements that were measured together, so its level is a guess",
                stacklevel=2,
            )
        return replace(self.model, steps=self.steps).predict(states)

    def variance(self, states: States) -> float:
        """Roughly that of a pattern's predicted amplitude, as far as the errors are known."""
        errors = self.model.errors[self.groups, states] ** 2 / np.bincount(self.groups)[self.groups]
        return float(np.nansum([*errors, self.model.base_error**2]))

    def require_effect(self) -> None:
        if not self.quality.effect:
            raise IrshwError(
                "the surface has no effect above the noise, so there is no pattern to present",
                "Aim both antennas at it, check its power and connectors, and run `irshw doctor`.",
            )

    def require_same_surface(self, now: Metadata) -> None:
        if changes := self.metadata.surface_changes(now):
            raise InputError(
                f"{self.run} was made for another surface or frequency: {'; '.join(changes)}",
                f"Calibrate this rig, or use --rig {quote(self.metadata.rig_name)}",
            )

    def choose(self, solver: str = "exact", *, minimize: bool = False) -> tuple[States, str]:
        """The best pattern, and anything that should be said of how it was found."""
        if solver not in SOLVERS:
            raise InputError(f"there is no solver {solver!r}", suggest(solver, SOLVERS))
        self.require_effect()
        model, in_phase = self.model, self.kind == "in-phase"
        if in_phase and minimize:
            raise InputError(
                "this calibration holds only near its best pattern, so it cannot place a null",
                "Calibrate with complex readings, or `irshw fit` a sweep of random patterns.",
            )
        if in_phase or (solver == "exact" and not minimize):
            note = "" if solver == "exact" else f"No phase was measured, so {solver} has no part."
            return model.best()[self.groups], note
        if solver == "exact":  # on the steps as measured, with no state table in between
            found = solve(model.base, np.ones(len(model.steps)), model.steps, minimize=minimize)
        else:
            found = solve(*model.channels(self.gamma), self.gamma, solver, minimize=minimize)
        return found.states.astype(np.uint8)[self.groups], found.note

    def boost_db(self, states: States) -> float | None:
        """The SNR boost over the direct path alone, where `h0` follows from what was measured."""
        # With two states, powers cannot tell h from its conjugate, and h0 depends on which it is.
        ambiguous = self.kind == "relative" and len(self.gamma) == 2
        if self.kind == "in-phase" or (ambiguous and abs(self.gamma.mean()) > 1e-9):
            return None
        return float(self.predict_db(states)[0] - to_db(abs(self.h0) ** 2))

    def _channels(self) -> tuple[complex | float, Complex | Real]:
        if self.kind != "in-phase" or self.model.pattern is None:
            return self.model.channels(self.gamma)
        # What a group adds along the beam, over its average state: in state 0 if it has just two.
        steps = self.model.steps.real
        shown = self.model.pattern if len(self.gamma) > 2 else 0
        average = steps.mean(axis=1)
        return self.model.base.real + average.sum(), steps[np.arange(len(steps)), shown] - average

    def _per_element(self, values: Complex | Real) -> Complex | Real:
        return (values / np.bincount(self.groups))[self.groups]
