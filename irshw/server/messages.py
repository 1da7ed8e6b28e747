"""What requests and replies hold, and their limits. The OpenAPI description is made of these."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from fastapi import Response
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from irshw.errors import IrshwError
from irshw.watching import Level

MAX_BODY_BYTES = 8 * 2**20
MAX_BATCH = 10_000
MAX_VALUES = 1_000_000
"""Patterns times channels, in one batch."""

Rf = Literal["on", "off", "unknown"]
JobState = Literal["running", "done", "failed", "stopped"]
_FAIL_FAST = Field(fail_fast=True)  # or a million wrong states would make a million errors
_States = Annotated[list[int], _FAIL_FAST]
_Patterns = Annotated[list[_States], _FAIL_FAST]
_Place = Annotated[
    list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=2, max_length=3)
]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Pattern(Body):
    states: _States | _Patterns = Field(description="A state for each element, row by row.")


class Batch(Body):
    # MATLAB sends a matrix of one row as a flat list.
    patterns: _Patterns | _States = Field(description=f"Up to {MAX_BATCH:,} lists of states.")


class Preset(Body):
    name: Literal["all-zero", "all-one", "stripes", "checker"]


class Steering(Body):
    """A place is [azimuth, elevation] in degrees, or [x, y, z] in metres."""

    toward: _Place
    feed: _Place = [0, 0]


class Switch(Body):
    on: bool = Field(strict=True)


@dataclass
class Failure:
    error: str
    cause: str
    fix: str

    @classmethod
    def of(cls, cause: str, fix: str) -> Self:
        return cls(str(IrshwError(cause, fix)), cause, fix)

    @classmethod
    def of_error(cls, error: Exception) -> Self:
        notes = getattr(error, "__notes__", [])
        if isinstance(error, IrshwError):
            return cls.of(error.cause, " ".join([error.fix, *notes]).strip())
        fix = "Check the free disk space and memory. If there is enough, please report this."
        return cls.of(f"unexpected {type(error).__name__}: {error}", " ".join([fix, *notes]))


@dataclass
class RigFacts:
    name: str
    rows: int
    columns: int
    states: int
    frequency: float
    unit: str
    simulated: bool
    transmits: bool
    """False if the transmitter is none of the rig's devices, so that irshw cannot switch it."""


@dataclass
class Readings:
    """A value for each pattern, or a list of them if the rig has several channels."""

    levels_db: list[float] | list[list[float]]
    real: list[float] | list[list[float]] | None = None
    imag: list[float] | list[list[float]] | None = None


@dataclass
class JobProgress:
    id: str
    job: str
    state: JobState = "running"
    done: int = 0
    total: int = 0
    """0 if there is no set end."""
    stopping: bool = False


@dataclass
class State:
    rig: RigFacts
    rf: Rf
    """It is unknown while the devices open, and after one could not be closed."""
    notice: Failure | None
    """Why the devices closed by themselves."""
    waiting_for: list[str]
    pattern: str | None
    """A hex digit for each element. It is unknown until one has been set."""
    level: Level | None
    peak_db: float | None
    history: list[tuple[float, float]]
    """The age in seconds and the level of recent readings."""
    readings: int
    job: JobProgress | None


def reply(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    text = to_json(content, inf_nan_mode="null")
    return Response(
        text, status, {"Cache-Control": "no-store", **(headers or {})}, "application/json"
    )
