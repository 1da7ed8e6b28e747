"""Time per pattern on emulators paced at 115200 baud, against bare loops in the same run."""

import multiprocessing
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvisa
import serial

import irshw
from irshw.store.run import Run
from irshw_drivers.pluto.signals import RATE
from irshw_drivers.sdr.tones import SEGMENT
from irshw_drivers.visa.vna import POINTS

COUNT = 200
ROUNDS = 9
TILES = """frequency = "5.53 GHz"
receiver = {{ driver = "vna", resource = "TCPIP0::127.0.0.1::1::SOCKET" }}
surface = {{ driver = "opensource-ris", tiles = [{}] }}
"""

Job = Callable[[], object]


def _serve(rig: str, out: Path, stop: Any, paced: bool) -> None:
    with irshw.emulate(rig, out, paced=paced):
        stop.wait()


@contextmanager
def served(rig: str, folder: Path, *, paced: bool = True) -> Iterator[Path]:
    """Emulators in a process of their own, as devices would not share ours either."""
    spawn = multiprocessing.get_context("spawn")  # a fork would inherit the open ports
    out, stop = Path(tempfile.mkdtemp(dir=folder), "rig.toml"), spawn.Event()
    process = spawn.Process(target=_serve, args=(rig, out, stop, paced))
    process.start()
    try:
        while not out.exists() and process.is_alive():
            time.sleep(0.05)
        yield out
    finally:
        stop.set()
        process.join()


def random_patterns(size: int) -> Any:
    return np.random.default_rng(0).integers(2, size=(COUNT, size), dtype=np.uint8)


@contextmanager
def bare_vna(table: dict[str, str]) -> Iterator[Job]:
    """One sweep and its data in one exchange, at the points and bandwidth that our driver uses."""
    manager = pyvisa.ResourceManager("@py")
    ends = {"read_termination": "\n", "write_termination": "\n"}
    with closing(manager.open_resource(table["resource"], **ends)) as vna:
        vna.write(f"INIT1:CONT OFF;:SENS1:SWE:TYPE POIN;:SENS1:SWE:POIN {POINTS}")
        vna.write("SENS1:FREQ:CW 5.53e9;:SENS1:BAND 1000;:FORM REAL,64")
        assert vna.query("SYST:ERR?").startswith("0")
        yield lambda: vna.query_binary_values("INIT1:IMM;*WAI;:CALC1:DATA? SDAT", datatype="d")


@contextmanager
def bare_pluto(table: dict[str, str]) -> Iterator[Job]:
    """One capture, at the rate and length that our driver uses. Nothing is computed from it."""
    import adi

    pluto = adi.Pluto(table["uri"])
    pluto.sample_rate, pluto.rx_buffer_size = RATE, SEGMENT
    pluto._rxadc.set_kernel_buffers_count(1)
    try:
        yield pluto.rx
    finally:
        pluto.rx_destroy_buffer()


@contextmanager
def bare_loop(name: str, folder: Path) -> Iterator[Job]:
    """Write a pattern, wait for the reply, and read. It checks nothing else and stores nothing."""
    commands = [f"!0x{np.packbits(p).tobytes().hex()}\n".encode() for p in random_patterns(256)]
    with served(name, folder) as path:
        keys = tomllib.loads(path.read_text())
        receiver = {"vna": bare_vna, "pluto": bare_pluto}[name](keys["receiver"])
        with serial.Serial(keys["surface"]["port"], 115200, timeout=5) as link, receiver as read:

            def loop() -> None:
                for command in commands:
                    link.write(command)
                    assert link.read(4) == b"#OK\n"
                    read()

            yield loop


@contextmanager
def stored_sweep(name: str, folder: Path) -> Iterator[Job]:
    """A whole sweep, with its run folder made, filled, synced and marked complete."""
    with served(name, folder) as path, irshw.open_rig(path) as rig:
        patterns = random_patterns(rig.layout.size)
        yield lambda: irshw.sweep(rig, patterns, out=tempfile.mkdtemp(dir=folder))


@contextmanager
def setting_alone(name: str, folder: Path) -> Iterator[Job]:
    """Without readings, behind which the boards' time could hide."""
    with served(name, folder) as path, irshw.open_rig(path) as rig:
        patterns = random_patterns(rig.layout.size)
        yield lambda: [rig.apply(pattern) for pattern in patterns]


def tiled(boards: int, folder: Path) -> str:
    path = folder / f"tiles-{boards}.toml"
    path.write_text(TILES.format(", ".join(f'{{ port = "{n}" }}' for n in range(boards))))
    return str(path)


def per_pattern(job: Job) -> float:
    """Of each pattern that was set, which for a sweep includes those that check it."""
    start = time.perf_counter()
    run = job()
    seconds = time.perf_counter() - start
    return seconds / (Run(run).count() if isinstance(run, Path) else COUNT)


def race(ours: Job, reference: Job) -> Any:
    """(rounds, 2). They take turns, so that a slow spell of the machine falls on both."""
    rounds = [(per_pattern(ours), per_pattern(reference)) for _ in range(1 + ROUNDS)]
    return np.array(rounds[1:])


def main() -> bool:
    print("| per pattern | irshw | reference | ratio | quartiles | target |\n" + "|---" * 6 + "|")
    missed = False
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        four, one = tiled(4, folder), tiled(1, folder)
        for label, (job, rig), (other_job, other_rig), target in [
            ("VNA, against a bare loop", (stored_sweep, "vna"), (bare_loop, "vna"), 0.85),
            ("Pluto, against a bare loop", (stored_sweep, "pluto"), (bare_loop, "pluto"), 1.0),
            ("Four boards, against one", (stored_sweep, four), (stored_sweep, one), 1.1),
            ("The same, setting alone", (setting_alone, four), (setting_alone, one), 1.2),
        ]:
            with job(rig, folder) as ours, other_job(other_rig, folder) as reference:
                rounds = race(ours, reference)
            low, ratio, high = np.percentile(rounds[:, 0] / rounds[:, 1], [25, 50, 75])
            times = " | ".join(f"{seconds * 1e3:.2f} ms" for seconds in np.median(rounds, axis=0))
            print(f"| {label} | {times} | {ratio:.3f} | {low:.3f} to {high:.3f} | < {target} |")
            missed |= bool(ratio >= target)
    return missed


if __name__ == "__main__":
    sys.exit(main())
