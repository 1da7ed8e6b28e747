"""A short calibration of a few large groups, whose verdict names a receiver that misleads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import ReadingKind, States
from irshw.doctor.probes import Probe
from irshw.doctor.survey import Survey
from irshw.estimation.method import Problem
from irshw.estimation.methods.random_patterns import RandomPatterns
from irshw.estimation.offline import run_method

_GROUPS, _READINGS = 6, 96
"""With so few groups, most readings repeat an earlier pattern."""


def flaws(probe: Probe, survey: Survey, place: int) -> dict[str, str]:
    """`Quality.flaws`. Each group is as in a random pattern, or else in the opposite states."""
    rig = probe.hardware.rig
    if rig.receiver_at(place).device.reading_lag:
        return {}  # such a meter may take a second for each reading
    count, states = min(_GROUPS, probe.groups.max() + 1), probe.hardware.layout.states
    groups, strong = probe.groups * count // (probe.groups.max() + 1), survey.strong.astype(int)
    frequency = int(np.ptp(survey.levels, axis=0).argmax())

    def measure(patterns: States) -> NDArray[Any]:
        values = []
        for pattern in (strong + patterns[:, groups] * (states // 2)) % states:
            probe.hardware.write(pattern.astype(np.uint8))
            values.append(probe.read()[place, frequency])
        return np.array(values)

    kind: ReadingKind = "complex" if np.iscomplexobj(survey.readings) else "power"
    problem = Problem(int(count), np.array([1, -1 + 0j]), kind, _READINGS)
    return run_method(RandomPatterns(problem), measure)[0].quality.flaws
