"""A sheet of an Excel workbook, as text."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from irshw.errors import InputError, suggest
from irshw.files.array_files import check_unpacked
from irshw.files.table import check_length

_EXACT_DIGITS = 15
"""Excel rounds a longer number, such as a pattern of digits, without showing it."""


def read_workbook(path: Path, data: bytes, name: str | None) -> tuple[str, tuple[str, ...]]:
    """The sheet of that name or else the one with the most data, and notes on the choice."""
    from openpyxl import load_workbook

    # Of a formula, only the value that Excel stored is read.
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise InputError(f"{path} has no sheet {name!r}", suggest(name, sheets))
        return "\n".join(_lines(path, sheets[name])), ()
    used, fullest, text = [], "", ""
    for title, sheet in sheets.items():
        if (found := "\n".join(_lines(path, sheet))).strip():
            used.append(title)
            fullest, text = (title, found) if _digits(found) > _digits(text) else (fullest, text)
    if not fullest:
        raise InputError(
            f"{path} is a workbook with no numbers", "Check that it is the right file."
        )
    others = ", ".join(repr(title) for title in used if title != fullest)
    return text, (f"The sheet {fullest!r} was read, and not {others}.",) if others else ()


def _digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def _lines(path: Path, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would lose rows
    size = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        line = "\t".join(map(_text, row))
        # Empty cells and repeated texts take no room in the file, so count again here.
        check_unpacked(path, size := size + len(line) + 8 * len(row))
        check_length(path, number)
        yield line.rstrip("\t")


def _text(value: object) -> str:
    if isinstance(value, int | float) and abs(value) >= 10**_EXACT_DIGITS:
        return f"{value:e}"
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
