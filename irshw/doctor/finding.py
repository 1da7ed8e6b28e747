"""What the doctor says of one thing."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Literal["ok", "warn", "fail"]
    """With a "fail", calibration would not work."""
    text: str
    fix: str = ""


def rounded_up(value: float) -> int:
    """To two figures, for advice that should be easy to type and on the safe side."""
    unit = 10 ** max(math.floor(math.log10(max(value, 1))) - 1, 0)
    return int(math.ceil(value / unit) * unit)
