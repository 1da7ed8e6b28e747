"""How a board's chain of codes maps onto elements and states."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from irshw.arrays import Indices, States
from irshw.devices import Board
from irshw.errors import InputError
from irshw.limits import MAX_STATES
from irshw.settings import Settings


class Wiring(Settings):
    origin: Literal["top-left", "top-right", "bottom-left", "bottom-right"] = "top-left"
    """The corner, seen from the front, whose code is sent first."""
    order: Literal["rows", "columns"] = "rows"
    """Whether the chain runs along rows or down columns."""
    serpentine: bool = False
    """Every second row or column runs backwards."""
    permutation: tuple[int, ...] | None = None
    """For each code sent, the element that it lands on. It replaces the three keys above."""
    codes: tuple[Annotated[int, Field(ge=0, le=65_535)], ...] | None = Field(
        None, min_length=2, max_length=MAX_STATES
    )
    """The pin code of each state. By default the state's number."""
    invert: bool = False
    """Pins are active low."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        walk = (self.origin, self.order, self.serpentine)
        if self.permutation is not None and walk != ("top-left", "rows", False):
            raise ValueError("permutation replaces origin, order and serpentine. Remove those")
        if self.codes and len(set(self.codes)) < len(self.codes):
            raise ValueError("two states share a code. Give each its own")
        return self

    def chain(self, grid: Indices) -> Indices:
        """The entries of a board's grid in the order in which their codes are sent."""
        if self.permutation is not None:
            if sorted(self.permutation) != list(range(grid.size)):
                raise InputError(
                    "surface.wiring.permutation does not fit the board",
                    f"List each of 0 to {grid.size - 1} once.",
                )
            return grid.ravel()[list(self.permutation)]
        grid = grid[:: -1 if "bottom" in self.origin else 1, :: -1 if "right" in self.origin else 1]
        lines = (grid.T if self.order == "columns" else grid).copy()
        if self.serpentine:
            lines[1::2] = lines[1::2, ::-1]
        return lines.ravel()

    def pin_codes(self, board: Board, states: int) -> States:
        """(K,) what is sent for each state."""
        codes = np.array(self.codes or range(states))
        if len(codes) != states:
            raise InputError(
                f"surface.wiring.codes lists {len(codes)} codes for {states} states",
                "Give one code per state.",
            )
        if codes.max() >= 2**board.bits:
            raise InputError(
                f"surface: code {codes.max()} does not fit the board's {board.bits} bit(s)",
                "Check surface.states, surface.wiring.codes and the board's bits.",
            )
        codes = codes ^ (2**board.bits - 1) if self.invert else codes
        return codes.astype(np.uint8 if board.bits <= 8 else np.uint16)
