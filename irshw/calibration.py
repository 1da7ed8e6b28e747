"""A finished calibration: a model of each channel, and what it was made with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Indices, Real, States, power_of, to_db
from irshw.config.metadata import FROM_PYTHON, Channel, Metadata
from irshw.errors import InputError, IrshwError, quote, suggest
from irshw.estimation.model import Model, ModelKind, Quality
from irshw.estimation.states import disagreement
from irshw.solvers import SOLVERS, Solution, solve
from irshw.solvers.coupled import improve
from irshw.solvers.coupling import HEURISTIC_NOTE
from irshw.solvers.objectives import Ports
from irshw.surface.patterns import as_patterns

_STARTS = 8
"""The most channels whose own best pattern starts a search on coupled models."""


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Shapes are given for one channel. With several, `h0` and the others gain a channel axis."""

    models: tuple[Model, ...]
    """One for each of `channels`."""
    groups: Indices
    """(N,) the group of the model that each element belongs to."""
    metadata: Metadata
    method: str
    readings: int
    run: Path
    notes: tuple[str, ...] = ()
    faults: dict[str, int] = field(default_factory=dict)

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The `receiver` and the `frequency` of each channel."""
        return self.metadata.channels

    def channel(self, index: int) -> "Calibration":
        """The calibration of one channel alone."""
        metadata = self.metadata.only(self.channels[index])
        return replace(self, models=(self.models[index],), metadata=metadata)

    @property
    def model(self) -> Model:
        """The only model, or of several the first receiver's in the middle of the band."""
        return self.models[len(self.metadata.frequencies) // 2]

    @property
    def kind(self) -> ModelKind:
        """Of several models, the one that knows least."""
        return max((m.kind for m in self.models), key=("complex", "relative", "in-phase").index)

    @property
    def coupled(self) -> bool:
        """Whether any channel's predictions hold coupling, which `h` and `steps` leave out."""
        return any(model.coupling for model in self.models)

    @property
    def quality(self) -> Quality:
        """That of `model`, with what any other channel adds to the verdict."""
        each = [model.quality for model in self.models]
        return replace(
            self.model.quality,
            effect=any(quality.effect for quality in each),
            dead=tuple(sorted(set(each[0].dead).intersection(*(q.dead for q in each)))),
            set_aside=tuple(sorted({index for q in each for index in q.set_aside})),
            gain_steps=tuple(sorted({index for q in each for index in q.gain_steps})),
            warnings=self.warnings,
            expected_loss_db=mean_loss_db(each),
            flaws={kind: text for q in reversed(each) for kind, text in q.flaws.items()},
            overload=min((q.overload for q in each if q.overload), default=None),
            inferred=tuple(sorted({group for q in each for group in q.inferred})),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the result may be poor, and what to do about it."""
        points = len(self.metadata.frequencies)
        if len(self.models) == 1:
            return self.model.quality.warnings
        # The channels of one receiver would say the same with other numbers.
        sentences: list[str] = []
        for place, name in enumerate(self.metadata.receivers):
            each = [m.quality for m in self.models[place * points : (place + 1) * points]]
            worst = max(each, key=lambda quality: len(quality.warnings))
            others = {k: text for q in each for k, text in q.flaws.items() if k not in worst.flaws}
            count = sum(bool(quality.warnings) for quality in each)
            where = [f"{count} of {points} frequencies"] * (points > 1)
            where += [name] * (len(self.metadata.receivers) > 1)
            said = (*worst.warnings, *others.values())
            sentences += [f"At {' of '.join(where)}: {sentence}" for sentence in said]
        return tuple(sentences)

    @property
    def gamma(self) -> Complex:
        """(K,) the state table: as measured where it was, else as the rig gave it."""
        return np.asarray(self._each(lambda _, gamma: gamma))

    @property
    def h0(self) -> Any:
        """The direct path, inferred through the state table. Real if no phase was measured."""
        return self._each(lambda model, gamma: _paths(model, gamma)[0])

    @property
    def h(self) -> Complex | Real:
        """(N,) each element's channel, as `h0`. A group's is shared equally by its elements."""
        return self._per_element(self._each(lambda model, gamma: _paths(model, gamma)[1]))

    @property
    def h_error(self) -> Real:
        """(N,) the standard error of `h`; NaN where the method cannot tell."""

        def error(model: Model, gamma: Complex) -> Any:
            change = 2.0 if model.kind == "in-phase" else np.abs(gamma[1:] - gamma[0])
            return np.linalg.norm(model.errors[:, 1:], axis=1) / np.linalg.norm(change)

        return np.asarray(self._per_element(self._each(error)).real)

    @property
    def steps(self) -> Complex:
        """(N, K) what each state of each element adds to the all-zero pattern's channel."""
        return np.asarray(self._each(lambda model, _: self._ungrouped(model).steps))

    @property
    def dead(self) -> Indices:
        """Elements that seem dead."""
        return np.flatnonzero(np.isin(self.groups, self.quality.dead))

    @property
    def inferred(self) -> Indices:
        """Elements whose `h` is partly inferred from waves or an earlier run, on any channel."""
        return np.flatnonzero(np.isin(self.groups, self.quality.inferred))

    def predict_db(self, patterns: ArrayLike) -> Real:
        """(M, N) states to (M,) levels in the receiver's dB, or to (M, C)."""
        return to_db(power_of(self.predict(patterns)))

    def predict(self, patterns: ArrayLike) -> Complex:
        """The same as amplitudes. Their phases are the receiver's only if `kind` is "complex"."""
        states = as_patterns(patterns, self.metadata.layout)
        first = np.unique(self.groups, return_index=True)[1]
        if (states != states[:, first[self.groups]]).any():
            warn(
                "a pattern splits elements that were measured together, so its level is a guess",
                stacklevel=2,
            )
        return np.asarray(self._each(lambda model, _: self._ungrouped(model).predict(states))).T

    def variance(self, states: States) -> Any:
        """Roughly that of a pattern's predicted amplitude, as far as the errors are known."""
        first = np.unique(self.groups, return_index=True)[1]
        return self._each(lambda model, gamma: model.variance(states[first], gamma))

    def regrouped(self, groups: Indices) -> tuple[Model, ...]:
        """The models over other groups, which have no coupling: each holds near its own pattern."""
        if np.array_equal(groups, self.groups):
            return self.models
        first, models = np.unique(groups, return_index=True)[1], []
        for whole in map(self._ungrouped, self.models):
            model = whole.near(whole.best()[first][groups]) if whole.coupling else whole
            steps = np.zeros((len(first), model.steps.shape[1]), dtype=np.complex128)
            variances = np.zeros(steps.shape)
            np.add.at(steps, groups, model.steps)
            np.add.at(variances, groups, model.errors**2)
            pattern = None if model.pattern is None else model.pattern[first]
            models.append(replace(model, steps=steps, errors=np.sqrt(variances), pattern=pattern))
        return tuple(models)

    def require_effect(self) -> None:
        quality = self.quality
        if quality.effect:
            return
        if quality.flaws:
            cause, fix = cause_and_fix(quality)
            raise IrshwError(f"there is no pattern to present. {cause}", fix)
        if self.method == "fit":
            raise IrshwError(
                "the log's patterns do not predict its readings, so there is no pattern to present",
                "The warning lists the likely causes.",
            )
        if quality.readings_needed:
            raise IrshwError(
                f"the surface's effect is too weak to be learnt from {self.readings} readings",
                f"Calibrate with a budget of about {quality.readings_needed}, or raise the signal.",
            )
        raise IrshwError(
            "the surface has no effect above the noise, so there is no pattern to present",
            "Aim both antennas at it, check its power and connectors, and run `irshw doctor` "
            "(`irshw.diagnose` in Python).",
        )

    def require_same_surface(self, now: Metadata) -> None:
        if self.metadata.places and len(self.metadata.receivers) > len(now.receivers):
            raise InputError(
                f"{self.run} was calibrated at several places, which this rig cannot read at once",
                "`irshw beamform` applies a pattern for them, and `sweep --places` measures it.",
            )
        if changes := self.metadata.surface_changes(now):
            name = self.metadata.rig_name
            other = "the rig that made it" if name == FROM_PYTHON else f"--rig {quote(name)}"
            raise InputError(
                f"{self.run} was made for another surface or frequency: {'; '.join(changes)}",
                f"Calibrate this rig, or use {other}",
            )

    def choose(self, solver: str = "exact", *, minimize: bool = False) -> tuple[States, str]:
        """The best pattern, and anything that should be said of how it was found.

        For several channels it is the one with the highest mean power.
        """
        if solver not in SOLVERS:
            raise InputError(f"there is no solver {solver!r}", suggest(solver, SOLVERS))
        self.require_effect()
        model, in_phase = self.model, self.kind == "in-phase"
        if in_phase and minimize:
            raise InputError(
                "this calibration holds only near its best pattern, so it cannot place a null",
                "Calibrate with complex readings, or `fit` a sweep of random patterns.",
            )
        if in_phase or (solver == "exact" and not minimize and len(self.models) == 1):
            unused = (
                f"The solver {solver} needs each element's phase, which these readings do not "
                "give. The pattern is the one that the calibration itself found."
            )
            note = HEURISTIC_NOTE if model.coupling else ""
            return model.best()[self.groups], note if solver == "exact" else unused
        if solver == "exact" or len(self.models) > 1:
            states, note, _ = solve_models(self.models, 0 if minimize else len(self.models), solver)
        else:
            found = solve(*model.channels(self.gamma), self.gamma, solver, minimize=minimize)
            states = found.states.astype(np.uint8)
            note = _linear_note(solver, found) if model.coupling else found.note
        return states[self.groups], note

    def boost_db(self, states: States) -> float | None:
        """The SNR boost over the direct path alone, where `h0` follows from what was measured."""
        for model, channel in zip(self.models, self.channels, strict=True):
            # A table that was fitted may be shifted at will, and h0 shifts with it.
            if model.coupling or (
                model.gamma is not None
                and disagreement(model.gamma, channel.gamma, is_coupled=False)
            ):
                return None
        gamma = self.gamma
        # With two states, powers cannot tell h from its conjugate, and h0 depends on which it is.
        ambiguous = self.kind == "relative" and gamma.shape[-1] == 2
        if self.kind == "in-phase" or (ambiguous and np.abs(gamma.mean(axis=-1)).max() > 1e-9):
            return None
        powers = power_of(self.predict(states)).mean(), np.mean(np.abs(self.h0) ** 2)
        return float(to_db(powers[0]) - to_db(powers[1]))

    # Their names in the first release.
    cells = property(lambda self: self.groups)
    circumstances = property(lambda self: self.metadata)

    def __repr__(self) -> str:
        channels = f", {len(self.models)} channels" if len(self.models) > 1 else ""
        marks = ", SIMULATED" * self.metadata.simulated + ", with warnings" * bool(self.warnings)
        how = f"{self.method}, {self.readings} readings, {self.kind}"
        return f"<Calibration {self.run}: {self.metadata.layout}{channels}, {how}{marks}>"

    def _repr_html_(self) -> str:
        from irshw.report.notebook import calibration_html

        return calibration_html(self)

    def _each(self, get: Callable[[Model, Complex], Any]) -> Any:
        """From each model and its state table: as it is for one channel, or else stacked."""
        values = [
            get(model, channel.gamma if model.gamma is None else model.gamma)
            for model, channel in zip(self.models, self.channels, strict=True)
        ]
        return np.array(values) if len(values) > 1 else values[0]

    def _ungrouped(self, model: Model) -> Model:
        sizes, groups = np.bincount(self.groups)[:, None], self.groups
        return replace(
            model,
            steps=(model.steps / sizes)[groups],
            errors=(model.errors / np.sqrt(sizes))[groups],
            pattern=None if model.pattern is None else model.pattern[groups],
        )

    def _per_element(self, values: Complex | Real) -> Complex | Real:
        return (values / np.bincount(self.groups))[..., self.groups]


def solve_models(
    models: Sequence[Model],
    served: int,
    solver: str = "exact",
    objective: str = "power",
    noise: Real | None = None,
    ports: Ports | None = None,
) -> tuple[States, str, float | None]:
    """Serve the first `served` models and silence the others.

    Gives each group's state, what to say of how it was found, and the bound on a heuristic's level.
    """
    # On the steps as measured, with no state table in between.
    base = np.reshape([model.base for model in models], (*(ports or ()), -1))
    steps, null = np.array([model.steps for model in models]), list(range(served, len(models)))
    ones = np.ones((*base.shape, steps.shape[1]))
    found = solve(base, ones, steps, solver, objective=objective, null=null, noise=noise)
    states = found.states.astype(np.uint8)
    if not any(model.coupling for model in models):
        return states, found.note, found.bound_db if found.method == "heuristic" else None
    if solver != "exact":
        return states, _linear_note(solver, found), None
    own = [model.best() for model in models[: served : served // _STARTS + 1]]
    states = improve(models, np.array([states, *own]), served, objective, noise, ports)
    return states, HEURISTIC_NOTE, None


def mean_loss_db(qualities: Sequence[Quality]) -> float | None:
    """Over the channels that have an effect. None if any of them withholds its own."""
    losses = [quality.expected_loss_db for quality in qualities if quality.effect]
    known = [loss for loss in losses if loss is not None]
    return float(np.mean(known)) if known and known == losses else None


def cause_and_fix(quality: Quality) -> tuple[str, str]:
    """The first sentence of the first flaw's warning, without its full stop, and the rest."""
    cause, _, fix = next(iter(quality.flaws.values())).partition(". ")
    return cause.removesuffix("."), fix


def _linear_note(solver: str, found: Solution) -> str:
    note = f"The elements are coupled, and '{solver}' solves only the linear part of the model."
    return f"{note} {found.note}".rstrip()


def _paths(model: Model, gamma: Complex) -> tuple[complex | float, Complex | Real]:
    """h0, and each group's h."""
    if model.kind != "in-phase" or model.pattern is None:
        return model.channels(gamma)
    # What a group adds along the beam, over its average state: in state 0 if it has just two.
    steps = model.steps.real
    shown = model.pattern if len(gamma) > 2 else 0
    average = steps.mean(axis=1)
    return model.base.real + average.sum(), steps[np.arange(len(steps)), shown] - average
