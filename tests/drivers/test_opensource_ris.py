import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
import serial

from irshw.errors import DeviceError, InputError, TransientError
from irshw_drivers.loopback import LoopbackServer
from irshw_drivers.opensource_ris.driver import OpenSourceRis
from irshw_drivers.opensource_ris.emulator import OpenSourceRisEmulator
from irshw_drivers.serial_line.link import SerialSettings

FIRST, SECOND, THIRD = np.random.default_rng(0).integers(0, 2, (3, 256), dtype=np.uint8)
LEFT_HALF = b"FF00" * 16
PATIENT = 10  # a timeout that a loaded machine never reaches


def driver(port, timeout=PATIENT, frequency=5.53e9):
    return OpenSourceRis(SerialSettings(port=port, timeout=timeout), frequency)


class Bench(ExitStack):
    def serve(self, paced=False, use_socket=False, **attributes):
        self.latched = []
        placeholder = driver("unused", timeout=0.25)
        self.emulator = OpenSourceRisEmulator(
            placeholder.settings, placeholder.board, self.latched.append, paced=paced
        )
        vars(self.emulator).update({"boot_time": 0.05} | attributes)
        self.emulator.wire.use_socket = use_socket
        self.port = self.enter_context(self.emulator).keys["port"]
        return self

    def open(self, timeout=PATIENT):
        board = driver(self.port, timeout)
        self.callback(board.close)
        board.open()
        return board

    def terminal(self):
        return self.enter_context(serial.Serial(self.port, 115_200, timeout=PATIENT))

    def shows(self, codes):
        return np.array_equal(self.latched[-1], codes)

    def wait(self, seconds):
        """Until the board's own clock has moved on, however loaded the machine is."""
        passed = threading.Event()
        self.emulator.wire.after(seconds, passed.set)
        assert passed.wait(PATIENT)


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def recover_and_write(board, codes):
    for _ in range(100):
        try:
            board.recover()
            return board.write(codes)
        except TransientError:
            time.sleep(0.05)
    pytest.fail("the board never recovered")


@pytest.mark.parametrize(
    ("digits", "lit"),
    [
        (b"8" + b"0" * 63, np.s_[0, 0]),
        (LEFT_HALF, np.s_[:, :8]),
        (b"F" * 32 + b"0" * 32, np.s_[:8]),
    ],
)
def test_both_ends_follow_the_published_bit_order(bench, digits, lit):
    picture = np.zeros((16, 16), dtype=np.uint8)
    picture[lit] = 1
    board = bench.serve().open()
    board.write(picture.ravel())
    board.close()
    terminal = bench.terminal()
    terminal.write(b"?Pattern\n")
    assert terminal.readline() == b"#0X" + digits + b"\n"
    assert bench.shows(picture.ravel())


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        (b"!0X" + LEFT_HALF.lower() + b"\n", b"#OK\n"),
        (b"noise\n?vext\n", b"#09.14 V\n"),
        (b"?SerialNo\n", b"#SerNo:  12\n"),
        (b"!0x12\r\n?Vext\n", b"#09.14 V\n"),
        (b"!" + b"A" * 129 + b"?Vext\n", b"#09.14 V\n"),
        (
            b"!Reset\n",
            b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
            b"Row count: 16\nColumn count: 16\n\n#READY!\n",
        ),
    ],
)
def test_the_emulator_answers_like_the_firmware(bench, command, reply):
    terminal = bench.serve().terminal()
    terminal.write(command)
    assert terminal.read(len(reply)) == reply


@pytest.mark.parametrize(
    ("version", "command"),
    [
        ("1.1", b"!0x" + LEFT_HALF + b"\r\n"),
        ("1.1", b"!0x " + LEFT_HALF + b"\n"),
        ("1.1", b"!0x" + LEFT_HALF[1:] + b"\n"),
        ("1.1", b"!0x" + LEFT_HALF + b"0\n"),
        ("1.1", b"!0xG" + LEFT_HALF[1:] + b"\n"),
        ("1.1", b"!0xFF!0x" + LEFT_HALF + b"\n"),
        ("1.1", b"!0x" + LEFT_HALF + b"\n?Vext\n"),
        ("1.1", b"!BT-Key=12345A\n"),
        ("1.0", b"?SerialNo\n"),
        ("1.0", b"!Reset\n"),
    ],
)
def test_the_emulator_meets_mistakes_with_silence(bench, version, command):
    terminal = bench.serve(version=version).terminal()
    terminal.write(command)
    bench.wait(0.05)
    terminal.write(b"?Pattern\n")
    assert terminal.readline() == b"#0X" + b"0" * 64 + b"\n"
    assert not bench.latched


def test_states_follow_the_measured_table():
    def gamma(frequency):
        return driver("unused", frequency=frequency).board.gamma

    assert 20 * np.log10(abs(gamma(5.53e9))) == pytest.approx([-5.1, -1.8])
    assert np.angle(gamma(5.3e9), deg=True) == pytest.approx([-82, 27])
    assert np.angle(gamma(5.875e9), deg=True) == pytest.approx([75, -17])
    # Between -170° and 174°, the short way round.
    assert np.angle(gamma(5.545e9), deg=True) == pytest.approx([-178, 8])


