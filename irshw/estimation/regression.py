"""A model from a log: any patterns, read by anyone, in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Indices, ReadingKind, Real, States
from irshw.errors import InputError
from irshw.estimation.channels import fit_models
from irshw.estimation.design import centred_table
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Model
from irshw.solvers import solve
from irshw.surface.geometry import Layout


@dataclass(frozen=True, eq=False)
class LogFit:
    models: tuple[Model, ...]
    """One for each channel, over groups."""
    groups: Indices
    """(N,) each element's group. Elements that always moved together share one."""
    error_db: float | None
    """Rms error of the level, cross-validated. None if the log has no pattern to spare."""
    notes: tuple[str, ...]
    """Sentences for the user."""

    @property
    def model(self) -> Model:
        return self.models[0]


def fit_log(
    patterns: States,
    values: Complex | Real,
    gamma: Complex,
    seed: int = 0,
    *,
    layout: Layout | None = None,
    receivers: Sequence[int] = (0,),
) -> LogFit:
    """One model for each column of `values`, whose state tables are the rows of `gamma`."""
    columns = values.T if values.ndim == 2 else [values]
    tables = np.broadcast_to(gamma, (len(columns), gamma.shape[-1]))
    fits = [_fit_one(patterns, v, table, seed) for v, table in zip(columns, tables, strict=True)]
    return replace(fits[0], models=tuple(fit.model for fit in fits))


def _fit_one(patterns: States, values: Complex | Real, gamma: Complex, seed: int) -> LogFit:
    """Fit (M, N) patterns to M complex amplitudes or linear powers.

    With two states, the table `gamma` plays no part.
    """
    _check(patterns, values, gamma)
    elements = DistinctRows(patterns.T)
    states = patterns[:, elements.firsts()]
    moved = (states != states[0]).any(axis=0)
    labels = DistinctRows(states).labels
    distinct, is_complex = int(labels.max()) + 1, np.iscomplexobj(values)
    needed = _patterns_needed(distinct, int(moved.sum()), len(gamma), is_complex)

    kind: ReadingKind = "complex" if is_complex else "power"
    problem = Problem(int(moved.sum()), gamma, kind, seed=seed)
    readings = Readings(states[:, moved], values, np.zeros(len(values), dtype=np.intp))
    (model,) = fit_models(problem, readings, drift=False)
    error_db = model.quality.prediction_error_db if distinct > needed else None
    model = _with_unmoved(model, moved, error_db)
    features = np.insert(centred_table(gamma)[states[:, moved]], 0, 1, axis=1)
    if states[0, ~moved].any():
        model = replace(model, pattern=_best_keeping_unmoved(model, moved, states[0]))
    notes = _group_notes(elements.labels, moved) + _row_notes(
        features, distinct, needed, len(gamma)
    )
    return LogFit((model,), elements.labels, error_db, tuple(notes))


def _check(patterns: States, values: Complex | Real, gamma: Complex) -> None:
    if patterns.ndim != 2 or values.shape != patterns.shape[:1] or not patterns.size:
        raise InputError(
            f"patterns have shape {patterns.shape} and readings {values.shape}",
            "Give one or more patterns, with one reading each.",
        )
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin()) + 1
        raise InputError(f"reading {row} is {values[row - 1]}", "Remove that row.")
    if np.all(gamma == gamma[0]):
        raise InputError("all states reflect alike", "Correct the state table.")
    if patterns.min() < 0 or patterns.max() >= len(gamma):
        raise InputError(
            f"the patterns use states {patterns.min()} to {patterns.max()}",
            f"This surface has states 0 to {len(gamma) - 1}: check the rig file.",
        )


def _patterns_needed(distinct: int, groups: int, states: int, is_complex: bool) -> int:
    """One per unknown, or all that exist. Refuses a log that has fewer."""
    if not groups:
        raise InputError("every row has the same pattern", "Log at least 2 different patterns.")
    needed = min(1 + groups * (1 if is_complex else 2), int(states**groups))
    if distinct < needed:
        raise InputError(
            f"the log has {distinct} different patterns, too few for {groups} independent elements "
            "or groups",
            f"It needs at least {needed}, and {3 * needed} for a good fit.",
        )
    return needed


def _with_unmoved(model: Model, moved: NDArray[np.bool_], error_db: float | None) -> Model:
    steps = np.zeros((len(moved), model.steps.shape[1]), dtype=np.complex128)
    errors = np.full(steps.shape, np.nan)
    steps[moved], errors[moved], errors[:, 0] = model.steps, model.errors, 0
    dead = tuple(np.flatnonzero(moved)[list(model.quality.dead)].tolist())
    quality = replace(model.quality, dead=dead, prediction_error_db=error_db)
    return replace(model, steps=steps, errors=errors, quality=quality)


def _best_keeping_unmoved(model: Model, moved: NDArray[np.bool_], logged: States) -> States:
    """A solver would put the groups that never moved in state 0, which the log says nothing of."""
    pattern = logged.copy()
    pattern[moved] = solve(model.base, np.ones(moved.sum()), states=model.steps[moved]).states
    return pattern


def _group_notes(groups: Indices, moved: NDArray[np.bool_]) -> list[str]:
    notes = []
    unmoved = np.flatnonzero(~moved[groups])
    if len(groups) - len(unmoved) > moved.sum():
        notes.append(
            f"Elements that always moved together were fitted as one, in {moved.sum()} groups."
        )
    if len(unmoved):
        listed = ", ".join(map(str, unmoved[:8])) + (", …" if len(unmoved) > 8 else "")
        notes.append(
            f"{len(unmoved)} of {len(groups)} elements never moved ({listed}). "
            "The model holds only while they keep the state that they had in the log."
        )
    return notes


def _row_notes(features: Complex | Real, distinct: int, needed: int, states: int) -> list[str]:
    notes = []
    groups = features.shape[1] - 1
    if distinct < min(2 * needed, states**groups):
        notes.append(
            f"{distinct} different patterns are barely enough, so the fit may be poor. "
            f"About {3 * needed} would be safe."
        )
    rank = np.linalg.matrix_rank(features.conj().T @ features, rtol=1e-10, hermitian=True)
    if rank <= groups:
        notes.append(
            f"The patterns tell only {rank - 1} of {groups} elements or groups apart, as when two "
            "always switch in opposition. The model holds only for patterns of the same kind."
        )
    return notes
