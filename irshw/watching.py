"""The level now, with no calibration and no change to the pattern."""

from dataclasses import dataclass

import numpy as np

from irshw.acquisition.hardware import Hardware
from irshw.acquisition.loop import Loop
from irshw.arrays import power_of, to_db
from irshw.config.checked_rig import RigFile
from irshw.config.rigfile import RigName, named_rig
from irshw.rig import Rig, open_receivers
from irshw.store.reading import Value


@dataclass(frozen=True)
class ReceiverLevel:
    name: str
    level_db: float
    """Of the mean power, if there is a band."""
    unit: str


@dataclass(frozen=True)
class Level:
    """`level_db` and `unit` are those of the first receiver."""

    level_db: float
    unit: str
    receivers: tuple[ReceiverLevel, ...]
    simulated: bool


def read(rig: RigName | Rig = None) -> Level:
    """One reading from an open rig, or from anything that `open_rig` takes."""
    if isinstance(rig, Rig):
        return read_level(rig.hardware)
    with open_receivers(named_rig(rig)) as hardware:
        return read_level(hardware)


def read_level(hardware: Hardware) -> Level:
    hardware.require_open()
    return level_of(Loop(hardware).retry(hardware.read), hardware.rig)


def level_of(value: Value, rig: RigFile) -> Level:
    names = rig.receiver_names
    levels = to_db(np.reshape(power_of(value), (len(names), -1)).mean(axis=1))
    each = tuple(
        ReceiverLevel(name, float(levels[place]), rig.receiver_at(place).device.unit)
        for place, name in enumerate(names)
    )
    return Level(each[0].level_db, each[0].unit, each, rig.simulated)
