import numpy as np
import pytest
from support import cli, true_room, write_rig

import irshw
from irshw.estimation.planning import METHODS
from irshw.store.run import Run

SMALL = {"rows": 6, "columns": 6}


def calibrated(path, **options):
    with irshw.open_rig(path) as rig:
        calibration = irshw.calibrate(rig, **options)
        return calibration, irshw.beamform(rig, calibration)


@pytest.mark.parametrize("name", ["sim", "sim-2bit", "paper"])
def test_bundled_rigs_reach_the_optimum(name):
    calibration, beam = calibrated(name)
    assert calibration.method == "hadamard"
    assert true_room(name).loss_db(beam.states) < 0.1
    assert beam.measured_db == pytest.approx(beam.predicted_db, abs=0.3)
    assert beam.gain_db > 10
    assert not beam.warnings


@pytest.mark.parametrize("method", ["on-off", "hadamard"])
@pytest.mark.parametrize(
    "surface",
    [
        {"states": {"phases": [-82, 27], "magnitudes_db": [-2.4, -2.7]}},
        {"bits": 2},
        {"bits": 2, "states": {"phases": [0, 180, 0], "magnitudes": [1, 1, 0]}},
    ],
)
def test_channels_and_their_errors(method, surface):
    path = write_rig("rig.toml", surface={"rows": 8, "columns": 8} | surface)
    calibration, beam = calibrated(path, method=method)
    room = true_room(path)
    sent = 10 ** (room.settings.power_dbm / 20)
    misses = np.abs(calibration.h - sent * room.h) / calibration.h_error
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.6
    assert calibration.h0 == pytest.approx(sent * room.h0, rel=0.35)
    true_boost = 20 * np.log10(abs(room.response(beam.states) / room.h0))
    assert beam.boost_db == pytest.approx(true_boost, abs=3)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"hadamard"}))
@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.slow
def test_every_method_gains_from_powers_within_its_budget(method, bits):
    path = write_rig("rig.toml", surface=SMALL | {"bits": bits}, receiver={"readings": "power"})
    calibration, beam = calibrated(path, method=method, budget=400)
    assert calibration.readings == Run(calibration.run).count() <= 400
    assert true_room(path).loss_db(beam.states) < (0.2 if method == "adaptive" else 3)
    if calibration.kind == "in-phase":
        assert np.isrealobj(calibration.h)
        assert beam.boost_db is None


@pytest.mark.parametrize(("group", "groups"), [("columns", 6), ("rows", 6), ([4, 3], 4)])
def test_groups_switch_together(group, groups):
    calibration, beam = calibrated(write_rig("rig.toml", surface=SMALL | {"group": group}))
    assert len(calibration.model.steps) == groups
    height, width = {"columns": (6, 1), "rows": (1, 6)}.get(str(group), group)
    for states in [beam.states, *(r.states for r in Run(calibration.run).readings())]:
        assert np.ptp(states.reshape(6, 6)[:height, :width]) == 0
    with pytest.warns(UserWarning, match="splits"):
        calibration.predict_db(np.eye(1, 36, dtype=int))


@pytest.mark.parametrize("readings", ["complex", "power"])
def test_auto_meets_a_small_budget(readings):
    calibration, beam = calibrated(
        write_rig("rig.toml", receiver={"readings": readings}), budget=100
    )
    assert calibration.readings <= 100
    assert "to meet the budget" in calibration.notes[0]
    assert beam.gain_db > 3


@pytest.mark.parametrize("method", ["auto", "on-off", "hadamard", "adaptive"])
def test_a_refused_budget_names_the_smallest_that_works(method):
    with irshw.open_rig(write_rig("rig.toml", surface=SMALL)) as rig:
        with pytest.raises(irshw.InputError, match="smallest that works") as caught:
            irshw.calibrate(rig, method=method, budget=3)
        smallest = int(caught.value.fix.split(".")[0].split()[-1])
        with pytest.raises(irshw.InputError):
            irshw.calibrate(rig, method=method, budget=smallest - 1)
        assert irshw.calibrate(rig, method=method, budget=smallest).readings <= smallest


