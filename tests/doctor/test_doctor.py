import inspect
import re

import numpy as np
import pytest
from support import (
    BOARD,
    CHANNELS,
    COARSE_METERS,
    EVERY_RECEIVER,
    GRBL,
    PLUTO,
    RECEIVERS,
    cli,
    cli_json,
    emulated,
    needs_libiio,
    slow,
    true_room,
    with_keys,
    write_rig,
)

import irshw
from irshw.doctor import probes


@pytest.fixture(autouse=True)
def _impatient(monkeypatch, request, quick_doctor):
    if "tmp_path" in inspect.signature(request.function).parameters:  # emulators are slower
        monkeypatch.setattr(probes, "_MANY_PATTERNS", probes.FEW_PATTERNS)


@pytest.fixture
def _patient(_impatient, monkeypatch):
    monkeypatch.setattr(probes, "LONG_WAIT", 0.15)


def findings(path, status, *options):
    found = cli_json("doctor", "--rig", path, *options, status=status)["findings"]
    assert all(finding["fix"] for finding in found if finding["verdict"] != "ok")
    return found


def troubles(path, status, *options):
    found = [finding for finding in findings(path, status, *options) if finding["verdict"] != "ok"]
    return " | ".join(f"{finding['text']} {finding['fix']}" for finding in found)


def said(path, status, check):
    return " | ".join(
        f"{f['text']} {f['fix']}" for f in findings(path, status) if f["check"] == check
    )


def simulated(readings="complex", **room):
    return write_rig("rig.toml", receiver={"readings": readings}, room=room)


@pytest.mark.parametrize("receiver", [*EVERY_RECEIVER, "vna-band", "stepped-band"])
@pytest.mark.slow
def test_a_sound_bench_passes(tmp_path, receiver):
    with emulated(tmp_path, **(RECEIVERS | CHANNELS)[receiver]) as bench:
        result = cli("doctor", "--rig", bench.path).stdout
    for word in ("Open Source RIS", "ms to set a pattern", "noise", "readings and", "pyserial"):
        assert word in result
    assert not re.search("FAIL|WARN +(?!round trip)", result)  # a busy computer has latency
    assert bool(re.search(r"\blibiio = 0\.\d+", result)) == ("pluto" in receiver)


@pytest.mark.parametrize("receiver", EVERY_RECEIVER)
@pytest.mark.slow
def test_no_signal(tmp_path, receiver):
    with emulated(tmp_path, **RECEIVERS[receiver]) as bench:
        bench.room.h0, bench.room.h = 0, 0 * bench.room.h
        found = troubles(bench.path, 1)
    assert found.split(" | ")[-1].startswith("There is no signal")
    assert ("too weak to align" in found) == (receiver == "pluto")


@needs_libiio
def test_clipping(tmp_path):
    with emulated(tmp_path, receiver=PLUTO | {"gain_db": 62, "power_dbm": 0}) as bench:
        assert "clipping" in troubles(bench.path, 1)


@pytest.mark.slow
@pytest.mark.parametrize("receiver", [r for r in EVERY_RECEIVER if "soapy" not in r.values[0]])
def test_a_surface_with_no_effect(tmp_path, receiver):
    room = {"dead": list(range(256)), "gain_drift_db": 0.001}
    with emulated(tmp_path, **RECEIVERS[receiver], room=room) as bench:
        assert "the surface has no effect" in troubles(bench.path, 1)


@pytest.mark.slow
def test_the_receiver_at_fault_is_named(tmp_path):
    with emulated(tmp_path, **CHANNELS["two-vnas"]) as bench:
        bench.receivers[1].stale = True
        found = troubles(bench.path, 1)
    assert "door: The receiver gives stale readings" in found
    assert "desk" not in found


@pytest.mark.slow
@pytest.mark.parametrize(("readings", "noise"), [("complex", -55), ("power", -61)])
def test_a_weak_signal_is_given_the_readings_that_would_do(readings, noise):
    rig = simulated(readings, noise_dbm=noise)
    found = troubles(rig, 0, "--budget", 400)
    assert "too weak for 400 readings" in found
    needed = int(re.search(r"budget of (\d+)", found)[1])
    assert 1000 < needed < 5000
    assert "too weak" not in troubles(rig, 0, "--budget", needed)
    cli("calibrate", "--rig", rig, "--budget", needed)
    assert true_room(rig).loss_db(cli_json("beamform", "--dry-run")["states"]) < 1


def test_a_signal_too_weak_to_judge_is_not_blamed_on_the_surface():
    found = troubles(simulated(noise_dbm=-24, direct=1500), 1)
    assert "too weak to show whether" in found
    assert "no effect" not in found


@pytest.mark.parametrize(("direct", "warns"), [(0, False), (100, True)])
def test_phase_jitter_counts_by_the_level(direct, warns):
    found = troubles(simulated(phase_jitter=10, direct=direct), 0)
    assert bool(found) == warns
    if warns:
        assert float(re.search(r"jitters by (\S+)°", found)[1]) == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("readings", ["complex", "power"])
@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
def test_bursts_are_named_and_spoil_no_other_finding(readings, seed):
    found = findings(simulated(readings, bursts=0.05, seed=seed), 0)
    assert [f["check"] for f in found if f["verdict"] != "ok"] == ["outliers"]
    noise = re.search(r"noise is (\S+) dBm", " ".join(f["text"] for f in found))[1]
    assert float(noise) == pytest.approx(-110, abs=1.5)


