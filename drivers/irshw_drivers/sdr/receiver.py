"""An SDR as the rig's receiver: its gain, its retakes, and readings of a source's carrier."""

import math
import time
from abc import abstractmethod
from collections import deque
from typing import TypeVar

import numpy as np

from irshw.arrays import Complex, Real
from irshw.devices import Playback, PlaybackReceiver
from irshw.errors import DeviceError, TransientError
from irshw_drivers.sdr import bursts, cutting, tones
from irshw_drivers.sdr.bursts import Capture
from irshw_drivers.sdr.cutting import BLOCK, Frame
from irshw_drivers.sdr.settings import CaptureSettings
from irshw_drivers.sdr.tones import OFFSET, SEGMENT

C = TypeVar("C", bound=CaptureSettings)

STEP_DB = 20
"""How far the gain falls when captures keep clipping."""
_CLIPS_AT = 2000 / 2048
"""Of full scale."""
_HEADROOM_DB = (33, 12)
"""Left at first for what beamforming adds, and on the reference, whose level should not move."""
_FEWEST_COUNTS = 16
"""An ADC of 8 bits gets less headroom, so that the signal still spans this many counts."""
_LOOKS = 5
"""Captures that must all be strong before the gain stops climbing: one may hold a burst."""
_REMEMBERED = 1024
"""Segments that a new one is compared with. A HackRF's ring of packets holds 480."""


