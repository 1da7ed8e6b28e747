import pytest
from support import (
    BOARD,
    EVERY_RECEIVER,
    PLUTO,
    RECEIVERS,
    cli,
    cli_json,
    emulated,
    needs_libiio,
)

from irshw.doctor import probes


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(probes, "SHORT_WAIT", 0.01)
    monkeypatch.setattr(probes, "LONG_WAIT", 0.15)


def troubles(bench, status):
    result = cli_json("doctor", "--rig", bench.path, status=status)
    found = [finding for finding in result["findings"] if finding["verdict"] != "ok"]
    assert all(finding["fix"] for finding in found)
    return " | ".join(f"{finding['text']} {finding['fix']}" for finding in found)


@pytest.mark.parametrize("receiver", EVERY_RECEIVER)
def test_a_sound_bench_passes(tmp_path, receiver):
    with emulated(tmp_path, **RECEIVERS[receiver]) as bench:
        result = cli("doctor", "--rig", bench.path).stdout
    for word in ("Open Source RIS", "ms to set a pattern", "noise", "readings and", "pyserial"):
        assert word in result
    assert "FAIL" not in result


@pytest.mark.parametrize("receiver", EVERY_RECEIVER)
def test_no_signal(tmp_path, receiver):
    with emulated(tmp_path, **RECEIVERS[receiver]) as bench:
        bench.room.h0, bench.room.h = 0, 0 * bench.room.h
        assert troubles(bench, 1).split(" | ")[-1].startswith("no signal")


@needs_libiio
def test_clipping(tmp_path):
    with emulated(tmp_path, receiver=PLUTO | {"gain_db": 62, "power_dbm": 0}) as bench:
        assert "clipping" in troubles(bench, 1)


@pytest.mark.parametrize("receiver", EVERY_RECEIVER)
def test_a_surface_with_no_effect(tmp_path, receiver):
    room = {"dead": list(range(256)), "gain_drift_db": 0.001}
    with emulated(tmp_path, **RECEIVERS[receiver], room=room) as bench:
        assert "the surface has no effect" in troubles(bench, 1)


def test_stale_readings(tmp_path):
    with emulated(tmp_path) as bench:
        bench.receiver.stale = True
        assert "stale readings" in troubles(bench, 1)


def test_slow_settling_and_its_fix(tmp_path):
    with emulated(tmp_path, room={"settle": "80 ms"}) as bench:
        found = troubles(bench, 1)
    assert "slow settling" in found
    assert "stale" not in found
    surface = BOARD | {"settle": found.split('settle = "')[1].split('"')[0]}
    with emulated(tmp_path, surface=surface, room={"settle": "80 ms"}) as bench:
        assert "settling" not in troubles(bench, 0)


@pytest.mark.parametrize(("degrees", "status"), [(0.5, 0), (5, 1)])
def test_drifting_phase(tmp_path, degrees, status):
    with emulated(tmp_path, room={"phase_drift": degrees}) as bench:
        assert "drifting phase" in troubles(bench, status)


def test_serial_latency(tmp_path):
    with emulated(tmp_path) as bench:
        bench.surfaces[0].wire.latency = 0.016
        assert "latency timer" in troubles(bench, 0)


def test_devices_that_do_not_open_are_a_finding(tmp_path):
    with emulated(tmp_path) as bench:
        pass
    found = troubles(bench, 1)
    assert "surface (opensource-ris" in found
    assert "receiver (vna" in found
