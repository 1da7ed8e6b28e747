"""Whether a motor really turns the table. Its controller counts steps, and cannot see a stall."""

import numpy as np

from irshw.acquisition.hardware import Hardware
from irshw.doctor.finding import Finding
from irshw.doctor.probes import Probe
from irshw.doctor.survey import Survey

_TURN = 10.0
"""Degrees: about a beamwidth, which changes what every pattern reads."""


def has_motor(hardware: Hardware) -> bool:
    """A table that the user turns has no address, and nothing to check."""
    return bool(hardware.rig.positioner and hardware.rig.positioner.device.address)


def facing_angle(hardware: Hardware) -> float:
    return float(np.clip(0, *hardware.rig.travel.limits))


def check(probe: Probe, survey: Survey, place: int) -> Finding:
    hardware = probe.hardware
    home, (low, high) = facing_angle(hardware), hardware.rig.travel.limits
    away = min(home + _TURN, high) if high - home >= home - low else max(home - _TURN, low)
    levels = []
    for angle in (home, away, home):
        hardware.turn(angle)
        levels.append(probe.levels(survey, place))
    there, back = (float(np.mean((later - levels[0]) ** 2)) for later in levels[1:])
    trip = f"The controller went from {home:g}° to {away:g}° and back"
    floor = survey.noise + survey.effect / 1000  # the second term allows for drift
    if survey.effect < 10 * survey.noise:
        return Finding("positioner", "ok", f"{trip}. The signal is too weak to confirm it.")
    if there < floor:
        return Finding(
            "positioner",
            "warn",
            f"{trip}, but the readings did not change.",
            "Check the motor's supply, the rig's `axis`, and the controller's steps per degree.",
        )
    if back > floor + there / 10:
        return Finding(
            "positioner",
            "warn",
            f"{trip}, but the readings did not come back to what they were.",
            "The motor may lose steps, or the gear has play. Lower `speed`, and free the cables.",
        )
    return Finding("positioner", "ok", f"{trip}, and the readings followed.")
