"""One surface made of one or more boards: which element and state each code stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from irshw.arrays import Complex, Indices, States, even_states
from irshw.config.state_table import StateTable
from irshw.config.wiring import Wiring
from irshw.devices import Board
from irshw.errors import InputError
from irshw.files.boards import TiledLayout
from irshw.limits import MAX_ELEMENTS, MAX_STATES
from irshw.settings import Metres, Seconds, Settings
from irshw.surface.geometry import Layout

Length = Annotated[Metres, Field(gt=0, le=1)]
Place = Annotated[int, Field(ge=0, lt=256)]


class PanelSettings(Settings):
    """The keys of `[surface]` that hold for every driver."""

    group: Literal["rows", "columns"] | tuple[int, int] | None = None
    """Switch "rows", "columns" or blocks such as [4, 4] together, for fewer readings."""
    settle: Seconds = Field(0.0, le=60)
    """Wait this long between a pattern's latching and its reading."""
    dwell: Seconds | None = Field(None, ge=50e-6, le=5e-3)
    """Let the board play patterns by itself, for this long each. It includes `settle`."""
    pitch: tuple[Length, Length] | None = None
    """Spacing of the elements, as one length or as [horizontal, vertical]. By default the board's,
    or half a wavelength."""
    states: StateTable | None = None
    """The reflection of each state. By default the board's, or evenly spaced phases."""

    @field_validator("pitch", mode="before")
    @classmethod
    def _one_length_serves_both(cls, value: object) -> object:
        return (value, value) if isinstance(value, str | int | float) else value

    @field_validator("group", mode="before")
    @classmethod
    def _is_a_group(cls, value: object) -> object:
        is_block = (
            isinstance(value, list | tuple)
            and len(value) == 2
            and all(type(side) is int and side > 0 for side in value)
        )
        if not is_block and value not in ("rows", "columns", None):
            raise ValueError(f'{value!r} is no group. Write "rows", "columns" or a block: [4, 4]')
        return value


class Mounting(Settings):
    """The keys of one board, in `[surface]` or in a `[[surface.tiles]]` entry."""

    wiring: Wiring = Wiring()
    """How the board's codes map onto its elements and states."""
    at: tuple[Place, Place] | None = None
    """A tile's row and column among the boards. By default tiles stand left to right."""
    rotation: Literal[0, 90, 180, 270] = 0
    """How far the board is turned clockwise, seen from the front."""


@dataclass(frozen=True, eq=False)
class Chain:
    """One board's share of the surface."""

    elements: Indices
    """The element that each code lands on."""
    codes: States
    """The pin code of each state."""
    inverted: int = 0
    """The mask of the pins that are active low."""

    def with_first(self, code: int) -> "Chain":
        codes = self.codes.copy()
        codes[0] = code ^ self.inverted
        return replace(self, codes=codes)

    def encode(self, states: States) -> States:
        return self.codes[states[..., self.elements]]

    def decode(self, codes: States) -> States:
        """The states that codes select. A code of no state counts as state 0."""
        return np.asarray((codes[..., None] == self.codes).argmax(axis=-1), dtype=np.uint8)


def arrange(
    panel: PanelSettings, mountings: Sequence[Mounting], boards: Sequence[Board], frequency: float
) -> tuple[Layout, list[Chain]]:
    shapes = {
        (board.columns, board.rows) if mounting.rotation % 180 else (board.rows, board.columns)
        for mounting, board in zip(mountings, boards, strict=True)
    }
    if len(shapes) > 1:
        raise InputError("surface.tiles differ in shape as mounted", "Check each rotation.")
    (height, width), places = shapes.pop(), places_of(mountings)
    down, across = (max(axis) + 1 for axis in zip(*places, strict=True))
    if len(set(places)) != len(places) or len(places) != down * across:
        raise InputError("surface.tiles overlap or leave a gap", "Make `at` fill a rectangle.")
    rows, columns = down * height, across * width
    if rows * columns > MAX_ELEMENTS:
        raise InputError(f"surface: {rows * columns:,} elements", f"Use at most {MAX_ELEMENTS:,}.")
    gamma = state_table(panel, mountings[0].wiring, boards[0], frequency)
    grid = np.arange(rows * columns).reshape(down, height, across, width)
    upright = [
        np.rot90(grid[row, :, column], mounting.rotation // 90)
        for mounting, (row, column) in zip(mountings, places, strict=True)
    ]
    chains = [
        Chain(
            mounting.wiring.chain(elements),
            mounting.wiring.pin_codes(board, len(gamma)),
            mounting.wiring.invert * (2**board.bits - 1),
        )
        for mounting, board, elements in zip(mountings, boards, upright, strict=True)
    ]
    pitch = boards[0].pitch
    if pitch and mountings[0].rotation % 180:
        pitch = (pitch[1], pitch[0])
    whole = (rows, columns, gamma, panel.pitch or pitch)
    tiles = tuple(elements.ravel() for elements in upright)
    return TiledLayout(*whole, tiles) if len(tiles) > 1 else Layout(*whole), chains


def played_chain(tile: Mapping[str, Any], layout: Layout) -> Indices:
    """`Chain.elements` of a single board, from the settings that a run has stored."""
    grid = np.arange(layout.size).reshape(layout.rows, layout.columns)
    return Wiring.model_validate(tile["wiring"]).chain(np.rot90(grid, tile["rotation"] // 90))


def places_of(mountings: Sequence[Mounting]) -> list[tuple[int, int]]:
    return [mounting.at or (0, index) for index, mounting in enumerate(mountings)]


def state_table(panel: PanelSettings, wiring: Wiring, board: Board, frequency: float) -> Complex:
    if panel.states:
        return panel.states.gamma(frequency)
    if board.gamma is not None:
        # The board's table is by pin code, so wiring that renames states reorders it.
        return board.gamma[wiring.pin_codes(board, len(board.gamma))]
    count = len(wiring.codes) if wiring.codes else 2**board.bits
    if count > MAX_STATES:
        raise InputError(
            f"surface: {board.bits} bits make more than {MAX_STATES} states",
            "List the codes in use under surface.wiring.codes.",
        )
    return even_states(count)
