"""Solves a calibration, puts the pattern on the surface and measures what it gives."""

from dataclasses import replace

from irshw.acquisition.loop import Loop
from irshw.arrays import Complex, Real, States
from irshw.beamforming.beam import Beam, as_json, from_json
from irshw.beamforming.goal import Goal, Names, checked_goal
from irshw.beamforming.prediction import predict
from irshw.beamforming.turns import take_turns
from irshw.beamforming.verdict import Verdict
from irshw.calibration import Calibration
from irshw.errors import IrshwError
from irshw.rig import Rig
from irshw.store.format import encode_reading
from irshw.store.reading import Reading, values_of
from irshw.store.writer import record_beam
from irshw.surface.patterns import to_hex

__all__ = ["Beam", "as_json", "beamform", "from_json", "measure_beam", "predict_beam"]


def beamform(
    rig: Rig,
    calibration: Calibration,
    *,
    solver: str = "exact",
    minimize: bool = False,
    objective: str = "power",
    receivers: Names = (),
    null: Names = (),
    noise_db: float | None = None,
) -> Beam:
    """Measure the best pattern against the all-zero one, and leave it on the surface.

    With several channels, `objective` is "power" for their mean, "worst" for the weakest, or
    "rate" for the mean of log2(1 + SNR), at the measured noise or at `noise_db`. The `receivers`
    are served, by default all but those in `null`, which are silenced. `minimize` serves none.
    """
    calibration.require_same_surface(rig.metadata)
    goal = checked_goal(calibration, solver, minimize, objective, receivers, null, noise_db)
    return measure_beam(rig, calibration, goal, predict(calibration, goal))


def predict_beam(calibration: Calibration, solver: str = "exact", minimize: bool = False) -> Beam:
    return predict(calibration, checked_goal(calibration, solver, minimize))


def measure_beam(rig: Rig, calibration: Calibration, goal: Goal, beam: Beam) -> Beam:
    """Try a predicted beam on the bench, and add the result to the calibration's run."""
    calibration.require_same_surface(rig.metadata)
    taken: list[Reading] = []
    loop = Loop(rig.hardware)

    def read(patterns: States) -> Complex | Real:
        taken.extend(readings := loop.measure(patterns))
        return values_of(readings).reshape(len(patterns), -1)

    verdict = Verdict(calibration, goal, beam, [channel.unit for channel in rig.channels])
    turns = take_turns(read, beam.states, verdict.noise, verdict.is_settled)
    beam = replace(
        verdict.judged(turns),
        readings=len(taken),
        set_aside=tuple(turns.set_aside),
        simulated=beam.simulated or rig.simulated,
    )
    raw = [encode_reading(reading, rig.layout) for reading in taken]
    about = {"hex": to_hex(beam.states, rig.layout), "simulated": rig.simulated, "raw": raw}
    try:
        record_beam(calibration.run, as_json(beam) | about)
    except IrshwError as error:  # the pattern is on the board: a read-only run is no failure
        beam = replace(beam, warnings=(*beam.warnings, f"The result is not saved: {error}"))
    return beam
