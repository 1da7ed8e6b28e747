"""How soon a reading follows its pattern: old readings, a slow surface, and a meter's lag."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from irshw.arrays import States, amplitudes, to_db
from irshw.doctor import probes
from irshw.doctor.finding import Finding, rounded_up
from irshw.doctor.probes import Probe
from irshw.doctor.survey import Survey

MARGIN = 1.5
"""On a measured time, since a beam changes the level by more than the test patterns do."""
_LONGEST_LAG = 15.0
_SAMPLES = 200
"""In one look at a meter, at most."""


def check(probe: Probe, survey: Survey, place: int, lagging: str | None) -> Iterator[Finding]:
    """`lagging` is a calibration's warning of late or smoothed readings. This finds the cause."""
    if (frequency := survey.clear_frequency) is None:
        if lagging and survey.outliers <= 1:
            yield Finding.of_warning("freshness", "fail", lagging)
            return
        yield Finding(
            "freshness",
            "warn",
            "Single readings are too noisy to show whether each belongs to its own pattern.",
            "Raise the transmit level or average longer, at least for one run of this check.",
        )
        return
    channel = _Channel(probe, survey, place, frequency)
    lag = probe.hardware.rig.receiver_at(place).device.reading_lag
    yield from _of_instrument(channel, lagging) if lag is None else [_of_meter(channel, lag)]


def settling_time(probe: Probe) -> float | None:
    """What the surface needs beyond the rig's `settle`. None if single readings cannot show it."""
    survey = probe.survey_of(probes.FEW_PATTERNS, probes.SHORT_WAIT)[0]
    is_meter = probe.hardware.rig.receiver.device.reading_lag is not None
    if is_meter or (frequency := survey.clear_frequency) is None:
        return None
    return _Channel(probe, survey, 0, frequency).settling_time()


@dataclass(frozen=True)
class _Channel:
    probe: Probe
    survey: Survey
    place: int
    frequency: int

    def read(self) -> float:
        return float(amplitudes(self.probe.read()[self.place, self.frequency]))

    def switch(self, wait: float) -> Iterator[tuple[float, float]]:
        """Write the weakest and the strongest pattern in turn, and give the old and new level."""
        transitions = list(self.survey.transitions(self.frequency))
        last: States = transitions[-1][0]
        self.probe.hold(last, wait, 0)
        for pattern, old, new in transitions:
            self.probe.hardware.write(pattern)
            yield old, new

    def is_stale(self, wait: float) -> bool:
        """Whether the first reading of a pattern holds the one before, even after this wait."""
        old_ones = []
        for old, new in self.switch(wait):
            time.sleep(wait)
            first, *_ = (self.read() for _ in range(self.probe.flushed + 1))
            old_ones.append(not self._has_arrived(first, old, new))
        return bool(np.mean(old_ones) > 0.5)

    def settling_time(self) -> float:
        """From a write to the start of the first reading at the new level; 0 for the first."""
        spans = []
        for old, new in self.switch(self.survey.wait):
            start, span = time.perf_counter(), 0.0
            while not self._has_arrived(self.read(), old, new) and span < 2 * probes.LONG_WAIT:
                span = time.perf_counter() - start
            spans.append(span)
        return sorted(spans)[(len(spans) - 1) // 2]  # the lower median, which bursts leave alone

    def lag(self, window: float) -> tuple[float, float]:
        """Bounds on a meter's, watching each change for `window`. It varies with each change."""
        with self.probe.impatient():
            lags = [self._one_lag(old, new, window) for old, new in self.switch(window)]
        least, most = np.sort(lags, axis=0)[-2]  # the longest may be a burst's
        return float(least), float(most)

    def _has_arrived(self, level: float, old: float, new: float) -> bool:
        return abs(level - new) <= max(self.survey.tolerance(self.frequency), 0.15 * abs(new - old))

    def _one_lag(self, old: float, new: float, window: float) -> tuple[float, float]:
        """When the last reading short of the final level began, and when the next one did."""
        start = time.perf_counter()
        times: list[float] = []
        trace = []
        while not times or times[-1] < window:
            times.append(time.perf_counter() - start)
            trace.append(self.read())
            time.sleep(window / _SAMPLES)
        levels = to_db(np.square(trace))
        tail = levels[np.array(times) >= 0.7 * window]
        end = np.median(tail)
        if abs(10 ** (end / 20) - old) < abs(10 ** (end / 20) - new):
            return window, window
        scatter = 1.5 * np.median(np.abs(tail - end))  # σ, by way of the median
        change = abs(float(to_db(new**2) - to_db(old**2)))
        near = np.abs(levels - end) <= max(1.01 * self.survey.step_db, 3 * scatter, change / 50)
        first = int(near.argmax())
        return (times[first - 1], times[first]) if first else (0.0, 0.0)


def _of_instrument(channel: _Channel, lagging: str | None) -> Iterator[Finding]:
    """An old reading stays old through a wait. A slow surface does not."""
    if lagging and all(map(channel.is_stale, sorted({channel.survey.wait, probes.LONG_WAIT}))):
        is_own = channel.probe.hardware.rig.receiver_at(channel.place).is_from_python
        yield Finding(
            "freshness",
            "fail",
            f"The receiver gives stale readings, even {probes.LONG_WAIT:g} s after a change. "
            + Finding.of_warning("freshness", "fail", lagging).text,
            "Make your code start a new measurement, with no buffer or average from before."
            if is_own
            else "Switch off averaging across sweeps, or set `discard` on an SDR. If that does not "
            "help, the driver does not flush this receiver: please report it with this output.",
        )
        return
    yield Finding("freshness", "ok", "Each reading shows the pattern that was set before it.")
    if span := channel.settling_time():
        settle = math.ceil((channel.probe.hardware.rig.panel.settle + MARGIN * span) * 1e3)
        text = (
            f"The surface shows slow settling: it needs another {span * 1e3:.1f} ms for a pattern."
        )
        yield Finding("settling", "fail", text, f'Set settle = "{settle} ms" under [surface].')
    else:
        yield Finding("settling", "ok", "The surface has settled by the first reading.")


def _of_meter(channel: _Channel, waited: float) -> Finding:
    window = 2 * (waited + channel.survey.wait)
    while (bounds := channel.lag(window))[0] > window / 2:
        if window > _LONGEST_LAG:
            return Finding(
                "lag",
                "fail",
                f"The meter's lag is more than {window / 2:.0f} s.",
                "Switch its averaging off, and check that it receives packets all the time.",
            )
        window *= 2
    # The lower bound keeps a slow computer from failing a good wait. The upper makes advice safe.
    lag, safe = bounds[0], MARGIN * bounds[1]
    text = f"The meter's lag is {lag * 1e3:.0f} ms, and each reading waits {waited * 1e3:.0f} ms."
    advice = f'lag = "{rounded_up(safe * 1e3)} ms" under [receiver].'
    if lag > waited:
        return Finding("lag", "fail", f"{text} So it shows the pattern before.", f"Set {advice}")
    if waited > 2 * safe + probes.SHORT_WAIT:
        text += f" To save time, you can set {advice}"
    return Finding("lag", "ok", text)
