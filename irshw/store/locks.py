"""One process at a time on a device or a run. The system frees a lock when its process dies."""

import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from irshw.errors import IrshwError


@contextmanager
def hold(what: str) -> Iterator[None]:
    lock = FileLock(path_for(what, ".lock"), timeout=0)
    note = path_for(what, ".holder")
    try:
        lock.acquire()
    except Timeout:
        holder = note.read_text(encoding="utf-8") if note.exists() else "another process"
        if holder.startswith(f"process {os.getpid()} "):
            fix = "Call close() on the rig that you opened earlier, or restart Python."
            raise IrshwError(f"{what} is in use by {holder}, which is this one", fix) from None
        raise IrshwError(f"{what} is in use by {holder}", "Wait for it, or stop it.") from None
    try:
        command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])
        with suppress(OSError):  # a full disk must not keep anyone from switching RF off
            note.write_text(f"process {os.getpid()} ({command})", "utf-8", errors="replace")
        yield
    finally:
        note.unlink(missing_ok=True)
        lock.release()


def is_held(what: str) -> bool:
    try:
        with FileLock(path_for(what, ".lock"), timeout=0):
            return False
    except Timeout:
        return True


def path_for(what: str, suffix: str) -> Path:
    """A file of this user's, for notes about a device or a run that outlast a process."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # containers often run under an id with no name
        user = "anonymous"
    folder = Path(tempfile.gettempdir(), f"irshw-locks-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder / (hashlib.sha256(os.fsencode(what)).hexdigest()[:24] + suffix)
