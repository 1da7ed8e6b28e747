"""Checks that a rig can give readings worth calibrating from, and says what to fix."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from irshw.config.checked_rig import RigFile
from irshw.doctor import checks, response, strength, turntable
from irshw.doctor.finding import Finding
from irshw.doctor.probes import Probe
from irshw.doctor.survey import Survey, without_outliers
from irshw.errors import InputError, IrshwError, TransientError
from irshw.rig import Rig, open_rig


def software() -> str:
    """What a bug report needs to know of this computer."""
    names = ("irshw", "numpy", "pyserial", "pyadi-iio", "pylibiio", "pyvisa", "pyvisa-py")
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    return f"{packages}; Python {platform.python_version()} on {platform.platform()}"


def examine(rig_file: RigFile, budget: int | None = None) -> Iterator[Finding]:
    """Findings as they come. Checks that an earlier failure makes pointless are left out."""
    opened = False
    try:
        with open_rig(rig_file) as rig:
            opened = True
            yield from _examine(rig, budget)
    except InputError:
        raise
    except IrshwError as error:
        if not opened:  # a library's version matters most when its device does not open
            yield from (checks.identity(n) for n in rig_file.devices if n.device.run_details)
        together = error.__cause__
        for each in together.exceptions if isinstance(together, ExceptionGroup) else [error]:
            if isinstance(each, IrshwError):
                check = "clipping" if "clipping" in each.cause else "device"
                yield Finding(check, "fail", f"{each.cause.rstrip('.')}.", each.fix)


def _examine(rig: Rig, budget: int | None) -> Iterator[Finding]:
    hardware, (method, readings) = rig.hardware, checks.planned(rig, budget)
    yield from map(checks.identity, hardware.rig.devices)
    faults: dict[str, TransientError] = {}
    hardware.on_fault = lambda fault: faults.update({fault.kind: fault})
    if turntable.has_motor(hardware):
        hardware.turn(turntable.facing_angle(hardware))
    probe = Probe(hardware)
    timing = probe.time_exchanges()
    yield checks.round_trip(timing)
    surveys, names = probe.survey(timing), hardware.rig.receiver_names
    for kind, fault in faults.items():
        yield checks.overcome(fault, hardware.faults[kind], probe.readings)
    for place, (name, survey) in enumerate(zip(names, surveys, strict=True)):
        for finding in _examine_receiver(probe, survey, place, readings):
            yield replace(finding, text=f"{name}: {finding.text}") if len(names) > 1 else finding
    if all(survey.effect for survey in surveys):
        if turntable.has_motor(hardware):
            yield turntable.check(probe, surveys[0], 0)
        yield checks.duration(method, readings, timing)


def _examine_receiver(probe: Probe, survey: Survey, place: int, readings: int) -> Iterator[Finding]:
    held, _ = without_outliers(probe.hold(survey.strong, survey.wait)[:, place])
    yield (signal := checks.signal(probe, survey, held, place))
    if signal.verdict == "fail":
        return
    yield from checks.outliers(survey)
    yield from checks.headroom(probe, place)
    groups = int(probe.groups.max()) + 1
    yield checks.effect(survey, groups)
    if not survey.effect:
        return
    yield strength.budget(survey, groups, readings)
    yield from response.check(probe, survey, place)
    if np.iscomplexobj(held):
        yield strength.phase(survey, held, groups, readings)
