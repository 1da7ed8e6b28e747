"""`--rig bench.py`: every command takes it, and nothing but the user makes it run."""

from pathlib import Path

import pytest
from support import cli, cli_json, interrupt_at

import irshw
from irshw.doctor import probes

BENCH = """
import numpy as np
with open("ran", "a") as marks:
    marks.write("x")
print("connected")
rng, signs = np.random.default_rng(1), np.ones(16)
h = np.exp(2j * np.pi * rng.random(16))

def show(states):
    signs[:] = 1 - 2 * states

def read():
    print("reading")
    return complex(5 + signs @ h + 0.01 * rng.standard_normal())

rig = {
    "frequency": "5.53 GHz",
    "surface": {"driver": show, "rows": 4, "columns": 4},
    "receiver": {"driver": read, "readings": "complex"},
}
if __name__ == "__main__":
    raise SystemExit("only for python bench.py")
"""
RIG = ("--rig", "bench.py")


@pytest.fixture(autouse=True)
def _bench(monkeypatch):
    Path("bench.py").write_text(BENCH)
    monkeypatch.syspath_prepend("restored after the test")
    monkeypatch.setattr(probes, "SHORT_WAIT", 0)
    monkeypatch.setattr(probes, "LONG_WAIT", 0.01)


def times_run():
    return len(Path("ran").read_text())


def stopped(job, *arguments):
    with irshw.open_rig("bench.py") as rig, pytest.raises(KeyboardInterrupt):
        job(rig, *arguments, out="run", progress=interrupt_at(3))


def test_every_command_runs_it_once_and_its_prints_stay_out_of_the_json():
    commands = [
        ["doctor"],
        ["calibrate", "--out", "run"],
        ["beamform", "run"],
        ["track", "run", "--duration", 0.01],
        ["set", "checker"],
        ["steer", "--codebook", "-30:30:30"],
        ["sweep", "codebook.csv"],
    ]
    results = {command[0]: cli_json(*command, *RIG) for command in commands}
    assert results["doctor"]["ready"]
    assert results["beamform"]["measured_db"] == pytest.approx(
        results["beamform"]["predicted_db"], abs=0.05
    )
    cli("export", "run", "log.csv", "--readings")
    assert not cli_json("fit", "log.csv", *RIG)["simulated"]
    assert "has no emulator" in cli("emulate", *RIG, status=2).stderr
    assert times_run() == len(commands) + 2


@pytest.mark.parametrize(
    ("command", "job", "arguments"),
    [("calibrate", "calibrate", ()), ("sweep", "sweep", ([[0] * 16] * 9,))],
)
def test_resuming_needs_it_named(command, job, arguments):
    stopped(getattr(irshw, job), *arguments)
    refusal = cli(command, "--resume", "run", status=2).stderr
    assert f"add --rig {Path('bench.py').absolute()}" in refusal
    assert times_run() == 1
    assert cli_json(command, "--resume", "run", *RIG)["readings"] >= 9


def test_advice_names_it():
    stopped(irshw.calibrate)
    assert "--resume run --rig " in cli("beamform", "run", status=2).stderr
    assert "beamform run --rig bench.py" in cli("calibrate", "--resume", "run", *RIG).stdout


def test_the_environment_names_it_too(monkeypatch):
    stopped(irshw.calibrate)
    monkeypatch.setenv("IRSHW_RIG", "other.py")
    cli("calibrate", "--resume", "run", status=2)
    monkeypatch.setenv("IRSHW_RIG", "bench.py")
    cli("calibrate", "--resume", "run")
    assert times_run() == 2


@pytest.mark.usefixtures("blank_images")
def test_a_stored_run_never_makes_it_run():
    cli("calibrate", *RIG, "--out", "run")
    assert "bench.py" in irshw.load("run").metadata.rig_name
    for command in (["report", "run"], ["fit", "run"], ["beamform", "run", "--dry-run"], ["runs"]):
        cli(*command)
    assert times_run() == 1


def test_two_processes_do_not_share_it():
    with irshw.open_rig("bench.py"):
        assert "bench.py is in use" in cli("set", "checker", *RIG, status=1).stderr


def test_it_imports_its_neighbours_and_is_read_anew():
    Path("lab").mkdir()
    Path("lab/our_own_bench.py").write_text(BENCH)
    for gigahertz in (3, 4):
        text = f"from our_own_bench import rig\nrig['frequency'] = {gigahertz}e9"
        Path("lab/b.py").write_text(text, encoding="utf-16")
        with irshw.open_rig("lab/b.py") as rig:
            assert rig.frequency == gigahertz * 1e9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nimport no_such_library", "bench.py, line 2: ModuleNotFoundError"),
        ("rig = {\n", "SyntaxError: '{' was never closed (bench.py, line 1)"),
        ("raise SystemExit(0)", "__main__"),
        ("bench = {}", "no dict called `rig`"),
        ("rig = {'frequency': 5e9}", "bench.py: receiver: missing"),
    ],
)
def test_a_faulty_file_is_named(text, message):
    Path("bench.py").write_text(text)
    assert message in cli("calibrate", *RIG, status=2).stderr
