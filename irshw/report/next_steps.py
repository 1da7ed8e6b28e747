"""Commands to suggest, made so that each works as it is printed."""

import os
from contextlib import suppress
from pathlib import Path

from irshw.calibration import Calibration
from irshw.config.metadata import FROM_PYTHON, is_python_file
from irshw.config.rigfile import find_rig, load_rig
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
    name = rig or calibration.metadata.rig_name
    option = rig_option(name) if _can_measure(calibration, name) else " --dry-run"
    wide = " --objective worst" * (len(calibration.metadata.places) > 1)
    return f"irshw beamform {argument(calibration.run)}{wide}{option}"


def how_to_beamform(calibration: Calibration) -> str:
    name = calibration.metadata.rig_name
    if calibration.metadata.places:
        return "To measure it, sweep it over the same places."
    if name == FROM_PYTHON:
        return f"To measure it, call: irshw.beamform(rig, irshw.load({str(calibration.run)!r}))"
    if not _can_measure(calibration, name):
        return "To measure it, run `irshw beamform` with the rig file of your bench."
    return f"To measure it, run: {beamform_command(calibration)}"


def _can_measure(calibration: Calibration, rig: str) -> bool:
    """Not if the rig has no file here, nor if it only lent a lab's log its size."""
    try:
        path = find_rig(rig)[1]
        return calibration.metadata.simulated or is_python_file(rig) or not load_rig(path).simulated
    except InputError:
        return False
