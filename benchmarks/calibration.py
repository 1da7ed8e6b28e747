"""What each calibration method loses in a clean room, and what it costs to compute."""

import argparse
import sys
import tracemalloc
from itertools import product

from harness import BASELINES, DIRECT, FIRST_SEED, Case, mean_loss_db, print_table, run, runs

ROOMS = 50
MORE_ROOMS = 200
"""For 1-bit powers without a direct path, where the loss varies most from room to room."""
ONE_BIT = ("ideal", "Open Source RIS")
ROOM_KINDS = (*DIRECT, None)
PRICE_OF_ROBUSTNESS_DB = 0.05
GAUSSIAN = {
    ("complex", "ideal", -10): (0.16, 0.135, 0.094, 0.077),
    ("complex", "Open Source RIS", -10): (0.144, 0.129, 0.074, 0.066),
    ("power", "ideal", 0): (0.28, 0.12, 0.022, 0.138),
    ("power", "Open Source RIS", 0): (0.192, 0.082, 0.013, 0.026),
    ("power", "ideal", -10): (0.572, 0.382, 0.133, 0.305),
    ("power", "Open Source RIS", -10): (0.471, 0.317, 0.112, 0.125),
    ("power", "ideal 2-bit", 0): (0.035, 0.031, 0.021, 0.016),
}
"""What the estimators of commit aa0e0b1, which assume Gaussian noise, lose in the same rooms.

By kind of reading, states and element SNR, and then for each of `ROOM_KINDS`.
"""


def loss_rows(kind, methods):
    """The first method must lose the least, and little more than a Gaussian estimator."""
    for (_, table, snr_db), references in (x for x in GAUSSIAN.items() if x[0][0] == kind):
        budget = 320 if kind == "complex" else 512 if table in ONE_BIT else 1024
        drift = {"phase_drift": 40 / budget} if kind == "complex" else {}
        for direct, reference in zip(ROOM_KINDS, references, strict=True):
            case = Case(table, direct, snr_db, budget, kind, flaws=drift)
            rooms = MORE_ROOMS if kind == "power" and table in ONE_BIT and direct == 0 else ROOMS
            losses = [mean_loss_db(runs(name, case, rooms)) for name in methods]
            most = reference + PRICE_OF_ROBUSTNESS_DB
            cells = [*case.cells(), *(f"{loss:.2f}" for loss in losses), f"≤ {most:.2f}, least"]
            yield cells, losses[0] == min(losses) and losses[0] <= most


def cost_rows():
    """Without a budget or a direct path, which makes for long runs."""
    methods = {"hadamard": "complex", "adaptive": "power"}
    for name, side, table in product(methods, (16, 64), ("ideal", "ideal 2-bit")):
        case, most_ms = Case(table, 0, 12, None, methods[name], side), 2 if side == 16 else 10
        tracemalloc.start()
        run(name, case, FIRST_SEED)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        outcome = run(name, case, FIRST_SEED)  # again, since tracing slows it
        ms, loss = 1e3 * outcome.seconds / outcome.readings, outcome.presented_loss_db
        cells = [f"`{name}`", table, side**2, outcome.readings, f"{ms:.2f}", f"{megabytes:.0f}"]
        met = ms < most_ms and megabytes < 2000 and loss < 0.3
        yield [*cells, f"{loss:.2f}", f"< {most_ms} ms, < 2000 MB, < 0.3 dB"], met


CASE = ["States", "Room, direct path", "Element SNR", "Readings"]
PARTS = {
    "complex": (
        "Mean loss in dB from complex readings, with 40° of drift",
        [*CASE, "`hadamard`", "`on-off`"],
        lambda: loss_rows("complex", ("hadamard", "on-off")),
    ),
    "power": (
        "Mean loss in dB from powers",
        [*CASE, *(f"`{name}`" for name in ("adaptive", *BASELINES))],
        lambda: loss_rows("power", ("adaptive", *BASELINES)),
    ),
    "cost": (
        "Computation",
        ["Method", "States", "Elements", "Readings", "ms per reading", "Peak MB", "Loss"],
        cost_rows,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parts = [PARTS[name] for name in parser.parse_args().only or PARTS]
    met = [print_table(title, header, rows()) for title, header, rows in parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
