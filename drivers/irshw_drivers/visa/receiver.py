"""One triggered sweep for each reading."""

import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

from irshw.arrays import Complex, Real
from irshw.devices import Receiver
from irshw.errors import DeviceError, TransientError
from irshw_drivers.visa import replies
from irshw_drivers.visa.instrument import Instrument, V
from irshw_drivers.visa.scpi import SET_UP_TIME, RefusalError

MEASURING = 0b1_0000
"""The bit of SCPI's operation status that counts in the reply to `busy`."""
POLLS_PER_SWEEP = 20


class SweptReceiver(Instrument[V], Receiver[V]):
    block_type: ClassVar[str] = "<f8"
    """Byte order and width of a binary trace, as each dialect's `format` command sets them."""
    overload_fix: ClassVar[str] = "Lower the transmit power, or add an attenuator."

    @abstractmethod
    def _expected_time(self) -> float:
        """How long a sweep takes by the settings alone."""

    @abstractmethod
    def _reading(self, traces: list[Real]) -> complex | float | Complex | None:
        """None if the traces cannot be what was asked for."""

    def _fetches(self) -> list[str]:
        """The query for each trace."""
        return [self._commands["fetch"]]

    def read(self) -> complex | float | Complex:
        self._require_open()
        with self._in_step():
            self._sweep(self._commands["trigger"])
            traces = [self._scpi.ask(query) for query in self._fetches()]
            # If a trace could not be selected, the instrument has sent another in its place.
            if len(traces) > 1 and (error := self._scpi.next_error()):
                self._check_held([], error)
            return self._decode(traces)

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        """After a fault, later replies could be those of earlier queries."""
        try:
            yield
        except TransientError:
            self._link.drop()
            raise

    def _sweep(self, trigger: str) -> None:
        watched = list(self._read_backs.values())
        status = [self._commands["overload"]] if "overload" in self._commands else []
        answers, error = self._trigger(trigger, *watched, *status)
        # Overload comes first: an instrument that protects itself also changes its settings.
        self._check_overload(int(answers[-1]) if status else 0, error)
        self._check_held(answers[: len(watched)], error)

    def _trigger(
        self, trigger: str, *queries: str, extra_time: float = 0
    ) -> tuple[list[float], str]:
        """Sweep once. Returns the queries' answers at its end, and the oldest error."""
        if "busy" not in self._commands:
            return self._scpi.run(trigger, *queries, extra_time=extra_time)
        deadline = time.monotonic() + self._scpi.patience + extra_time
        queries, pause = (self._commands["busy"], *queries), 0.0
        answers, error = self._scpi.run(trigger, *queries, extra_time=extra_time)
        while int(answers[0]) & MEASURING and not error:
            if time.monotonic() > deadline:
                self._held = None
                raise TransientError(
                    "the instrument did not finish its measurement in time",
                    "Check that it is not waiting for a trigger. If it is slow, raise timeout.",
                    kind="lost reply",
                )
            time.sleep(pause)
            pause = self._scpi.sweep_time / POLLS_PER_SWEEP
            answers, error = self._scpi.run("", *queries)
        return answers[1:], error

    def _check_overload(self, status: int, error: str) -> None:
        if status & self._dialect.overload_bits or "overload" in error.lower():
            self.headroom_db = 0.0
            raise DeviceError(
                "the input is clipping, and the instrument reports an overload", self.overload_fix
            )

    def _decode(self, traces: list[bytes]) -> complex | float | Complex:
        try:
            reading = self._reading([replies.numbers(trace, self.block_type) for trace in traces])
            if reading is None:
                raise replies.garbled(traces[0])
        except TransientError:
            self._held = None  # Format and unit are not read back, and may be the cause.
            raise
        return reading

    def _rehearse(self) -> list[float]:
        self._scpi.sweep_time = self._expected_time()
        if "duration" in self._commands:
            stated = self._scpi.number("duration", self._commands["duration"])
            self._scpi.sweep_time = max(self._scpi.sweep_time, stated)
        self._optional_number("busy")
        _, error = self._trigger(self._commands["trigger"], extra_time=SET_UP_TIME)
        self._check_overload(0, error)
        if error:
            raise self._scpi.refusal("trigger", self._commands["trigger"], error)
        if "overload" in self._commands:
            self._scpi.query("overload", self._commands["overload"])
        for query in self._fetches():
            self._scpi.query("fetch", query)
        return []

    def _optional_number(self, name: str) -> float | None:
        """A query that the instrument lacks is not asked again."""
        if name in self._commands:
            with suppress(RefusalError):
                return self._scpi.number(name, self._commands[name])
            del self._commands[name], self._table[name]
        return None
