import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from support import cli, cli_json, true_room, write_rig

import irshw
from irshw.config.registry import ROLES, driver_names
from irshw.config.rigfile import load_rig
from irshw.solvers import SOLVERS

SMALL = {"rows": 3, "columns": 4}


def test_the_two_commands_in_an_empty_folder():
    calibrated = cli("calibrate").stdout
    assert "SIMULATED" in calibrated
    assert "hadamard was chosen because" in calibrated
    assert "Next: irshw beamform runs" in calibrated
    shown = cli("beamform").stdout
    for word in ("SIMULATED", "predicted", "measured", "all-zero pattern", "inferred"):
        assert word in shown
    assert sum(len(line) == 34 and "█" in line for line in shown.splitlines()) == 16


def test_json_holds_the_promised_keys():
    run = cli_json("calibrate", "--method", "on-off", "--budget", 400, "--seed", 3, "--out", "a")
    assert (run["run"], run["method"], run["simulated"]) == ("a", "on-off", True)
    assert 256 < run["readings"] <= 400
    beam = cli_json("beamform", "a")
    assert true_room("sim").loss_db(np.array(beam["states"])) < 0.1
    assert beam["measured_db"] == pytest.approx(beam["predicted_db"], abs=0.5)
    assert beam["gain_db"] == pytest.approx(beam["measured_db"] - beam["all_zero_db"])


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_beamforms(solver):
    write_rig("rig.toml", surface=SMALL)
    cli("calibrate")
    exact, other = (cli_json("beamform", "--solver", name) for name in ("exact", solver))
    assert exact["predicted_db"] - 1.5 < other["predicted_db"] <= exact["predicted_db"] + 1e-9


