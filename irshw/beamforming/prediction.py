"""The pattern for a goal, and what the calibration says that it will give."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Real, States, power_of, to_db
from irshw.beamforming.beam import Beam, ChannelLevels
from irshw.beamforming.goal import Goal
from irshw.beamforming.mimo import mimo_of
from irshw.calibration import Calibration, mean_loss_db, solve_models
from irshw.errors import InputError
from irshw.estimation.model import Model
from irshw.solvers import NULL_NOTE

_UNSURE_DIRECT_PATH = 0.25
"""A direct path whose error is this share of it leaves the boost unsure by 2 dB or more."""


def predict(calibration: Calibration, goal: Goal) -> Beam:
    states, note, bound = _choose(calibration, goal)
    notes, powers = [note] if note else [], predicted_powers(calibration, states)
    if goal.silenced and goal.budget == 0:
        floor = np.atleast_1d(calibration.variance(states))[goal.silenced]
        if floor.mean() > powers[goal.silenced].mean():
            notes.append("The calibration's own error, and not the solver, limits its depth.")
        powers[goal.silenced] = np.maximum(powers[goal.silenced], floor)
    at = calibration.metadata
    beam = Beam(
        states,
        goal.solver,
        not goal.served,
        0.0,
        None,
        notes=tuple(notes),
        warnings=(*calibration.warnings, *_mixed_units(calibration, goal)),
        objective=goal.objective,
        receivers=goal.receivers,
        null=goal.null,
        bound_db=bound,
        expected_loss_db=mean_loss_db([calibration.models[index].quality for index in goal.served]),
        noise_db=None if goal.noise is None else float(to_db(goal.noise[goal.served]).mean()),
        unit=at.channels[goal.judged[0]].unit,
        simulated=at.simulated,
        shape=(at.layout.rows, at.layout.columns),
        at=goal.at,
    )
    beam = with_prediction(beam, calibration, goal, powers)
    if not goal.ports:
        return beam
    modes = goal.powers(calibration.predict([0 * states, states]).reshape(2, -1))
    beam = replace(beam, predicted_db=float(to_db(goal.level(modes[1]))), boost_db=None)
    return with_modes(beam, goal, modes)


def with_modes(beam: Beam, goal: Goal, powers: Real) -> Beam:
    """For a capacity, from the goal's (2, C) powers of the all-zero pattern and the chosen one."""
    if not goal.ports or beam.noise_db is None:
        return beam
    links = (mimo_of(each[goal.served], goal.ports, beam.noise_db) for each in powers)
    return replace(beam, mimo=tuple(links))


def with_prediction(beam: Beam, calibration: Calibration, goal: Goal, powers: Real) -> Beam:
    """`beam` with the levels that follow from each channel's predicted power."""
    channels, used = [], goal.served + goal.silenced
    for index, (channel, level) in enumerate(zip(calibration.channels, to_db(powers), strict=True)):
        is_known = index in used or holds_for(calibration, index, beam.states)
        predicted = float(level) if is_known else None
        channels.append(ChannelLevels(channel.receiver, channel.frequency, channel.unit, predicted))
    level_db = float(to_db(goal.level(powers)))
    direct_db = _direct_db(calibration, goal, beam.states)
    boost_db = None if direct_db is None else level_db - direct_db
    return replace(beam, predicted_db=level_db, boost_db=boost_db, channels=tuple(channels))


def predicted_powers(calibration: Calibration, states: States) -> Real:
    """(C,)"""
    return power_of(calibration.predict(states)).ravel()


def holds_for(calibration: Calibration, index: int, states: States) -> bool:
    """Away from its own pattern, an in-phase model gives only the least level to expect."""
    model = calibration.models[index]
    return model.kind != "in-phase" or np.array_equal(model.best()[calibration.groups], states)


def _choose(calibration: Calibration, goal: Goal) -> tuple[States, str, float | None]:
    """The pattern, what to say of how it was found, and the bound on a heuristic's."""
    calibration.require_effect()
    used = goal.served + goal.silenced
    models = [calibration.models[index] for index in used]
    if not any(calibration.models[index].quality.effect for index in goal.judged):
        for index in goal.judged:
            if calibration.models[index].quality.flaws:
                calibration.channel(index).require_effect()
        raise InputError(
            f"the surface shows no effect at {calibration.channels[used[0]].receiver}",
            "Choose another receiver, or aim its antenna at the surface and calibrate again.",
        )
    is_in_phase = any(model.kind == "in-phase" for model in models)
    if goal.budget == 0 and any(model.kind == "in-phase" for model in models[len(goal.served) :]):
        raise InputError(
            "this calibration holds only near its best pattern, so it cannot compute a null",
            "Let `beamform` find it on the bench: not in a dry run, nor with a budget of 0.",
        )
    is_alone = len(used) == 1 or (goal.objective == "power" and _share_a_pattern(models))
    if is_alone and not (goal.silenced and (is_in_phase or len(used) > 1)):
        alone = calibration.channel(used[0])
        return *alone.choose(goal.solver, minimize=bool(goal.silenced)), None
    steps = np.array([model.steps for model in models])
    if not steps.any() or (goal.silenced and not steps[len(goal.served) :].any()):
        raise InputError(
            "this calibration has no model of the elements, only its method's own pattern",
            "Calibrate with the method `auto`.",
        )
    # The noise of a silenced channel plays no part, and need not be known.
    noise = None if goal.noise is None else np.resize(goal.noise[goal.served], len(used))
    states, note, bound = solve_models(
        models, len(goal.served), goal.solver, goal.objective, noise, goal.ports
    )
    if goal.silenced and goal.solver == "exact" and not any(model.coupling for model in models):
        note = NULL_NOTE
    elif is_in_phase:
        note = (
            "This pattern comes from a heuristic, and from models that know only a part of each "
            "element. There is no telling how much better another is."
        )
    return states[calibration.groups], note, None if is_in_phase else bound


def _share_a_pattern(models: list[Model]) -> bool:
    """Whether the calibration's method chose one pattern for all these channels."""
    first = models[0].pattern
    return first is not None and all(
        model.pattern is not None and np.array_equal(model.pattern, first) for model in models
    )


def _direct_db(calibration: Calibration, goal: Goal, states: States) -> float | None:
    """The level of the direct path alone, if the calibration tells it."""
    direct, variances = np.zeros((2, len(calibration.models)))
    for index in goal.judged:
        alone = calibration.channel(index)
        if alone.boost_db(states) is None:
            return None
        # The mean over all patterns is known about as well as one group is. The direct path is
        # that mean less what each group reflects on average.
        groups = np.bincount(alone.groups, np.nan_to_num(alone.h_error)) ** 2
        variances[index] = groups.mean() + abs(alone.gamma.mean()) ** 2 * groups.sum()
        direct[index] = abs(alone.h0) ** 2
    level = float(goal.level(direct))
    is_sure = variances[goal.judged].mean() < _UNSURE_DIRECT_PATH**2 * level
    return float(to_db(level)) if is_sure else None


def _mixed_units(calibration: Calibration, goal: Goal) -> tuple[str, ...]:
    channels = calibration.channels
    if len(units := sorted({channels[index].unit for index in goal.judged})) == 1:
        return ()
    return (
        f"The receivers read in {' and '.join(units)}, and their numbers are weighed as if they "
        "were on one scale. Serve only receivers that are.",
    )