class SdrReceiver(PlaybackReceiver[C]):
    """With one port a reading is the carrier's power, and with two the first over the second.

    Readings are referred to a gain of 0 dB, so they do not depend on the gain in use.
    """

    _rate: float
    _full_scale: float
    """In counts. A driver sets this and `_rate` before the first reading."""
    _gains: list[float]
    """One for each port, from the first reading on."""
    _latency: float | None
    """The longest that a capture can take to begin."""
    _gain_tolerance = 0.01
    """How far, in dB, the gain that the radio reports may be from the one asked for."""

    def __init__(self, settings: C, frequency: float) -> None:
        super().__init__(settings, frequency)
        self._ports: tuple[str, ...] = ()
        """What messages call the inputs in use. The second one carries the reference."""
        self._gain_limits = (0.0, 0.0)
        self._heard: deque[int] = deque(maxlen=_REMEMBERED)
        self._start_afresh()

    @abstractmethod
    def _take(self, segments: int) -> Complex:
        """Fresh samples without a gap, as one row of counts for each port."""

    @abstractmethod
    def _set_gain(self, port: int, gain: float) -> float:
        """Set a gain, and return the one that the radio then reports."""

    @abstractmethod
    def _gain_limits_at(self, frequency: float) -> tuple[float, float]:
        """Tune to a frequency, and return the lowest and the highest gain there."""

    def read(self) -> complex | float:
        if not self._gains:
            self._gains = [self._choose_gain(port) for port in range(len(self._ports))]
        for _ in range(self.settings.discard):
            self._capture()
        if self.frequency not in self._floors:
            self._clean_capture()  # so that the first reading has a noise floor to be held against
        return self._measure()

    def arm_playback(self, playback: Playback) -> float:
        Frame.of(playback, self._rate)  # it refuses a dwell that is too short
        if not self._gains:
            self.read()
        if self._latency is None:
            began = time.perf_counter()
            self._take_anew(1)
            self._latency = max(time.perf_counter() - began - SEGMENT / self._rate, 0)
        return self._latency

    def read_playback(self, playback: Playback, delay: float) -> Complex:
        seconds = 1.01 * delay + playback.duration + playback.dwell
        samples = self._take_anew(math.ceil(seconds * self._rate / SEGMENT))
        segments = samples.reshape(len(samples), -1, SEGMENT)
        self._require_new(segments, peaks := bursts.peaks(segments))
        blocks = self._demodulate(samples - samples.mean(axis=1, keepdims=True))
        if peaks.max() >= (limit := _CLIPS_AT * self._full_scale):
            highest = bursts.peaks(samples.reshape(len(samples), -1, BLOCK)).max(axis=0)
            blocks[highest >= limit] = np.nan
        return cutting.cut(blocks, Frame.of(playback, self._rate), turning=self.kind == "power")

    def _capture(self) -> Complex:
        return self._take(self._segments)

    def _take_anew(self, segments: int) -> Complex:
        """As `_take`, but slower where that makes sure that nothing was queued."""
        return self._take(segments)

    def _demodulate(self, samples: Complex) -> Complex:
        """The channel in each block, on the scale of readings."""
        tone, _ = self._find_tone(samples[-1, : 2 * SEGMENT])
        mixed = samples * tones.phasor(-tone / self._rate, samples.shape[1])
        ports = mixed.reshape(len(samples), -1, BLOCK).mean(axis=2)
        heard = ports[0]
        if len(ports) == 2:
            heard = heard * ports[1].conj() * self._counts(1) / np.mean(np.abs(ports[1]) ** 2)
        return np.asarray(heard / self._counts(0))

    def _start_afresh(self) -> None:
        self._gains = []
        self._latency = None
        self._floors: dict[float, Real] = {}
        """Each port's noise in the last capture, by frequency."""
        self._clock_error: float | None = None
        """How far off the carrier was when it last stood out, as a share of its frequency."""

    @property
    def _segments(self) -> int:
        return max(1, round(self.settings.duration * self._rate / SEGMENT))

    def _measure(self) -> complex | float:
        samples = self._unclipped_capture().samples
        return self._ratio(samples) if len(samples) == 2 else self._power(samples[0])

    def _ratio(self, samples: Complex) -> complex:
        tone, found = self._find_tone(samples[1])
        if not found:
            cause = f"no carrier reaches {self._ports[1]}"
            fix = (
                "Switch the source on at the rig's frequency, and feed a copy of its signal to "
                f"{self._ports[1]}. If both are done, raise the level of the source."
            )
            if self._clock_error is not None:
                raise TransientError(cause, fix, kind="lost carrier")
            self._start_afresh()  # the gains were chosen for noise
            raise DeviceError(cause, fix)
        heard, copy = tones.tone_amplitudes(samples, tone, self._rate)
        ratio = np.vdot(copy, heard) / np.vdot(copy, copy)
        return complex(ratio) * self._counts(1) / self._counts(0)

    def _power(self, samples: Complex) -> float:
        amplitudes = tones.tone_amplitudes(samples, self._find_tone(samples)[0], self._rate)
        return float(np.mean(np.abs(amplitudes / self._counts(0)) ** 2))

    def _find_tone(self, samples: Complex) -> tuple[float, bool]:
        tone, found = tones.find_tone(samples, self.frequency, self._rate)
        if found:
            self._clock_error = (tone - OFFSET * self._rate) / self.frequency
        elif self._clock_error is not None:  # in a fade, the highest bin is noise
            tone = OFFSET * self._rate + self._clock_error * self.frequency
        return tone, found

    def _counts(self, port: int) -> float:
        """The counts that stand for a reading of 1."""
        return float(self._full_scale * 10 ** (self._gains[port] / 20))

    def _headroom_db(self, peak: float) -> float:
        return 20 * math.log10(_CLIPS_AT * self._full_scale / peak)

    def _clean_capture(self) -> Capture:
        """A capture without bursts. It is clipped only if many in a row were."""
        usual = self._floors.get(self.frequency, np.full(len(self._ports), np.inf))
        capture, hit = bursts.take_clean(self._capture, usual, _CLIPS_AT * self._full_scale)
        self._require_new(capture.segments, capture.peaks)
        self._floors[self.frequency] = capture.floor
        for _ in range(hit):
            self.on_fault(
                TransientError(
                    "a burst of interference hit a capture",
                    "If this is frequent, choose a frequency that Wi-Fi does not use here.",
                    kind="interference",
                )
            )
        return capture

    def _require_new(self, segments: Complex, peaks: Real) -> None:
        """Noise never repeats, but it does not show in samples that clip."""
        for segment in segments[peaks < _CLIPS_AT * self._full_scale]:
            if (digest := hash(segment.tobytes())) in self._heard:
                raise TransientError(
                    "the radio gave exactly the same samples again, so they are not new",
                    "Plug it in anew, and update its software. If gain_db is so low that the ADC "
                    "sees no noise, raise it.",
                    kind="repeated samples",
                )
            self._heard.append(digest)

    def _unclipped_capture(self) -> Capture:
        while True:
            capture = self._clean_capture()
            headroom = [self._headroom_db(peak) for peak in capture.peaks.max(axis=1)]
            if min(headroom) > 0:
                self.headroom_db = headroom[0]
                return capture
            port = headroom.index(min(headroom))
            self._change_gain(port, self._lower_gain(port))

    def _find_gain_limits(self) -> None:
        """One gain serves the whole band, so it must exist at both ends. It leaves us tuned."""
        frequencies = (*self.rig_band[:1], *self.rig_band[-1:], self.frequency)
        lows, highs = zip(*map(self._gain_limits_at, frequencies), strict=True)
        gain, low, high = self.settings.gain_db, max(lows), min(highs)
        self._gain_limits = (low, high)
        if gain is not None and not low <= gain <= high:
            raise DeviceError(
                f"there is no gain of {gain:g} dB at this frequency",
                f"Set gain_db from {low:g} to {high:g}, or leave it out.",
            )

    def _choose_gain(self, port: int) -> float:
        """Climb from the lowest gain. Noise hides a weak signal there, so it takes a few steps."""
        if port == 0 and self.settings.gain_db is not None:
            return self._set_gain(port, self.settings.gain_db)
        gain, highest = self._gain_limits
        while True:
            taken = self._set_gain(port, gain)
            looks = (self._spare_db(port) for _ in range(_LOOKS))
            if gain == highest or not (spare := next((db for db in looks if db > 0), 0)):
                return taken
            gain = min(gain + spare, highest)

    def _spare_db(self, port: int) -> int:
        """By how much the gain could rise, going by the quietest segment of a new capture."""
        samples = self._capture()[port]
        peak = bursts.peaks((samples - samples.mean()).reshape(-1, SEGMENT)).min()
        wanted = min(_HEADROOM_DB[port], self._headroom_db(_FEWEST_COUNTS))
        return math.floor(self._headroom_db(peak) - wanted)

    def _lower_gain(self, port: int) -> float:
        """The gain to try next, on a port that keeps clipping."""
        old, lowest = self._gains[port], self._gain_limits[0]
        if port == 0 and self.settings.gain_db is not None:
            raise DeviceError(
                f"{self._ports[0]} is clipping at the fixed gain of {old:g} dB",
                "Lower gain_db or the transmit power, or leave gain_db out.",
            )
        if old <= lowest + self._gain_tolerance:
            raise DeviceError(
                f"{self._ports[port]} is clipping at its lowest gain",
                "Lower the transmit power or add an attenuator. A much stronger signal can "
                "damage the input.",
            )
        return max(old - STEP_DB, lowest)

    def _change_gain(self, port: int, gain: float) -> None:
        self._gains[port] = self._set_gain(port, gain)
        self._lose_reference()

    def _lose_reference(self) -> None:
        if self.headroom_db is not None:  # before the first reading there is nothing to tie to
            self.epoch += 1
