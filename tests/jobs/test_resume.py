from pathlib import Path

import numpy as np
import pytest
from support import interrupt_at, slow, true_room, write_rig

import irshw
from irshw.estimation.planning import METHODS
from irshw.store.run import Run
from irshw.sweeping import resume_sweep

SURFACE = {"rows": 8, "columns": 8}


def begin(stop=40, method="auto", budget=None, **tables):
    path = write_rig("rig.toml", **{"surface": SURFACE} | tables)
    with pytest.raises(KeyboardInterrupt) as caught, irshw.open_rig(path) as rig:
        irshw.calibrate(rig, method=method, budget=budget, out="run", progress=interrupt_at(stop))
    assert "irshw calibrate --resume run" in caught.value.__notes__[0]
    assert stop <= Run("run").count() <= stop + 1
    return path


def carry_on(path, factor=1, **options):
    with irshw.open_rig(path) as rig:
        room = rig.hardware.rig.receiver.device.room
        room.h0, room.h = factor * room.h0, factor * room.h
        return irshw.resume(rig, "run", **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop", [*slow(1), 40])
@pytest.mark.slow
def test_every_method_resumes_on_a_new_phase_and_gain(method, stop):
    path = begin(stop, method, budget=300, room={"noise_dbm": -130})
    first = Path("run/readings.jsonl").read_bytes()
    calibration = carry_on(path, 0.8 * np.exp(2j))
    assert calibration.readings == Run("run").count() <= 300
    assert Path("run/readings.jsonl").read_bytes().startswith(first)
    room = true_room(path)
    for reading in Run("run").readings():
        if reading.role == "pattern":
            assert reading.value == pytest.approx(0.1 * room.response(reading.states), abs=3e-5)
    exact = method in ("on-off", "hadamard", "adaptive")
    assert room.loss_db(calibration.choose()[0]) < (0.1 if exact else 4)


@pytest.mark.parametrize("method", ["on-off", "hadamard", "adaptive"])
@pytest.mark.parametrize("direct", [0, *slow(16), 100])
def test_another_room_is_refused(method, direct):
    room = {"model": "rayleigh", "direct": direct, "power_dbm": 10}
    begin(method=method, room=room)
    with pytest.raises(irshw.IrshwError, match="the room has changed"):
        carry_on(write_rig("rig.toml", surface=SURFACE, room=room | {"seed": 1}))
    assert carry_on(write_rig("rig.toml", surface=SURFACE, room=room)).quality.effect


def test_a_lost_signal_is_refused_with_powers_too():
    with pytest.raises(irshw.IrshwError, match=r"by -(19|20)\.\d dB"):
        carry_on(begin(receiver={"readings": "power"}), 0.1)


@pytest.mark.parametrize("readings", ["complex", "power"])
@pytest.mark.parametrize("seed", [0, 1, *slow(*range(2, 8))])
def test_noise_and_drift_are_no_change_of_room(readings, seed):
    room = {"noise_dbm": -85, "phase_drift": 0.15, "seed": seed}
    path = begin(budget=150, receiver={"readings": readings}, room=room)
    assert carry_on(path).readings <= 150


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"frequency": "5.3 GHz"}, "frequency was"),
        ({"receiver": {"readings": "power"}}, "receiver.readings was complex and is power"),
        ({"surface": SURFACE | {"group": "rows"}}, "surface.group"),
    ],
)
def test_another_rig_is_refused(change, reason):
    begin()
    with pytest.raises(irshw.InputError, match=reason):
        carry_on(write_rig("rig.toml", **{"surface": SURFACE} | change))


def test_a_budget_spent_on_ties_says_what_would_do():
    path = write_rig("rig.toml", surface=SURFACE)
    with irshw.open_rig(path) as rig, pytest.raises(irshw.InputError) as caught:
        irshw.calibrate(rig, method="on-off", budget=3)
    smallest = int(caught.value.fix.split(".")[0].split()[-1])
    path = begin(10, "on-off", smallest)
    with pytest.raises(KeyboardInterrupt):
        carry_on(path, progress=interrupt_at(30))
    with pytest.raises(irshw.InputError, match="--resume run --budget") as caught:
        carry_on(path)
    enough = int(caught.value.fix.split()[-1])
    assert carry_on(path, budget=enough).readings == enough


def test_a_sweep_resumes_where_it_stopped():
    patterns = np.random.default_rng(0).integers(2, size=(300, 256))
    with pytest.raises(KeyboardInterrupt), irshw.open_rig("sim") as rig:
        irshw.sweep(rig, patterns, out="run", progress=interrupt_at(100))
    with irshw.open_rig("sim") as rig:
        resume_sweep(rig, "run")
    swept = [reading.states for reading in Run("run").readings() if reading.role == "pattern"]
    assert np.array_equal(swept, patterns)
    assert Run("run").complete


def test_a_run_that_stops_on_another_rig_file_says_to_resume_with_that_one():
    moved = begin(10).rename("moved.toml")
    with pytest.raises(KeyboardInterrupt) as caught:
        carry_on(moved, progress=interrupt_at(30))
    assert caught.value.__notes__[0].endswith(f"--resume run --rig {moved.absolute()}")
