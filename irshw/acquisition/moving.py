"""Brings the receiver to a place: through a function, in the simulated room, or by asking."""

import sys
from collections.abc import Callable
from typing import Any

from irshw.config.checked_rig import RigFile
from irshw.errors import DeviceError, InputError
from irshw.surface.places import Place

Move = Callable[[Place], object]


def mover(rig: RigFile, places: tuple[Place, ...], move: Move | None) -> Move:
    """What brings the open rig's receiver to each of these places."""
    if move is not None and not (places and callable(move)):
        raise InputError(
            f"move is {move!r:.40}" if places else "`move` is given, but no places",
            "Give `places`, and as `move` a function that takes one of them.",
        )
    if places and len(rig.receiver_names) > 1:
        raise InputError(
            f"places are visited with one receiver, but the rig has {len(rig.receiver_names)}",
            "Leave the others out of the rig file.",
        )
    if move is None and rig.in_process:
        receiver: Any = rig.receiver.device
        positions = {place: receiver.position_of(place) for place in places}
        return lambda place: receiver.room.move(positions[place])
    return move or (lambda place: ask(f"Put the receiver at {place}", "the place"))


def ask(request: str, what: str) -> None:
    """Wait until the user has done something to the bench."""
    _forget_typing()
    # A whole line on standard error, so that it stays above a progress bar and out of --json.
    print(f"{request}, step out of the way, and press Enter.", file=sys.stderr, flush=True)
    try:
        input()
    except (EOFError, OSError, RuntimeError) as error:  # input is at its end, or there is none
        raise DeviceError(
            f"nobody can confirm {what}, because there is no keyboard input",
            "Run irshw in a terminal or a notebook.",
        ) from error


def _forget_typing() -> None:
    """An Enter pressed twice must not confirm a move that was never made."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
