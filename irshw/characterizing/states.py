"""The states over frequency: against a metal plate where there is one, and else by their steps.

Γ[k] = −(uniform pattern k − empty bench) / (plate − empty bench)
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Real, States, to_db
from irshw.calibration import Calibration
from irshw.config.metadata import Metadata
from irshw.datasheet import MeasuredStates, as_pairs
from irshw.errors import InputError
from irshw.estimation.noise import robust_mean
from irshw.store.run import Run, RunName, load_readings

_TURNS = 8
_MOST_ERROR_DEG = 10
_PHASES = np.exp(2j * np.pi * np.arange(64) / 64)


class References(NamedTuple):
    """The (M, F) readings of the first receiver."""

    plate: Complex
    empty: Complex


def load_references(
    plate: RunName | None, empty: RunName | None, at: Metadata
) -> References | None:
    if plate is None and empty is None:
        return None
    if plate is None or empty is None:
        raise InputError(
            "absolute states need runs of both a metal plate and the empty bench",
            "Give both, or neither.",
        )
    found = []
    for run in map(Run, (plate, empty)):
        other = run.header.metadata
        if {at.kind, other.kind} != {"complex"}:
            raise InputError(
                "absolute states need complex readings, of the surface and of both references",
                "Use a network analyser for all three, or leave the references out.",
            )
        if (other.frequencies, other.unit) != (at.frequencies, at.unit):
            raise InputError(
                f"{run.path} was read at other frequencies, or in another unit",
                "Record it again with this rig's band and receiver.",
            )
        if not len(values := load_readings(run.path).values):
            raise InputError(f"{run.path} has no readings", "Record it again.")
        found.append(values.reshape(len(values), -1)[:, : len(at.frequencies)].astype(complex))
    return References(*found)


def uniform_patterns(size: int, states: int) -> States:
    """Each state on the whole surface, in turns."""
    return np.tile(np.arange(states, dtype=np.uint8)[:, None], (_TURNS, size))


def absolute_states(
    uniform: Complex, references: References, frequencies: Real
) -> MeasuredStates | str:
    """From the (M, F) readings of `uniform_patterns`, or else why they do not tell."""
    turns = uniform.reshape(_TURNS, -1, len(frequencies))
    means, plate, empty = (robust_mean(repeats)[0] for repeats in (turns, *references))
    gamma = ((means - empty) / np.where(plate == empty, 1e-150, empty - plate)).astype(complex)
    scatter = np.median(np.abs(turns - means) ** 2, axis=(0, 1)) / np.log(2)
    counts = 1 / _TURNS + 1 / len(references.plate) + 4 / len(references.empty)
    errors = np.sqrt(scatter * counts / 2) / np.maximum(np.abs(plate - empty), 1e-150)
    if (error := float(np.degrees(errors.max()))) > _MOST_ERROR_DEG or (plate == empty).any():
        return (
            "The plate reads too much like the empty bench. Put the receiver where the plate "
            "mirrors the feed, and record all three runs again."
        )
    return _described(gamma.T, contrast(gamma.T), frequencies, error)


def relative_states(calibration: Calibration) -> MeasuredStates:
    """Their steps hold the antennas' response too. Two states have no shape of their own."""
    at = calibration.metadata
    models = calibration.models[: len(at.frequencies)]
    sizes = np.array([contrast(model.steps).mean() for model in models])
    tables = [model.gamma for model in models if model.gamma is not None]
    gamma = np.array(tables) if len(tables) == len(models) else None
    return _described(gamma, sizes / (sizes.max() or 1), np.array(at.frequencies))


def contrast(gamma: Complex) -> Real:
    """What (..., K) states give towards a random phase. It is 1 for any phase with no loss."""
    return np.asarray((gamma[..., None] * _PHASES).real.max(axis=-2).mean(axis=-1))


def _described(
    gamma: Complex | None, sizes: Real, frequencies: Real, error_deg: float | None = None
) -> MeasuredStates:
    levels, peak = to_db(sizes**2), int(sizes.argmax())
    outside = np.array([-1, *np.flatnonzero(levels < levels[peak] - 3), len(levels)])
    low, high = frequencies[[outside[outside < peak].max() + 1, outside[outside > peak].min() - 1]]
    table = None if gamma is None else list(map(as_pairs, gamma))
    return MeasuredStates(
        table, error_deg is not None, levels.tolist(), (float(low), float(high)), error_deg
    )
