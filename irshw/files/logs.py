"""A lab's table of patterns and readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.errors import InputError, suggest
from irshw.files.pattern_lists import column_entries, names_patterns, parse_entries
from irshw.files.table import Table, find_table, words
from irshw.files.text import read_text
from irshw.surface.geometry import Layout
from irshw.surface.patterns import looks_like_pattern

_DB_UNITS = {"dbm": "dBm", "dbfs": "dBFS", "db": "dB"}
_LINEAR_UNITS = {"w", "mw", "uw", "nw", "watt", "watts", "v", "mv", "lin", "linear"}
_ROLE_WORDS = {
    "level": {"power", "level", "rssi", "rsrp", "magnitude", "mag", "amplitude", "s21", "reading"},
    "phase": {"phase"},
    "real": {"real", "re"},
    "imag": {"imag", "imaginary", "im"},
}
# Columns that describe the set-up, such as "Tx power".
_SETUP_WORDS = {"tx", "transmit", "source", "generator", "noise"}


@dataclass(frozen=True, eq=False)
class Log:
    patterns: States
    values: Complex | Real
    """Complex amplitudes or linear powers."""
    unit: str


def read_log(path: Path, layout: Layout, names: Mapping[str, str] | None = None) -> Log:
    """`names` gives the header of a role's column: pattern, level, phase, real or imag."""
    names = names or {}

    def is_header(cells: list[str]) -> bool:
        return len(cells) > 1 and bool(_candidates("pattern", cells, names))

    table = find_table(path, read_text(path), is_header, looks_like_pattern)
    if table is None:
        raise InputError(
            f"{path} has no header row with a column {names.get('pattern', 'pattern')!r}",
            "Add a header, or name the column with --pattern-column.",
        )
    values, unit = _readings(table, names)
    entries = column_entries(table, _column(table, "pattern", names))
    return Log(parse_entries(path, entries, layout), values, unit)


def _readings(table: Table, names: Mapping[str, str]) -> tuple[Complex | Real, str]:
    def has(role: str) -> bool:
        return role in names or bool(_candidates(role, table.header, names))

    if not names.keys() & {"level", "phase"} and (has("real") or has("imag")):
        real, imag = (table.numbers(_column(table, part, names)) for part in ("real", "imag"))
        levels = _candidates("level", table.header, names)
        return np.array(real) + 1j * np.array(imag), _unit(table, levels[0]) if levels else "dB"
    column = _column(table, "level", names)
    if linear := _LINEAR_UNITS.intersection(words(table.header[column])):
        raise InputError(
            f"{table.path}: column {table.header[column]!r} is in {linear.pop()}",
            "Convert it to dB.",
        )
    unit = _unit(table, column)
    level = np.array(table.numbers(column, unit.lower()))
    if (wild := np.abs(level) > 300).any():
        line, cells = table.rows[int(np.argmax(wild))]
        raise table.fault(line, f"{cells[column]} is no level in dB")
    if not has("phase"):
        return 10 ** (level / 10), unit
    column = _column(table, "phase", names)
    in_radians = {"rad", "radians"}.intersection(words(table.header[column]))
    phase = table.numbers(column, "rad") if in_radians else np.radians(table.numbers(column, "deg"))
    return 10 ** (level / 20) * np.exp(1j * np.asarray(phase)), unit


def _unit(table: Table, column: int) -> str:
    stated = words(table.header[column]) + words(
        table.rows[0][1][column].lstrip("-−–+.,0123456789")
    )
    return next((unit for word, unit in _DB_UNITS.items() if word in stated), "dB")


def _column(table: Table, role: str, names: Mapping[str, str]) -> int:
    found = _candidates(role, table.header, names)
    if len(found) == 1:
        return found[0]
    if role in names and not found:
        raise InputError(
            f"{table.path} has no column {names[role]!r}", suggest(names[role], table.header)
        )
    listed = ", ".join(repr(table.header[i]) for i in found or range(len(table.header)))
    raise InputError(
        f"{table.path}: cannot tell which of {listed} is the {role} column",
        f"Name it with --{role}-column.",
    )


def _candidates(role: str, header: list[str], names: Mapping[str, str]) -> list[int]:
    if role in names:
        return [i for i, name in enumerate(header) if words(name) == words(names[role])]
    roles = [_role(name) for name in header]
    found = [i for i, guess in enumerate(roles) if guess == role]
    if role == "level" and not found:
        found = [i for i, guess in enumerate(roles) if guess == "decibels"]
    return found


def _role(header: str) -> str | None:
    found = set(words(header))
    if names_patterns(header):
        return "pattern"
    if found & _SETUP_WORDS:
        return None
    # "S21 phase" and "S21 real" also hold a word for a level, so that role comes last.
    for role in ("real", "imag", "phase", "level"):
        if found & _ROLE_WORDS[role]:
            return "phase" if role == "level" and found & {"deg", "degrees"} else role
    if found <= {"deg", "degrees"} and found:
        return "phase"
    return "decibels" if found & _DB_UNITS.keys() else None
