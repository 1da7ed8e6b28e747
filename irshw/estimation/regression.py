"""A model from a log: any patterns, read by anyone, in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Indices, Real, States, signal_of, times
from irshw.errors import InputError
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.model import Model, Quality
from irshw.estimation.quality import NOISE_FLOOR, dead_groups, exceeds_noise, level_error_db
from irshw.estimation.retrieval import assess, retrieve
from irshw.estimation.ridge import Fit, ridge
from irshw.solvers import solve
from irshw.surface.geometry import Layout

_FOLDS = 10
_ENOUGH_HELD_OUT = 400
"""Once this many distinct patterns were held out, further folds would hardly change the error."""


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

    table = _unit_table(gamma)
    features = np.insert(table[states[:, moved]], 0, 1, axis=1)
    signal = signal_of(values)
    scale = float(np.sqrt(np.mean(np.abs(signal) ** 2))) or 1.0
    signal = signal / scale
    rng = np.random.default_rng(seed)
    if is_complex:
        fit = ridge(features, signal)
    else:
        fit = assess(features, signal.real, retrieve(features, signal.real, rng))

    error_db, predicts = None, False
    if distinct > needed:
        rows, predicted = _cross_validate(features, signal, labels, rng)
        error_db = level_error_db(scale * predicted, values[rows])
        miss = float(np.mean(np.abs(predicted - signal[rows]) ** 2))
        predicts = exceeds_noise(float(signal[rows].var()), len(rows), miss, len(rows))
    quality = Quality(
        effect=predicts or _has_linear_effect(features, signal),
        noise=scale * float(np.sqrt(fit.noise)) if len(values) > needed else None,
        prediction_error_db=error_db,
    )
    model = _model(fit, scale, table, moved, quality, is_complex)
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


def _unit_table(gamma: Complex) -> Complex | Real:
    """The table with mean 0 and rms 1. Shifting and scaling it changes no step that is fitted."""
    if len(gamma) == 2:
        return np.array([-1.0, 1.0])
    if np.all(gamma == gamma[0]):
        raise InputError("all states reflect alike", "Correct the state table.")
    return np.asarray((gamma - gamma.mean()) / gamma.std(), dtype=np.complex128)


def _weights(features: Complex | Real, signal: Complex | Real, rng: np.random.Generator) -> Complex:
    if np.iscomplexobj(signal):
        return ridge(features, signal).weights
    return retrieve(features, signal.real, rng)


def _cross_validate(
    features: Complex | Real, signal: Complex | Real, labels: Indices, rng: np.random.Generator
) -> tuple[Indices, Complex | Real]:
    """Rows, and their prediction by fits that start afresh and never see these rows' patterns."""
    distinct = labels.max() + 1
    rows, predictions, held_out = [], [], 0
    for fold in np.array_split(rng.permutation(distinct), min(_FOLDS, distinct)):
        held = np.isin(labels, fold)
        rows.append(np.flatnonzero(held))
        predictions.append(times(features[held], _weights(features[~held], signal[~held], rng)))
        if (held_out := held_out + len(fold)) >= _ENOUGH_HELD_OUT:
            break
    predicted = np.concatenate(predictions)
    return np.concatenate(rows), predicted if np.iscomplexobj(signal) else np.abs(predicted)


def _has_linear_effect(features: Complex | Real, signal: Complex | Real) -> bool:
    """The F test of a plain regression. It needs fewer rows than cross-validation does."""
    parts = 2 if np.iscomplexobj(signal) else 1
    if parts == 1 and np.iscomplexobj(features):
        features = np.hstack([features.real, features.imag])
    adjoint = features.conj().T
    weights, _, rank, _ = np.linalg.lstsq(adjoint @ features, times(adjoint, signal), 1e-10)
    fitted, spare = times(features, np.asarray(weights, np.complex128)), len(signal) - int(rank)
    if not spare:
        return bool(np.any(signal != signal[0]))
    explained = float(np.sum(np.abs(fitted - signal.mean()) ** 2)) / max(int(rank) - 1, 1)
    noise = float(np.sum(np.abs(fitted - signal) ** 2)) / spare + NOISE_FLOOR**2
    return exceeds_noise(explained, parts * (int(rank) - 1), noise, parts * spare)


def _model(
    fit: Fit,
    scale: float,
    table: Complex | Real,
    moved: NDArray[np.bool_],
    quality: Quality,
    is_complex: bool,
) -> Model:
    change = scale * (table - table[0])
    steps = np.zeros((len(moved), len(table)), dtype=np.complex128)
    steps[moved] = np.outer(fit.weights[1:], change)
    errors = np.full(steps.shape, np.nan)
    errors[:, 0] = 0
    all_zero = scale * np.append(1, np.full(moved.sum(), table[0]))
    base_error = np.nan
    if quality.noise is not None:
        errors[moved] = np.outer(np.linalg.norm(fit.spread[1:], axis=1), np.abs(change))
        base_error = float(np.linalg.norm(all_zero @ fit.spread))
    if quality.effect:
        quality = replace(quality, dead=dead_groups(steps, errors))
    base = complex(all_zero @ fit.weights)
    return Model("complex" if is_complex else "relative", base, steps, errors, base_error, quality)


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
