"""The one loop that talks to hardware: apply, settle, measure, confirm, retry, tie and store."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from irshw.acquisition import interrupts, tie
from irshw.acquisition.hardware import Hardware
from irshw.acquisition.playback import Player
from irshw.arrays import Complex, Real, States
from irshw.errors import DeviceError, RoomChangedError, TransientError
from irshw.store.reading import Reading, Role, values_of

T = TypeVar("T")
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
        self._recent: deque[Reading] = deque(maxlen=tie.WINDOW)
        """The latest readings, all taken at one angle."""
        self._angle: float | None = None
        self._place: str | None = None
        self._epoch = 0
        self._ties_in_a_row = 0
        self._tied_at: tuple[int | None, ...] = hardware.epochs
        """Each receiver's epoch for which its scale holds."""
        self._scales: Complex | Real = np.ones(len(self._tied_at))

    @property
    def left(self) -> int | None:
        return None if self.budget is None else max(0, self.budget - self.taken)

    def recall(self, reading: Reading) -> None:
        """Count a reading that an earlier process stored. New ones will be tied to it."""
        self._note(reading)
        self._epoch, self._tied_at = reading.epoch, (None,) * len(self._tied_at)

    def arrive(self, place: str) -> None:
        """The receiver has been carried elsewhere, so no earlier reading can serve for a tie."""
        self._place = place
        self._recent.clear()

    def measure(
        self,
        patterns: States,
        angle: float | None = None,
        *,
        role: Role | Sequence[Role] = "pattern",
        code: int | None = None,
        entry: int | None = None,
    ) -> list[Reading]:
        """One reading per pattern, or fewer if the budget ends.

        An `angle` turns the positioner, and a `code` is sent in place of state 0. The `role` is
        one for all patterns, or one for each.
        """
        readings: list[Reading] = []

        def keep(reading: Reading) -> bool:
            if self._needs_tie():
                return False
            own = role if isinstance(role, str) else role[len(readings)]
            readings.append(replace(self._tied(reading), role=own, code=code, entry=entry))
            self._record(readings[-1])
            return True

        while len(todo := patterns[len(readings) :][: self.left]):
            if self._needs_tie():
                self._tie()
            else:
                self._turn(angle)
                with self.hardware.recoded(code):
                    self._take(todo, keep)
        return readings

    def apply(self, states: States) -> None:
        """Show a pattern without reading."""

        def write() -> None:
            with interrupts.deferred():
                self.hardware.write(states)

        self.retry(write)

    def _turn(self, angle: float | None) -> None:
        if angle is not None and angle != self._angle:
            self._angle = None
            self.retry(lambda: self.hardware.turn(angle))
            self._angle = angle

    def retry(self, action: Callable[[], T]) -> T:
        """Do something to the hardware, and again after each fault that passes."""
        attempt = 0
        while True:
            try:
                return action()
            except TransientError as fault:
                self._recover(fault, attempt := attempt + 1)

    def _take(self, patterns: States, keep: Callable[[Reading], bool]) -> None:
        """Read each pattern in turn, until `keep` declines a reading."""
        while len(patterns) and self.hardware.player:
            with interrupts.deferred():
                played = self.retry(partial(self._play, self.hardware.player, patterns))
                if not all(map(keep, played)):
                    return
            if not played:
                break
            patterns = patterns[len(played) :]
        self._take_singly(patterns, keep)

    def _play(self, player: Player, patterns: States) -> list[Reading]:
        readings = player.read(patterns, self._recent)
        if readings and self._angle is not None:
            self.hardware.confirm_angle()
        return [replace(each, angle=self._angle, place=self._place) for each in readings]

    def _take_singly(self, patterns: States, keep: Callable[[Reading], bool]) -> None:
        """One exchange for each pattern.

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
                        self.hardware.write(*patterns[following : following + 2])
                    elif unconfirmed:
                        self.hardware.confirm()
                    if unconfirmed:
                        stop |= not keep(unconfirmed)
                        done, attempt, unconfirmed = done + 1, 0, None
                    if stop:
                        return
                    value = self.hardware.read(turned=self._angle is not None)
                    unconfirmed = Reading(
                        patterns[done], value, time.time(), angle=self._angle, place=self._place
                    )
                except TransientError as fault:
                    attempt, unconfirmed = attempt + 1, None
                    self._recover(fault, attempt)

    def _recover(self, fault: TransientError, attempt: int) -> None:
        if attempt >= ATTEMPTS:
            raise DeviceError(f"{fault.cause}, {attempt} times running", fault.fix) from fault
        self.hardware.recover(fault)

    def _needs_tie(self) -> bool:
        if not self._recent:  # the first reading sets the reference
            self._tied_at = self.hardware.epochs
        return self._tied_at != self.hardware.epochs

    def _tied(self, reading: Reading) -> Reading:
        scale = self._scales if len(self._scales) > 1 else self._scales.item()
        points = np.size(reading.value) // len(self._scales)
        factor: Any = np.repeat(self._scales, points) if len(self._scales) > 1 else scale
        return replace(reading, value=reading.value * factor, epoch=self._epoch, scale=scale)

    def _tie(self) -> None:
        """Read recent patterns again, and scale each receiver that may have jumped to match."""
        if self._ties_in_a_row >= ATTEMPTS:
            raise DeviceError(
                f"{self.hardware.rig.receiver_at(self._jumped(self.hardware.epochs)[0])}: "
                "it keeps losing its phase reference",
                "Check its link, or give it a fixed gain.",
            )
        patterns = np.array([reading.states for reading in self._recent])
        before = values_of(self._recent).reshape(len(patterns), len(self._scales), -1)
        references = tie.choose_references(patterns, before)
        self._epoch += 1
        self._ties_in_a_row += 1
        after, epochs = [], set()

        def keep(reading: Reading) -> bool:
            after.append(reading)
            epochs.add(self.hardware.epochs)
            self._record(replace(reading, epoch=self._epoch, role="tie"))
            return len(epochs) == 1

        self._turn(self._recent[-1].angle)
        self._take(patterns[references][: self.left], keep)
        if len(after) == len(references) and len(epochs) == 1:
            again = values_of(after).reshape(len(after), *before.shape[1:])
            self._rescale(references, before, again, epochs.pop())

    def _rescale(
        self,
        references: list[int],
        before: Complex | Real,
        after: Complex | Real,
        epochs: tuple[int, ...],
    ) -> None:
        """`before` and `after` are (readings, receivers, frequencies)."""
        scales, names = self._scales.tolist(), self.hardware.rig.receiver_names
        for place in self._jumped(epochs):
            result = tie.tie(references, before[:, place], after[:, place])
            if result.change:
                where = f" at {names[place]}" if len(names) > 1 else ""
                raise RoomChangedError(
                    f"the room has changed{where}: {result.change}",
                    "Put antennas and cables back as they were, or calibrate anew.",
                )
            scales[place] = result.scale
        self._scales, self._tied_at = np.array(scales), epochs

    def _jumped(self, epochs: tuple[int, ...]) -> list[int]:
        return [place for place, epoch in enumerate(epochs) if epoch != self._tied_at[place]]

    def _record(self, reading: Reading) -> None:
        self.store(reading)
        self._note(reading)

    def _note(self, reading: Reading) -> None:
        self.taken += 1
        if reading.role == "pattern":
            if self._recent and self._recent[-1].angle != reading.angle:
                self._recent.clear()
            self._recent.append(reading)
        if reading.role != "tie":
            self._ties_in_a_row = 0
