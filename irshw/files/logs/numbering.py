"""Patterns that a log gives by their numbers or names in a codebook."""

from pathlib import Path

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError
from irshw.files.cells import number
from irshw.files.pattern_lists import read_codebook
from irshw.files.table import Table
from irshw.surface.geometry import Layout


def look_up(
    table: Table, column: int, path: Path, layout: Layout, count_from: int | None
) -> tuple[States, list[str]]:
    """By the codebook's own numbers or names if it has them, or else by place."""
    codebook, cells = read_codebook(path, layout), list(map(_key, table.cells(column)))
    names = [label.name or "" for label in codebook.labels]
    own = [list(map(_key, keys)) for keys in (codebook.numbers, names)]
    usable = [
        keys for keys in own if len(set(keys)) == len(codebook.states) and set(keys) & {*cells}
    ]
    if usable and count_from is None:
        keys, how = usable[0], "by the numbers or names that it gives them"
    else:
        first = _first(table, cells, len(codebook.states)) if count_from is None else count_from
        keys = [str(first + place) for place in range(len(codebook.states))]
        how = f"by their places, counted from {first}"
    places = {key: place for place, key in enumerate(keys)}
    for row, cell in enumerate(cells):
        if cell not in places:
            fix = f"Its patterns were looked up {how}: {keys[0]} to {keys[-1]}."
            raise table.fault(row, f"{path} has no pattern {cell[:40]!r}", fix)
    states = codebook.states[np.array([places[cell] for cell in cells])]
    return states, [*codebook.notes, f"The patterns were looked up in {path} {how}."]


def _key(cell: str) -> str:
    value = number(cell)
    return str(int(value)) if value % 1 == 0 else cell.casefold()


def _first(table: Table, cells: list[str], count: int) -> int:
    if "0" in cells or not any(cell.isdecimal() for cell in cells):
        return 0
    if str(count) in cells:
        return 1
    raise InputError(
        f"{table.path} uses neither pattern 0 nor pattern {count}, so it does not show whether it "
        "counts from 0 or from 1",
        "Add --count-from 0 or --count-from 1.",
    )
