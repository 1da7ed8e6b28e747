"""The doctor's measurements."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from irshw.acquisition.hardware import Hardware
from irshw.arrays import Complex, Real, States, amplitudes
from irshw.estimation.planning import Plan, block_of

SHORT_WAIT = 0.1
LONG_WAIT = 0.6
"""Seconds after which a slow surface is taken to have settled."""

_PATTERNS = 8
_FLUSHED = 4  # as many old readings as a receiver's queue usually holds
_KEPT = 6


@dataclass(frozen=True)
class Timing:
    """Medians, in seconds."""

    write: float
    confirm: float
    read: float


@dataclass(frozen=True, eq=False)
class FixedDesign:
    """Random patterns, each visited twice and given time, so that lag cannot blur them."""

    patterns: States
    amplitudes: Real
    """(visit, pattern, reading)"""
    wait: float

    @property
    def levels(self) -> Real:
        return np.asarray(self.amplitudes.mean(axis=(0, 2)))

    @property
    def strong(self) -> States:
        return np.asarray(self.patterns[self.levels.argmax()])

    @property
    def noise(self) -> float:
        """The standard deviation of one reading's amplitude."""
        return float(np.sqrt(np.mean(np.diff(self.amplitudes) ** 2) / 2))

    @property
    def has_effect(self) -> bool:
        """Whether patterns differ by more than two visits to one pattern do, drift included."""
        from scipy.special import fdtri

        visits = self.amplitudes.mean(axis=2)
        between, within = 2 * self.levels.var(ddof=1), visits.var(axis=0, ddof=1).mean()
        beyond_rounding = between > (1e-9 * self.levels.mean()) ** 2
        return bool(beyond_rounding and between > within * fdtri(_PATTERNS - 1, _PATTERNS, 0.999))

    def transitions(self) -> Iterator[tuple[States, float, float]]:
        """Back and forth between the extremes: a pattern, the level before it, and its own."""
        weak, strong = int(self.levels.argmin()), int(self.levels.argmax())
        for old, new in [(strong, weak), (weak, strong)] * 2:
            yield self.patterns[new], self.levels[old], self.levels[new]


def time_exchanges(hardware: Hardware) -> Timing:
    def median(action: Callable[[States], object]) -> float:
        spans = []
        for pattern in _random_patterns(hardware):
            start = time.perf_counter()
            action(pattern)
            spans.append(time.perf_counter() - start)
        return float(np.median(spans))

    return Timing(
        median(hardware.write),
        median(lambda _: hardware.confirm()),
        median(lambda _: hardware.read()),
    )


def hold(hardware: Hardware, pattern: States, wait: float, count: int = 48) -> Complex | Real:
    """Readings of one pattern, after waiting and after flushing any old ones."""
    hardware.write(pattern)
    time.sleep(wait)
    return np.array([hardware.read() for _ in range(_FLUSHED + count)][_FLUSHED:])


def survey(hardware: Hardware, wait: float) -> FixedDesign:
    patterns = _random_patterns(hardware)
    visits = [[hold(hardware, pattern, wait, _KEPT) for pattern in patterns] for _ in range(2)]
    return FixedDesign(patterns, amplitudes(visits), wait)


def is_stale(hardware: Hardware, survey: FixedDesign, wait: float) -> bool:
    """Whether the first reading of a pattern shows the one before, however long we wait."""
    hold(hardware, survey.strong, wait, 0)
    old_ones = 0
    for pattern, old, new in survey.transitions():
        hardware.write(pattern)
        time.sleep(wait)
        first = amplitudes([hardware.read() for _ in range(_FLUSHED + 1)])[0]
        old_ones += abs(first - old) < abs(first - new)
    return old_ones >= 3


def settling_time(hardware: Hardware, survey: FixedDesign) -> float:
    """From a write's return to the start of the first reading at the new level; 0 for the first."""
    hold(hardware, survey.strong, survey.wait, 0)
    spans = []
    for pattern, old, new in survey.transitions():
        band = max(4 * survey.noise, 0.15 * abs(new - old))
        hardware.write(pattern)
        start, span = time.perf_counter(), 0.0
        while abs(amplitudes(hardware.read()) - new) > band and span < 2 * LONG_WAIT:
            span = time.perf_counter() - start
        spans.append(span)
    return float(np.median(spans))


def level_without_source(hardware: Hardware) -> Real | None:
    """Amplitudes with the rig's source switched off, if it has one."""
    if hardware.rig.source is None:
        return None
    with hardware.rig.source.use() as source:
        source.close()
    with hardware.rig.receiver.use() as receiver:
        readings = [receiver.read() for _ in range(_FLUSHED + 2 * _KEPT)]
    with hardware.rig.source.use() as source:
        source.open()
    return amplitudes(readings[_FLUSHED:])


def _random_patterns(hardware: Hardware) -> States:
    layout = hardware.layout
    groups = Plan(block=block_of(hardware.rig.panel.group, layout)).groups(layout)
    shape = (_PATTERNS, groups.max() + 1)
    return np.random.default_rng(0).integers(layout.states, size=shape, dtype=np.uint8)[:, groups]
