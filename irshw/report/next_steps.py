"""Commands to suggest, made so that each works as it is printed."""

import os
from contextlib import suppress
from pathlib import Path

from irshw.calibration import Calibration
from irshw.config.metadata import FROM_PYTHON
from irshw.config.rigfile import find_rig
from irshw.errors import InputError, quote


def argument(path: str | os.PathLike[str]) -> str:
    """Quoted for the shell, and never to be taken for an option."""
    text = os.fspath(path)
    return quote(f"{os.curdir}{os.sep}{text}" if text.startswith("-") else text)


def rig_option(rig: str | os.PathLike[str]) -> str:
    """` --rig RIG`, or nothing where a command would find that rig by itself."""
    with suppress(InputError):
        if find_rig(None)[0] == find_rig(rig)[0]:
            return ""
    path = Path(rig)
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return f" --rig {argument(path)}"


def beamform_command(calibration: Calibration, rig: str | None = None) -> str:
    """With `rig` if the user named one, or else with the rig that made the calibration."""
    option = rig_option(rig or calibration.metadata.rig_name)
    return f"irshw beamform {argument(calibration.run)}{option}"


def how_to_beamform(calibration: Calibration) -> str:
    if calibration.metadata.rig_name == FROM_PYTHON:
        return f"To measure it, call: irshw.beamform(rig, irshw.load({str(calibration.run)!r}))"
    return f"To measure it, run: {beamform_command(calibration)}"
