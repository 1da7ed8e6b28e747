"""Asks the user to turn the table, and waits for Enter."""

from irshw.acquisition.moving import ask
from irshw.devices import Positioner
from irshw.settings import Settings


class Manual(Positioner[Settings]):
    def open(self) -> None:
        self.identity = {"model": "a table turned by hand"}

    def close(self) -> None:
        """Nothing to release."""

    def move(self, angle: float) -> None:
        ask(f"Turn the table to {angle:g}°", "the angle")
