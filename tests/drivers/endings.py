"""The ways in which a program may end, each given a rig file."""

import numpy as np
import pytest
from support import cli, interrupt_at

import irshw
from irshw.doctor import probes


def doctor(path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(probes, "SHORT_WAIT", 0.0)
        patch.setattr(probes, "_MANY_PATTERNS", probes.FEW_PATTERNS)
        cli("doctor", "--rig", path)


def run(path, **options):
    with irshw.open_rig(path) as rig:
        irshw.sweep(rig, np.zeros((4, rig.layout.size), int), out="run", **options)


def failure(path):
    with pytest.raises(ZeroDivisionError):
        run(path, progress=lambda taken, _: 1 / (taken - 2))


def ctrl_c(path):
    with pytest.raises(KeyboardInterrupt):
        run(path, progress=interrupt_at(2))


ENDINGS = [doctor, run, failure, ctrl_c]
