"""Solves a calibration, puts the pattern on the surface and measures what it gives."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from irshw.arrays import States, power_of, to_db
from irshw.calibration import Calibration
from irshw.errors import IrshwError
from irshw.rig import Rig
from irshw.store.format import Json
from irshw.store.writer import record_beam

_REPEATS = 4
_TOLERANCE_DB = 1.0


@dataclass(frozen=True, eq=False)
class Beam:
    """Levels are in the receiver's dB. What was not measured is None."""

    states: States
    solver: str
    minimize: bool
    predicted_db: float
    boost_db: float | None
    """Over the direct path alone. Inferred through the state table, never measured."""
    measured_db: float | None = None
    all_zero_db: float | None = None
    gain_db: float | None = None
    """Measured, over the all-zero pattern."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def as_json(beam: Beam) -> Json:
    return asdict(beam) | {"states": beam.states.tolist()}


def from_json(record: Json) -> Beam:
    known = {field.name: record[field.name] for field in fields(Beam)}
    known |= {name: tuple(record[name]) for name in ("notes", "warnings")}
    known["states"] = np.array(record["states"], dtype=np.uint8)
    return Beam(**known)


def predict_beam(calibration: Calibration, solver: str, minimize: bool) -> Beam:
    states, note = calibration.choose(solver, minimize=minimize)
    predicted, boost = float(calibration.predict_db(states)[0]), calibration.boost_db(states)
    notes: tuple[str, ...] = (note,) if note else ()
    if minimize and (floor := float(to_db(calibration.variance(states)))) > predicted:
        boost = None if boost is None else boost + floor - predicted
        predicted = floor
        notes += ("The calibration's own error, and not the solver, limits its depth.",)
    return Beam(states, solver, minimize, predicted, boost, notes=notes)


def beamform(
    rig: Rig, calibration: Calibration, *, solver: str = "exact", minimize: bool = False
) -> Beam:
    """Measure the best pattern against the all-zero one, and leave it on the surface."""
    calibration.require_same_surface(rig.metadata)
    beam = predict_beam(calibration, solver, minimize)
    # In turns, so that drift hits both alike, and with the chosen pattern last.
    turns = np.tile([np.zeros_like(beam.states), beam.states], (_REPEATS, 1))
    powers = power_of(rig.measure(turns)).reshape(_REPEATS, 2)
    all_zero, measured = map(float, to_db(powers.mean(axis=0)))
    beam = replace(beam, measured_db=measured, all_zero_db=all_zero, gain_db=measured - all_zero)
    beam = replace(beam, warnings=_disagreement(beam, measured, calibration, rig))
    try:
        record_beam(calibration.run, as_json(beam) | {"unit": rig.unit, "simulated": rig.simulated})
    except IrshwError as error:  # the pattern is on the board: a read-only run is no failure
        beam = replace(beam, warnings=(*beam.warnings, f"The result is not saved: {error}"))
    return beam


def _disagreement(
    beam: Beam, measured: float, calibration: Calibration, rig: Rig
) -> tuple[str, ...]:
    unit = calibration.metadata.unit
    if unit != rig.unit:
        return (f"The prediction is in {unit} and the reading in {rig.unit}: they may differ.",)
    miss = measured - beam.predicted_db
    # A null is predicted to within the model's error, which is many dB of next to nothing.
    variance = (calibration.quality.noise or 0) ** 2
    if beam.minimize:
        variance += calibration.variance(beam.states)
    apart = abs(10 ** (measured / 20) - 10 ** (beam.predicted_db / 20))
    if abs(miss) <= _TOLERANCE_DB or apart**2 <= 9 * variance:
        return ()
    return (
        f"Measured and predicted disagree by {miss:+.1f} dB. Something has moved since the "
        "calibration, or it was too noisy: calibrate again, with a larger --budget if need be.",
    )
