"""Files that survive a kill or a power cut."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from irshw.files.writing import saving
from irshw.store.run import whole_lines

_SYNC_EVERY = 0.5


class Journal:
    """An append-only file of lines.

    Each line goes to the system at once, which is all that a kill needs. A thread brings it to the
    disk within a second, so that no reading waits for that.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with saving(path):
            whole = sum(map(len, whole_lines(path)))
            self._file = path.open("ab", buffering=0)
            if path.stat().st_size > whole:
                self._file.truncate(whole)
            _sync_folder(path.parent)
        self._failure: OSError | None = None
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, daemon=True)
        self._syncer.start()

    def append(self, line: str) -> None:
        with saving(self.path):
            if self._failure:
                raise self._failure
            rest = line.encode() + b"\n"
            try:
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._failure = error  # another line after half of this one would be damage
                raise

    def truncate(self, size: int) -> None:
        with saving(self.path):
            self._file.truncate(size)

    def sync(self) -> None:
        with saving(self.path):
            os.fsync(self._file.fileno())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._syncer.join()
        with self._file, suppress(OSError):
            os.fsync(self._file.fileno())

    def _keep_synced(self) -> None:
        try:
            while not self._closing.wait(_SYNC_EVERY):
                os.fsync(self._file.fileno())
        except OSError as error:
            self._failure = error


def write_json(path: Path, document: object, *, indent: int | None = 1) -> None:
    write_whole(path, iter([json.dumps(document, indent=indent, allow_nan=False)]))


def write_whole(path: Path, lines: Iterator[str]) -> None:
    """The file appears complete or not at all."""
    draft = path.with_name(f"{path.name}.new")
    with saving(path):
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(f"{line}\n" for line in lines)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """A new name is on the disk only once its folder is. Windows neither can nor needs to."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):  # some network file systems refuse
            os.fsync(descriptor)
        os.close(descriptor)
