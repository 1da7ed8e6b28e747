"""A command that irshw suggests works as it is printed."""

import shlex
from pathlib import Path

import pytest
from support import ROOT, cli, cli_json, interrupt_at, write_rig

import irshw

SMALL = {"rows": 3, "columns": 4}


def follow(text, lead="Next: irshw "):
    return cli_json(*shlex.split(text.split(lead)[1].splitlines()[0]))


def stopped(rig, out):
    with irshw.open_rig(rig) as opened, pytest.raises(KeyboardInterrupt):
        irshw.calibrate(opened, out=out, progress=interrupt_at(5))


@pytest.mark.parametrize("out", ["run", "my run", "-run"])
def test_after_a_resume(out):
    stopped(write_rig("my rig.toml", surface=SMALL), out)
    assert len(follow(cli("calibrate", "--resume", out).stdout)["states"]) == 12


def test_after_fitting_a_sweep_from_another_rig():
    write_rig("other.toml", surface=SMALL)
    Path("list.txt").write_text("\n".join(f"0x{n * 2741 % 4093:03X}" for n in range(60)))
    cli("sweep", "list.txt", "--rig", "other.toml", "--out", "swept")
    assert len(follow(cli("fit", "swept").stdout)["states"]) == 12


def test_after_init_where_the_environment_names_another_rig(monkeypatch):
    monkeypatch.setenv("IRSHW_RIG", "sim-2bit")
    assert "irshw doctor --rig rig.toml" in cli("init", "--surface=sim", "--receiver=sim").stdout


def test_a_run_begun_from_python_is_sent_back_there():
    rig = {"frequency": 5e9, "surface": {"driver": "sim"} | SMALL, "receiver": {"driver": "sim"}}
    stopped(rig, "run")
    assert "irshw.resume(rig, 'run')" in cli("calibrate", "--resume", "run", status=2).stderr


def test_where_no_bench_is_at_hand_the_pattern_is_only_shown():
    cases = ROOT / "tests" / "fixtures" / "cases"
    log = cli("fit", cases / "good_power.csv", "--rig", cases / "rig8.toml")
    rig = {"frequency": 5e9, "surface": {"driver": "sim"} | SMALL, "receiver": {"driver": "sim"}}
    with irshw.open_rig(rig) as opened:
        irshw.calibrate(opened, out="run")
    for fitted in (log, cli("fit", "run")):
        assert follow(fitted.stdout)["measured_db"] is None
