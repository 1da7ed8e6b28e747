"""One reading, as the loop takes it and a run stores it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from irshw.arrays import States


@dataclass(frozen=True, eq=False)
class Reading:
    states: States
    value: complex | float
    time: float
    epoch: int = 0
    scale: complex | float = 1.0
    """The factor, already in `value`, that ties it to the run's first phase and gain."""
    role: Literal["pattern", "tie"] = "pattern"


def values_of(readings: Iterable[Reading]) -> np.ndarray:
    return np.array([reading.value for reading in readings])
