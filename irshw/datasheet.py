"""What `characterize` returns and stores. Complex numbers are pairs, so that all of it is JSON."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from irshw.arrays import Complex

Finding = Literal["dead", "weak", "inverted", "off-phase", "stuck-bit"]
Pair = tuple[float, float]


def as_pairs(values: Complex) -> list[Pair]:
    return [(float(value.real), float(value.imag)) for value in values]


def from_pairs(pairs: list[Pair] | list[list[Pair]]) -> Complex:
    return np.asarray(np.array(pairs) @ [1, 1j])


@dataclass(frozen=True)
class Fault:
    element: int
    """Counted row by row from the top left, under the right wiring."""
    finding: Finding
    tile: int
    chain: int
    """The place of its code among those that are sent to its tile."""
    bit: int | None = None
    """The one that is stuck."""
    part: str | None = None
    """The row, column or shift register that has this fault as a whole."""


@dataclass(frozen=True)
class Wavefront:
    """Each element's step over that of a sound one in its place."""

    gain_db: list[float]
    phase_deg: list[float]


@dataclass(frozen=True)
class MeasuredStates:
    gamma: list[list[Pair]] | None
    """(F, K) None where readings determine nothing of it."""
    absolute: bool
    """Whether it is against a metal plate. If not, a shift and a complex factor are unknown."""
    contrast_db: list[float]
    """(F,) the beam that these states can make: against ideal phases, or else against its peak."""
    band: Pair
    """The frequencies between which that stays within 3 dB of its peak."""
    error_deg: float | None = None


@dataclass(frozen=True)
class BiasCurve:
    codes: list[int]
    gamma: list[Pair]
    """It is absolute if the states are."""
    best: list[int]
    """The K codes that make the strongest beam."""
    gain_db: float
    """Of those over the rig's own."""


@dataclass(frozen=True)
class BeamGrowth:
    active: list[int]
    """How many elements around the centre were aimed."""
    level_db: list[float]
    """Of their sum alone."""
    exponent: float | None
    """The power grows as the count to this. None on a surface of a few elements."""
    gain_db: list[float]
    """(F,) of the whole beam, aimed at the centre frequency, over random patterns."""


@dataclass(frozen=True, repr=False)
class DataSheet:
    run: str
    simulated: bool
    elements: list[Fault]
    unseen: list[Finding]
    """The faults that this bench would miss in more than one element of ten."""
    least_phase_deg: int | None
    """The smallest error of phase that it would not."""
    wiring: dict[str, Any] | None
    """The keys of `[surface.wiring]`, if the rig's wiring is wrong."""
    tiles: list[dict[str, Any]] | None
    """Then also each tile's `at` and `rotation`, if there are several."""
    wiring_verdict: Literal["right", "wrong", "unknown"]
    ranking: list[tuple[str, float]]
    """Wirings, and the share of the elements' power that one wave explains under each."""
    wavefront: Wavefront | None
    states: MeasuredStates | None = None
    bias: BiasCurve | None = None
    beam: BeamGrowth | None = None
    settle: float | None = None
    """Seconds within which the surface has settled."""
    patterns_per_second: float | None = None
    readings_per_second: float | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    """The reason for each part that is missing."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        found = f"{len(self.elements)} faulty elements, wiring {self.wiring_verdict}"
        return f"<DataSheet {self.run}: {found}{', SIMULATED' * self.simulated}>"
