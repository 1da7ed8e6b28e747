"""A log that is kept as arrays, as a table: each variable becomes a column."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import to_db
from irshw.errors import InputError, suggest
from irshw.files.array_files import Arrays
from irshw.files.cells import listed
from irshw.files.logs.columns import role_of
from irshw.files.logs.options import LogOptions
from irshw.files.pattern_arrays import array_patterns, no_patterns, pattern_variables
from irshw.files.table import Table, check_length, row_of
from irshw.surface.geometry import Layout
from irshw.surface.patterns import to_hex


def as_table(
    path: Path, arrays: Arrays, layout: Layout, options: LogOptions, from_matlab: bool, known: int
) -> tuple[Table, list[str]]:
    """`known` is the number of patterns in the codebook, or 0."""
    if {"origin", "patterns", "values", "unit"} <= arrays.keys():
        arrays, from_matlab = _of_export(arrays), False
    if len(arrays) == 1 and (matrix := next(iter(arrays.values()))).ndim == 2:
        check_length(path, len(matrix))
        return _table(path, [""] * matrix.shape[1], map(_cells, matrix)), []
    name = _pattern_variable(path, arrays, layout, options)
    if name is None:  # numbers of patterns, or a variable for each element
        sizes = [array.size for array in arrays.values()]
        count = max(sizes, key=lambda size: (size > 1, sizes.count(size)))
        count = known if any(a.ndim == 2 and known in a.shape for a in arrays.values()) else count
        notes: list[str] = []
        columns: Arrays = {}
    else:
        states, notes = array_patterns(path, arrays[name], layout, from_matlab)
        count, columns = len(states), {name: np.array([to_hex(s, layout) for s in states])}
    columns |= {n: a for n, a in arrays.items() if n != name}
    return _by_reading(path, columns, count, name), notes


def _of_export(arrays: Arrays) -> Arrays:
    """What `irshw export` wrote of the readings, without the calibration beside them."""
    values, unit = arrays["values"], str(arrays["unit"])
    found = {"pattern": arrays["patterns"], "origin": arrays["origin"]}
    found[f"level ({unit})"] = to_db(np.abs(values) ** 2 if np.iscomplexobj(values) else values)
    if np.iscomplexobj(values):
        found["phase (rad)"] = np.angle(values)
    if "frequencies" in arrays:
        found |= {
            "frequency": arrays["frequencies"],
            "receiver": np.char.strip(arrays["receivers"]),
        }
    elif "frequency" in arrays:
        found["frequency"] = arrays["frequency"]
    return found | {name: arrays[f"{name}s"] for name in ("angle", "place") if f"{name}s" in arrays}


def _pattern_variable(
    path: Path, arrays: Arrays, layout: Layout, options: LogOptions
) -> str | None:
    if options.codebook:
        return None
    if (name := options.columns.get("pattern")) and name not in arrays:
        raise InputError(f"{path} has no variable {name!r}", suggest(name, arrays))
    among = {name: arrays[name]} if name else arrays
    found = pattern_variables(among, layout)
    if len(found) == 1 and among[found[0]].size > 1:
        return found[0]
    if len(among) > layout.size and all(array.ndim <= 1 for array in among.values()):
        return None
    if not found:
        raise no_patterns(path, among, layout)
    raise InputError(
        f"{path}: cannot tell which of {listed(found)} holds the patterns",
        "Name it with --pattern-column.",
    )


def _by_reading(path: Path, arrays: Arrays, count: int, patterns: str | None) -> Table:
    """Readings of shape (M, C) make a row each, beside a frequency or a receiver of shape (C,)."""
    of_channels = {n for n in arrays if role_of(n.rpartition(".")[2]) in ("frequency", "receiver")}
    wide = [a for a in arrays.values() if a.ndim == 2 and count in a.shape and min(a.shape) > 1]
    sizes = {arrays[name].size for name in of_channels}
    width = next((a.size // count for a in wide if a.size // count in sizes), 1)
    check_length(path, count * width)
    columns = {}
    for name, array in arrays.items():
        if array.size == 1 or (name in of_channels and array.size == width):
            columns[name] = _cells(array.ravel()) * (count * width // array.size)
        elif array.size == count:
            columns[name] = _cells(np.repeat(array.ravel(), width))
        elif array.shape in ((count, width), (width, count)):
            columns[name] = _cells((array if len(array) == count else array.T).ravel())
    if all(arrays[name].size == 1 or name == patterns for name in columns) and count > 1:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items() if name != patterns]
        raise InputError(
            f"{path} holds {count} patterns, and beside them {listed(shapes) or 'nothing'}",
            "Give one reading for each pattern. Several for each need a variable that lists their "
            "frequencies or their receivers.",
        )
    header = [name.rpartition(".")[2] for name in columns]
    header = header if len(set(header)) == len(header) else list(columns)
    return _table(path, header, zip(*columns.values(), strict=True))


def _cells(array: NDArray[Any]) -> list[str]:
    values = (array.astype(np.uint8) if array.dtype.kind == "b" else array).tolist()
    # Each different text is made once, which matters for a matrix of states.
    texts = {value: str(value).strip() for value in set(values)}
    return [texts[value] for value in values]


def _table(path: Path, header: list[str], rows: Iterable[Iterable[str]]) -> Table:
    return Table(path, header, [row_of(f"reading {n}", cells) for n, cells in enumerate(rows, 1)])
