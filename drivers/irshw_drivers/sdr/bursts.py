"""Telling captures that interference has hit from clean ones. Amplitudes are in ADC counts.

A carrier and the Pluto's sequence both repeat from one period to the next, but for a turn:

    x_k = exp(jθ)·x_(k−1),    noise_k = mean |x_k − exp(jθ)·x_(k−1)|² / 2

So noise_k is the same in all periods and in all captures, unless something else was on the air.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real
from irshw_drivers.sdr.tones import SEGMENT

PERIOD = 128
TRIES = 12
"""Captures for one reading. Bursts that hit every other capture spoil all 12 once in 4,096."""

_PAUSE = 1e-3
"""Seconds by which each retake waits longer than the last, to outlast a train of Wi-Fi frames."""
_NOISE_MARGIN = 3
"""Over the noise floor. The noise of a period scatters by a tenth, so it never gets there."""
_SIGNAL_MARGIN = 0.01
"""Of the signal's power, for phase noise. A burst below it moves a reading by under −56 dB."""
_ROUNDING = 1 / 6
"""The noise power of rounding I and Q to whole counts."""


@dataclass(frozen=True)
class Capture:
    """Samples, and what they say of themselves. The axes begin with channel and segment."""

    segments: Complex
    peaks: Real
    """The largest I or Q value, since each has an ADC of its own. At least one count."""
    power: Real
    """Of the weakest period."""
    noise: Real
    """Power per sample, for each pair of neighbouring periods."""

    @classmethod
    def of(cls, samples: Complex) -> Self:
        segments = samples.reshape(len(samples), -1, SEGMENT)
        centred = segments - segments.mean(axis=-1, keepdims=True)
        periods = centred.reshape(*segments.shape[:2], -1, PERIOD)
        power = np.vecdot(periods, periods).real / PERIOD
        alike = np.vecdot(periods[:, :, :-1], periods[:, :, 1:]) / PERIOD
        turn = np.exp(-1j * np.angle(alike.sum(axis=-1, keepdims=True)))
        noise = (power[..., :-1] + power[..., 1:]) / 2 - (alike * turn).real
        return cls(segments, peaks(segments), power.min(axis=-1), np.maximum(noise, _ROUNDING))

    @property
    def samples(self) -> Complex:
        """One row for each channel."""
        return self.segments.reshape(len(self.segments), -1)

    @property
    def floor(self) -> Real:
        """Each channel's lower quartile of noise, which most bursts leave alone."""
        noise = np.sort(self.noise.reshape(len(self.noise), -1))
        return noise[:, noise.shape[1] // 4]

    def quiet(self, usual_floor: Real) -> NDArray[np.bool_]:
        """Which segments no burst has hit. Only `usual_floor` shows one that fills the capture."""
        floor = np.minimum(self.floor, usual_floor)[:, None]
        limit = _NOISE_MARGIN * floor + _SIGNAL_MARGIN * self.power
        return np.asarray((self.noise.max(axis=-1) <= limit).all(axis=0))

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """These segments, or all if that would leave none."""
        if kept.all() or not kept.any():
            return self
        return type(self).of(np.ascontiguousarray(self.segments[:, kept]))


def peaks(segments: Complex) -> Real:
    return np.asarray(np.maximum(np.abs(segments.view(np.float64)).max(axis=-1), 1.0))


def take_clean(
    take: Callable[[], Complex], usual_floor: Real, clips_at: float
) -> tuple[Capture, int]:
    """The clean segments of a capture, and the number of captures that bursts hit on the way.

    It captures again until half of the segments are clean. Failing that, it gives the best that
    it saw, which is clipped only if they all were.
    """
    best, best_rank, hit = None, (0, False, 0.0), 0
    for attempt in range(TRIES):
        if attempt > 1:
            time.sleep(_PAUSE * (attempt - 1))
        capture = Capture.of(take())
        quiet, in_range = capture.quiet(usual_floor), capture.peaks.max(axis=0) < clips_at
        clean = quiet & in_range
        hit += not quiet.all()
        if 2 * clean.sum() >= len(clean):
            return capture.only(clean), hit
        rank = (int(clean.sum()), bool(in_range.any()), -float(capture.noise.mean()))
        if best is None or rank > best_rank:
            best, best_rank = capture.only(clean if clean.any() else in_range), rank
    assert best is not None
    # A signal that clips is distorted, which looks like noise but is no interference.
    return best, hit if best_rank[1] else 0
