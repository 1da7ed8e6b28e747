"""Playback: the firmware's speed, a calibration's time, the signal it needs, and a busy room.

Name tables, such as `speed`, to run only those.
"""

import itertools
import multiprocessing
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from harness import FIRST_SEED, print_table

import irshw
from irshw.acquisition import markers
from irshw.acquisition.loop import Loop
from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.estimation.planning import Plan
from irshw.sim.room import Room
from irshw.surface.geometry import Layout
from irshw_drivers.irshw_board.emulator import IrshwBoardEmulator

sys.path.append(str(Path(__file__).absolute().parent.parent / "tests"))
import uno
from support import RECEIVERS

FREQUENCY, DWELL = 5.53e9, 200e-6
READINGS, CHECKS = 317, 12
LAYOUT = Layout(16, 16, even_states(2))
BOARD = {"driver": "irshw", "port": "emulated", "rows": 16, "columns": 16, "bits": 1}
NAMES = {"vna": "VNA", "pluto": "Pluto"}


def _serve(rig, out, pipe, paced):
    IrshwBoardEmulator.capacity = 255  # as the real image's
    with irshw.emulate(rig, out, paced=paced) as bench:
        room = bench.room
        pipe.send(None)
        while question := pipe.recv():
            states, h = question
            room.channel()  # brings a room that changes up to date
            room.h = room.h if h is None else h
            pipe.send(room.h if states is None else room.loss_db(states))


@contextmanager
def bench(rig, folder, paced):
    """An open rig whose emulators have a process of their own, and a way to ask for the truth."""

    def ask(states=None, h=None):
        """The channel now, or a pattern's loss in it or in an earlier one."""
        ours.send((states, h))
        return ours.recv()

    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    process = spawn.Process(target=_serve, args=(rig, folder / "rig.toml", theirs, paced))
    process.start()
    try:
        ours.recv()
        with irshw.open_rig(folder / "rig.toml") as opened:
            yield opened, ask
    finally:
        ours.send(None)
        process.join()


@contextmanager
def timing_the_loop():
    spans, measure = [], Loop.measure

    def timed(*arguments, **keys):
        start = time.perf_counter()
        readings = measure(*arguments, **keys)
        spans.append(time.perf_counter() - start)
        return readings

    Loop.measure = timed
    try:
        yield spans
    finally:
        Loop.measure = measure


def calibrate(receiver, room, *, dwell=DWELL, baud=115_200, budget=None, paced=True):
    surface = BOARD | {"baud": baud} | ({"dwell": dwell} if dwell else {})
    rig = {"frequency": FREQUENCY, "surface": surface, **RECEIVERS[receiver], "room": room}
    with (
        tempfile.TemporaryDirectory() as folder,
        bench(rig, Path(folder), paced) as (opened, ask),
        timing_the_loop() as spans,
        warnings.catch_warnings(action="ignore"),
    ):
        earlier = [None]

        def progress(taken, _):
            if "coherence_time" in room and taken == READINGS - CHECKS:
                earlier.append(ask())

        start = time.perf_counter()
        result = irshw.calibrate(opened, budget=budget, out=Path(folder, "run"), progress=progress)
        whole, best = time.perf_counter() - start, result.model.best()
        loss, earlier_loss = ask(best), ask(best, earlier[-1])
        times = irshw.load_readings(result.run).times
    return SimpleNamespace(
        whole=whole,
        reading=sum(spans),
        rows=np.ptp(times[8:-CHECKS]),
        loss=loss,
        earlier_loss=earlier_loss,
        kind=result.kind,
        count=len(times),
        gave_up="playback given up" in result.faults,
        stated=result.quality.expected_loss_db,
    )


def rooms(count, snr_db, **keys):
    """Line of sight and rich scattering in turn. The SNR is an element's, in 1 ms."""
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        room = {"seed": seed, **keys} | ({"model": "rayleigh", "direct": 16} if seed % 2 else {})
        signal = np.mean(np.abs(Room(RoomSettings(**room), LAYOUT, FREQUENCY).h) ** 2)
        yield room | {"noise_dbm": float(10 * np.log10(signal) - 20 - snr_db)}


def of(outcomes, name):
    return np.array([getattr(outcome, name) for outcome in outcomes], dtype=float)


def misleading(outcomes):
    """How many lose over 0.5 dB more than they state."""
    return np.sum(of(outcomes, "loss") > of(outcomes, "stated") + 0.5)


