"""Small simulated rigs, and calibrations of them that several tests share."""

from dataclasses import replace
from functools import cache

import numpy as np

import irshw
from irshw.arrays import power_of, to_db

BAND = {"span": "400 MHz", "points": 5}


def open_sim(names=("receiver",), readings="complex", band=None, surface=(), **room):
    return irshw.open_rig(
        {
            "frequency": 5.5e9,
            "surface": {"driver": "sim", "rows": 8, "columns": 8, **dict(surface)},
            "receiver": [{"name": name, "driver": "sim", "readings": readings} for name in names],
            "room": room,
        }
        | ({"band": band} if band else {})
    )


def room_of(rig):
    return rig.hardware.rig.receivers[0].device.room


def true_db(rig, states):
    """(receivers, frequencies) levels, free of noise and of passing flaws."""
    room, at = room_of(rig), rig.metadata
    responses = room.responses(states, at.frequencies, range(len(at.receivers)))
    return to_db(power_of(responses)) + room.carrier.power_dbm


def random_db(rig):
    """(receivers,) the mean power of random patterns."""
    patterns = np.random.default_rng(0).integers(rig.layout.states, size=(200, rig.layout.size))
    return to_db(np.mean([10 ** (true_db(rig, pattern) / 10) for pattern in patterns], axis=(0, 2)))


@cache
def true_random_db(**keys):
    """Exactly, for the first receiver of a rig whose elements are not coupled."""
    with open_sim(**keys) as rig:
        room = room_of(rig)
    mean = power_of(room.h0 + room.h @ room.gamma.mean(axis=1))
    return to_db(mean + power_of(room.h) @ room.gamma.var(axis=1)) + room.carrier.power_dbm


def calibration_of(folder, method="auto", **rig):
    with open_sim(**rig) as opened:
        return irshw.calibrate(opened, method=method, out=folder / "run")


def with_quality(calibration, **fields):
    models = [replace(m, quality=replace(m.quality, **fields)) for m in calibration.models]
    return replace(calibration, models=tuple(models))
