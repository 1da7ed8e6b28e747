"""Checks that a rig can give readings worth calibrating from, and says what to fix."""

import platform
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from irshw.arrays import power_of
from irshw.config.checked_rig import RigFile
from irshw.config.rigfile import RigName, named_rig
from irshw.doctor import checks, playback, response, strength, trial, turntable
from irshw.doctor.finding import Diagnosis as Diagnosis
from irshw.doctor.finding import Finding
from irshw.doctor.probes import Probe
from irshw.doctor.survey import Survey, without_outliers
from irshw.errors import InputError, IrshwError, TransientError, whole_number
from irshw.rig import Rig, open_rig

_OF_LEVELS = {"unit": "unit", "overload": "overload", "automatic gain": "overload"}
"""The check that reports each flaw. The trial says too little of the surface or the room."""


def diagnose(rig: RigName | Rig = None, *, budget: int | None = None) -> Diagnosis:
    """`irshw doctor`, for an open rig or for anything that `open_rig` takes. Print the result."""
    budget = None if budget is None else whole_number(budget, "budget")
    checked = rig if isinstance(rig, Rig) else named_rig(rig)
    return Diagnosis(tuple(examine(checked, budget)), software(), checked.simulated)


def software() -> str:
    """What a bug report needs to know of this computer."""
    names = ("irshw", "numpy", "pyserial", "pyadi-iio", "pylibiio", "pyvisa", "pyvisa-py")
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    return f"{packages}; Python {platform.python_version()} on {platform.platform()}"


def examine(given: RigFile | Rig, budget: int | None = None) -> Iterator[Finding]:
    """Findings as they come. Checks that an earlier failure makes pointless are left out."""
    opened = False
    try:
        with nullcontext(given) if isinstance(given, Rig) else open_rig(given) as rig:
            opened = True
            yield from _examine(rig, budget)
    except InputError:
        raise
    except IrshwError as error:
        # A library's version matters most when its device does not open.
        if isinstance(given, RigFile) and not opened:
            yield from (checks.identity(n) for n in given.devices if n.device.run_details)
        together = error.__cause__
        for each in together.exceptions if isinstance(together, ExceptionGroup) else [error]:
            if isinstance(each, IrshwError):
                check = "clipping" if "clipping" in each.cause else "device"
                yield Finding(check, "fail", f"{each.cause.rstrip('.')}.", each.fix)


def _examine(rig: Rig, budget: int | None) -> Iterator[Finding]:
    hardware, (method, readings) = rig.hardware, checks.planned(rig, budget)
    yield from map(checks.identity, hardware.rig.devices)
    faults: list[TransientError] = []
    hardware.on_fault = faults.append
    if turntable.has_motor(hardware):
        hardware.turn(turntable.facing_angle(hardware))
    probe = Probe(hardware)
    timing = probe.time_exchanges()
    yield checks.round_trip(timing)
    surveys, names = probe.survey(timing), hardware.rig.receiver_names
    counts = Counter(fault.kind for fault in faults)
    for kind, fault in {fault.kind: fault for fault in faults}.items():
        yield checks.overcome(fault, counts[kind], probe.readings)
    for place, (name, survey) in enumerate(zip(names, surveys, strict=True)):
        for finding in _examine_receiver(probe, survey, place, readings):
            yield replace(finding, text=f"{name}: {finding.text}") if len(names) > 1 else finding
    if all(survey.effect for survey in surveys):
        if turntable.has_motor(hardware):
            yield turntable.check(probe, surveys[0], 0)
        if hardware.player:
            yield playback.check(probe, surveys[0], hardware.player, readings)
        yield checks.duration(method, readings, timing)


def _examine_receiver(probe: Probe, survey: Survey, place: int, readings: int) -> Iterator[Finding]:
    flaws = trial.flaws(probe, survey, place)
    held = probe.hold(survey.strong, survey.wait)[:, place]
    # A calibration would go on from the magnitudes too. Without an effect they may be mere noise.
    if "phase" in flaws and (powers := replace(survey, readings=power_of(survey.readings))).effect:
        yield Finding.of_warning("phase", "warn", flaws["phase"])
        held, survey = power_of(held), powers
    held, _ = without_outliers(held)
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
    timing = list(response.check(probe, survey, place, flaws.get("late") or flaws.get("smoothed")))
    yield from timing
    if all(finding.verdict != "fail" for finding in timing):
        for flaw in filter(_OF_LEVELS.get, flaws):
            yield Finding.of_warning(_OF_LEVELS[flaw], "warn", flaws[flaw])
    if np.iscomplexobj(held):
        yield strength.phase(survey, held, groups, readings)
