"""A model from a log: any patterns, read by anyone, in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Indices, ReadingKind, Real, States
from irshw.errors import InputError
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.log_models import NEAR_TOP_DB, log_models, patterns_needed
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Model
from irshw.estimation.observations import centred_table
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
    epochs: Indices | None = None,
    choice: States | None = None,
) -> LogFit:
    """Fit (M, N) patterns to (M,) or (M, C) complex amplitudes or linear powers.

    `gamma` is the state table, or one for each channel. With two states it plays no part.
    `epochs` says that the rows are in the order of time, so that the gain can be followed.
    `choice` is a pattern to be judged and presented in place of the best one.
    """
    tables = np.atleast_2d(gamma)
    _check(patterns, values, tables[0])
    elements = DistinctRows(patterns.T)
    states = patterns if elements.count == patterns.shape[1] else patterns[:, elements.firsts]
    moved = (states != states[0]).any(axis=0)
    if not moved.any():
        raise InputError("every row has the same pattern", "Log at least 2 different patterns.")
    channels = values.size // len(values)
    kind: ReadingKind = "complex" if np.iscomplexobj(values) else "power"
    problem = Problem(
        int(moved.sum()),
        tables[len(tables) // 2],
        kind,
        seed=seed,
        receivers=tuple(np.broadcast_to(receivers, channels).tolist()),
        gammas=tables if len(tables) > 1 else None,
        layout=layout if moved.sum() == patterns.shape[1] else None,
    )
    choice = None if choice is None else choice[elements.firsts][moved]
    readings = Readings(states if moved.all() else states[:, moved], values, epochs)
    models = tuple(
        _with_unmoved(m, moved, states[0]) for m in log_models(problem, readings, choice)
    )
    notes = _group_notes(elements.labels, moved) + _row_notes(problem, readings, models[0])
    return LogFit(models, elements.labels, models[0].quality.prediction_error_db, tuple(notes))


def _check(patterns: States, values: Complex | Real, gamma: Complex) -> None:
    if patterns.ndim != 2 or values.shape[:1] != patterns.shape[:1] or not patterns.size:
        raise InputError(
            f"patterns have shape {patterns.shape} and readings {values.shape}",
            "Give one or more patterns, with one reading each.",
        )
    if not np.isfinite(values).all():
        row = int(np.argwhere(~np.isfinite(values))[0, 0]) + 1
        raise InputError(f"reading {row} is {values[row - 1]}", "Remove that row.")
    if np.all(gamma == gamma[0]):
        raise InputError("all states reflect alike", "Correct the state table.")
    if patterns.min() < 0 or patterns.max() >= len(gamma):
        raise InputError(
            f"the patterns use states {patterns.min()} to {patterns.max()}",
            f"This surface has states 0 to {len(gamma) - 1}: check the rig file.",
        )


def _with_unmoved(model: Model, moved: NDArray[np.bool_], logged: States) -> Model:
    """The groups that never moved keep their `logged` state. A solver would put them in state 0."""
    steps = np.zeros((len(moved), model.steps.shape[1]), dtype=np.complex128)
    errors = np.full(steps.shape, np.nan)
    steps[moved], errors[moved], errors[:, 0] = model.steps, model.errors, 0
    pattern = None
    if model.pattern is not None or logged[~moved].any():
        pattern = logged.copy()
        pattern[moved] = model.best()
    dead, inferred = (
        tuple(np.flatnonzero(moved)[list(groups)].tolist())
        for groups in (model.quality.dead, model.quality.inferred)
    )
    loss = model.quality.expected_loss_db if moved.all() else None
    quality = replace(model.quality, dead=dead, inferred=inferred, expected_loss_db=loss)
    return replace(model, steps=steps, errors=errors, quality=quality, pattern=pattern)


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


def _row_notes(problem: Problem, readings: Readings, model: Model) -> list[str]:
    """Where the model holds."""
    notes, groups = [], problem.groups
    distinct, needed = (
        readings.patterns[DistinctRows(readings.patterns).firsts],
        patterns_needed(problem),
    )
    if model.kind == "in-phase":
        notes.append(
            "These powers do not settle each element's phase. The model, and its prediction error, "
            f"hold for patterns like the log's, down to {NEAR_TOP_DB} dB below the strongest. A "
            "better pattern may lie far from those."
        )
    if model.quality.inferred_share:
        return [
            f"{len(distinct)} different patterns cannot measure each of {groups} elements, so the "
            f"model rests on the waves that fit them. About {3 * needed} random ones would measure "
            "every element."
        ]
    if len(distinct) <= groups:
        return [
            *notes,
            f"The log has {len(distinct)} different patterns for {groups} elements or groups, so "
            "the model holds only for patterns near those. "
            f"About {3 * needed} random ones would give a model of every pattern.",
        ]
    if model.kind != "in-phase" and len(distinct) < min(2 * needed, len(problem.gamma) ** groups):
        notes.append(
            f"{len(distinct)} different patterns are barely enough, so the fit may be poor. "
            f"About {3 * needed} would be safe."
        )
    # Rows that are spread over the log show its rank, in far less memory than all of them.
    some = distinct[:: max(len(distinct) // (40 * groups), 1)]
    features = np.insert(centred_table(problem.gamma)[some], 0, 1, axis=1)
    rank = np.linalg.matrix_rank(features.conj().T @ features, rtol=1e-10, hermitian=True)
    if rank <= groups:
        notes.append(
            f"The patterns tell only {rank - 1} of {groups} elements or groups apart, as when two "
            "always switch in opposition. The model holds only for patterns of the same kind."
        )
    return notes
