"""Asks the user to turn the table, and waits for Enter."""

import sys

from irshw.devices import Positioner
from irshw.errors import DeviceError
from irshw.settings import Settings


class Manual(Positioner[Settings]):
    def open(self) -> None:
        self.identity = {"model": "a table turned by hand"}

    def close(self) -> None:
        """Nothing to release."""

    def move(self, angle: float) -> None:
        _forget_typing()
        # A whole line on standard error, so that it stays above a progress bar and out of --json.
        request = f"Turn the table to {angle:g}°, step out of the way, and press Enter."
        print(request, file=sys.stderr, flush=True)
        try:
            input()
        except (EOFError, OSError, RuntimeError) as error:  # input is at its end, or there is none
            raise DeviceError(
                "nobody can confirm the angle, because there is no keyboard input",
                "Run irshw in a terminal or a notebook.",
            ) from error


def _forget_typing() -> None:
    """An Enter pressed twice must not confirm an angle that the table was never turned to."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
