"""Builds the emulator's SoapySDR module on demand, into the user's cache, and loads it."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from irshw.errors import DeviceError
from irshw_drivers.soapy import library

_SOURCE = Path(__file__).with_name("module.cpp")
_INSTALL = (
    "Run `sudo apt install --no-install-recommends g++ libsoapysdr-dev`. "
    "This emulator does not run on Windows."
)


@cache
def load_module() -> None:
    path = os.fsencode(built_module())
    if problem := library.take_text(library.library().SoapySDR_loadModule(path)):
        raise DeviceError(
            f"the emulator's SoapySDR module does not load ({problem})",
            f"Delete {built_module()}, so that it is built again.",
        )


def built_module() -> Path:
    build = f"{library.version()} {sys.platform} {platform.machine()}".encode()
    digest = hashlib.sha256(_SOURCE.read_bytes() + build).hexdigest()[:16]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "irshw")
    path = folder / f"soapy-emulator-{digest}.so"
    if not path.exists():
        try:
            _compile(path)
        except OSError as error:
            raise DeviceError(
                f"the emulator's SoapySDR module cannot be written to {folder} ({error.strerror})",
                "Set XDG_CACHE_HOME to a folder that you may write to.",
            ) from error
    return path


def _compile(path: Path) -> None:
    compiler = shutil.which("c++")
    if compiler is None:
        raise DeviceError("the emulator of a SoapySDR radio needs a C++ compiler", _INSTALL)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)  # renamed into place, since others may build it too
        flags = ["-std=c++17", "-shared", "-fPIC", "-o", str(draft)]
        command = [compiler, *flags, str(_SOURCE), "-lSoapySDR"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            said = next((line for line in done.stderr.splitlines() if "error" in line), "")
            raise DeviceError(f"the emulator's SoapySDR module does not compile: {said}", _INSTALL)
        draft.replace(path)
