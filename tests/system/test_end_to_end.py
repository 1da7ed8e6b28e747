"""The real commands, in processes of their own, through real client libraries."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import (
    BOARD,
    EVERY_RECEIVER,
    RECEIVERS,
    cli,
    cli_json,
    emulated,
    needs_libiio,
    slow,
    spawn,
    wait_until,
    with_marks,
    write_rig,
)

from irshw.store.run import Run

SMALL_BOARD = {"driver": "irshw", "port": "emulated", "rows": 4, "columns": 6, "bits": 1}
QUIET = {"noise_dbm": -135}


def measured(bench):
    """The VNA's sweeps, less the one with which the driver tries its commands on opening."""
    return bench.room.readings - 1


def finish(process, status=0):
    out, err = process.communicate(timeout=120)
    assert process.returncode == status, err
    return out, err


def stored(count):
    path = Path("run/readings.jsonl")
    return lambda: path.exists() and path.read_bytes().count(b"\n") >= count


@needs_libiio
@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "method"), [("5.3 GHz", "auto"), ("5.53 GHz", "on-off")])
def test_board_and_pluto_end_at_the_true_optimum(tmp_path, frequency, method):
    with emulated(tmp_path, frequency=frequency, **RECEIVERS["pluto"], room=QUIET) as bench:
        _, chatter = finish(spawn("calibrate", "--rig", bench.path, "--method", method))
        out, _ = finish(spawn("beamform", "--rig", bench.path, "--json"))
        assert not bench.receiver.transmitting
    beam = json.loads(out)
    assert chatter == ""
    assert bench.room.states.tolist() == beam["states"]
    assert bench.room.loss_db(bench.room.states) < 0.1
    assert beam["measured_db"] == pytest.approx(beam["predicted_db"], abs=0.3)


@pytest.mark.parametrize("receiver", EVERY_RECEIVER)
@pytest.mark.slow
def test_every_receiver_beamforms_at_default_settings(tmp_path, receiver):
    with emulated(tmp_path, surface=SMALL_BOARD, **RECEIVERS[receiver]) as bench:
        cli("calibrate", "--rig", bench.path)
        beam = cli_json("beamform", "--rig", bench.path)
    assert bench.room.loss_db(bench.room.states) < 0.2
    assert beam["warnings"] == []


@pytest.mark.slow
def test_emulate_serves_until_it_is_stopped():
    cli("init", "--receiver", "vna")
    server = spawn("emulate")
    try:
        wait_until(Path("emulated.toml").exists)
        assert "SIMULATED" in cli("calibrate", "--rig", "emulated.toml").stdout
    finally:
        server.terminate()
    assert "--rig emulated.toml" in finish(server)[0]
    assert "2 devices failed" in cli("calibrate", "--rig", "emulated.toml", status=1).stderr
    assert "not from `irshw emulate`" in cli("emulate", "--out", "rig.toml", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("receiver", "method"),
    [
        with_marks("vna", "on-off"),
        with_marks("pluto", "hadamard"),
        with_marks("spectrum-analyzer", "adaptive"),
    ],
)
def test_sigkill_twice_then_resume(tmp_path, receiver, method):
    surface = BOARD | {"settle": "2 ms"}
    with emulated(tmp_path, surface=surface, **RECEIVERS[receiver], room=QUIET) as bench:
        start = ["--rig", bench.path, "--method", method, "--budget", 600, "--out", "run"]
        for arguments, count in [(start, 60), (["--resume", "run"], 170)]:
            process = spawn("calibrate", *arguments)
            wait_until(stored(count))
            process.kill()
            process.communicate()
        assert "--resume run" in cli("beamform", "run", "--rig", bench.path, status=2).stderr
        assert cli_json("calibrate", "--resume", "run")["readings"] <= 600
        cli("beamform", "run", "--rig", bench.path)
        assert not (bench.source or bench.receiver).transmitting
    assert bench.room.loss_db(bench.room.states) < 0.1


def test_sigkill_loses_at_most_the_reading_in_flight(tmp_path):
    with emulated(tmp_path, surface=BOARD | {"settle": "2 ms"}) as bench:
        process = spawn("calibrate", "--rig", bench.path, "--out", "run")
        wait_until(lambda: bench.room.readings > 50)
        process.kill()
        process.communicate()
    assert 0 <= measured(bench) - Run("run").count() <= 1


@pytest.mark.parametrize("number", [signal.SIGINT, *slow(signal.SIGTERM)])
def test_a_signal_keeps_every_reading_and_switches_rf_off(tmp_path, number):
    with emulated(tmp_path, surface=BOARD | {"settle": "20 ms"}) as bench:
        process = spawn("calibrate", "--rig", bench.path, "--out", "run")
        wait_until(stored(5))
        assert bench.receiver.transmitting
        for rival in (["set", "checker", "--rig", bench.path], ["calibrate", "--out", "run"]):
            assert f"in use by process {process.pid}" in cli(*rival, status=1).stderr
        assert cli_json("runs", ".")["runs"][0]["state"] == "running"
        process.send_signal(number)
        assert "irshw calibrate --resume run" in finish(process, 130)[1]
        assert not bench.receiver.transmitting
    assert Run("run").count() == measured(bench)


def test_ctrl_c_ends_tracking_with_the_beam_up(tmp_path):
    with emulated(tmp_path, surface=SMALL_BOARD, room=QUIET) as bench:
        cli("calibrate", "--rig", bench.path)
        start, process = bench.room.readings, spawn("track", "--rig", bench.path, "--json")
        wait_until(lambda: bench.room.readings > start + 100)
        process.send_signal(signal.SIGINT)
        result = json.loads(finish(process, 130)[0])
    assert result["states"] == bench.room.states.tolist()
    assert bench.room.loss_db(bench.room.states) < 0.1


def test_a_full_disk_stops_the_run_and_rf_and_loses_nothing(tmp_path):
    def small_disk():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    with emulated(tmp_path) as bench:
        process = spawn("calibrate", "--rig", bench.path, "--out", "run", preexec_fn=small_disk)
        message = finish(process, 1)[1]
        assert "cannot write run/readings.jsonl" in message
        assert "--resume run" in message
        assert not bench.receiver.transmitting
        assert Run("run").count() == measured(bench) - 1
        cli("calibrate", "--resume", "run")


def test_set_switches_no_rf_on(tmp_path):
    with emulated(tmp_path) as bench:
        bench.receiver.stop()
        cli("set", "0x8" + "0" * 63, "--rig", bench.path)
        bench.receiver.start()
    assert np.flatnonzero(bench.room.states).tolist() == [0]


@pytest.mark.slow
def test_windows_and_a_machine_without_libiio():
    """Our own modules may not import what such a machine lacks."""
    code = """if True:
        import builtins, sys
        lacking, plain = {"fcntl", "termios", "pty", "tty", "resource", "pwd", "grp"}, __import__
        def guarded(name, globals=None, *rest, **named):
            ours = (globals or {}).get("__name__", "").startswith("irshw")
            assert not (ours and name in lacking), name
            return plain(name, globals, *rest, **named)
        builtins.__import__ = guarded
        sys.modules["iio"] = sys.modules["adi"] = None
        import irshw, irshw.config.registry as registry
        for role in registry.ROLES:
            for name in registry.driver_names(role):
                registry.load_driver(role, name)
        with irshw.open_rig("rig.toml") as rig:
            print(irshw.beamform(rig, irshw.calibrate(rig)).gain_db)
    """
    write_rig("rig.toml")
    assert float(subprocess.check_output([sys.executable, "-c", code])) > 5
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "##" in finish(spawn("beamform", env=narrow))[0]
