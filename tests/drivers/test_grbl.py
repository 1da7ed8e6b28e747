import signal
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import serial
from support import GRBL, cli, cli_json, emulated, interrupt_at, spawn, wait_until, with_keys

import irshw
from irshw.store.run import Run

pytestmark = pytest.mark.filterwarnings("ignore:The turntable's controller has restarted")

PATTERNS = np.random.default_rng(0).integers(2, size=(4, 256))
SLOW = {"speed": 0.2}
"""40° a second on the emulator."""


def table(tmp_path, **keys):
    return emulated(tmp_path, positioner=GRBL | keys, room={"noise_dbm": -150})


def press(bench, button):
    """As a pendant on the controller would."""
    bench.positioner.wire.after(0, lambda: bench.positioner.receive(button))


def once(condition, action):
    threading.Thread(target=lambda: (wait_until(condition), action()), daemon=True).start()


@pytest.mark.parametrize(
    ("keys", "eeprom"), [({}, {}), ({"axis": "Z"}, {10: 0, 102: 4}), ({"home": -95}, {})]
)
def test_a_move_ends_at_its_angle(tmp_path, keys, eeprom):
    with table(tmp_path, **keys) as bench:
        bench.positioner.eeprom |= eeprom
        bench.room.angle = 33 if "home" in keys else 0
        with irshw.open_rig(bench.path) as rig:
            for angle in (12.3, -60, -60, 0):
                rig.hardware.turn(angle)
                assert bench.room.angle == pytest.approx(angle, abs=0.125)


def test_the_position_outlasts_the_program_and_a_fresh_zero_is_announced(tmp_path, recwarn):
    with table(tmp_path) as bench:
        for angle in (40, -10):
            with irshw.open_rig(bench.path) as rig:
                rig.hardware.turn(angle)
            assert bench.room.angle == pytest.approx(angle)
    assert sum("takes the table to stand at 0°" in str(w.message) for w in recwarn) == 1


@pytest.mark.parametrize("keys", [SLOW, {"home": 80}])
def test_ctrl_c_stops_the_motor_and_the_next_move_is_true(tmp_path, keys):
    with table(tmp_path, **keys) as bench, irshw.open_rig(bench.path) as rig:
        bench.positioner.paced = "home" in keys  # so that the interrupt meets it homing
        once(lambda: bench.room.angle > 1, lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt) as stopped:
            rig.hardware.turn(80)
        assert not hasattr(stopped.value, "__notes__")
        wait_until(lambda: bench.positioner.state in ("Idle", "Alarm"), 1)
        assert bench.room.angle < 60
        bench.positioner.paced = False
        irshw.sweep(rig, PATTERNS, angles=[2])
        assert bench.room.angle == pytest.approx(2)


def test_a_reset_on_the_way_to_zero_is_not_taken_for_arriving(tmp_path):
    with table(tmp_path, **SLOW) as bench, irshw.open_rig(bench.path) as rig:
        rig.hardware.turn(20)
        wire = bench.positioner.wire
        once(lambda: bench.room.angle < 19, lambda: wire.after(0, bench.positioner.restart))
        with pytest.raises(irshw.DeviceError, match="no longer knows where"):
            rig.hardware.turn(0)  # no banner comes, and GRBL reports Idle at 0
        lost_at = bench.room.angle
        with pytest.raises(irshw.DeviceError, match="no longer knows where"):
            rig.hardware.turn(90)
        assert bench.room.angle == lost_at > 1


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["reboot", "unplug"])
def test_after_a_reset_a_run_goes_on_only_once_zero_is_found_again(tmp_path, fault):
    with table(tmp_path) as bench:
        with irshw.open_rig(bench.path) as rig, pytest.raises(irshw.DeviceError, match="restarted"):
            faults = [fault]

            def reset(*_):
                if faults and bench.room.angle > 29:
                    bench.positioner.inject(faults.pop())

            irshw.sweep(rig, PATTERNS, angles=[10, 30, 50], out="run", progress=reset)
        for _ in range(2):
            assert "by hand" in cli("sweep", "--resume", "run", status=1).stderr
        assert bench.room.angle == pytest.approx(30)
        bench.room.angle = 0
        with irshw.open_rig(bench.path) as rig:
            rig.hardware.turn(0)  # as doctor does
        cli("sweep", "--resume", "run")
        assert bench.room.angle == pytest.approx(50)
    assert len(irshw.load_readings("run").angles) == 12


def test_a_homing_switch_lets_a_run_resume_after_a_reset(tmp_path):
    with table(tmp_path, home=-95) as bench:
        with irshw.open_rig(bench.path) as rig, pytest.raises(KeyboardInterrupt):
            irshw.sweep(rig, PATTERNS, angles=[10, 30, 50], out="run", progress=interrupt_at(6))
        bench.positioner.inject("reboot")
        cli("sweep", "--resume", "run")
        assert bench.room.angle == pytest.approx(50)


def test_a_lost_end_of_homing_is_not_waited_for(tmp_path):
    with table(tmp_path, home=-20) as bench, irshw.open_rig(bench.path) as rig:
        bench.positioner.inject("lost-reply")
        irshw.sweep(rig, PATTERNS, angles=[15])
        assert bench.room.angle == pytest.approx(15)
        assert rig.hardware.faults == {"lost reply": 1}


