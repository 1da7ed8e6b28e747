"""Reads a batch that the board plays by itself, again if need be, or else leaves it to the loop."""

import time
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from irshw.acquisition import markers
from irshw.acquisition.receiving import confirm_source
from irshw.arrays import Complex, Indices, Real, States, amplitudes
from irshw.config.named_device import NamedDevice
from irshw.devices import Playback, PlaybackReceiver, PlayingSurface
from irshw.errors import DeviceError, PlaybackError, TransientError
from irshw.store.reading import Reading, values_of

if TYPE_CHECKING:
    from irshw.acquisition.hardware import Hardware

FEWEST = 24
"""Fewer patterns than this, which is about the number of their markers, are quicker one by one."""
TRIES = 6

_MOST = 384
"""With their markers they stay within the 1,601 points of an ENA."""
_LONGEST = 0.15
"""Seconds of patterns in one play. With markers and delay, a capture then lasts under 0.5 s."""
_ROUNDS = 3
"""Plays in which spoilt readings are made up for."""
_CANDIDATES, _MOST_CANDIDATES = 8, 64
"""Random patterns among which the markers are sought. Each further failure doubles them."""
_LINE_LATENCY, _LONGEST_DELAY = 2e-3, 0.18
_DISTURBED = "Look for interference. If the receiver clips, lower the transmit level."


