"""Repeats, winners, drift, and rigs with no surface."""

from pathlib import Path

import numpy as np
import pytest
from support import VNA, cli, cli_json, interrupt_at, slow, true_room, write_rig

import irshw
from irshw.acquisition.repeats import drift_of
from irshw.report.sweeps import sweep_results
from irshw.store.run import Run

BARE = {"frequency": "5.53 GHz", "receiver": {"driver": "sim"}}
SMALL = BARE | {"surface": {"driver": "sim", "rows": 3, "columns": 4}}
PATTERNS = np.random.default_rng(0).integers(2, size=(24, 12))


def swept(rig, *patterns, **options):
    with irshw.open_rig(rig) as opened:
        return irshw.sweep(opened, *patterns, **options)


def true_db(rig, patterns):
    room = true_room(rig)
    return np.array([20 * np.log10(abs(room.response(pattern))) - 20 for pattern in patterns])


def scripted(level_of):
    """A rig whose level in dB is a function of the pattern's number and the reading's."""
    shown, count = [], iter(range(10**6))

    def read():
        return level_of(PATTERNS.tolist().index(shown[-1].tolist()), next(count))

    surface = {"driver": shown.append, "rows": 3, "columns": 4}
    return BARE | {"surface": surface, "receiver": {"driver": read, "readings": "dB"}}


def test_a_plate_and_the_empty_bench_have_the_direct_path_of_the_rig_with_a_surface():
    keys = {"seed": 3, "noise_dbm": -250, "power_dbm": 0, "dead": [7]}
    room = true_room(BARE | {"surface": {"driver": "sim"}, "room": keys})
    for plate in (False, True):
        run = swept(BARE | {"room": keys | {"plate": plate}}, repeats=3)
        expected = [room.h0 - plate * room.h.sum()] * 3
        assert irshw.load_readings(run).values == pytest.approx(expected)


def test_a_plate_takes_the_size_of_a_surface_that_it_covers():
    room, plate = true_room(SMALL), true_room(SMALL | {"room": {"plate": True}})
    assert plate.response(PATTERNS[0]) == pytest.approx(room.h0 - room.h.sum())


@pytest.mark.slow
def test_an_analyser_records_a_reference_with_no_surface():
    with irshw.emulate(BARE | {"receiver": VNA, "room": {"plate": True}}, "rig.toml") as bench:
        (level,) = cli_json("sweep", "--repeats", 8, "--out", "plate")["levels"]
        gain_db = 20 * np.log10(abs(bench.room.h0 - bench.room.h.sum()))
    assert level["mean_db"] == pytest.approx(gain_db, abs=0.1)
    assert list(irshw.build_report("plate").figures) == ["time"]


@pytest.mark.parametrize(
    "command", ["calibrate", "set checker", "steer --codebook 0:9:9", "sweep list", "fit list"]
)
def test_what_needs_a_surface_refuses_a_rig_with_none(command):
    Path("rig.toml").write_text('frequency = 5e9\nreceiver = { driver = "sim" }')
    assert "has no [surface]" in cli(*command.split(), status=2).stderr
    assert not Path("runs").exists()


def test_repeats_go_in_turns_and_their_means_leave_bursts_out():
    rig = SMALL | {"room": {"gain_jitter_db": 0.5, "bursts": 0.1, "noise_dbm": -150}}
    run = swept(rig, PATTERNS[:4], repeats=16)
    readings, levels = irshw.load_readings(run), sweep_results(run)["levels"]
    assert np.array_equal(readings.patterns, np.tile(PATTERNS[:4], (16, 1)))
    truth = true_db(rig, PATTERNS[:4])
    assert readings.levels_db.max() > truth.max() + 10
    assert [level["mean_db"] for level in levels] == pytest.approx(truth, abs=0.4)
    assert [level["error_db"] for level in levels] == pytest.approx([0.5 / 4] * 4, rel=0.6)


def test_a_burst_does_not_win_and_stays_among_the_lists_readings():
    run = swept(scripted(lambda pattern, time: 30 if time == 2 else -abs(pattern - 17)), PATTERNS)
    results, readings = sweep_results(run), irshw.load_readings(run)
    assert (results["strongest"], results["strongest_db"]) == (17, pytest.approx(0))
    assert "pattern 2 (counted from 0) did not repeat" in results["notes"][0]
    assert results["levels"][2] == {"pattern": 2, "mean_db": pytest.approx(-15), "error_db": None}
    assert np.array_equal(readings.patterns, PATTERNS)
    assert readings.levels_db[2] == pytest.approx(30)
    assert results["readings"] + results["check_readings"] == Run(run).count()


