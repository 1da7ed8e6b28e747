"""The doctor's verdicts on the links, the signal and the surface's effect."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import to_db
from irshw.calibrating import make_plan, start_method
from irshw.config.named_device import NamedDevice
from irshw.doctor.finding import Finding
from irshw.doctor.probes import Probe, Timing
from irshw.doctor.strength import readings_needed
from irshw.doctor.survey import Survey, is_noise
from irshw.errors import TransientError
from irshw.estimation.planning import Plan
from irshw.rig import Rig

_RARE = 0.02
"""The share of readings below which a fault that was overcome is no trouble."""
_SURELY = 12
"""Noise passes this many times its mean power once in 160,000."""
_NEAR_NOISE = 5
"""With less SNR than this, even a surface that carries a good part of the signal may not show."""


def identity(named: NamedDevice[Any]) -> Finding:
    facts = named.device.identity | named.device.run_details
    said = "; ".join(f"{key.replace('_', ' ')} = {value}" for key, value in facts.items())
    return Finding("identity", "ok", f"The {named} {f'reports: {said}' if said else 'is open'}.")


def round_trip(timing: Timing) -> Finding:
    text = f"It takes {timing.write * 1e3:.1f} ms to set a pattern, and "
    text += f"{timing.read * 1e3:.1f} ms to read."
    if timing.confirm < 0.012:  # a few bytes each way take under 2 ms at 115200 baud
        return Finding("round trip", "ok", text)
    return Finding(
        "round trip",
        "warn",
        f"The serial latency is high: the shortest exchange takes {timing.confirm * 1e3:.0f} ms. "
        + text,
        "FTDI adapters hold replies for 16 ms. Set the latency timer to 1 ms: on Linux in "
        "/sys/bus/usb-serial/devices/*/latency_timer, on Windows in the port's advanced settings.",
    )


def overcome(fault: TransientError, count: int, readings: int) -> Finding:
    """A fault that a driver dealt with by itself."""
    times = "once" if count == 1 else f"{count} times"
    text = f"In {readings} readings, a driver reported {times} that {fault.cause}."
    if count < _RARE * readings:
        return Finding("faults", "ok", text)
    return Finding("faults", "warn", text, fault.fix or "Check the device and its link.")


def signal(probe: Probe, survey: Survey, held: NDArray[Any], place: int) -> Finding:
    """`held` is (reading, frequency) amplitudes of the strongest pattern, complex or not."""
    device = probe.hardware.rig.receiver_at(place).device
    # A signal below the noise still shows in the mean of complex readings.
    steady = np.mean(np.abs(held.mean(axis=0)) ** 2) > _SURELY * survey.noise / len(held)
    silent = is_noise(held) and not survey.effect and not (np.iscomplexobj(held) and steady)
    buried = np.iscomplexobj(held) and is_noise(held) and not silent
    power = np.mean(np.abs(held.mean(axis=0) if buried else held) ** 2)
    level = f"{float(to_db(power)):.1f} {device.unit}"
    # Averaged powers of noise look like a steady signal, until the source goes off.
    doubtful = not (survey.effect or silent or device.kind == "complex")
    if doubtful and (dark := probe.without_source(place)) is not None:
        silent = bool(held[:, -dark.shape[1] :].mean() <= dark.mean() + 3 * dark.std())
    if silent:
        return Finding(
            "signal",
            "fail",
            f"There is no signal: the readings are only noise, at {level}.",
            "Check that the transmitter is on at the rig's frequency, then cables, attenuators "
            "and antennas. Raise the transmit level last.",
        )
    if survey.step_db:
        noise = f"The receiver rounds it to steps of {survey.step_db:g} dB."
    elif survey.noise:
        noise = f"The noise is {float(to_db(survey.noise)):.1f} {device.unit} per reading."
    else:
        noise = "Repeated readings are exactly equal, so the noise does not show."
    return Finding("signal", "ok", f"The strongest test pattern reads {level}. {noise}")


def outliers(survey: Survey) -> Iterator[Finding]:
    if survey.outliers > 1:
        inner = survey.readings[:, :, 1:-1, 0].size
        yield Finding(
            "outliers",
            "warn",
            f"About {100 * survey.outliers / inner:.0f} % of the readings lie far from their "
            "neighbours, as bursts of interference or dropouts do. Calibration sets such "
            "readings aside.",
            "Choose a frequency that Wi-Fi does not use here, and check the connectors.",
        )


def headroom(probe: Probe, place: int) -> Iterator[Finding]:
    room = probe.hardware.rig.receiver_at(place).device.headroom_db
    if room is None:
        return
    text = f"The receiver has {room:.0f} dB to spare above the strongest test pattern"
    if room >= 10 * math.log10(probe.hardware.layout.size) - 10:  # about what a beam adds to it
        yield Finding("headroom", "ok", f"{text}.")
    else:
        fix = "Unless the gain is automatic, lower it or the transmit level."
        yield Finding("headroom", "warn", f"{text}, so the beam risks clipping.", fix)


def effect(survey: Survey, groups: int) -> Finding:
    span = float(np.ptp(to_db(survey.levels**2), axis=0).max())
    if survey.effect:
        return Finding("effect", "ok", f"The test patterns differ by up to {span:.1f} dB.")
    if np.mean(survey.levels**2) < _NEAR_NOISE * survey.noise:
        needed = readings_needed(survey.least_effect / survey.noise, groups)
        return Finding(
            "effect",
            "fail",
            "The signal is too weak to show whether the surface has an effect. If it has one, a "
            f"calibration would need more than {needed:,} readings.",
            "Raise the transmit level, take longer readings, or aim the antennas at the surface.",
        )
    fix = (
        "Check the surface's power and connectors, and aim both antennas at it in its "
        "polarisation. If this is the level with the transmitter off, there is no signal."
    )
    if survey.step_db:
        fix += " A strong direct path can also hide the effect within one step of the receiver."
    return Finding(
        "effect",
        "fail",
        f"As far as {survey.readings[..., 0].size:,} readings show, the surface has no effect. "
        f"The test patterns differ by {span:.2f} dB, which noise and drift explain.",
        fix,
    )


def planned(rig: Rig, budget: int | None) -> tuple[str, int]:
    """The method that `calibrate` would take, and the readings that it expects to need."""
    metadata = rig.metadata
    plan, _ = make_plan(Plan(budget=budget), metadata, rig.hardware.rig.panel.group)
    return plan.method, budget or start_method(plan, metadata, (), None).expected()


def duration(method: str, readings: int, timing: Timing) -> Finding:
    seconds = readings * (timing.write + timing.read)
    span = f"{seconds / 60:.0f} min" if seconds > 120 else f"{math.ceil(seconds)} s"
    text = f"The {method} method will take about {readings} readings and {span}."
    return Finding("calibration", "ok", text)
