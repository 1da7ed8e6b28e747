"""The doctor's verdicts on what it measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from irshw.acquisition.hardware import Hardware
from irshw.arrays import Complex, Real, amplitudes, power_of, to_db
from irshw.doctor import probes
from irshw.doctor.probes import FixedDesign, Timing
from irshw.estimation.planning import Plan, complete_plan
from irshw.rig import Rig


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Literal["ok", "warn", "fail"]
    """With a "fail", calibration would not work."""
    text: str
    fix: str = ""


def round_trip(timing: Timing) -> Finding:
    text = f"{timing.write * 1e3:.1f} ms to set a pattern, {timing.read * 1e3:.1f} ms to read"
    if timing.confirm < 0.012:  # a few bytes each way take under 2 ms at 115200 baud
        return Finding("round trip", "ok", text)
    return Finding(
        "round trip",
        "warn",
        f"serial latency: the shortest exchange takes {timing.confirm * 1e3:.0f} ms; {text}",
        "FTDI adapters hold replies for 16 ms. Set the latency timer to 1 ms: on Linux in "
        "/sys/bus/usb-serial/devices/*/latency_timer, on Windows in the port's advanced settings.",
    )


def signal(hardware: Hardware, survey: FixedDesign, held: Complex | Real) -> Finding:
    level = float(to_db(power_of(held).mean()))
    # Noise moves the amplitude with half of its power.
    noise = float(to_db(2 * survey.noise**2))
    unit = hardware.rig.receiver.device.unit
    text = f"level {level:.1f} {unit}, noise {noise:.1f} {unit} per reading"
    silent = not survey.has_effect and _is_noise(held)
    # Averaged powers of noise look like a steady signal, until the source goes off.
    doubtful = not (survey.has_effect or silent or np.iscomplexobj(held))
    if doubtful and (dark := probes.level_without_source(hardware)) is not None:
        silent = amplitudes(held).mean() < dark.mean() + 3 * dark.std()
    if not silent:
        return Finding("signal", "ok", text)
    return Finding(
        "signal",
        "fail",
        f"no signal: readings are noise, at {level:.1f} {unit}",
        "Check that the transmitter is on at the rig's frequency, then cables, attenuators and "
        "antennas. Raise the transmit level last.",
    )


def _is_noise(held: Complex | Real) -> bool:
    """Noise changes from one reading to the next by as much as it is large, unless averaged."""
    return bool(np.mean(np.abs(np.diff(held)) ** 2) >= 0.4 * np.mean(np.abs(held) ** 2))


def headroom(hardware: Hardware) -> Iterator[Finding]:
    room = hardware.rig.receiver.device.headroom_db
    if room is None:
        return
    text = f"{room:.0f} dB above the strongest test pattern"
    if room >= 10 * math.log10(hardware.layout.size) - 10:  # about what a beam adds to that one
        yield Finding("headroom", "ok", text)
    else:
        fix = "Unless the gain is automatic, lower it or the transmit level."
        yield Finding("headroom", "warn", f"only {text}: the beam risks clipping", fix)


def effect(survey: FixedDesign) -> Finding:
    span = float(np.ptp(to_db(survey.levels**2)))
    if survey.has_effect:
        return Finding("effect", "ok", f"test patterns differ by up to {span:.1f} dB")
    return Finding(
        "effect",
        "fail",
        f"the surface has no effect: test patterns differ by {span:.2f} dB, within noise",
        "Check the surface's power and connectors, and aim both antennas at it in its "
        "polarisation. If this is the level with the transmitter off, there is no signal.",
    )


def response(hardware: Hardware, survey: FixedDesign) -> Iterator[Finding]:
    """Freshness and settling. An old reading stays old through a wait; a slow surface does not."""
    if np.ptp(survey.levels) < 6 * survey.noise:
        yield Finding(
            "freshness",
            "warn",
            "single readings are too noisy to check freshness and settling",
            "Raise the transmit level, or average longer.",
        )
        return
    waits = sorted({survey.wait, probes.LONG_WAIT})
    if all(probes.is_stale(hardware, survey, wait) for wait in waits):
        yield Finding(
            "freshness",
            "fail",
            f"stale readings: {probes.LONG_WAIT:g} s after a change, they show the old pattern",
            "Switch off averaging across sweeps. Otherwise the driver does not flush this "
            "receiver: please report it with this output.",
        )
        return
    yield Finding("freshness", "ok", "each reading shows the pattern set before it")
    span = probes.settling_time(hardware, survey)
    if span == 0:
        yield Finding("settling", "ok", "settled by the first reading")
    else:
        settle = math.ceil((hardware.rig.panel.settle + 1.5 * span) * 1e3)
        text = f"slow settling: the level needs another {span * 1e3:.1f} ms after each pattern"
        yield Finding("settling", "fail", text, f'Set settle = "{settle} ms" under [surface].')


def phase(held: Complex | Real, readings: int) -> Finding:
    degrees = np.degrees(np.unwrap(np.angle(held)))
    index = np.arange(len(held))
    slope, offset = np.polyfit(index, degrees, 1)
    jitter = np.std(degrees - slope * index - offset)
    # What noise alone does to the phase shows in the amplitude.
    from_noise = np.degrees(np.abs(held).std() / np.abs(held).mean())
    certain = max(0.0, abs(slope) - 4 * jitter / np.sqrt(index.var() * len(index)))
    fix = (
        "Let the radios warm up, lock source and receiver to one clock, and fix the cables. "
        "Failing that, calibrate from powers: --method adaptive."
    )
    if jitter > 10 + 3 * from_noise:
        return Finding("phase", "fail", f"drifting phase: it wanders by {jitter:.0f}° rms", fix)
    if certain * readings > 60:
        text = f"drifting phase: {abs(slope) * readings:.0f}° over a calibration"
        return Finding("phase", "fail" if certain * readings > 360 else "warn", text, fix)
    return Finding("phase", "ok", f"stable to {np.std(degrees):.2f}° rms")


def duration(rig: Rig, timing: Timing) -> tuple[int, Finding]:
    plan = complete_plan(Plan(), rig.layout, rig.kind, rig.hardware.rig.panel.group)
    readings = plan.start(rig.layout, rig.kind).expected()
    seconds = readings * (timing.write + timing.read)
    span = f"{seconds / 60:.0f} min" if seconds > 120 else f"{math.ceil(seconds)} s"
    text = f"about {readings} readings and {span}, with {plan.method}"
    return readings, Finding("calibration", "ok", text)