class Player:
    """Plays for as long as a rig is open, unless playback keeps failing."""

    def __init__(self, hardware: "Hardware", dwell: float, settle: float) -> None:
        self.dwell, self._settle = dwell, settle
        self.has_given_up = False
        self._hardware = hardware
        self._surface = cast(NamedDevice[PlayingSurface[Any]], hardware.rig.surfaces[0])
        self._receiver = cast(NamedDevice[PlaybackReceiver[Any]], hardware.rig.receiver)
        self.wanders = self._receiver.device.kind == "power"
        """If so, single readings have no phase, and every pattern must be played."""
        self._markers: States | None = None
        """The codes of the strong one and the weak one."""
        self._caution = 1.0
        """The factor on the delay, which grows while plays fail."""
        self._plays = 0
        self._has_read = False

    @property
    def settle(self) -> float:
        return max(self._settle, self._surface.device.settling_time)

    def read(self, patterns: States, recent: Sequence[Reading] = ()) -> list[Reading]:
        """Readings of the first patterns, as many as suit a play. None mean: read them singly."""
        if self.has_given_up or (len(patterns) < FEWEST and not self.wanders):
            return []
        try:
            return self.insist(patterns, recent)
        except PlaybackError as error:
            if self.wanders:
                raise DeviceError(
                    f"{error.cause}, and without playback this receiver has no phase",
                    f"{error.fix} Or remove dwell, and start a new run from powers.",
                ) from error
            self.has_given_up = True
            self._hardware.count(TransientError(error.cause, error.fix, kind="playback given up"))
            warnings.warn(
                f"Patterns are now set one at a time, because playback failed: {error}",
                stacklevel=2,
            )
            return []

    def insist(
        self, patterns: States, recent: Sequence[Reading] = (), tries: int = TRIES
    ) -> list[Reading]:
        """As `read`, but it raises `PlaybackError` if all tries fail."""
        self._hardware.require_open()
        patterns, failures = patterns[: min(_MOST, int(_LONGEST / self.dwell))], 0
        if self._markers is None and len(recent) >= _CANDIDATES and not self.wanders:
            self._choose([self._encode(reading.states) for reading in recent], values_of(recent))
        while True:
            try:
                if self._markers is None or failures:
                    self._survey(
                        patterns[0], min(_CANDIDATES << max(failures - 1, 0), _MOST_CANDIDATES)
                    )
                return self._read_all(patterns)
            except PlaybackError as error:
                if not error.kind or (failures := failures + 1) == tries:
                    raise
                self._caution = min(2.5 * self._caution, _LONGEST_DELAY / _LINE_LATENCY)
                self._hardware.count(TransientError(error.cause, error.fix, kind=error.kind))

    def _read_all(self, patterns: States) -> list[Reading]:
        """Those up to the first that stays spoilt."""
        codes, epochs = self._encode(patterns), self._hardware.epochs
        while not self._load(codes):
            codes = codes[: len(codes) // 2]
            if self.wanders and not len(codes):
                raise PlaybackError("the board has too little memory to play", "Use a larger one.")
            if len(codes) < FEWEST and not self.wanders:
                return []
        values, times = self._play(len(codes))
        ends_on_last = not np.isnan(values).any()
        for _ in range(_ROUNDS - 1):
            spoilt = np.flatnonzero(np.isnan(values))
            if len(spoilt) and self._load(codes[spoilt]):
                values[spoilt], times[spoilt] = self._play(len(spoilt))
                cause = f"{len(spoilt)} played readings were disturbed, and were taken again"
                self._hardware.count(TransientError(cause, _DISTURBED, kind="disturbed playback"))
        count = int(np.append(np.isnan(values), True).argmax()) * (epochs == self._hardware.epochs)
        if not count:
            raise PlaybackError(
                "a pattern's reading was spoilt again and again",
                _DISTURBED,
                kind="spoilt playback",
            )
        if not ends_on_last:
            self._hardware.write(patterns[count - 1])
        self._hardware.shown = patterns[count - 1]
        self._hardware.on_read(complex(values[count - 1]))
        return list(map(Reading, patterns[:count], values.tolist(), times.tolist()))

    def _load(self, codes: States) -> bool:
        assert self._markers is not None
        self._hardware.checkpoint()
        with self._surface.use() as surface:
            return surface.load_playback(
                np.vstack([codes, self._markers])[self._sequence(len(codes))]
            )

    def _play(self, count: int) -> tuple[Complex, Real]:
        """The value and the time of each pattern that was loaded."""
        played = self._sequence(count)
        playback = Playback(len(played), self.dwell, self.settle)
        self._plays += 1
        with self._receiver.use() as receiver:
            delay = self._caution * (receiver.arm_playback(playback) + _LINE_LATENCY)
        delay = min(delay, _LONGEST_DELAY)
        with self._surface.use() as surface:
            surface.start_playback(playback, delay)
        times = time.time() + delay + self.dwell * np.arange(len(played))
        try:
            with self._receiver.use() as receiver:
                halves = receiver.read_playback(playback, delay)
        except PlaybackError:
            self._confirm(playback)  # the receiver may not be the one at fault
            raise
        self._confirm(playback)
        halves = halves.conj() if self._receiver.converter.if_inverted else halves
        values = markers.assign(halves, played, wanders=self.wanders)
        self._caution = max(0.85 * self._caution, 1.0)
        self._has_read = True
        own = np.flatnonzero(played >= 0)[:count]
        return values[own], times[own]

    def _confirm(self, playback: Playback) -> None:
        with self._surface.use() as surface:
            if (shown := surface.end_playback()) != playback.count:
                raise PlaybackError(
                    f"it played {shown} of {playback.count} patterns",
                    "It cannot keep up. Raise dwell.",
                    kind="short playback",
                )
        confirm_source(self._hardware.rig)

    def _sequence(self, count: int) -> Indices:
        return markers.sequence(count, wanders=self.wanders, mirrored=self._plays % 2 == 1)

    def _survey(self, first: States, count: int) -> None:
        """Find markers by single readings. One of `first` also lowers a gain at which it clips."""
        hardware, layout = self._hardware, self._hardware.layout
        rng = np.random.default_rng(self._plays)
        patterns = rng.integers(layout.states, size=(count, layout.size), dtype=np.uint8)
        codes = [*(() if self._markers is None else self._markers), *self._encode(patterns)]
        hardware.write(first)
        hardware.read()
        values = []
        for each in codes:
            with self._surface.use() as surface:
                surface.write(each)
            time.sleep(hardware.settle)
            values.append(hardware.read())
        hardware.confirm()
        # Most failures pass, and are no reason to give up a phase reference.
        self._choose(codes, np.array(values), keep=self._has_read and count < _MOST_CANDIDATES / 2)

    def _choose(self, codes: list[States], values: Complex | Real, *, keep: bool = False) -> None:
        """A phase that wanders is relative to the strong marker, which stays unless it is poor."""
        levels = amplitudes(values)
        strong, weak = int(levels.argmax()), int(levels.argmin())
        if self.wanders and self._markers is not None:
            if keep or levels[0] - levels[weak] > 0.9 * np.ptp(levels):
                strong = 0
            else:
                self._receiver.device.epoch += 1
        self._markers = np.array([codes[strong], codes[weak]])

    def _encode(self, states: States) -> States:
        return self._hardware.chains[0].encode(states)
