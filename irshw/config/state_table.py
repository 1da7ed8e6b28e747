"""The reflection of each state, as a rig file gives it."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Self
from warnings import warn

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from irshw.arrays import Complex
from irshw.errors import InputError
from irshw.files.toml import BACKSLASH_HINT
from irshw.files.touchstone import Network, read_network
from irshw.limits import MAX_STATES
from irshw.settings import Decibels, Degrees, Settings

_LOW_CONTRAST = 0.2
"""That of two states 11° apart, which steer 20 dB less power than opposite ones."""


class StateTable(Settings):
    phases: tuple[Degrees, ...] | None = Field(None, min_length=2, max_length=MAX_STATES)
    """Phase of each state, in degrees."""
    magnitudes: tuple[Annotated[float, Field(ge=0, le=100)], ...] | None = None
    """Linear magnitude of each state, 1 by default. A state of magnitude 0 absorbs."""
    magnitudes_db: tuple[Annotated[Decibels, Field(le=40)], ...] | None = None
    """The same in dB."""
    touchstone: tuple[Path, ...] | None = Field(None, min_length=2, max_length=MAX_STATES)
    """One Touchstone file per state, which is interpolated at the rig's frequency."""
    parameter: str | None = Field(None, pattern="^[Ss][1-9][1-9]$", examples=["S21"])
    """The parameter of those files that is the reflection, S11 by default."""

    @field_validator("touchstone")
    @classmethod
    def _beside_rig_file(cls, paths: tuple[Path, ...], info: ValidationInfo) -> tuple[Path, ...]:
        if not all(str(path).isprintable() for path in paths):
            raise ValueError(f"a backslash in a path became a control character. {BACKSLASH_HINT}")
        folder = Path((info.context or {}).get("folder", ""))
        return tuple(folder / str(path).replace("\\", "/") for path in paths)

    @model_validator(mode="after")
    def _is_one_table(self) -> Self:
        sizes = [len(m) for m in (self.magnitudes, self.magnitudes_db) if m is not None]
        if (self.phases is None) == (self.touchstone is None) or (self.touchstone and sizes):
            raise ValueError("give either phases (and magnitudes if you like) or touchstone files")
        if self.parameter and not self.touchstone:
            raise ValueError(
                "parameter chooses among the values of touchstone files, so give those"
            )
        if sizes not in ([], [len(self.phases or ())]):
            raise ValueError("give one list of magnitudes, with one entry for each phase")
        return self

    def gamma(self, frequency: float) -> Complex:
        if self.touchstone:
            gamma = self._measured(frequency, (self.parameter or "S11").upper())
        else:
            magnitudes = self.magnitudes or 10 ** (np.array(self.magnitudes_db or 0.0) / 20)
            gamma = np.array(magnitudes) * np.exp(1j * np.radians(self.phases or ()))
        if np.allclose(gamma, gamma[0], atol=0):
            raise InputError("surface.states: all states reflect alike", self._advice(frequency))
        if _contrast(gamma) < _LOW_CONTRAST:
            # Without a figure in it, a band's many frequencies give one and the same warning.
            warn(
                "The states in surface.states reflect nearly alike, so patterns that are computed "
                f"from this table may be of no use. {self._advice(frequency)}",
                stacklevel=1,
            )
        return gamma

    @cached_property
    def _networks(self) -> list[Network]:
        return [read_network(path) for path in self.touchstone or ()]

    def _measured(self, frequency: float, parameter: str) -> Complex:
        return np.array([network.at(frequency, parameter) for network in self._networks])

    def _advice(self, frequency: float) -> str:
        if not self.touchstone:
            return "Check the table. Its phases are in degrees."
        for name in min((network.parameters for network in self._networks), key=len):
            if _contrast(self._measured(frequency, name)) >= _LOW_CONTRAST:
                return f'They differ in {name}: to use that, add parameter = "{name}" there.'
        return "Check the files, and that the surface works at this frequency."


def _contrast(gamma: Complex) -> float:
    """The largest step between two states, over the largest reflection."""
    return float(np.abs(gamma[:, None] - gamma).max() / (np.abs(gamma).max() or 1))