def test_dry_run_needs_no_rig():
    cli("calibrate")
    assert cli_json("beamform", "--dry-run", "--rig", "nowhere.toml")["measured_db"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("calibrate --rig simm", "Did you mean 'sim'"),
        ("calibrate --method hadamrd", "Did you mean 'hadamard'"),
        ("calibrate --budget 0", "smallest that works"),
        ("calibrate --seed -1", "0 or more"),
        ("calibrate --measure-states", "two states"),
        ("calibrate --resume nowhere", "not a run folder"),
        ("calibrate --resume nowhere --seed 0", "keeps its method"),
        ("calibrate --rig vna --budget 2", "smallest that works"),
        ("sweep nowhere.txt --rig vna", "cannot read"),
        ("beamform", "irshw calibrate"),
        ("sweep", "list of patterns"),
        ("sweep nowhere.txt", "cannot read"),
        ("set chequer", "Did you mean 'checker'"),
        ("set 0x12", "64 hex digits"),
        ("steer", "--toward"),
        ("steer --toward left", "AZ"),
        ("steer --codebook 10:0:5", "FROM:TO:STEP"),
        ("track --duration soon", "5 min"),
        ("emulate --rig sim", "no emulator"),
        ("init --receiver plto", "Did you mean 'pluto'"),
        ("reproduce --trials 0", "trials"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, message):
    result = cli(*arguments.split(), "--json", status=2)
    assert message in result.stderr
    assert message in json.loads(result.stdout)["error"]
    assert "Traceback" not in result.stderr
    assert not list(Path().iterdir())


def test_verbose_adds_the_traceback():
    assert "Traceback" in cli("beamform", "--verbose", status=2).stderr


def test_no_effect_is_status_1_and_no_pattern():
    write_rig("rig.toml", surface=SMALL, room={"dead": list(range(12))})
    assert cli_json("calibrate", status=1)["quality"]["effect"] is False
    assert "states" not in cli_json("beamform", status=1)
    cli("report", "--out", "page.html")
    assert "<h1>The surface has no effect" in Path("page.html").read_text(encoding="utf-8")


def test_text_from_files_cannot_drive_the_terminal():
    Path("rig.toml").write_text('"[red]\\u001b[2J" = 1\n')
    assert "[red]\\x1b[2J: unknown key" in cli("calibrate", status=2).stderr


def test_set():
    write_rig("rig.toml", surface=SMALL)
    Path("one.txt").write_text("0x0F1\n")
    for pattern, expected in [("Stripes", "0x555"), ("checker", "0x5A5"), ("one.txt", "0x0F1")]:
        assert cli_json("set", pattern)["hex"] == expected


def test_a_codebook_swept_peaks_toward_the_receiver():
    room = {"transmitter": [0, 0, 0.4], "receiver": [-10, 0, 17.32], "direct": 0, "power_dbm": 10}
    write_rig("rig.toml", room=room)
    cli("steer", "--codebook", "-60:60:10", "--feed", "0,0,0.4")
    swept = cli_json("sweep", "codebook.csv")
    assert (swept["readings"], swept["strongest"]) == (13, 3)
    alone = cli_json("steer", "--toward", "-30", "--feed", "0,0,0.4")["hex"]
    assert f"-30,0,{alone}" in Path("codebook.csv").read_text()


@pytest.mark.parametrize("readings", ["complex", "power"])
def test_a_sweep_fits_directly_and_through_its_csv(readings):
    path = write_rig("rig.toml", surface=SMALL, receiver={"readings": readings})
    np.savetxt("list.txt", np.random.default_rng(0).integers(2, size=(120, 12)), "%d")
    cli("sweep", "list.txt", "--out", "swept")
    assert "irshw fit swept" in cli("beamform", "swept", status=2).stderr
    cli("export", "swept", "log.csv")
    for log in ("swept", "log.csv"):
        assert cli_json("fit", log)["quality"]["prediction_error_db"] < 1
        assert true_room(path).loss_db(np.array(cli_json("beamform")["states"])) < 0.1


def test_exports_hold_the_calibration():
    cli("calibrate", "--rig", "sim-2bit")
    calibration = irshw.load()
    for name in ("a.csv", "a.npz", "a.mat"):
        cli("export", name)
    with Path("a.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [complex(float(r["h_real"]), float(r["h_imag"])) for r in rows] == list(calibration.h)
    assert (rows[17]["row"], rows[17]["column"], rows[17]["origin"]) == ("1", "1", "SIMULATED")
    for arrays in (np.load("a.npz", allow_pickle=False), loadmat("a.mat", squeeze_me=True)):
        assert np.array_equal(arrays["h"], calibration.h)
        assert arrays["patterns"].shape == (calibration.readings, 256)
    assert ".npz" in cli("export", "a.xlsx", status=2).stderr


def test_runs_lists_state_and_gain():
    write_rig("rig.toml", surface=SMALL)
    for name in ("done", "half", "bad"):
        cli("calibrate", "--out", f"runs/{name}")
    gain = cli_json("beamform", "runs/done")["gain_db"]
    Path("runs/half/complete.json").unlink()
    Path("runs/bad/run.json").write_text("[")
    listed = {Path(run["run"]).name: run for run in cli_json("runs")["runs"]}
    assert [run["state"] for run in listed.values()] == ["unreadable", "complete", "incomplete"]
    assert listed["done"]["gain_db"] == gain
    assert f"{gain:+.2f} dB" in cli("runs").stdout
    assert "is newer than runs/done, but incomplete" in cli("beamform").stderr


@pytest.mark.parametrize("readings", ["complex", "power"])
@pytest.mark.slow
def test_track_follows_a_room_that_changed(readings):
    def rig(seed):
        room = {"model": "rayleigh", "power_dbm": 0, "seed": seed, "coherence": 4000}
        return write_rig("rig.toml", surface=SMALL, receiver={"readings": readings}, room=room)

    rig(0)
    cli("calibrate")
    rig(1)
    result = cli_json("track", "--duration", "1 s")
    assert result["searches"] >= 1
    assert result["seconds"] >= 1


@pytest.mark.parametrize(
    ("role", "driver"),
    [(role, name) for role in ROLES for name in driver_names(role)],
)
def test_init_writes_a_rig_that_loads_with_every_default_uncommented(role, driver):
    chosen = {"receiver": "power-sensor"} if role == "source" else {}
    chosen |= {"surface": "sim", "receiver": "sim"} if driver == "sim" else {}
    chosen[role] = driver
    result = cli("init", *(f"--{key}={name}" for key, name in chosen.items()))
    assert not result.stderr
    commented, text = load_rig("rig.toml").resolved(), Path("rig.toml").read_text(encoding="utf-8")
    lines = [line for line in text.splitlines()[2:] if "= ..." not in line]
    Path("all.toml").write_text("\n".join(s.removeprefix("# ") for s in lines), encoding="utf-8")
    assert load_rig("all.toml").resolved() == commented
    assert "exists" in cli("init", status=2).stderr


def test_help_imports_nothing_heavy():
    code = "import sys, irshw.cli; print(*{'numpy', 'pydantic', 'rich'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_shell_completion():
    variables = {"_IRSHW_COMPLETE": "complete_bash", "COMP_WORDS": "irshw cal", "COMP_CWORD": "1"}
    command = [sys.executable, "-m", "irshw"]
    assert subprocess.check_output(command, env=variables, text=True).split() == ["calibrate"]
