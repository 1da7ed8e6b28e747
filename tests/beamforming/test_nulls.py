"""Nulls on coupled surfaces, judged by the room's truth."""

from dataclasses import replace

import numpy as np
import pytest
from beamforming.rigs import calibration_of, open_sim, random_db, room_of, true_db
from support import slow

import irshw
from irshw.store.run import Run

ROOM = {"coupling": 0.2, "scatter": 1.0, "direct": 4, "noise_dbm": -115}
UNEVEN = {"bits": 2, "states": {"phases": [0, 70, 170, 250], "magnitudes_db": [0, -3, -1, -5]}}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    """The plain sum, which leaves the coupling to the search on the bench."""
    made = calibration_of(tmp_path_factory.mktemp("nulls"), "random", **ROOM)
    return replace(made, models=(replace(made.model, coupling=None, pattern=None),))


def depth_db(rig, beam):
    """The true one, at the last receiver."""
    return random_db(rig)[-1] - true_db(rig, beam.states)[-1].max()


def test_readings_deepen_a_computed_null_within_the_budget(calibration):
    with open_sim(**ROOM) as rig:
        computed = irshw.beamform(rig, calibration, minimize=True, budget=0)
        before = room_of(rig).readings
        beam = irshw.beamform(rig, calibration, minimize=True)
        assert room_of(rig).readings - before == beam.readings <= 100
        assert np.array_equal(room_of(rig).states, beam.states)
        assert depth_db(rig, computed) < 25 < 38 < depth_db(rig, beam)
        assert beam.depth_db == pytest.approx(random_db(rig)[0] - beam.measured_db, abs=1)
        assert irshw.beamform(rig, calibration, minimize=True, budget=60).readings <= 60
    assert not beam.warnings
    assert beam.predicted_db < computed.measured_db - 10
    assert len(Run(calibration.run).beams()[-2]["raw"]) == beam.readings


@pytest.mark.parametrize("readings", ["complex", *slow("power")])
@pytest.mark.parametrize(
    "flaw",
    [
        {"bursts": 0.05},
        {"dropouts": 0.05},
        {"passer_by": {"at": 20}},
        {"step": {"at": 30, "phase": 115, "gain_db": -8}, "power_dbm": -17},
    ],
    ids=str,
)
def test_a_disturbed_room_does_not_spoil_it(calibration, flaw, readings):
    with open_sim(readings=readings, **ROOM | flaw) as rig:
        beam = irshw.beamform(rig, calibration, minimize=True)
        assert depth_db(rig, beam) > 35
    assert beam.set_aside


def test_a_shadow_does_not_pass_for_depth(calibration):
    with open_sim(**ROOM) as rig:
        usual = irshw.beamform(rig, calibration, minimize=True, budget=0)
    with open_sim(**ROOM, passer_by={"at": 0}) as rig:
        shadowed = irshw.beamform(rig, calibration, minimize=True, budget=0)
    with open_sim(**ROOM, step={"at": 0, "gain_db": -10}) as rig:
        lasting = irshw.beamform(rig, calibration, minimize=True, budget=0)
    assert shadowed.depth_db == pytest.approx(usual.depth_db, abs=0.5)
    assert lasting.depth_db is None
    assert "no telling" in lasting.warnings[-1]


@pytest.mark.parametrize(
    "rig",
    [
        {"surface": UNEVEN},
        {"surface": {"rows": 16, "group": [2, 1]}},
        pytest.param({"readings": "power"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_other_tables_groups_and_powers(tmp_path, rig):
    calibration = calibration_of(tmp_path, **ROOM, **rig)
    with open_sim(**ROOM, **rig) as opened:
        assert depth_db(opened, irshw.beamform(opened, calibration, minimize=True)) > 35


def test_an_in_phase_model_finds_a_null_only_on_the_bench(tmp_path):
    calibration = calibration_of(tmp_path, "greedy", readings="power", **ROOM)
    assert calibration.kind == "in-phase"
    with open_sim(readings="power", **ROOM) as rig:
        with pytest.raises(irshw.InputError, match="on the bench"):
            irshw.beamform(rig, calibration, minimize=True, budget=0)
        assert depth_db(rig, irshw.beamform(rig, calibration, minimize=True)) > 35


@pytest.mark.slow
def test_one_receiver_is_silenced_and_the_other_served(tmp_path):
    keys = ROOM | {"names": ("desk", "door"), "surface": {"rows": 12}}
    calibration = calibration_of(tmp_path, **keys)
    with open_sim(**keys) as rig:
        beam = irshw.beamform(rig, calibration, null="door")
        assert depth_db(rig, beam) > 30
        assert room_of(rig).loss_db(beam.states) < 1.5
    assert beam.measured_db == beam.channels[0].measured_db


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"direct": 100}, "cancel the direct path"),
        ({"direct": 10, "band": {"span": "400 MHz", "points": 5}}, "narrower band"),
        ({"surface": {"rows": 1, "columns": 2}}, "too coarse"),
    ],
)
def test_a_shallow_null_says_why(tmp_path, keys, cause):
    calibration = calibration_of(tmp_path, **keys)
    with open_sim(**keys) as rig:
        assert cause in irshw.beamform(rig, calibration, minimize=True).warnings[-1]
