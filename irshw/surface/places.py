"""Where a run carries its receiver."""

from typing import NamedTuple


class Place(NamedTuple):
    """In metres."""

    name: str
    x: float
    y: float
    z: float | None = None

    def __str__(self) -> str:
        numbers = ", ".join(f"{value:g}" for value in self[1:] if value is not None)
        return f"{self.name} ({numbers} m)"