@pytest.mark.parametrize("frequency", [2.4e9, 5.149e9, 5.876e9])
def test_a_frequency_outside_the_band_is_refused(frequency):
    with pytest.raises(InputError, match=r"5\.15 to 5\.875 GHz"):
        driver("unused", frequency=frequency)


@pytest.mark.parametrize("options", [{}, {"paced": True}, {"use_socket": True}], ids=str)
def test_write_returns_after_latching(bench, options):
    board = bench.serve(**options).open()
    for codes in (FIRST, SECOND, SECOND, THIRD):
        board.write(codes)
        assert bench.shows(codes)
        board.confirm()


@pytest.mark.parametrize(
    ("version", "identity"),
    [("1.0", {"firmware": "1.0"}), ("1.1", {"firmware": "1.1+", "serial": "12"})],
)
def test_opening_and_closing_leave_the_pattern_on(bench, version, identity):
    board = bench.serve(version=version).open()
    board.write(FIRST)
    board.close()
    board.open()
    board.confirm()
    assert board.identity == {"model": "Open Source RIS"} | identity
    assert len(bench.latched) == 1


@pytest.mark.parametrize("fault", ["lost-reply", "garbled-reply", "late-reply", "reboot"])
def test_a_fault_does_not_change_the_identity(bench, fault):
    emulator = bench.serve().emulator
    receive, faults = emulator.receive, [fault]

    def strike_the_query(data):
        if b"Serial" in data and faults:
            emulator.inject(faults.pop())
        receive(data)

    emulator.receive = strike_the_query
    assert bench.open(timeout=0.25).identity["serial"] == "12"
    assert not faults


def test_opening_clears_a_half_sent_frame(bench):
    with bench.serve().terminal() as killed:
        killed.write(b"!0x" + LEFT_HALF)
    start = time.monotonic()
    bench.open().write(FIRST)
    assert len(bench.latched) == 1
    assert time.monotonic() - start < PATIENT  # no probe was swallowed


def test_opening_waits_for_a_booting_board(bench):
    bench.serve(boot_time=0.53).emulator.inject("reboot")
    bench.open(timeout=0.25).write(FIRST)
    assert bench.shows(FIRST)


@pytest.mark.parametrize(
    ("chatter", "message"),
    [(b"", "did not answer"), (b"$GPGGA,1\n", "but sent .*GPGGA"), (b"\xfe", "baud rate")],
)
def test_another_kind_of_device_is_refused(bench, chatter, message):
    def talk(client):
        while chatter or client.recv(64):
            client.sendall(chatter * 100)

    server = LoopbackServer(talk)
    bench.callback(server.stop)
    bench.port = f"socket://127.0.0.1:{server.port}"
    with pytest.raises(DeviceError, match=message):
        bench.open(timeout=0.1)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("lost-reply", "lost reply"),
        ("short-transfer", "lost reply"),
        ("garbled-reply", "garbled reply"),
        ("disconnect", "disconnect"),
        ("unplug", "disconnect"),
    ],
)
def test_each_fault_is_reported_and_passes(bench, fault, kind):
    board = bench.serve().open(timeout=0.25)
    bench.emulator.inject(fault)
    for _ in range(2):  # and again, until the caller recovers
        with pytest.raises(TransientError) as caught:
            board.write(FIRST)
        assert caught.value.kind == kind
    recover_and_write(board, SECOND)
    assert bench.shows(SECOND)


def test_a_late_ok_is_not_taken_for_the_next_patterns(bench):
    board = bench.serve().open(timeout=0.1)
    bench.emulator.inject("late-reply")
    with pytest.raises(TransientError):
        board.write(FIRST)
    bench.emulator.inject("short-transfer")  # so the next command earns no reply of its own
    recover_and_write(board, SECOND)
    assert bench.shows(SECOND)


def test_an_ok_that_nobody_asked_for_is_a_fault(bench):
    board = bench.serve().open()
    bench.emulator.wire.send(b"#OK\n")
    bench.wait(0.1)
    with pytest.raises(TransientError, match="not the reply that was due"):
        board.write(FIRST)


@pytest.mark.parametrize("call", [lambda board: board.write(SECOND), OpenSourceRis.confirm])
@pytest.mark.parametrize(
    ("boot_time", "pause"),
    [(0.4, 0), (0.05, 0.045), (0.05, 0.052), (0.05, 0.1)],
    ids=["deaf", "cleared", "in the banner", "ready"],
)
def test_a_reboot_is_never_missed_and_counts_once(bench, call, boot_time, pause):
    board = bench.serve(paced=True, boot_time=boot_time).open(timeout=0.25)
    faults = []
    board.on_fault = faults.append
    board.write(FIRST)
    bench.emulator.inject("reboot")
    bench.wait(pause)
    with pytest.raises(TransientError) as caught:
        call(board)
    board.recover()
    assert [fault.kind for fault in (caught.value, *faults)].count("reboot") == 1


def test_confirm_knows_whether_the_pattern_outlived_a_fault(bench):
    board = bench.serve().open(timeout=0.5)
    board.write(FIRST)
    bench.emulator.inject("garbled-reply")
    with pytest.raises(TransientError):
        board.confirm()
    board.recover()
    board.confirm()
    bench.emulator.inject("reboot")
    board.recover()
    with pytest.raises(TransientError, match="lost its pattern"):
        board.confirm()
