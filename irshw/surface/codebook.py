"""What a codebook says about each of its patterns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Label:
    name: str | None = None
    azimuth: float | None = None
    """Of the beam that the pattern is meant to form, in degrees."""
    elevation: float | None = None
