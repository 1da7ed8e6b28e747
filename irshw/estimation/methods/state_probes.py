"""Measure the state table: groups whose steps line up take each state together.

    reading of probe k = a + b · Γ[k]

Any shift or scaling of a table explains readings equally well, so its first two states settle a
and b.
"""

import numpy as np

from irshw.arrays import Complex, States
from irshw.errors import InputError
from irshw.estimation.method import Problem
from irshw.solvers import solve

PROBE_REPEATS = 4


def probe_count(problem: Problem) -> int:
    """How many different probes the problem asks for."""
    gamma = problem.gamma
    if not problem.measure_states or len(gamma) == 2:
        return 0
    if problem.kind != "complex":
        raise InputError(
            "the states cannot be measured from powers",
            "Use a receiver that gives complex readings, or trust the state table.",
        )
    if problem.channels > 1:
        raise InputError(
            "the states can be measured for one receiver at one frequency only",
            "Measure them with such a rig file first, and put the result in the state table.",
        )
    if gamma[0] == gamma[1]:
        raise InputError(
            "states 0 and 1 reflect alike, and measured states are scaled to these two",
            "Correct the state table.",
        )
    return len(gamma)


def probes(steps: Complex) -> States:
    """One pattern per state, given a first estimate of the (groups, K) steps."""
    aligned = solve(0, np.ones(len(steps)), states=steps[:, :2]).states
    return np.outer(np.arange(steps.shape[1]), aligned).astype(np.uint8)


def measured_table(probed: Complex, gamma: Complex) -> Complex:
    """From the mean reading of each probe."""
    if not len(probed) or probed[1] == probed[0]:
        return gamma
    shape = (probed - probed[0]) / (probed[1] - probed[0])
    return np.asarray(gamma[0] + (gamma[1] - gamma[0]) * shape)