def test_measured_states_beat_a_wrong_table():
    surface = SMALL | {"bits": 2, "states": {"phases": [0, 90, 130, 320]}}
    true = {"reflections": [[1, degrees] for degrees in (0, 90, 180, 270)]}
    with irshw.open_rig(write_rig("rig.toml", surface=surface, room=true)) as rig:
        room = rig.hardware.rig.receiver.device.room
        calibration = irshw.calibrate(rig, measure_states=True)
    assert calibration.gamma == pytest.approx([1, 1j, -1, -1j], abs=0.05)
    assert room.loss_db(calibration.choose()[0]) < 0.05


def test_dead_elements_are_named():
    calibration, _ = calibrated(write_rig("rig.toml", room={"dead": [7, 200]}))
    assert calibration.dead.tolist() == [7, 200]


@pytest.mark.parametrize("readings", ["complex", "power"])
def test_no_pattern_is_presented_for_a_surface_with_no_effect(readings):
    room = {"dead": list(range(36))}
    with pytest.raises(irshw.IrshwError, match="no effect above the noise"):
        calibrated(write_rig("rig.toml", surface=SMALL, receiver={"readings": readings}, room=room))


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"frequency": "5.3 GHz"}, "frequency was 5.53 GHz and is 5.3 GHz"),
        ({"surface": {"rows": 4, "columns": 9}}, "6×6 elements"),
        ({"surface": SMALL | {"bits": 2}}, "4 states"),
        ({"surface": SMALL | {"wiring": {"serpentine": True}}}, "wiring.serpentine"),
    ],
)
def test_beamform_refuses_another_surface(other, reason):
    calibration, _ = calibrated(write_rig("rig.toml", surface=SMALL))
    with (
        irshw.open_rig(write_rig("other.toml", **{"surface": SMALL} | other)) as rig,
        pytest.raises(irshw.InputError, match=reason),
    ):
        irshw.beamform(rig, calibration)


def test_beamform_warns_when_the_room_has_moved():
    calibration, _ = calibrated(write_rig("rig.toml", room={"model": "rayleigh", "power_dbm": 0}))
    moved = write_rig("moved.toml", room={"model": "rayleigh", "power_dbm": 0, "seed": 1})
    with irshw.open_rig(moved) as rig:
        assert "disagree" in irshw.beamform(rig, calibration).warnings[0]


def test_a_null_is_deep_and_raises_no_false_alarm():
    with irshw.open_rig("sim") as rig:
        beam = irshw.beamform(rig, irshw.calibrate(rig), minimize=True)
    assert beam.gain_db < -15
    assert "heuristic" in beam.notes[0]
    assert not beam.warnings


@pytest.mark.parametrize("noise_dbm", [-58, -55])
@pytest.mark.slow
def test_a_weak_signal_is_read_for_as_long_as_that_pays(noise_dbm):
    path = write_rig("rig.toml", room={"noise_dbm": noise_dbm})
    calibration, beam = calibrated(path)
    assert calibration.readings > 400
    assert true_room(path).loss_db(beam.states) < 0.4


def test_a_sudden_change_of_gain_is_stored_and_shown():
    write_rig("rig.toml", surface=SMALL, room={"step": {"at": 30, "gain_db": -4}})
    output = cli("calibrate", "--budget", 80, "--out", "run").stdout
    assert irshw.load("run").quality.gain_steps == (30,)
    assert "at reading 30" in " ".join(output.split())


@pytest.mark.parametrize("seed", [1, 10])
def test_a_burst_in_a_short_run_does_not_hide_the_effect_at_one_receiver(seed):
    room = {"model": "rayleigh", "direct": 2, "noise_dbm": -160, "seed": seed, "bursts": 0.05}
    room |= {"gain_jitter_db": 0.3, "phase_jitter": 3, "gain_drift_db": 0.005, "phase_drift": 0.1}
    receivers = [{"driver": "sim", "name": name} for name in "abcd"]
    path = write_rig(
        "rig.toml", 5.5e9, surface={"rows": 4, "columns": 4}, receiver=receivers, room=room
    )
    with irshw.open_rig(path) as rig:
        assert all(model.quality.effect for model in irshw.calibrate(rig).models)
