"""Lists of patterns: lines of hex or digits, a table with a pattern column, or JSON."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irshw.arrays import States
from irshw.errors import InputError, suggest
from irshw.files.table import Table, check_length, find_table, words
from irshw.files.text import read_text
from irshw.limits import MAX_ROWS
from irshw.surface.codebook import Label
from irshw.surface.geometry import Layout
from irshw.surface.patterns import NAMES, looks_like_pattern, named_pattern, parse_pattern

PATTERN_WORDS = {"pattern", "patterns", "hex", "states", "config", "configuration", "codeword"}
_LABEL_WORDS = {"id", "no", "nr", "number", "index", "name", "label", "description"}


def names_patterns(header: str) -> bool:
    found = set(words(header))
    return bool(found & PATTERN_WORDS) and not found & _LABEL_WORDS


def one_pattern(text: str, layout: Layout) -> States:
    """From a name, a file that holds one pattern, hex or digits."""
    if text.lower() in NAMES:
        return named_pattern(text.lower(), layout)
    if os.path.exists(text):  # noqa: PTH110  Path.exists raises on a pattern too long for a name
        first, *others = read_patterns(Path(text), layout)
        if others:
            raise InputError(
                f"{text} holds {len(others) + 1} patterns", "`irshw sweep` plays a list."
            )
        return np.asarray(first)
    if not re.match(r"\W*\d|[0-9a-fA-F]+$", text):
        raise InputError(f"{text!r} is no file and no pattern's name", suggest(text, NAMES))
    return parse_pattern(text, layout)


@dataclass(frozen=True, eq=False)
class Codebook:
    states: States
    labels: tuple[Label, ...] = ()
    """One for each pattern, or none."""
    notes: tuple[str, ...] = ()
    """How the file was understood, in sentences for the user."""


def read_codebook(path: Path, layout: Layout) -> Codebook:
    return Codebook(read_patterns(path, layout))


def read_patterns(path: Path, layout: Layout) -> States:
    """(M, N) states."""
    text = read_text(path)
    if text.lstrip().startswith(("{", "[")) and (document := _json(path, text)) is not None:
        entries = list(_json_entries(document, "$", layout))
    else:
        entries = _table_entries(path, text) or _line_entries(path, text, layout)
    if not 0 < len(entries) <= MAX_ROWS:
        raise InputError(
            f"{path} holds {len(entries):,} patterns", f"List between 1 and {MAX_ROWS:,}."
        )
    return parse_entries(path, entries, layout)


def parse_entries(path: Path, entries: list[tuple[str, str]], layout: Layout) -> States:
    """From pairs of a place in the file and the text that stands there."""
    patterns = []
    for place, text in entries:
        try:
            patterns.append(parse_pattern(text, layout))
        except InputError as error:
            raise InputError(f"{path}, {place}: {error.cause}", error.fix) from error
    return np.array(patterns)


def column_entries(table: Table, column: int) -> list[tuple[str, str]]:
    return [(f"line {line}", cells[column]) for line, cells in table.rows]


def _table_entries(path: Path, text: str) -> list[tuple[str, str]]:
    def is_header(cells: list[str]) -> bool:
        return len(cells) > 1 and not cells[0].startswith("#") and any(map(names_patterns, cells))

    table = find_table(path, text, is_header, looks_like_pattern)
    if table is None or not any(any(cells[1:]) for _, cells in table.rows):
        return []  # one column, under a title that happens to hold a comma
    columns = [i for i, name in enumerate(table.header) if names_patterns(name)]
    if len(columns) > 1:
        names = ", ".join(repr(table.header[i]) for i in columns)
        raise InputError(f"{path} has several pattern columns: {names}", "Rename all but one.")
    return column_entries(table, columns[0])


def _line_entries(path: Path, text: str, layout: Layout) -> list[tuple[str, str]]:
    check_length(path, text)
    entries: list[tuple[str, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        content = re.sub("#(?!0[xX]).*", "", line).strip().strip(",;\t#")
        # Words above the first pattern are a title. Below it, they are a bad row.
        is_title = not entries and not re.search(r"0[xX]|[0-9a-fA-F]{16}|^[\d\W]*$", content)
        if content and not is_title:
            entries.append((f"line {number}", content))
    return _join_grids(entries, layout)


def _join_grids(entries: list[tuple[str, str]], layout: Layout) -> list[tuple[str, str]]:
    """Patterns drawn as the surface looks, one line per row."""
    is_grid = len(entries) % layout.rows == 0 and all(
        "x" not in text.lower() and len(re.sub(r"\W", "", text)) == layout.columns
        for _, text in entries
    )
    if not is_grid:
        return entries
    return [
        (entries[start][0], "".join(text for _, text in entries[start : start + layout.rows]))
        for start in range(0, len(entries), layout.rows)
    ]


def _json(path: Path, text: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text.lstrip().startswith("["):
            return None  # one printed list per line
        raise InputError(f"{path}, line {error.lineno}: {error.msg}", "Mend the JSON.") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not a list of patterns", "Mend the JSON.") from error


def _json_entries(node: object, place: str, layout: Layout) -> Iterator[tuple[str, str]]:
    if isinstance(node, dict) and node:
        keys = [key for key in node if names_patterns(key)]
        # Either a record with one pattern field, or a mapping from names to patterns.
        for key in keys if len(keys) == 1 else node:
            yield from _json_entries(node[key], f"{place}.{key}", layout)
    elif isinstance(node, list) and not _is_one_pattern(node, layout):
        for index, item in enumerate(node):
            yield from _json_entries(item, f"{place}[{index}]", layout)
    else:
        yield place, str(node)


def _is_one_pattern(items: list[object], layout: Layout) -> bool:
    is_grid = len(items) == layout.rows and all(
        isinstance(row, list) and len(row) == layout.columns for row in items
    )
    return is_grid or any(isinstance(item, int | float) for item in items)
