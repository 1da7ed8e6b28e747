"""What a user's file holds: text, or arrays. Its first bytes tell which, whatever its name.

A file is measured before it is unpacked, and nothing in it is ever executed: no pickle, no macro,
no formula, and no link to another file.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from irshw.errors import InputError
from irshw.files import array_files
from irshw.files.array_files import Arrays, check_unpacked
from irshw.files.text import CODE_PAGE, as_text, encoding_of, read_bytes
from irshw.files.workbook import read_workbook

_HDF5 = b"\x89HDF\r\n"


@dataclass(frozen=True, eq=False)
class Content:
    text: str = ""
    """A workbook's sheet is given as text too, with tabs between its cells."""
    arrays: Arrays | None = None
    from_matlab: bool = False
    notes: tuple[str, ...] = ()
    in_code_page: bool = False
    """If so, letters beyond ASCII are a guess."""


def read_content(path: Path, sheet: str | None = None) -> Content:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        with _reading(path, "archive"):
            if content := _from_archive(path, data, sheet):
                return content
    if sheet is not None:
        raise InputError(f"{path} is not a workbook", "Leave out --sheet.")
    if data.startswith(b"\x93NUMPY"):
        with _reading(path, "NumPy file"):
            return Content(arrays=array_files.from_npy(path, "array", data))
    if data.startswith(_HDF5) or data.startswith(_HDF5, 512):
        from_matlab = data.startswith(b"MATLAB")
        with _reading(path, "MATLAB file" if from_matlab else "HDF5 file"):
            arrays = array_files.from_hdf5(path, data, from_matlab)
        return Content(arrays=arrays, from_matlab=from_matlab)
    if data[124:128] in (b"\0\1IM", b"\1\0MI") or (
        path.suffix.lower() == ".mat" and data[2:4] == data[14:16] == b"\0\0"  # version 4
    ):
        with _reading(path, "MATLAB file"):
            return Content(arrays=array_files.from_mat(path, data), from_matlab=True)
    return Content(as_text(path, data), in_code_page=encoding_of(data) == CODE_PAGE)


def _from_archive(path: Path, data: bytes, sheet: str | None) -> Content | None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile reads no further than a member's declared size, so these cannot understate.
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            text, notes = read_workbook(path, data, sheet)
            return Content(text, notes=notes)
        if "content.xml" in names or "xl/workbook.bin" in names:
            kind = "an OpenDocument file" if "content.xml" in names else "a binary Excel workbook"
            raise InputError(f"{path} is {kind}", "Save it as .xlsx or CSV.")
        if sheet is not None or not all(name.endswith(".npy") for name in names):
            return None
        arrays: Arrays = {}
        for member in archive.infolist():
            with archive.open(member) as file:
                packed = file.read(member.file_size)
            arrays |= array_files.from_npy(path, member.filename.removesuffix(".npy"), packed)
        return Content(arrays=arrays)


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Each library raises whatever a damaged file trips it into, and warns of what we never use."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is a damaged or unusual {kind} ({str(error)[:120]})",
            "Save it again, or save it as CSV.",
        ) from error