@pytest.mark.slow
def test_bursts_in_a_third_of_the_readings_do_not_win():
    rig = scripted(lambda pattern, time: -pattern if time % 3 != 1 else 20 + time % 7)
    assert sweep_results(swept(rig, PATTERNS[:6]))["strongest_db"] == pytest.approx(0)


@pytest.mark.slow
def test_a_shadow_while_the_winner_is_confirmed_does_not_unseat_it():
    rig = scripted(lambda pattern, time: -pattern - 10 * (6 <= time < 20))
    results = sweep_results(swept(rig, PATTERNS[:6]))
    assert (results["strongest"], results["strongest_db"]) == (0, pytest.approx(0))


@pytest.mark.slow
def test_a_list_of_equals_is_not_read_all_over():
    assert Run(swept(scripted(lambda *_: -50.3), PATTERNS[:15])).count() < 2 * 15 + 7


@pytest.mark.slow
def test_drift_is_measured_and_named():
    rig = SMALL | {"room": {"phase_drift": 2.5, "gain_drift_db": 0.05, "noise_dbm": -150}}
    with pytest.warns(UserWarning, match="drifted by"):
        results = sweep_results(swept(rig, PATTERNS))
    # The 16 references span 30 readings.
    assert (results["gain_drift_db"], results["phase_drift_deg"]) == pytest.approx((1.5, 75), 0.05)
    assert not sweep_results(swept(SMALL, PATTERNS))["warnings"]


@pytest.mark.slow
def test_repeats_show_a_drift_that_jitter_hides_in_the_reference():
    rig = SMALL | {"room": {"gain_jitter_db": 0.5, "gain_drift_db": 0.007, "noise_dbm": -150}}
    with pytest.warns(UserWarning, match="drifted by"):
        results = sweep_results(swept(rig, PATTERNS[:16], repeats=16))
    assert results["gain_drift_db"] == pytest.approx(0.007 * 272, rel=0.25)


@pytest.mark.parametrize("stop", [20, *slow(3, 42)])
def test_it_resumes_in_a_turn_and_while_it_confirms(stop):
    rig = SMALL | {"room": {"noise_dbm": -200}}
    with pytest.raises(KeyboardInterrupt):
        swept(rig, PATTERNS[:12], repeats=2, out="run", progress=interrupt_at(stop))
    assert sweep_results("run")["levels"]
    with irshw.open_rig(rig) as opened:
        results = sweep_results(irshw.resume_sweep(opened, "run"))
    truth = true_db(rig, PATTERNS[:12])
    assert [level["mean_db"] for level in results["levels"]] == pytest.approx(truth, abs=1e-3)
    assert (results["strongest"], len(irshw.load_readings("run").times)) == (truth.argmax(), 24)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": [(1, 2)]}, "one number of degrees"),
        ({"angles": [(1, 2), (3, 4)]}, "one number of degrees"),
        ({"angles": [1, (2, 3)]}, "one number of degrees"),
        ({"angles": [1], "places": [("a", 0, 1)]}, "either angles or places"),
        ({"repeats": 0}, "1 or more"),
        ({"repeats": 2.5}, "whole number"),
        ({"repeats": 10**6}, "24,000,000 readings"),
        ({"move": print}, "no places"),
        ({"places": [("a", 0, 1, -1)]}, "not in front"),
    ],
)
def test_bad_arguments_leave_no_run(options, message):
    with pytest.raises(irshw.InputError, match=message):
        swept(SMALL | {"positioner": {"driver": "sim"}}, PATTERNS, **options)
    assert not Path("runs").exists()


def test_the_command_prints_the_means_and_keeps_a_note():
    write_rig("rig.toml", surface=SMALL["surface"])
    Path("list.txt").write_text("0x000\n0xFFF\n")
    printed = cli("sweep", "list.txt", "--repeats", 4, "--note", "door open").stdout
    assert f"{sweep_results()['levels'][1]['mean_db']:.2f} ± " in printed
    assert cli_json("runs")["runs"][0]["note"] == "door open"


def test_two_alike_bursts_in_a_row_are_no_drift():
    amplitudes = np.array([1.0, 1.02, 0.97, 1.01, 9.0, 9.2, 0.99, 1.03])
    assert drift_of(amplitudes[:, None] ** 2).gain_db == 0
