"""Checks that a rig can give readings worth calibrating from, and says what to fix."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from irshw.config.checked_rig import RigFile
from irshw.doctor import checks, probes
from irshw.doctor.checks import Finding
from irshw.errors import InputError, IrshwError
from irshw.rig import Rig, open_rig


def software() -> str:
    """What a bug report needs to know of this computer."""
    names = ("irshw", "numpy", "pyserial", "pyadi-iio", "pylibiio", "pyvisa", "pyvisa-py")
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    return f"{packages}; Python {platform.python_version()} on {platform.platform()}"


def examine(rig_file: RigFile) -> Iterator[Finding]:
    """Findings as they come. Checks that an earlier failure makes pointless are left out."""
    try:
        with open_rig(rig_file) as rig:
            yield from _examine(rig)
    except InputError:
        raise
    except IrshwError as error:
        together = error.__cause__
        for each in together.exceptions if isinstance(together, ExceptionGroup) else [error]:
            if isinstance(each, IrshwError):
                check = "clipping" if "clipping" in each.cause else "device"
                yield Finding(check, "fail", each.cause, each.fix)


def _examine(rig: Rig) -> Iterator[Finding]:
    # Straight on the hardware and not through the loop: a retry would hide what we came to see.
    hardware = rig.hardware
    for named in hardware.rig.devices:
        said = ", ".join(f"{key} {value}" for key, value in named.device.identity.items())
        yield Finding("identity", "ok", f"{named}: {said or 'open'}")
    timing = probes.time_exchanges(hardware)
    yield checks.round_trip(timing)
    survey = probes.survey(hardware, probes.SHORT_WAIT)
    if not survey.has_effect:
        survey = probes.survey(hardware, probes.LONG_WAIT)
    held = probes.hold(hardware, survey.strong, survey.wait)
    yield (signal := checks.signal(hardware, survey, held))
    if signal.verdict == "fail":
        return
    yield from checks.headroom(hardware)
    yield (effect := checks.effect(survey))
    if effect.verdict == "fail":
        return
    yield from checks.response(hardware, survey)
    readings, duration = checks.duration(rig, timing)
    if rig.kind == "complex":
        yield checks.phase(held, readings)
    yield duration
