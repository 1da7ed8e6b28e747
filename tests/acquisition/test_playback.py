"""Playback through the real drivers and the emulators."""

from contextlib import contextmanager

import campaign
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import (
    BAND,
    BOARD,
    GENERATOR,
    GRBL,
    PLAYBACK,
    PLAYER,
    RECEIVERS,
    USRP,
    VNA,
    emulated,
    interrupt_at,
    needs_libiio,
    needs_soapy,
    with_keys,
    with_marks,
)

import irshw
from irshw.config.rigfile import load_rig
from irshw.errors import DeviceError, InputError
from irshw.store.run import Run

pytestmark = pytest.mark.filterwarnings("ignore:.*may not delete its file")
PATTERNS = np.random.default_rng(0).integers(2, size=(40, 30))


@contextmanager
def playing(folder, name="played-vna", surface=None, room=None, **tables):
    tables = PLAYBACK[name] | tables
    tables["surface"] = tables["surface"] | (surface or {})
    with (
        emulated(folder, **tables, room=campaign.ROOM | (room or {})) as bench,
        irshw.open_rig(bench.path) as rig,
    ):
        yield bench, rig


def assert_true(values, room, patterns=PATTERNS):
    """But for one factor, to within a third of what one element changes."""
    truth = np.array([room.response(pattern) for pattern in patterns])
    errors = values / np.vdot(truth, values) * np.vdot(truth, truth) - truth
    assert np.abs(errors).max() < 0.6 * np.sqrt(np.mean(np.abs(room.h) ** 2))


@pytest.mark.parametrize(
    "name",
    [
        "played-vna",
        *(
            pytest.param(name, marks=[pytest.mark.slow, *with_marks(name).marks])
            for name in list(PLAYBACK)[1:]
        ),
    ],
)
def test_played_and_single_readings_share_one_scale(tmp_path, name):
    with playing(tmp_path, name) as (bench, rig):
        values = np.append(rig.measure(PATTERNS[:35]), rig.measure(PATTERNS[35:]))
        assert rig.kind == "complex" and bench.room.schedule.count > 22
        assert bench.room.states.tolist() == rig.hardware.shown.tolist() == PATTERNS[-1].tolist()
    assert_true(values, bench.room)


@pytest.mark.slow
@needs_soapy
@pytest.mark.parametrize("module", ["lime", "bladerf"])
def test_every_kind_of_stream_can_be_cut(tmp_path, module):
    receiver = USRP | {"device": f"driver={module},serial=0"}
    with playing(tmp_path, receiver=receiver, source=GENERATOR) as (bench, rig):
        assert_true(rig.measure(PATTERNS), bench.room)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fault", "kind"),
    [
        ("played-vna", "lost-pulse", "slipped playback"),
        ("played-pna", "lost-pulse", "slipped playback"),
        ("played-ena", "lost-pulse", "slipped playback"),
        ("played-vna", "stall", "short playback"),
        ("played-vna", "fade", "weak playback"),
        with_marks("played-pluto", "stall", "short playback"),
        with_marks("played-two-plutos", "fade", "weak playback"),
    ],
)
def test_a_fault_is_named_and_the_batch_is_played_again(tmp_path, name, fault, kind):
    with playing(tmp_path, name) as (bench, rig):
        before = rig.measure(PATTERNS)
        for _ in range(3):
            bench.surfaces[0].inject(fault)
            assert_true(np.append(before, rig.measure(PATTERNS)), bench.room, [*PATTERNS] * 2)
        assert rig.hardware.faults[kind] and not rig.hardware.player.has_given_up


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("played-vna", "extra-pulse"),
        with_marks("played-pluto", "dropped-samples"),
        with_marks("played-two-plutos", "dropped-samples"),
    ],
)
def test_slips_at_many_moments_give_no_wrong_reading(tmp_path, name, fault):
    # An analyser that is quick is idle for most of a dwell, and so takes most extra pulses.
    quick = {"receiver": VNA | {"bandwidth": "100 kHz"}} if "vna" in name else {}
    with playing(tmp_path, name, **quick) as (bench, rig):
        for _ in range(10):
            (bench.receiver if "samples" in fault else bench.surfaces[0]).inject(fault)
            assert_true(rig.measure(PATTERNS), bench.room)
        assert rig.hardware.faults.total() and not rig.hardware.player.has_given_up


def test_readings_that_bursts_hit_are_played_again_and_keep_their_places(tmp_path):
    with playing(tmp_path, room={"bursts": 0.02}) as (bench, rig):
        for _ in range(4):
            assert_true(rig.measure(PATTERNS), bench.room)
            assert bench.room.states.tolist() == PATTERNS[-1].tolist()
        assert rig.hardware.faults["disturbed playback"]


@pytest.mark.parametrize(
    ("tables", "spoil", "why"),
    [
        ({}, lambda bench: setattr(bench.surfaces[0], "on_play", None), "firmware has no playback"),
        ({"receiver": VNA | {"dialect": "zvl"}}, None, "knows no commands"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ({"receiver": VNA | {"dialect": "ena"}}, None, "two points in one dwell"),
                (
                    {"receiver": VNA | {"commands": {"pulsed": "TRIG:NO"}}},
                    None,
                    "refused 'TRIG:NO'",
                ),
                ({}, lambda bench: setattr(bench.receiver, "has_trigger_cable", False), "cable"),
                ({"surface": PLAYER | {"dwell": "80 us", "bits": 4}}, None, "cannot keep up"),
                ({"room": {"settle": "60 us", "noise_dbm": -150}}, None, "settle"),
            ]
        ),
    ],
)
def test_playback_that_keeps_failing_gives_way_and_says_why(tmp_path, tables, spoil, why):
    tables = PLAYBACK["played-vna"] | {"room": campaign.ROOM} | tables
    with emulated(tmp_path, **tables) as bench:
        if spoil:
            spoil(bench)
        with_keys(bench, "receiver", timeout=0.1)
        with irshw.open_rig(bench.path) as rig:
            with pytest.warns(UserWarning, match=f"one at a time.*{why}") as warned:
                values = np.append(rig.measure(PATTERNS), rig.measure(PATTERNS))
            assert len(warned) == rig.hardware.faults["playback given up"] == 1
    assert_true(values, bench.room, [*PATTERNS, *PATTERNS])


