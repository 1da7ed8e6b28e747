"""Run a method against a function instead of a rig: for tests, benchmarks and figures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real, States
from irshw.estimation.method import Method, Readings
from irshw.estimation.model import Model


def run_method(
    method: Method, measure: Callable[[States], Complex | Real]
) -> tuple[Model, Readings]:
    """Take readings until the method is done or its budget is spent, then fit them.

    `measure` maps (B, groups) patterns to B complex amplitudes or linear powers.
    """
    problem = method.problem
    patterns = np.empty((0, problem.groups), dtype=np.uint8)
    values: NDArray[Any] = np.empty(0, dtype=complex if problem.kind == "complex" else float)
    while True:
        readings = Readings(patterns, values, np.zeros(len(values), dtype=np.intp))
        left = None if problem.budget is None else problem.budget - len(readings)
        if left == 0 or not len(batch := method.propose(readings, left)[:left]):
            return method.fit(readings), readings
        patterns = np.concatenate([patterns, batch])
        values = np.concatenate([values, measure(batch)])
