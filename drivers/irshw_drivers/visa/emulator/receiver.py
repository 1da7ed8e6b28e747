"""An emulated instrument that sweeps, and keeps its old trace until a new sweep completes."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Real
from irshw.sim.room import Room
from irshw_drivers.visa.emulator.instrument import ScpiEmulator
from irshw_drivers.visa.emulator.scpi import Arguments, ScpiError, expect
from irshw_drivers.visa.instrument import V

Trace = NDArray[Any]
NOT_A_NUMBER = 9.91e37


class SweptEmulator(ScpiEmulator[V]):
    def __init__(self, settings: V, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        self.stale = False
        """Whether each trace is that of the sweep before."""
        self.gain_db = 0.0
        """Gain ahead of the input. Much overloads it, −200 is no cable, NaN is no valid result."""
        self.overloaded = False
        """Whether the last sweep overloaded the input."""

    @property
    def free_running(self) -> bool:
        return bool(self.state["continuous"] and self.state["trigger"] in ("IMM", "INT"))

    @abstractmethod
    def _averaged_sweeps(self) -> int:
        """How many of the latest sweeps the trace mixes."""

    @abstractmethod
    def _measure(self) -> Trace:
        """One sweep, in a linear unit."""

    def _arriving(self, power_dbm: float, frequencies: Sequence[float]) -> Complex:
        """(inputs, frequencies) amplitudes in √mW, for a transmitter of this power."""
        gain = 10 ** ((power_dbm + self.gain_db) / 20)
        return np.asarray(gain * self.room.channels(frequencies, self.places))

    def _carrier(self) -> complex:
        """What arrives of a separate source's carrier."""
        carrier = self.room.carrier
        return complex(self._arriving(carrier.power_dbm, [carrier.frequency])[0, 0] * carrier.on)

    def _restore(self) -> None:
        super()._restore()
        self.overloaded = False
        self._sweeps: list[Trace] = []
        self._shown: Trace | None = None
        self._running: Trace | None = None
        self._done_at = 0.0

    def _initiate(self, arguments: Arguments) -> None:
        expect(arguments, 0)
        self._catch_up()
        if self.state["continuous"] or self._running is not None:
            raise ScpiError(-213)
        if self.state["trigger"] in ("IMM", "INT"):
            self._begin()

    def _begin(self) -> None:
        self._done_at = time.monotonic() + self.sweep_time()
        self._running = self._measure()

    def _finish(self) -> None:
        if self._running is None:
            return
        depth = self._averaged_sweeps()
        alike = [sweep for sweep in self._sweeps if sweep.shape == self._running.shape]
        self._sweeps = [*alike[-depth:], self._running]
        shown = (self._sweeps[:-1] if self.stale and alike else self._sweeps)[-depth:]
        self._shown = shown[0] if len(shown) == 1 else np.mean(shown, axis=0)
        self._running = None

    def _catch_up(self) -> None:
        if time.monotonic() >= self._done_at:
            self._finish()

    def _wait(self, arguments: Arguments) -> None:
        super()._wait(arguments)
        if self.paced and self._running is not None:
            time.sleep(max(self._done_at - time.monotonic(), 0))
        self._finish()

    def _trace(self) -> Trace:
        self._catch_up()
        if self.free_running and self._shown is None:
            self._shown = self._measure()
        shown = self._shown
        if self.free_running and self._running is None:
            self._begin()
        if shown is None:
            raise ScpiError(-230)
        return shown

    def _encode(self, values: Real) -> bytes:
        """Text or a definite-length block, as the format settings have it."""
        values = np.where(np.isnan(values), NOT_A_NUMBER, values)
        form = self.state["format"]
        if form.startswith("ASC"):
            return b",".join(self._show(float(value)) for value in values)
        order = ">" if self.state.get("byte_order") == "NORM" else "<"
        data = values.astype(order + ("f4" if form.endswith("32") else "f8")).tobytes()
        return b"#%d%d%s" % (len(str(len(data))), len(data), data)
