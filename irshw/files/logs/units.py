"""The units in which logs give levels, phases and frequencies."""

import math
from typing import NamedTuple


class Linear(NamedTuple):
    is_amplitude: bool
    scale: float
    decibels: str
    """What its levels are called once they are in dB."""


DECIBELS = {unit.lower(): unit for unit in ("dBm", "dBFS", "dBW", "dBuV", "dBmV", "dBV", "dB")}
_PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
LINEAR = {
    **{f"{prefix}w": Linear(False, 1e3 * scale, "dBm") for prefix, scale in _PREFIXES.items()},
    **{f"{prefix}v": Linear(True, _PREFIXES[prefix], "dBV") for prefix in ("", "m", "u")},
    **dict.fromkeys(("watt", "watts"), Linear(False, 1e3, "dBm")),
    **dict.fromkeys(("volt", "volts", "vrms"), Linear(True, 1, "dBV")),
}
BARE = {"power": Linear(False, 1, "dB"), "amplitude": Linear(True, 1, "dB")}
"""Linear values on no particular scale."""
PHASES = {
    **dict.fromkeys(("deg", "degree", "degrees"), math.pi / 180),
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
