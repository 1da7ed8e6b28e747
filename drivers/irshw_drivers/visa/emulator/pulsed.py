"""An emulated analyser whose trigger input is wired to a board that plays."""

import time
from abc import abstractmethod
from typing import Any

import numpy as np

from irshw.arrays import Real
from irshw_drivers.visa.emulator.receiver import SweptEmulator
from irshw_drivers.visa.emulator.scpi import Arguments, ScpiError, expect
from irshw_drivers.visa.instrument import V

_ARMING_TIME = 0.5e-3
_PULSE_LENGTH = 2e-6


class PulsedEmulator(SweptEmulator[V]):
    """It ignores a pulse that comes before it is armed, or while it is still taking a point."""

    has_trigger_cable = True
    _armed_at: float | None = None
    _pulses: Real | None = None
    """When each point began, while a triggered sweep is worked out."""
    _reports_completion = False

    @abstractmethod
    def _point_time(self) -> float: ...

    def _restore(self) -> None:
        super()._restore()
        self._armed_at, self._reports_completion = None, False

    def _assign(self, name: str, value: Any) -> None:
        super()._assign(name, value)
        if name in ("trigger", "points", "bandwidth"):
            self._armed_at = None

    def _initiate(self, arguments: Arguments) -> None:
        super()._initiate(arguments)
        if self._armed_at is not None:
            raise ScpiError(-213)
        if self.state["trigger"] == "EXT":
            self._armed_at = time.monotonic() + _ARMING_TIME

    def _abort(self, arguments: Arguments) -> None:
        expect(arguments, 0)
        self._armed_at = self._running = None

    def _catch_up(self) -> None:
        if self._armed_at is not None and (begun := self._points_begun(self._armed_at)) is not None:
            self._armed_at, self._pulses = None, begun
            self._running, self._done_at, self._pulses = self._measure(), 0.0, None
        super()._catch_up()

    def _points_begun(self, ready: float) -> Real | None:
        """None until the last one has ended."""
        state, schedule = self.state, self.room.schedule
        if not (schedule and self.has_trigger_cable):
            return None
        count, length = int(state["points"]), self._point_time()
        begun: list[float] = []
        lag = state["delay"] + _PULSE_LENGTH * (state["slope"] == "NEG")
        is_per_point = state["each"] in ("POIN", True) and state.get("scope") != "ALL"
        for pulse in (schedule.start + schedule.pulses).tolist():
            if pulse >= ready and len(begun) < count:
                begun += [pulse + lag + n * length for n in range(1 if is_per_point else count)]
                ready = begun[-1] + length
        return np.array(begun) if len(begun) == count and ready <= time.monotonic() else None

    def _wait(self, arguments: Arguments) -> None:
        """A real one would wait for ever. This one ends the message, which leaves it unanswered."""
        self._catch_up()
        if self._armed_at is not None and self.models[self.model].dialect != "ena":
            raise ScpiError(-104, "it waits for a trigger")
        super()._wait(arguments)

    def _note_completion(self, arguments: Arguments) -> None:
        expect(arguments, 0)
        self._reports_completion = True

    def _event_status(self, arguments: Arguments) -> bytes:
        """Reading it clears it."""
        expect(arguments, 0)
        self._catch_up()
        is_complete = self._reports_completion and self._armed_at is None and self._running is None
        self._reports_completion &= not is_complete
        return self._show(int(is_complete))

    def _pna_ready(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        return self._show(int(self._armed_at is not None and self._armed_at <= time.monotonic()))

    def _ena_condition(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        self._catch_up()
        return self._show(32 * (self._armed_at is not None) + 16 * (self._running is not None))
