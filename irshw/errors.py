"""Every failure is one short message: the cause, then the fix."""

import math
import numbers
import operator
import shlex
import sys
from collections.abc import Iterable
from difflib import get_close_matches


class IrshwError(Exception):
    """A device or the run failed."""

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause, fix)
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.fix}" if self.fix else self.cause


class InputError(IrshwError, ValueError):
    """An argument or a file is wrong."""


class RoomChangedError(IrshwError):
    """New readings cannot be joined to a run's old ones."""


class DeviceError(IrshwError):
    """A device failed, and trying again will not help."""


class TransientError(DeviceError):
    """A device failed in a way that may pass, so the measuring loop recovers it and retries.

    `kind` is a few words under which the summary counts it, such as "lost reply".
    """

    def __init__(self, cause: str, fix: str = "", *, kind: str = "fault") -> None:
        super().__init__(cause, fix)
        self.kind = kind


class PlaybackError(DeviceError):
    """Played readings cannot be trusted, though no device needs to be recovered.

    `kind` is as in `TransientError`. Without one, playing again would not help.
    """

    def __init__(self, cause: str, fix: str, *, kind: str = "") -> None:
        super().__init__(cause, fix)
        self.kind = kind


def suggest(word: str, choices: Iterable[str]) -> str:
    """The fix for a name that is not among `choices`."""
    known = sorted(choices)
    close = get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def file_fix(error: OSError, otherwise: str) -> str:
    """On Windows, a file that another program holds open is refused as a matter of permission."""
    if isinstance(error, PermissionError):
        return (
            "If it is open in another program, such as Excel, close it. Or check its permissions."
        )
    return otherwise


def whole_number(value: object, name: str) -> int:
    """A plain int from any number that is one, such as NumPy's or 1e3."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return operator.index(math.floor(value))
    raise InputError(f"the {name} is {value!r:.40}", "Give a whole number.")


def quote(path: object) -> str:
    """A path as it can be pasted into a shell."""
    text = str(path)
    for_windows = f'"{text}"' if " " in text else text
    return for_windows if sys.platform == "win32" else shlex.quote(text)
