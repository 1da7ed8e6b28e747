"""A long sweep's memory and pace, and how soon `--help` answers."""

import mmap
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import irshw

READINGS = 100_000
TENTH = READINGS // 10


def long_sweep() -> tuple[list[float], list[float]]:
    """Seconds per reading in each tenth, and resident memory in MB at its end (Linux only)."""
    clock, memory = [], []

    def progress(taken: int, _: int) -> None:
        if taken == 1 or taken % TENTH == 0:
            clock.append(time.perf_counter())
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            memory.append(pages * mmap.PAGESIZE / 1e6)

    patterns = np.random.default_rng(0).integers(2, size=(READINGS, 256), dtype=np.uint8)
    with tempfile.TemporaryDirectory() as folder, irshw.open_rig("sim") as rig:
        warnings.filterwarnings("ignore", "The link drifted")
        irshw.sweep(rig, patterns, out=folder, progress=progress)
    return list(np.diff(clock) / TENTH), memory[1:]


def start_up(*commands: list[str]) -> list[float]:
    def once(command: list[str]) -> float:
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    return list(np.median([[once(command) for command in commands] for _ in range(15)], axis=0))


def main() -> bool:
    pace, memory = long_sweep()
    script = str(Path(sys.executable).with_name("irshw"))
    ours, numpy = start_up([script, "--help"], [sys.executable, "-c", "import numpy"])
    rows = [
        ("100,000 readings, last tenth against first: ms each", pace[-1] * 1e3, pace[0] * 1e3, 1.2),
        ("The same: resident MB", memory[-1], memory[0], 1.05),
        ("`irshw --help` against `import numpy`: ms", ours * 1e3, numpy * 1e3, 3),
    ]
    print("\n| | measured | reference | ratio | target |\n|---|---|---|---|---|")
    for label, value, reference, target in rows:
        print(f"| {label} | {value:.3g} | {reference:.3g} | {value / reference:.2f} | ≤ {target} |")
    return any(value / reference > target for _, value, reference, target in rows)


if __name__ == "__main__":
    sys.exit(main())
