"""Lists of places: in a table with the columns name, x, y and perhaps z, or from Python."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from irshw.errors import InputError
from irshw.files.cells import words
from irshw.files.containers import read_content
from irshw.files.table import Table, find_table
from irshw.limits import MAX_CHANNELS
from irshw.surface.places import Place

Places = str | os.PathLike[str] | Mapping[str, Sequence[float]] | Iterable[Sequence[Any]]

_NAME_WORDS = ("name", "place", "label", "id")
_METRES = {"mm": 1e-3, "cm": 1e-2} | dict.fromkeys(("m", "metres", "meters"), 1.0)
_PLAIN_WORDS = {"in", "pos", "position", "coordinate", "rx", "receiver"}


def as_places(given: Places) -> tuple[Place, ...]:
    """From a file, from rows (name, x, y) or (name, x, y, z), or from a dict of positions."""
    is_file = isinstance(given, str | os.PathLike)
    places = _from_file(Path(given)) if isinstance(given, str | os.PathLike) else _from_rows(given)
    source = given if is_file else "the list"
    if not 0 < len(places) <= MAX_CHANNELS:
        raise InputError(f"{source} has {len(places):,} places", f"List 1 to {MAX_CHANNELS:,}.")
    name, count = Counter(place.name for place in places).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source} has {count} places named {name!r}", "Give each its own name.")
    return tuple(places)


def _from_rows(given: Any) -> list[Place]:
    fix = "Give a file, or a list of (name, x, y) or (name, x, y, z) in metres."
    try:
        rows = [(n, *at) for n, at in given.items()] if isinstance(given, Mapping) else given
        places = [
            Place(_one_line(name), float(x), float(y), *(float(v) for v in z if v is not None))
            for name, x, y, *z in rows
        ]
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"these places will not do: {given!r:.60}", fix) from error
    for place in places:
        if not (place.name and math.isfinite(place.x + place.y + (place.z or 0))):
            raise InputError(f"the place {place} will not do", fix)
    return places


def _from_file(path: Path) -> list[Place]:
    def is_header(cells: list[str]) -> bool:
        return {"x", "y"} <= {word for cell in cells for word in words(cell)}

    table = find_table(path, read_content(path).text, is_header)
    fix = "Give it the columns name, x, y and optionally z, and a row for each place."
    if table is None or not table.rows:
        raise InputError(f"{path} holds no table of places", fix)
    table.check_widths()
    name, x, y, z = (_column(table, *each) for each in (_NAME_WORDS, "x", "y", "z"))
    if name is None or x is None or y is None:
        missing = "x" if x is None else "y" if y is None else "name"
        raise InputError(f"{path} has no column {missing}", fix)
    names = list(map(_one_line, table.cells(name)))
    if "" in names:
        raise table.fault([names.index("")], "the place has no name")
    axes = [x, y] if z is None or not any(table.cells(z)) else [x, y, z]
    return list(map(Place, names, *(_metres(table, axis) for axis in axes)))


def _column(table: Table, *choices: str) -> int | None:
    for word in choices:
        found = [column for column, name in enumerate(table.header) if word in words(name)]
        if len(found) > 1:
            raise InputError(f"{table.path} has several columns for {word}", "Rename all but one.")
        if found:
            return found[0]
    return None


def _metres(table: Table, column: int) -> list[float]:
    said = [word for word in words(table.header[column]) if word not in {*"xyz", *_PLAIN_WORDS}]
    usual = " ".join(said) or ("in" if "in" in words(table.header[column]) else "m")
    lengths = []
    for row, (value, unit) in enumerate(zip(*table.quantities(column), strict=True)):
        if math.isnan(value) or (unit or usual) not in _METRES:
            cause = f"{table.rows[row].cells[column]!r:.30} under {table.name(column)} is no length"
            raise table.fault([row], cause, "Give a number in m, cm or mm.")
        lengths.append(round(float(value) * _METRES[unit or usual], 9))
    return lengths


def _one_line(name: str) -> str:
    return "".join(filter(str.isprintable, " ".join(name.split())))
