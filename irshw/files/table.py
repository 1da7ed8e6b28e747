"""Tables as spreadsheets and scripts save them."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from irshw.arrays import Real
from irshw.errors import InputError
from irshw.files.cells import complex_number, is_number, looks_like_pattern, quantity, words
from irshw.limits import MAX_ROWS

Row = tuple[int, list[str]]
"""A line number, and that row's cells."""

_TITLE_ROWS = 100
_SEPARATORS = "\t;,| "
"""In the order of trust: a comma may be a decimal mark, and a space part of a name."""
_UNIT_WORDS = {"db", "dbm", "dbfs", "dbw", "w", "mw", "uw", "v", "mv", "deg", "rad", "hz", "ghz"}


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    """Empty names if the file has no header."""
    rows: list[Row]
    row_word: str = "line"

    def name(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.rows[row][0]}"

    def take(self, rows: Iterable[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows])

    def fault(self, row: int, cause: str, fix: str = "Correct or remove that row.") -> InputError:
        return InputError(f"{self.path}, {self.place(row)}: {cause}", fix)

    def quantities(self, column: int) -> tuple[Real, list[str]]:
        """Each cell's number, or NaN, and the unit written after it."""
        cells = self.cells(column)
        values, units = zip(*map(quantity, cells), strict=True)
        marks: set[str] = set()
        for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
            marks.update(mark for mark in ".," if mark in cell and not math.isnan(value))
            if len(marks) > 1:
                raise self.fault(
                    row,
                    f"{cell!r} makes this column mix points and commas, which is ambiguous",
                    "Use one decimal mark and no thousands separators.",
                )
        return np.array(values), list(units)


def find_table(
    path: Path, text: str, is_header: Callable[[list[str]], bool], *, headed: bool = False
) -> Table | None:
    """The table in a text, if any. Titles above it and comments within it are passed over.

    Its header is a row that `is_header` accepts, or else any row of words just above the data.
    If it must be `headed`, only the first will do, and only with more than spaces between cells.
    """
    check_length(path, text.count("\n"))
    separator = _separator(path, text)
    if separator is None or (headed and separator == " "):
        return None
    top = list(islice(_split(path, text, separator), _TITLE_ROWS))
    start, header = _find_header(top, is_header)
    widths = [len(cells) for line, cells in top if line > start]
    if headed and not (is_header(header) and min(widths, default=0) <= len(header)):
        return None
    table = Table(path, header, [])
    for line, cells in _split(path, text, separator):
        if line <= start or cells == header or re.match(r"[#%]( |$)", cells[0]):
            continue
        table.rows.append((line, cells + [""] * (len(header) - len(cells))))
        if len(cells) > len(header):
            raise table.fault(
                -1,
                f"the row has {len(cells)} cells where the table has {len(header)} columns",
                "If numbers have decimal commas, quote them or separate cells with semicolons.",
            )
    return _fold_units(table)


def element_columns(header: list[str]) -> list[int]:
    """The longest series of columns such as e0, e1, … or r1c1, r1c2, …, in the elements' order."""
    series: dict[str, list[tuple[list[int], int]]] = defaultdict(list)
    for column, name in enumerate(header):
        if re.fullmatch(r"\D*\d{1,6}(?:[^\d.]+\d{1,6})?\D?", name):
            numbers = [int(digits) for digits in re.findall(r"\d+", name)]
            column_first = re.match(r"(c|col|column|x)\W?\d+\W?_?(r|row|y)", name.lower())
            series[re.sub(r"\d+", "#", name)].append(
                (numbers[::-1] if column_first else numbers, column)
            )
    longest = max(map(sorted, series.values()), key=len, default=[])
    last = sorted({numbers[-1] for numbers, _ in longest})
    counts_up = len(last) > 1 and last[0] <= 1 and last[-1] - last[0] == len(last) - 1
    are_different = len({tuple(numbers) for numbers, _ in longest}) == len(longest)
    return [column for _, column in longest] if counts_up and are_different else []


def check_length(path: Path, rows: int) -> None:
    if rows > MAX_ROWS + _TITLE_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows", "Split it.")


def _separator(path: Path, text: str) -> str | None:
    """The first that splits most rows of data. Rows further down are the least likely titles."""
    for separator in _SEPARATORS:
        rows = [cells for _, cells in islice(_split(path, text, separator), 2 * _TITLE_ROWS)]
        marked = [cells for cells in rows if any(re.search("0[xX]", cell) for cell in cells)]
        data = marked or [cells for cells in rows if re.search(r"\d", "".join(cells))] or rows
        widths = [len(cells) for cells in data[-20:]]
        if widths and 2 * sum(width > 1 for width in widths) >= len(widths):
            return separator
    return None


def _find_header(top: list[Row], is_header: Callable[[list[str]], bool]) -> Row:
    """The last line above the data, and the columns' names."""
    first = next(
        (i for i, (_, cells) in enumerate(top) if any(map(looks_like_pattern, cells))), None
    )
    above = [(line, _uncommented(cells)) for line, cells in top[:first]]
    # A title may mention a column by name, so the widest and then the lowest candidate wins.
    found: dict[tuple[str, ...], tuple[int, int]] = {}
    for line, cells in above:
        if len(cells) > 1 and is_header(cells):
            found.setdefault(tuple(cells), (len(cells), line))
    if found:
        header = max(found, key=found.__getitem__)
        return found[header][1], list(header)
    widths = [len(cells) for _, cells in top[first or 0 :]]
    width = max(set(widths), key=lambda width: (widths.count(width), width))
    is_data = [len(cells) >= width and any(map(_is_a_value, cells)) for _, cells in top]
    start = first if first is not None else is_data.index(True) if any(is_data) else 0
    while start and is_data[start - 1]:  # a damaged first pattern is a bad row, not a title
        start -= 1
    if start and len(names := _uncommented(top[start - 1][1])) == width:
        return top[start - 1][0], names
    return top[start][0] - 1, [""] * width


def _is_a_value(cell: str) -> bool:
    return looks_like_pattern(cell) or is_number(cell) or not np.isnan(complex_number(cell))


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy's savetxt writes a header as a comment."""
    return [re.sub(r"^[#%] +", "", cells[0]), *cells[1:]]


def _fold_units(table: Table) -> Table:
    """Instruments often write units on a line of their own. They belong to the header."""
    units = table.rows[0][1] if table.rows else []
    text = " ".join(units)
    has_units = _UNIT_WORDS.intersection(words(text)) or set(units) <= {"-", ""}
    if not units or re.search(r"\d", text) or not has_units:
        return table
    header = [f"{name} {unit}".strip() for name, unit in zip(table.header, units, strict=True)]
    return Table(table.path, header, table.rows[1:])


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    """Rows that hold something, without trailing separators."""
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = map(_with_tabs, lines)
    reader = csv.reader(lines, delimiter=separator.replace(" ", "\t"), skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}", "Look for an unclosed quote."
        ) from error


def _with_tabs(line: str) -> str:
    """Spaces part cells, except after a comment's mark, inside brackets and before a unit."""
    cells: list[str] = []
    for cell in re.findall(r"\[[^\]]*\]|\S+", line):
        is_unit = len(cell) < 8 and not cell[0].isdigit() and "".join(words(cell)) in _UNIT_WORDS
        if cells and (is_unit or cells == ["#"] or cells == ["%"]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return "\t".join(cells)
