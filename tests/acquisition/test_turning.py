import signal

import numpy as np
import pytest
from acquisition.faults import PATTERNS, before_call
from support import interrupt_at, true_room

import irshw

ANGLES = [-30, 0, 45]
RIG = {
    "frequency": "5.5 GHz",
    "surface": {"driver": "sim", "rows": 4, "columns": 4},
    "receiver": {"driver": "sim"},
    "positioner": {"driver": "sim", "limits": [-45, 45]},
    "room": {"noise_dbm": -200, "power_dbm": 0},
}


def truth():
    room = true_room(RIG)
    for room.angle in ANGLES:
        yield from map(room.response, PATTERNS)


@pytest.mark.parametrize("stop", [5, 12, 13, 35])
def test_each_pattern_is_read_at_each_angle_across_a_resume(stop):
    with irshw.open_rig(RIG) as rig, pytest.raises(KeyboardInterrupt):
        irshw.sweep(rig, PATTERNS, angles=np.array(ANGLES), out="run", progress=interrupt_at(stop))
    with irshw.open_rig(RIG) as rig:
        room = rig.hardware.rig.receiver.device.room
        room.carrier.power_dbm = 1
        irshw.resume_sweep(rig, "run")
    readings = irshw.load_readings("run")
    assert readings.angles.tolist() == np.repeat(ANGLES, 12).tolist()
    assert readings.values == pytest.approx(list(truth()), rel=1e-4)


def test_a_table_that_lost_its_zero_does_not_resume():
    with irshw.open_rig(RIG) as rig, pytest.raises(KeyboardInterrupt):
        irshw.sweep(rig, PATTERNS, angles=ANGLES, out="run", progress=interrupt_at(8))
    with irshw.open_rig(RIG) as rig, pytest.raises(irshw.IrshwError, match="room has changed"):
        table = rig.hardware.rig.positioner.device
        move = table.move
        table.move = lambda angle: move(angle - 30)
        irshw.resume_sweep(rig, "run")


@pytest.mark.parametrize(
    ("change", "angles", "message"),
    [
        ({}, [0, 46], "46° is outside the positioner's limits"),
        ({}, [float("nan")], "outside"),
        ({}, [], "will not do"),
        ({"positioner": None}, [0], "has no positioner"),
    ],
)
def test_angles_are_checked_before_anything_moves(change, angles, message, tmp_path):
    with irshw.open_rig(RIG | change) as rig, pytest.raises(irshw.InputError, match=message):
        irshw.sweep(rig, PATTERNS, angles=angles)
    assert not list(tmp_path.iterdir())


def test_a_reading_waits_for_the_motion_and_ctrl_c_stops_the_motor():
    with irshw.open_rig(RIG) as rig:
        table, events = rig.hardware.rig.positioner.device, []
        moving = iter([True, True, False, True, True])
        table.is_moving = lambda: events.append("asked") or next(moving)
        table.stop = lambda: events.append("stopped")
        before_call(rig.hardware.rig.receiver.device, "read", 1, lambda: events.append("read"))
        before_call(table, "is_moving", 5, lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            irshw.sweep(rig, PATTERNS, angles=ANGLES, out="run")
    assert events == ["asked"] * 3 + ["read", "asked", "stopped"]
    assert irshw.load_readings("run").angles.tolist() == ANGLES[:1] * len(PATTERNS)


def test_a_function_turns_the_table():
    angles = []
    rig = {
        "frequency": 5e9,
        "surface": {"driver": lambda states: None, "rows": 4, "columns": 4},
        "receiver": {"driver": lambda: angles[-1], "readings": "dB"},
        "positioner": {"driver": angles.append},
    }
    with irshw.open_rig(rig) as opened:
        run = irshw.sweep(opened, PATTERNS[0], angles=ANGLES)
    assert irshw.load_readings(run).levels_db == pytest.approx(ANGLES)
