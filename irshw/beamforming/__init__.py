"""Solves a calibration, puts the pattern on the surface and measures what it gives."""

from dataclasses import replace

import numpy as np

from irshw.acquisition.loop import Loop
from irshw.arrays import Complex, Real, States, power_of
from irshw.beamforming.baselines import Reference, over_random, read_reference
from irshw.beamforming.beam import Beam, as_json, from_json
from irshw.beamforming.goal import Goal, Names, checked_goal
from irshw.beamforming.mimo import NEEDS_PHASE
from irshw.beamforming.null import finish, pilot
from irshw.beamforming.prediction import predict, predicted_powers, with_prediction
from irshw.beamforming.turns import (
    BEAM_TURNS,
    FEWEST_TURNS,
    MOST_READINGS,
    RANDOM_PER_TURN,
    take_turns,
)
from irshw.beamforming.verdict import Verdict
from irshw.calibration import Calibration
from irshw.errors import InputError, IrshwError
from irshw.rig import Rig
from irshw.store.format import encode_reading
from irshw.store.reading import Reading, values_of
from irshw.store.run import RunName
from irshw.store.writer import record_beam
from irshw.surface.patterns import to_hex

__all__ = ["Beam", "as_json", "beamform", "from_json", "measure_beam", "predict_beam"]

NULL_BUDGETS = {"complex": 100, "power": 384}
"""By default. A power does not say which way the null lies, so it takes several rounds to find."""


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
    budget: int | None = None,
    reference: RunName | Calibration | None = None,
    at: float | str | None = None,
) -> Beam:
    """Measure the best pattern against all-zero and random ones, and leave it on the surface.

    With several channels, `objective` is "power" for their mean, "worst" for the weakest, or
    "rate" for the mean of log2(1 + SNR), at the measured noise or at `noise_db`. The `receivers`
    are served, by default all but those in `null`, which are silenced. `minimize` serves none.
    A null is finished with up to `budget` readings, or presented as it is computed if that is 0.

    "capacity" takes receivers such as S31, S41, S32 and S42 as a MIMO link. `at` aims at the
    nearest frequency of a band alone. The gain is also given over the run `reference`.
    """
    calibration.require_same_surface(rig.metadata.at_places(calibration.metadata.places))
    goal = checked_goal(
        calibration, solver, minimize, objective, receivers, null, noise_db, budget, at
    )
    stored = None if reference is None else read_reference(reference, calibration, goal)
    return measure_beam(rig, calibration, goal, predict(calibration, goal), stored)


def predict_beam(calibration: Calibration, solver: str = "exact", minimize: bool = False) -> Beam:
    return predict(calibration, replace(checked_goal(calibration, solver, minimize), budget=0))


def _unmeasured(
    rig: Rig, calibration: Calibration, goal: Goal, reference: Reference | None
) -> Beam:
    """A beam for places is only applied, because the receiver cannot be at all of them."""
    calibration.require_same_surface(rig.metadata.at_places(calibration.metadata.places))
    note = "To measure its levels, sweep this pattern over the places."
    if reference:
        raise InputError("a beam for places is not measured, so it takes no reference", note)
    beam = predict(calibration, replace(goal, budget=0))
    rig.apply(beam.states)
    return replace(beam, notes=(*beam.notes, note), simulated=beam.simulated or rig.simulated)


def measure_beam(
    rig: Rig, calibration: Calibration, goal: Goal, beam: Beam, reference: Reference | None = None
) -> Beam:
    """Try a predicted beam on the bench, and add the result to the calibration's run."""
    if calibration.metadata.places:
        return _unmeasured(rig, calibration, goal, reference)
    calibration.require_same_surface(rig.metadata)
    if reference:
        reference.require_same_scale(rig.metadata)
    taken: list[Reading] = []
    loop = Loop(rig.hardware)
    has_phase = rig.kind == "complex" and "phase" not in calibration.quality.flaws
    if goal.ports and not has_phase:
        raise InputError("these readings have no phase, so they show no capacity", NEEDS_PHASE)

    def read(patterns: States) -> Complex | Real:
        taken.extend(readings := loop.measure(patterns))
        values = values_of(readings).reshape(len(patterns), -1)
        return values if has_phase else power_of(values)

    computed, set_aside, count = beam.states, [], FEWEST_TURNS if goal.silenced else BEAM_TURNS
    if goal.silenced and goal.budget != 0:
        # Each turn of a null reads three patterns.
        is_complex = has_phase and calibration.kind == "complex"
        budget = goal.budget or NULL_BUDGETS["complex" if is_complex else "power"]
        found = finish(calibration, goal, computed, read, budget - 3 * FEWEST_TURNS)
        powers = predicted_powers(calibration, found.states)
        powers[goal.silenced] = found.powers
        beam = with_prediction(replace(beam, states=found.states), calibration, goal, powers)
        # A level in the noise needs many readings, so it gets some that the search has left.
        set_aside, count = found.set_aside, min((budget - len(taken)) // 3, 2 * FEWEST_TURNS)
    pilots = [pilot(calibration, goal)] if goal.silenced else []
    shown, searched = np.array([*pilots, 0 * beam.states, beam.states]), len(taken)
    verdict = Verdict(calibration, goal, beam, shown, [channel.unit for channel in rig.channels])
    size = MOST_READINGS // len(shown), 0 if goal.silenced else RANDOM_PER_TURN, rig.layout.size
    random = np.random.default_rng(0).integers(rig.layout.states, size=size, dtype=np.uint8)
    turns = take_turns(read, shown, random, verdict.noise, verdict.is_settled, count)
    beam, disturbed = over_random(verdict.judged(turns, computed), calibration, goal, turns, random)
    disturbed = sorted({*disturbed, *turns.set_aside})
    beam = replace(
        reference.compared(beam, goal, turns, rig.metadata) if reference else beam,
        readings=len(taken),
        set_aside=(*set_aside, *(searched + index for index in disturbed)),
        simulated=beam.simulated or rig.simulated,
    )
    raw = [encode_reading(reading, rig.layout) for reading in taken]
    about = {"hex": to_hex(beam.states, rig.layout), "simulated": rig.simulated, "raw": raw}
    try:
        record_beam(calibration.run, as_json(beam) | about)
    except IrshwError as error:  # the pattern is on the board: a read-only run is no failure
        beam = replace(beam, warnings=(*beam.warnings, f"The result is not saved: {error}"))
    return beam
