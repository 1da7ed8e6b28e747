"""The doctor's measurements. They go straight to the hardware, since a retry would hide a fault."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.acquisition.hardware import Hardware
from irshw.arrays import Indices, Real, States, amplitudes
from irshw.doctor.survey import Survey, without_outliers
from irshw.estimation.planning import Plan, block_of

SHORT_WAIT = 0.1
LONG_WAIT = 0.6
"""Seconds after which a slow surface is taken to have settled."""
FEW_PATTERNS = 8

_MANY_PATTERNS = 24
"""They give the size of the effect to within a third."""
_QUICK_READ = 0.02
_LATE_METER = 5
"""How many long waits a meter gets, whose lag may be set far too short."""
_MOST_KEPT = 200


@dataclass(frozen=True)
class Timing:
    """Medians, in seconds."""

    write: float
    confirm: float
    read: float


class Probe:
    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self.readings = 0
        devices = [named.device for named in hardware.rig.receivers]
        self._meters = [device for device in devices if device.reading_lag is not None]
        # A meter may take a second for each reading. Another receiver may hold four old ones.
        late = any(meter.reading_lag for meter in self._meters)
        self.flushed, self._kept, self._held = (0, 3, 12) if late else (4, 7, 48)

    @property
    def groups(self) -> Indices:
        layout = self.hardware.layout
        return Plan(block=block_of(self.hardware.rig.panel.group, layout)).groups(layout)

    def read(self) -> NDArray[Any]:
        """(receiver, frequency)"""
        self.readings += 1
        return np.reshape(self.hardware.read(), (len(self.hardware.rig.receiver_names), -1))

    def time_exchanges(self) -> Timing:
        def median(action: Callable[[States], object]) -> float:
            spans = []
            for pattern in self._random_patterns(5):
                start = time.perf_counter()
                action(pattern)
                spans.append(time.perf_counter() - start)
            return float(np.median(spans))

        return Timing(
            median(self.hardware.write),
            median(lambda _: self.hardware.confirm()),
            median(lambda _: self.read()),
        )

    def hold(self, pattern: States, wait: float, count: int | None = None) -> NDArray[Any]:
        """(reading, receiver, frequency) of one pattern, after waiting and flushing old ones."""
        self.hardware.write(pattern)
        time.sleep(wait)
        total = self.flushed + (self._held if count is None else count)
        return np.array([self.read() for _ in range(total)][self.flushed :])

    def survey(self, timing: Timing) -> list[Survey]:
        """One for each receiver. Where it shows no effect, a slower and longer one follows."""
        count = _MANY_PATTERNS if timing.read < _QUICK_READ else FEW_PATTERNS
        quick = self.survey_of(count, SHORT_WAIT)
        if all(survey.effect for survey in quick):
            return quick
        kept = int(np.clip(LONG_WAIT / timing.read, self._kept, _MOST_KEPT))
        slow = self.survey_of(FEW_PATTERNS, LONG_WAIT * (_LATE_METER if self._meters else 1), kept)
        return [first if first.effect else last for first, last in zip(quick, slow, strict=True)]

    def levels(self, survey: Survey, place: int) -> Real:
        """(pattern, frequency) amplitudes of a survey's first patterns, read anew."""
        held = [self.hold(p, survey.wait, self._kept) for p in survey.patterns[:FEW_PATTERNS]]
        return np.asarray(np.abs(without_outliers(np.array(held)[:, :, place])[0]).mean(axis=1))

    def without_source(self, place: int) -> Real | None:
        """(reading, frequency) amplitudes with the rig's source off, if it has one.

        A receiver that steps through a band stays at its last frequency.
        """
        rig = self.hardware.rig
        if rig.source is None:
            return None
        inputs = next(places for places in rig.places if place in places)
        with rig.source.use() as source:
            source.close()
        with rig.receiver_at(place).use() as receiver:
            readings = [receiver.read() for _ in range(self.flushed + 2 * self._kept)]
        with rig.source.use() as source:
            source.open()
        dark = amplitudes(np.array(readings)).reshape(len(readings), len(inputs), -1)
        return dark[self.flushed :, inputs.index(place)]

    @contextmanager
    def impatient(self) -> Iterator[None]:
        """Meters answer at once, with whatever they show."""
        lags = [meter.reading_lag for meter in self._meters]
        try:
            for meter in self._meters:
                meter.reading_lag = 0.0
            yield
        finally:
            for meter, lag in zip(self._meters, lags, strict=True):
                meter.reading_lag = lag

    def survey_of(self, count: int, wait: float, kept: int | None = None) -> list[Survey]:
        patterns, kept = self._random_patterns(count), kept or self._kept
        visits = np.array([[self.hold(p, wait, kept) for p in patterns] for _ in range(2)])
        return [Survey(patterns, readings, wait) for readings in np.moveaxis(visits, 3, 0)]

    def _random_patterns(self, count: int) -> States:
        groups, states = self.groups, self.hardware.layout.states
        shape = (count, groups.max() + 1)
        return np.random.default_rng(0).integers(states, size=shape, dtype=np.uint8)[:, groups]
