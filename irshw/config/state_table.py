"""The reflection of each state, as a rig file gives it."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from irshw.arrays import Complex
from irshw.errors import InputError
from irshw.files.toml import BACKSLASH_HINT
from irshw.files.touchstone import read_reflection
from irshw.limits import MAX_STATES
from irshw.settings import Decibels, Degrees, Settings


class StateTable(Settings):
    phases: tuple[Degrees, ...] | None = Field(None, min_length=2, max_length=MAX_STATES)
    """Phase of each state, in degrees."""
    magnitudes: tuple[Annotated[float, Field(ge=0, le=100)], ...] | None = None
    """Linear magnitude of each state, 1 by default. A state of magnitude 0 absorbs."""
    magnitudes_db: tuple[Annotated[Decibels, Field(le=40)], ...] | None = None
    """The same in dB."""
    touchstone: tuple[Path, ...] | None = Field(None, min_length=2, max_length=MAX_STATES)
    """One Touchstone file per state, whose S11 is interpolated at the rig's frequency."""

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
            raise ValueError("give either phases, with magnitudes if you like, or touchstone")
        if sizes not in ([], [len(self.phases or ())]):
            raise ValueError("give one list of magnitudes, as long as phases")
        return self

    def gamma(self, frequency: float) -> Complex:
        if self.touchstone:
            gamma = np.array([read_reflection(path, frequency) for path in self.touchstone])
        else:
            magnitudes = self.magnitudes or 10 ** (np.array(self.magnitudes_db or 0.0) / 20)
            gamma = np.array(magnitudes) * np.exp(1j * np.radians(self.phases or ()))
        if np.allclose(gamma, gamma[0]):
            raise InputError("surface.states: all states reflect alike", "Check the table.")
        return gamma