@pytest.mark.slow
@needs_libiio
def test_two_clocks_have_no_phase_to_fall_back_on(tmp_path):
    with playing(tmp_path, "played-two-plutos", {"dwell": "55 us"}) as (_, rig):
        with pytest.raises(DeviceError, match=r"no phase.*remove dwell"):
            rig.measure(PATTERNS)
        assert not irshw.diagnose(rig).ready


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("name", ["played-pluto", "played-two-plutos"])
def test_a_played_pattern_that_clips_lowers_the_gain(tmp_path, name):
    with playing(tmp_path, name, room={"direct": 0}) as (bench, rig):
        rig.measure(PATTERNS)
        (gain,) = rig.hardware.rig.receiver.device._gains
        bench.room.h = 100 * bench.room.h
        assert_true(rig.measure(PATTERNS), bench.room)
        assert rig.hardware.rig.receiver.device._gains[0] < gain


@pytest.mark.parametrize(
    "dialect", ["znb", *(pytest.param(d, marks=pytest.mark.slow) for d in ("pna", "ena"))]
)
def test_an_analyser_that_is_still_armed_is_left_as_it_was_found(tmp_path, dialect):
    tables = PLAYBACK["played-ena"] | {"receiver": VNA | {"dialect": dialect}}
    with emulated(tmp_path, **tables) as bench:
        bench.receiver.execute("SENS1:SWE:POIN 77")
        found = dict(bench.receiver.state)
        with irshw.open_rig(bench.path) as rig:
            rig.measure(PATTERNS)
            rig.hardware.rig.receiver.device.arm_playback(irshw.devices.Playback(9, 1e-3, 0))
            assert bench.receiver.state["trigger"] == "EXT"
        assert bench.receiver.state == found


@pytest.mark.slow
@pytest.mark.parametrize("bits", [1, 2])
def test_a_hadamard_calibration_is_one_play_whatever_the_wiring(tmp_path, bits):
    wiring = {"order": "columns", "serpentine": True, "invert": True}
    surface = {"rows": 12, "columns": 16, "bits": bits, "dwell": "400 us", "rotation": 90}
    with playing(tmp_path, surface=surface | {"wiring": wiring}) as (bench, rig):
        calibration = irshw.calibrate(rig, out="run")
        assert bench.room.schedule.count > calibration.readings - 8 - 12
    campaign.check_readings("run", bench.room)
    assert bench.room.loss_db(calibration.model.best()) < 0.01


@pytest.mark.slow
def test_a_run_that_began_without_playback_resumes_with_its_own_patterns(tmp_path):
    plain = {key: value for key, value in PLAYER.items() if key != "dwell"}
    with emulated(tmp_path, surface=plain, room=campaign.ROOM) as bench:
        with irshw.open_rig(bench.path) as rig, pytest.raises(KeyboardInterrupt):
            irshw.calibrate(rig, budget=56, out="run", progress=interrupt_at(20))
        with irshw.open_rig(with_keys(bench, "surface", dwell="200 us")) as rig:
            assert bench.room.loss_db(irshw.resume(rig, "run").model.best()) < 0.01


@pytest.mark.slow
def test_a_sweep_is_played_at_each_angle(tmp_path):
    shifts = sliding_window_view(np.random.default_rng(0).integers(2, size=89), 30)
    with playing(tmp_path, positioner=GRBL) as (bench, rig):
        irshw.sweep(rig, shifts, angles=[0, 20], out="run")
        assert bench.room.schedule and Run("run").complete
    campaign.check_readings("run", bench.room)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dwell", "room", "verdict", "words"),
    [
        ("650 us", {}, "ok", 'dwell = "65 us" would do'),
        ("65 us", {"noise_dbm": -92}, "warn", "rather weak"),
        ("160 us", {"settle": "80 us"}, "warn", 'dwell = "320 us" and settle = "106 us"'),
    ],
)
def test_doctor_advises_the_dwell(tmp_path, dwell, room, verdict, words):
    with playing(tmp_path, surface={"dwell": dwell}, room=room) as (_, rig):
        (finding,) = (each for each in irshw.diagnose(rig).findings if each.check == "playback")
    assert finding.verdict == verdict and words in finding.text + finding.fix


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"surface": BOARD | {"dwell": "1 ms"}}, "opensource-ris driver cannot play"),
        (RECEIVERS["power-sensor"], "power-sensor driver cannot follow"),
        ({"band": BAND}, "no band"),
        ({"receiver": VNA | {"parameters": ["S21", "S31"]}}, "one receiver"),
        ({"surface": PLAYER | {"tiles": [{"port": "a"}, {"port": "b"}]}}, "one board"),
        ({"surface": PLAYER | {"settle": "1 ms"}}, "not longer than settle"),
        ({"surface": PLAYER | {"dwell": 200}}, "surface.dwell"),
        ({"surface": {"driver": "sim", "dwell": 1e-3}, "receiver": {"driver": "sim"}}, "emulate"),
    ],
)
def test_a_rig_that_cannot_play_is_refused(tables, why):
    with pytest.raises(InputError, match=why):
        load_rig({"frequency": 5.53e9, **PLAYBACK["played-vna"]} | tables)