@pytest.mark.parametrize("step", [0.5, 1, 2])
def test_rounded_readings_are_given_their_step_and_no_noise(step):
    found = said(simulated("power", rounding_db=step), 0, "signal")
    assert f"steps of {step:g} dB" in found
    assert "noise" not in found


@pytest.mark.slow
@pytest.mark.parametrize("meter", COARSE_METERS)
def test_a_meters_lag_is_measured_and_its_fix_works(tmp_path, meter):
    with emulated(tmp_path, **COARSE_METERS[meter]) as bench:
        bench.receiver.lag = 0.048
        found = findings(with_keys(bench, "receiver", lag="1 ms"), 1)
        assert "steps of 1 dB" in " ".join(f["text"] for f in found)
        (lag,) = (f for f in found if f["verdict"] == "fail")
        fixed = re.search(r'lag = "(\d+) ms"', lag["fix"])[1]
        assert 10 < int(fixed) <= 5 * 48  # a busy computer can only bound it loosely
        assert "lag is" in said(with_keys(bench, "receiver", lag=f"{fixed} ms"), 0, "lag")


@pytest.mark.parametrize(("stalled", "words"), [(False, "followed"), (True, "did not change")])
@pytest.mark.slow
def test_a_turntable_must_change_the_readings(tmp_path, stalled, words):
    with emulated(tmp_path, positioner=GRBL) as bench:
        bench.positioner.stalled = stalled
        assert words in said(bench.path, 0, "positioner")
        assert bench.room.angle == pytest.approx(0, abs=1e-6)


def test_stale_readings(tmp_path):
    with emulated(tmp_path) as bench:
        bench.receiver.stale = True
        assert "stale readings" in troubles(bench.path, 1)


@pytest.mark.slow
@pytest.mark.usefixtures("_patient")
def test_slow_settling_and_its_fix(tmp_path):
    with emulated(tmp_path, room={"settle": "60 ms"}) as bench:
        found = troubles(bench.path, 1)
    assert "slow settling" in found
    assert "stale" not in found
    surface = BOARD | {"settle": found.split('settle = "')[1].split('"')[0]}
    with emulated(tmp_path, surface=surface, room={"settle": "60 ms"}) as bench:
        assert "settling" not in troubles(bench.path, 0)


@pytest.mark.parametrize("degrees", [0.5, 25])
def test_drifting_phase(degrees):
    assert "drifting phase" in troubles(simulated(phase_drift=degrees), 0)


@pytest.mark.parametrize(
    ("readings", "room", "check", "verdict", "words"),
    [
        ("complex", {"late": 1}, "freshness", "fail", "one pattern late"),
        ("power", {"late": 3}, "freshness", "fail", "3 patterns late"),
        ("power", {"smoothing": {"of": "power"}}, "freshness", "fail", "smoothed"),
        ("complex", {"sign_flips": 0.5}, "phase", "warn", "unstable"),
        ("complex", {"phase_jitter": 60}, "phase", "warn", "unstable"),
        ("power", {"overload": {"level_db": -18, "sharpness": 4}}, "overload", "warn", "Lower"),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_misleading_receiver_is_the_only_finding(readings, room, check, verdict, words):
    found = findings(simulated(readings, **room), int(verdict == "fail"))
    (trouble,) = (finding for finding in found if finding["verdict"] != "ok")
    assert (trouble["check"], trouble["verdict"]) == (check, verdict)
    assert words in trouble["text"] + trouble["fix"]
    assert "budget" not in trouble["fix"]


@pytest.mark.parametrize("readings", ["complex", "power"])
def test_coupling_is_not_blamed_on_the_receiver(readings):
    surface, room = {"rows": 8, "columns": 8}, {"dipoles": True}
    rig = write_rig("rig.toml", surface=surface, receiver={"readings": readings}, room=room)
    assert not troubles(rig, 0)


def test_a_complex_receiver_beside_one_of_powers_is_judged_by_its_powers():
    receivers = [{"name": kind, "driver": "sim", "readings": kind} for kind in ("complex", "power")]
    assert not troubles(write_rig("rig.toml", receiver=receivers, room={"sign_flips": 0.5}), 0)


@pytest.mark.parametrize("declared", ["amplitude", "power", "dB"])
def test_amplitudes_in_another_unit(declared):
    rng, signs = np.random.default_rng(0), np.ones(36)
    h = rng.standard_normal((36, 2)) @ [1, 1j] / 10

    def write(states):
        signs[:] = 1 - 2 * states

    def read():
        return abs(0.5 + signs @ h + rng.standard_normal(2) @ [1, 1j] / 300)

    surface = {"driver": write, "rows": 6, "columns": 6}
    receiver = {"driver": read, "readings": declared}
    found = irshw.diagnose({"frequency": 5e9, "surface": surface, "receiver": receiver}).findings
    assert [f.check for f in found if f.verdict != "ok"] == ["unit"] * (declared != "amplitude")


@pytest.mark.slow
def test_serial_latency(tmp_path):
    with emulated(tmp_path) as bench:
        bench.surfaces[0].wire.latency = 0.016
        assert "latency timer" in troubles(bench.path, 0)


def test_devices_that_do_not_open_are_a_finding(tmp_path):
    with emulated(tmp_path) as bench:
        pass
    found = troubles(bench.path, 1)
    assert "surface (opensource-ris" in found
    assert "receiver (vna" in found


@needs_libiio
def test_libiios_version_is_given_when_the_pluto_does_not_open(tmp_path):
    with emulated(tmp_path, receiver=PLUTO) as bench:
        pass
    assert "libiio = 0." in said(bench.path, 1, "identity")