def firmware():
    """The shortest dwell at which the pins show all of a calibration's own play."""
    method = Plan("hadamard").start(LAYOUT, "complex", chain=np.arange(LAYOUT.size))
    codes = np.vstack([method.rows[8:], method.rows[:2]])
    patterns = codes[markers.sequence(len(codes) - 2, wanders=False, mirrored=False)]
    with tempfile.TemporaryDirectory() as name:
        program, board = uno.build_simulator(Path(name)), irshw.Board(16, 16, 1)
        for chains in (1, 2):
            with uno.Uno(program, Path(name), board, len, chains) as it, uno.connect(it) as driver:
                for microseconds in range(150, 1000, 2):
                    shown, latches, _, played = uno.play(it, driver, patterns, microseconds / 1e6)
                    if played == len(patterns):
                        break
            rate, wrong = 1 / np.diff(latches).mean(), np.sum(shown != patterns[: len(shown)])
            cells = [chains, len(shown), f"{uno.HERTZ / rate:,.0f}", f"{rate:,.0f}", wrong]
            yield [*cells, "2,000, and 0"], rate >= 2000 and not wrong and played == len(patterns)


def speed():
    for baud, receiver in itertools.product((115_200, 500_000), NAMES):
        pairs = [
            (calibrate(receiver, room, baud=baud), calibrate(receiver, room, baud=baud, dwell=None))
            for room in rooms(8, 10)
        ]
        played, single = zip(*pairs, strict=True)
        rows, reading, whole = (np.median(of(played, key)) for key in ("rows", "reading", "whole"))
        ratio, loss = np.median(of(single, "whole") / of(played, "whole")), of(played, "loss").max()
        seconds = rows, reading, whole, np.median(of(single, "whole"))
        cells = [NAMES[receiver], f"{baud:,}", *(f"{each:.2f} s" for each in seconds)]
        cells += [f"{ratio:.1f}", f"{loss:.2f} dB", "0.2 s, 5 and 0.1 dB"]
        yield cells, reading < 0.2 and ratio >= 5 and loss < 0.1


def signal():
    for snr_db in (5, 0, -3, -6, -10):
        cells, misled = [f"{snr_db} dB".replace("-", "−")], 0
        for receiver, dwell in (("vna", None), ("vna", DWELL), ("pluto", DWELL)):
            keys = {"dwell": dwell, "budget": READINGS, "paced": False}
            outcomes = [calibrate(receiver, room, **keys) for room in rooms(8, snr_db)]
            given_up = f" ({count:.0f})" if (count := of(outcomes, "gave_up").sum()) else ""
            cells.append(f"{of(outcomes, 'loss').mean():.2f} dB{given_up}")
            misled += misleading(outcomes)
        yield [*cells, misled, "none"], True


def two_plutos():
    for snr_db in (10, 0):
        outcomes = [calibrate("two-plutos", room) for room in rooms(10, snr_db)]
        losses, has_phase = of(outcomes, "loss"), {each.kind for each in outcomes} == {"complex"}
        cells = [f"{snr_db} dB", f"{of(outcomes, 'count').mean():.0f}"]
        cells += [f"{np.median(of(outcomes, 'whole')):.2f} s", f"{losses.mean():.2f} dB"]
        yield [*cells, f"{losses.max():.2f} dB", "0.2 dB"], has_phase and losses.max() < 0.2


def busy_room():
    for receiver, dwell in itertools.product(NAMES, (None, DWELL)):
        keys = {"dwell": dwell, "budget": READINGS}
        outcomes = [calibrate(receiver, room, **keys) for room in rooms(10, 10, coherence_time=1)]
        cells = [NAMES[receiver], "yes" if dwell else "no", f"{of(outcomes, 'whole').mean():.2f} s"]
        cells += [f"{of(outcomes, key).mean():.1f} dB" for key in ("earlier_loss", "loss")]
        yield [*cells, misleading(outcomes), "none"], True


TABLES = {
    firmware: ["Chains", "Patterns", "Cycles each", "Patterns a second", "Wrong bits"],
    speed: [
        *("Receiver", "Baud", "Played rows", "All readings", "Whole"),
        *("Whole, without playback", "Ratio", "Worst loss"),
    ],
    signal: ["Element SNR", "One at a time", "Played, VNA", "Played, Pluto", "Misled"],
    two_plutos: ["Element SNR", "Readings", "Whole", "Mean loss", "Worst loss"],
    busy_room: ["Receiver", "Playback", "Whole", "Loss before the checks", "At the end", "Misled"],
}

if __name__ == "__main__":
    calibrate("pluto", next(rooms(1, 10)))  # so that no import is timed
    chosen = [table for table in TABLES if table.__name__ in sys.argv[1:]] or TABLES
    met = [print_table(each.__name__, TABLES[each], each()) for each in chosen]
    sys.exit(not all(met))
