"""A calibration's readings as its method sees them: by group, and without the ties."""

from collections.abc import Iterable

import numpy as np

from irshw.arrays import Indices, ReadingKind
from irshw.estimation.method import Readings
from irshw.store.reading import Reading


class History:
    """Its arrays double as they fill, so adding stays cheap."""

    def __init__(self, groups: Indices, kind: ReadingKind, channels: int) -> None:
        self._first = np.unique(groups, return_index=True)[1]
        self._count = 0
        self._patterns = np.zeros((64, len(self._first)), dtype=np.uint8)
        shape = (64, channels) if channels > 1 else (64,)
        self._values = np.zeros(shape, dtype=complex if kind == "complex" else float)
        self._epochs = np.zeros(64, dtype=np.intp)

    @property
    def readings(self) -> Readings:
        used = slice(self._count)
        return Readings(self._patterns[used], self._values[used], self._epochs[used])

    def extend(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            if reading.role != "pattern":
                continue
            if self._count == len(self._values):
                self._patterns = np.concatenate([self._patterns] * 2)
                self._values = np.concatenate([self._values] * 2)
                self._epochs = np.concatenate([self._epochs] * 2)
            self._patterns[self._count] = reading.states[self._first]
            self._values[self._count] = reading.value
            self._epochs[self._count] = reading.epoch
            self._count += 1
