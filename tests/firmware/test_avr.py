"""The real ATmega328P image under simavr. Only its UART and its pins are looked at."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import serial
import tomli_w
from support import needs_package, needs_program, wait_until
from uno import Uno, build_simulator, connect, make, play

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.devices import Board, Playback
from irshw.errors import TransientError
from irshw.sim.room import Room
from irshw.surface.geometry import Layout
from irshw_drivers.visa.emulator.vna import VnaEmulator
from irshw_drivers.visa.vna import VnaSettings

pytestmark = [
    needs_program("make", "make"),
    needs_program("gcc", "gcc"),
    needs_program("avr-gcc", "gcc-avr"),
    needs_package("avr-libc", Path("/usr/lib/avr/include/avr/io.h").exists()),
    needs_package("libsimavr-dev", Path("/usr/include/simavr/sim_avr.h").exists()),
]


@pytest.fixture(scope="session")
def simulator(tmp_path_factory):
    return build_simulator(tmp_path_factory.mktemp("simavr"))


def irshw(folder, *arguments):
    command = [sys.executable, "-m", "irshw", *arguments, "--rig", "rig.toml", "--json"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_the_default_image_is_within_its_budget(tmp_path):
    assert make(tmp_path).returncode == 0
    table = subprocess.check_output(["avr-size", tmp_path / "irshw-atmega328p.elf"], text=True)
    text, data, bss = map(int, table.splitlines()[1].split()[:3])
    assert text + data <= 8192
    assert data + bss <= 1536
    assert (tmp_path / "irshw-atmega328p.hex").read_text().endswith(":00000001FF\n")


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"rows": 48, "columns": 48}, "too large"),
        ({"max_flash": 1000}, "too large"),
        ({"bits": 5}, "BITS must be 1 to 4"),
        ({"chains": 7}, "CHAINS must be 1 to 6"),
        ({"identity": "x" * 33}, "at_most_32_characters"),
    ],
)
def test_a_failed_build_says_why_and_leaves_nothing_to_flash(tmp_path, variables, complaint):
    (tmp_path / "irshw-atmega328p.hex").write_text("an older image")
    result = make(tmp_path, **variables)
    assert result.returncode != 0
    assert complaint in result.stdout + result.stderr
    assert not list(tmp_path.glob("*.hex"))


@pytest.mark.parametrize(
    ("board", "chains"),
    [(Board(16, 16, 1), 1), (Board(16, 16, 2), 4), (Board(5, 7, 3), 3), (Board(32, 32, 2), 6)],
    ids=["1-bit", "2-bit", "3-bit", "staged"],
)
def test_the_pins_show_each_pattern_before_it_is_acknowledged(simulator, tmp_path, board, chains):
    shown, rng = [], np.random.default_rng(0)
    with Uno(simulator, tmp_path, board, shown.append, chains) as uno, connect(uno) as driver:
        assert (driver.board, driver.identity["name"]) == (board, "bench 2")
        states = np.zeros(board.rows * board.columns, np.uint8)
        assert np.array_equal(shown, [states]), "power-up noise reached the elements"
        for changes in [len(states), 1, 5, len(states), 0, len(states)]:
            elements = rng.choice(len(states), changes, replace=False)
            states[elements] = rng.integers(2**board.bits, size=changes)
            shown.clear()
            driver.write(states)
            assert np.array_equal(shown, [states])
            driver.confirm()


def test_a_power_cut_is_noticed_and_got_over(simulator, tmp_path):
    shown, states = [], np.arange(16, dtype=np.uint8) % 4
    with Uno(simulator, tmp_path, Board(4, 4, 2), shown.append) as uno, connect(uno) as driver:
        driver.write(states)
        uno.power_off()
        uno.power_on()
        with pytest.raises(TransientError, match="rebooted"):
            driver.confirm()
        assert not shown[-1].any()
        driver.recover()
        driver.write(states)
        assert np.array_equal(shown[-1], states)


@pytest.mark.parametrize("board", [Board(4, 4, 2), Board(32, 32, 2)], ids=["one frame", "several"])
def test_a_staged_pattern_reaches_the_pins_only_when_it_is_written(simulator, tmp_path, board):
    shown = []
    first, second, third = np.random.default_rng(0).integers(
        4, size=(3, board.rows * board.columns), dtype=np.uint8
    )
    with Uno(simulator, tmp_path, board, shown.append) as uno, connect(uno) as driver:
        shown.clear()
        driver.write(first)
        driver.prepare_write(second)
        driver.confirm()
        driver.prepare_write(second)
        driver.close()
        with serial.Serial(uno.wire.port, 115_200) as next_program:
            next_program.write(b"\0")
        driver.open()
        driver.prepare_write(second)
        driver._link.close()  # as a kill does, with no word to the board
        with connect(uno) as successor:
            successor.prepare_write(third)
            assert np.array_equal(shown, [first])
            successor.write(third)
        assert np.array_equal(shown, [first, third])


def shifts(board, count):
    """Patterns that follow one another as windows do, with three others among them."""
    rng, size = np.random.default_rng(0), board.rows * board.columns
    tape, base, *others = (
        rng.integers(2**board.bits, size=n, dtype=np.uint8) for n in (count + size, *[size] * 3)
    )
    rows = np.lib.stride_tricks.sliding_window_view(tape, size)[:count] ^ base
    return np.insert(rows, [0, 9, 20], [others[0], others[1], others[0]], axis=0)


@pytest.mark.parametrize(
    ("board", "chains", "dwell"),
    [
        (Board(16, 16, 1), 1, 198e-6),
        pytest.param(Board(16, 16, 2), 1, 366e-6, marks=pytest.mark.slow),
        pytest.param(Board(5, 7, 3), 3, 5e-3, marks=pytest.mark.slow),
    ],
    ids=["1-bit", "2-bit", "3-bit"],
)
def test_playback_is_exact_in_bits_and_in_time(simulator, tmp_path, board, chains, dwell):
    """The first two dwells are the shortest that the board's emulator takes."""
    patterns, settle = shifts(board, 300), 20e-6
    with Uno(simulator, tmp_path, board, len, chains) as uno, connect(uno) as driver:
        shown, latches, pulses, played = play(uno, driver, patterns, dwell, settle)
        driver._written = patterns[-1]
        driver.confirm()  # that the board knows what it shows
    assert np.array_equal(shown, patterns) and played == len(patterns)
    assert np.diff(latches) == pytest.approx(dwell, abs=1e-6)
    late = pulses[:, 0].reshape(-1, 2) - latches[:, None] - [settle, (dwell + settle) / 2]
    assert late.min() >= 0 and late.max() < 6e-6
    assert np.diff(pulses).min() >= 2e-6


