"""What a user can say of a log, where the log does not say it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from irshw.errors import InputError, suggest

ROLES = ("pattern", "level", "phase", "real", "imag", "frequency", "receiver")


@dataclass(frozen=True)
class LogOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """For any of `ROLES`, its column's header, or its number counted from 1."""
    unit: str | None = None
    phase_unit: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    """Only rows with these values in these columns are read."""
    pool: Collection[str] = ()
    """Columns whose rows belong together, whatever they hold."""
    skip_failed: bool = False
    codebook: Path | None = None
    count_from: int | None = None
    """The number that the log gives the codebook's first pattern."""
    sheet: str | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f"a log has no {role!r} column", suggest(str(role), ROLES))
