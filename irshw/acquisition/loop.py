"""The one loop that talks to hardware: apply, settle, measure, confirm, retry, tie and store."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from irshw.acquisition import interrupts
from irshw.acquisition.hardware import Hardware
from irshw.arrays import States
from irshw.errors import DeviceError, RoomChangedError, TransientError
from irshw.estimation import tie
from irshw.store.reading import Reading

ATTEMPTS = 6
"""Tries at one reading before the run stops."""


class Loop:
    """Takes readings within a budget, and hands each to `store` as soon as it is confirmed."""

    def __init__(
        self,
        hardware: Hardware,
        store: Callable[[Reading], None] = lambda reading: None,
        budget: int | None = None,
    ) -> None:
        self.hardware = hardware
        self.store = store
        self.budget = budget
        self.taken = 0
        self._receiver = hardware.rig.receiver.device
        self._recent: deque[Reading] = deque(maxlen=tie.WINDOW)
        self._epoch = 0
        self._ties_in_a_row = 0
        self._scale: complex | float = 1.0
        self._tied_at: int | None = self._receiver.epoch
        """The receiver's epoch for which `_scale` holds."""

    @property
    def left(self) -> int | None:
        return None if self.budget is None else max(0, self.budget - self.taken)

    def recall(self, reading: Reading) -> None:
        """Count a reading that an earlier process stored. New ones will be tied to it."""
        self._note(reading)
        self._epoch, self._tied_at = reading.epoch, None

    def measure(self, patterns: States) -> list[Reading]:
        """One reading per pattern, or fewer if the budget ends."""
        readings: list[Reading] = []

        def keep(reading: Reading) -> bool:
            if self._needs_tie():
                return False
            value = reading.value * self._scale
            readings.append(replace(reading, value=value, epoch=self._epoch, scale=self._scale))
            self._record(readings[-1])
            return True

        while len(todo := patterns[len(readings) :][: self.left]):
            if self._needs_tie():
                self._tie()
            else:
                self._take(todo, keep)
        return readings

    def apply(self, states: States) -> None:
        """Show a pattern without reading."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                with interrupts.deferred():
                    self.hardware.write(states)
                return
            except TransientError as fault:
                self._recover(fault, attempt)

    def _take(self, patterns: States, keep: Callable[[Reading], bool]) -> None:
        """Read each pattern in turn, until `keep` declines a reading.

        A board that rebooted during a reading shows it only at the next exchange. So a reading
        waits for that exchange, which is the next pattern's write and so costs nothing.
        """
        done, attempt, unconfirmed = 0, 0, None
        with interrupts.deferred() as interrupted:
            while done < len(patterns):
                following = done + (unconfirmed is not None)
                stop = following == len(patterns) or interrupted()
                try:
                    if not stop:
                        self.hardware.write(patterns[following])
                    elif unconfirmed:
                        self.hardware.confirm()
                    if unconfirmed:
                        stop |= not keep(unconfirmed)
                        done, attempt, unconfirmed = done + 1, 0, None
                    if stop:
                        return
                    unconfirmed = Reading(patterns[done], self.hardware.read(), time.time())
                except TransientError as fault:
                    attempt, unconfirmed = attempt + 1, None
                    self._recover(fault, attempt)

    def _recover(self, fault: TransientError, attempt: int) -> None:
        if attempt >= ATTEMPTS:
            raise DeviceError(f"{fault.cause}, {attempt} times running", fault.fix) from fault
        self.hardware.recover(fault)

    def _needs_tie(self) -> bool:
        if not self._recent:  # the first reading sets the reference
            self._tied_at = self._receiver.epoch
        return self._tied_at != self._receiver.epoch

    def _tie(self) -> None:
        if self._ties_in_a_row >= ATTEMPTS:
            raise DeviceError(
                f"{self.hardware.rig.receiver}: it keeps losing its phase reference",
                "Check its link, or give it a fixed gain.",
            )
        patterns = np.array([reading.states for reading in self._recent])
        before = np.array([reading.value for reading in self._recent])
        references = tie.choose_references(patterns, before)
        self._epoch += 1
        self._ties_in_a_row += 1
        after, epochs = [], set()

        def keep(reading: Reading) -> bool:
            after.append(reading.value)
            epochs.add(self._receiver.epoch)
            self._record(replace(reading, epoch=self._epoch, role="tie"))
            return len(epochs) == 1

        self._take(patterns[references][: self.left], keep)
        if len(after) < len(references) or len(epochs) > 1:
            return
        result = tie.tie(references, before, np.array(after))
        if result.change:
            raise RoomChangedError(
                f"the room has changed: {result.change}",
                "Put antennas and cables back as they were, or calibrate anew.",
            )
        self._scale, self._tied_at = result.scale, epochs.pop()

    def _record(self, reading: Reading) -> None:
        self.store(reading)
        self._note(reading)

    def _note(self, reading: Reading) -> None:
        self.taken += 1
        if reading.role == "pattern":
            self._recent.append(reading)
            self._ties_in_a_row = 0
