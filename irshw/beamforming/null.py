"""Puts a calibration's null to the search on the bench."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Indices, Real, States, power_of
from irshw.beamforming.goal import Goal
from irshw.calibration import Calibration
from irshw.estimation.model import Model
from irshw.estimation.nulling import Null, NullProblem, finish_null
from irshw.estimation.nulling.readings import Measure, pilot_of


def finish(calibration: Calibration, goal: Goal, start: States, read: Measure, budget: int) -> Null:
    """`start`, `read` and the result have a state for each element, and not for each group."""
    groups = calibration.groups
    first = np.unique(groups, return_index=True)[1]

    def measure(patterns: States) -> Complex | Real:
        return read(patterns[:, groups])[:, goal.silenced]

    strong = pilot(calibration, goal)[first]
    problem = NullProblem(
        [_local(calibration.models[index], start[first], strong) for index in goal.silenced],
        _places(first, calibration.metadata.layout.columns),
        (lambda states: _costs(calibration, goal, states)) if goal.served else None,
    )
    found = finish_null(problem, start[first], measure, budget, np.random.default_rng(0))
    return Null(found.states[groups], found.powers, found.set_aside)


def pilot(calibration: Calibration, goal: Goal) -> States:
    """A pattern that is strong at the silenced channels, and so shows the gain of their link."""
    return pilot_of([calibration.models[index] for index in goal.silenced])[calibration.groups]


def _local(model: Model, start: States, strong: States) -> Model:
    """With the steps at `start`, and the level of the pilot, which scales the readings."""
    near = model.near(start)
    error = near.predict(strong[None])[0] - model.predict(strong[None])[0]
    return replace(near, base=near.base - complex(error))


def _places(first: Indices, columns: int) -> Indices:
    """(groups, 2) from each group's first element."""
    return np.transpose([np.unique(x, return_inverse=True)[1] for x in np.divmod(first, columns)])


def _costs(calibration: Calibration, goal: Goal, states: States) -> Real:
    """(groups, K) by how much each change of one group lowers the log of the served level."""
    models = [model.near(states) for model in calibration.models]
    steps = np.stack([model.steps for model in models], axis=-1)
    shown = steps[np.arange(len(states)), states]
    sums = np.array([model.base for model in models]) + shown.sum(axis=0)
    levels = np.log(goal.level(power_of(sums + steps - shown[:, None])) + 1e-300)
    return np.asarray(levels[0, states[0]] - levels)
