"""This tree's losses and processor time beside those of an earlier commit, in the same rooms.

The two run side by side, each on one core. Both use this tree's benchmark code.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import rooms
import sparse
from harness import DIRECT, FIRST_SEED, Case, calibrate, print_table, run

from irshw.estimation.planning import Plan

ROOT = Path(__file__).parent.parent
MOST_WORSE_DB = 0.15
MOST_TIME = {"adaptive": 0.5, "sparse": 0.5}


def clean(method, table, snr_db, budget, kind, direct, seed):
    drift = {"phase_drift": 40 / budget} if kind == "complex" else {}
    return run(method, Case(table, direct, snr_db, budget, kind, flaws=drift), seed)


def unbounded(method, table, kind, seed):
    return run(method, Case(table, DIRECT[seed % len(DIRECT)], 10, None, kind), seed)


def flawed(kind, flaw, seed):
    direct = DIRECT[seed % len(DIRECT)]
    return rooms.flawed(rooms.METHODS[kind], "ideal", kind, flaw, direct, [seed])[0]


def few(scene, kind, budget, seed):
    return sparse.run(scene, Plan("sparse", budget), kind, seed)


def refreshed(kind, first, metres, seed):
    earlier = sparse.run(sparse.ONE_WAVE, first, kind, seed).model
    plan = Plan("refresh", seed=seed + 1)
    return calibrate(sparse.later(seed, metres), plan, kind, earlier=(earlier,))


def cases():
    """Each case's method, name, and function from a seed to an outcome."""
    for method, table, snr_db, budget, kind, directs in (
        ("hadamard", "ideal", -10, 320, "complex", (0, 100, None)),
        ("on-off", "ideal", -10, 320, "complex", (16,)),
        ("adaptive", "ideal", 0, 512, "power", (*DIRECT, None)),
        ("adaptive", "ideal", -10, 512, "power", (*DIRECT, None)),
        ("adaptive", "ideal 2-bit", 0, 1024, "power", (0,)),
    ):
        for direct in directs:
            name = f"{budget} {kind}, {table}, {snr_db} dB, direct {direct}"
            name = name.replace("direct None", "line of sight")
            yield method, name, partial(clean, method, table, snr_db, budget, kind, direct)
    for (kind, method), table in product(rooms.METHODS.items(), ("ideal", "ideal 2-bit")):
        yield method, f"no budget, {kind}, {table}", partial(unbounded, method, table, kind)
    for kind, flaw in product(rooms.BUDGETS, rooms.FLAWS[1:]):
        yield rooms.METHODS[kind], f"{kind}, {flaw}", partial(flawed, kind, flaw)
    echo, rayleigh = sparse.Scene("echo", sparse.ECHO), sparse.Scene("Rayleigh", sparse.RAYLEIGH)
    for scene, budgets in (
        (sparse.ONE_WAVE, (24, 48)),
        (echo, (48, 96)),
        (sparse.Scene("coupling, bursts, whole dB", sparse.LAB), (48, 96)),
        (rayleigh, (128, 128)),
    ):
        for kind, budget in zip(sparse.KINDS, budgets, strict=True):
            yield "sparse", f"{budget} {kind}, {scene.name}", partial(few, scene, kind, budget)
    for kind, first in (("complex", Plan("hadamard", 320)), ("power", Plan("adaptive", 512))):
        yield "refresh", f"{kind}, moved 10 cm", partial(refreshed, kind, first, 0.1)


def measure(seeds):
    """Prints a line of JSON for each case."""
    few(sparse.ONE_WAVE, "power", 24, 0)  # so that no case is charged for imports
    for method, name, case in cases():
        found = [(one.presented_loss_db, one.seconds, one.readings) for one in map(case, seeds)]
        print(json.dumps([method, name, found]), flush=True)


def rows(before, now):
    every, seconds = [], {}
    for lines in zip(before, now, strict=True):
        (method, name, old), (_, _, new) = map(json.loads, lines)
        losses, times, readings = np.array([old, new]).transpose(2, 0, 1)
        every.append(losses.mean(axis=1))
        seconds[method] = seconds.get(method, 0) + times.sum(axis=1)
        change = losses[1] - losses[0]
        cells = [f"`{method}`", name, *(f"{loss:.2f}" for loss in every[-1])]
        cells += [f"{change.mean():+.2f} ± {change.std(ddof=1) / np.sqrt(len(change)):.2f}"]
        slower, longer = (pair[1].sum() / pair[0].sum() for pair in (times, readings))
        cells += [f"{slower:.2f}", f"{longer:.2f}", f"≤ +{MOST_WORSE_DB} dB"]
        yield cells, change.mean() <= MOST_WORSE_DB and (longer <= 1.1 or method == "refresh")
    old, new = np.mean(every, axis=0)
    yield ["all", "", f"{old:.2f}", f"{new:.2f}", f"{new - old:+.2f}", "", "", "≤ 0 dB"], new <= old
    for method, most in MOST_TIME.items():
        ratio = seconds[method][1] / seconds[method][0]
        yield (
            [f"`{method}`", "all", "", "", "", f"{ratio:.2f}", "", f"time ≤ {most}"],
            ratio <= most,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="b92fec4")
    parser.add_argument("--rooms", type=int, default=24)
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(range(FIRST_SEED, FIRST_SEED + options.rooms))
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit, "irshw"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        command = [sys.executable, __file__, "--measure", f"--rooms={options.rooms}"]
        before, now = (
            subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": tree})
            for tree in (folder, str(ROOT))
        )
        header = ["Method", "Case", options.commit, "Now", "Change", "Time", "Readings"]
        title = f"Mean loss in dB over {options.rooms} rooms, and the ratios of now to then"
        return int(not print_table(title, header, rows(before.stdout, now.stdout)))


if __name__ == "__main__":
    sys.exit(main())