@pytest.mark.parametrize(
    ("eeprom", "keys", "switch", "message"),
    [
        ({22: 1}, {}, None, "locked by an alarm"),
        ({}, {"home": 0}, None, r"\$22=1"),
        ({}, {}, 20, "hit a limit switch"),
    ],
)
def test_a_controller_that_cannot_go_on_says_why(tmp_path, eeprom, keys, switch, message):
    with table(tmp_path) as bench:
        bench.positioner.eeprom |= eeprom
        bench.positioner.switch = switch
        path = with_keys(bench, "positioner", **keys)
        with pytest.raises(irshw.DeviceError, match=message), irshw.open_rig(path) as rig:
            rig.hardware.turn(30)


@pytest.mark.parametrize("unlisted", [set(), {13}])
def test_a_controller_that_reports_inches_is_told_so(tmp_path, unlisted):
    with table(tmp_path) as bench:
        bench.positioner.eeprom[13], bench.positioner.unlisted = 1, unlisted
        with pytest.raises(irshw.DeviceError, match=r"inches.*\$13=0"):
            irshw.open_rig(bench.path)


def test_a_controller_on_hold_is_named_and_keeps_its_zero(tmp_path):
    with table(tmp_path) as bench:
        with irshw.open_rig(bench.path) as rig:
            rig.hardware.turn(20)
            press(bench, b"!")
            wait_until(lambda: bench.positioner.state == "Hold:0")
            with pytest.raises(irshw.DeviceError, match=r"state Hold.*send it ~"):
                irshw.sweep(rig, PATTERNS, angles=[30])
        with pytest.raises(irshw.DeviceError, match=r"state Hold.*send it ~"):
            irshw.open_rig(bench.path)
        press(bench, b"~")
        with irshw.open_rig(bench.path) as rig, warnings.catch_warnings(action="error"):
            rig.hardware.turn(-5)
        assert bench.room.angle == pytest.approx(-5)


def test_a_controller_that_a_second_cancel_has_suspended_is_freed(tmp_path):
    with table(tmp_path, **SLOW) as bench:
        grbl = bench.positioner
        grbl.eeprom[1] = 250
        with serial.serial_for_url(grbl.keys["port"], 115200, timeout=5) as port:
            port.read_until(b"help]\r\n")
            port.write(b"$J=G90X80F12\n")
            wait_until(lambda: bench.room.angle > 0)
            wait_until(lambda: port.write(b"\x85") and grbl.state == "Idle")
            port.write(b"\n?")
            assert [port.readline()[:5] for _ in range(2)] == [b"ok\r\n", b"<Idle"]  # the jog's ok
        grbl.wire._on_open = lambda: None  # a board that opening does not reset
        with irshw.open_rig(bench.path) as rig:
            rig.hardware.turn(1)
        assert bench.room.angle == pytest.approx(1)


def test_grblhals_numbered_alarm_and_its_banner_are_understood(tmp_path):
    with table(tmp_path, home=-95) as bench:
        bench.positioner.name = "GrblHAL"
        with irshw.open_rig(bench.path) as rig:
            rig.hardware.turn(10)
            assert bench.room.angle == pytest.approx(10)
            press(bench, b"\x18")
            with pytest.raises(irshw.DeviceError, match="restarted"):
                irshw.sweep(rig, PATTERNS, angles=[20])
            assert rig.hardware.faults == {"reboot": 1}


def test_a_move_that_a_hold_button_cut_short_gives_no_reading(tmp_path):
    with table(tmp_path, **SLOW) as bench, irshw.open_rig(bench.path) as rig:
        once(lambda: bench.room.angle > 1, lambda: press(bench, b"!"))
        with pytest.raises(irshw.DeviceError, match="and not at 80°"):
            irshw.sweep(rig, PATTERNS, angles=[80], out="run")
    assert Run("run").count() == 0


@pytest.mark.parametrize(
    ("sent", "replies"),
    [
        (b"\r\n", [b"ok", b"ok"]),
        (b"$J=G90X5\n", [b"error:22"]),
        (b"$J=G1X5F60\n", [b"error:16"]),
        (b"G21" * 30 + b"\n", [b"error:11"]),
        (b"$J=G90X500F6\nF100\n\x18", [b"ok", b"error:9", b"ALARM:3"]),
    ],
)
def test_the_emulator_is_as_strict_as_grbl(tmp_path, sent, replies):
    with (
        table(tmp_path) as bench,
        serial.serial_for_url(bench.positioner.keys["port"], 115200, timeout=5) as port,
    ):
        assert b"Grbl 1.1" in port.read_until(b"help]\r\n")
        port.write(sent)
        assert [port.readline().strip() for _ in replies] == replies


@pytest.mark.slow
def test_a_steered_codebook_peaks_where_it_was_aimed_across_a_kill(tmp_path):
    room = {"transmitter": [0, 0, 0.4], "receiver": [0, 0, 10]}
    with emulated(tmp_path, positioner=GRBL, room=room) as bench:
        rig = ["--rig", bench.path]
        cli("steer", *rig, "--feed", "0,0,0.4", "--codebook", "-40:40:20", "--out", "book.csv")
        process = spawn("sweep", "book.csv", *rig, "--angles", "-60:60:2", "--out", "run")
        wait_until(lambda: bench.room.readings > 100 and bench.positioner.state == "Jog")
        process.kill()
        process.communicate()
        time.sleep(0.02)  # the table runs on to the end of its move
        assert not Run("run").complete
        lobes = cli_json("sweep", "--resume", "run")["lobes"]
    assert [lobe["peak_deg"] for lobe in lobes] == pytest.approx([-40, -20, 0, 20, 40], abs=3)
    assert len(irshw.load_readings(Path("run")).angles) == 5 * 61