def test_a_board_that_cannot_keep_up_stops_and_any_request_stops_it(simulator, tmp_path):
    board, shown = Board(16, 16, 1), []
    patterns = shifts(board, 300)
    with Uno(simulator, tmp_path, board, shown.append) as uno, connect(uno) as driver:
        _, latches, pulses, played = play(uno, driver, patterns, 100e-6)
        assert (played, len(latches), len(pulses)) == (1, 1, 2)
        shown.clear()
        driver.start_playback(Playback(len(patterns), 30e-3, 0), 0)
        wait_until(lambda: len(shown) > 1)
        played = driver.end_playback()
        driver._written = patterns[played - 1]
        driver.confirm()
    assert played < len(patterns) and np.array_equal(shown, patterns[:played])


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "chains"), [(1, 1), (2, 2)], ids=["1-bit", "2-bit"])
def test_calibrate_and_beamform_leave_the_best_pattern_on_the_pins(
    simulator, tmp_path, bits, chains
):
    frequency = 5.53e9
    room = Room(RoomSettings(), Layout(6, 8, even_states(2**bits)), frequency)
    with (
        Uno(simulator, tmp_path, Board(6, 8, bits), room.show, chains) as uno,
        VnaEmulator(VnaSettings(resource="TCPIP0::127.0.0.1::1::SOCKET"), room) as vna,
    ):
        rig = {
            "frequency": frequency,
            "surface": {"driver": "irshw", "port": uno.wire.port},
            "receiver": {"driver": "vna", **vna.keys},
        }
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig))
        irshw(tmp_path, "calibrate")
        assert room.loss_db(np.zeros(48, np.uint8)) > 3, "this room is too easy to prove anything"
        result = irshw(tmp_path, "beamform")
    assert room.states.tolist() == result["states"]
    assert room.loss_db(room.states) < 0.05
