"""What calibration loses in rooms that are not clean, and whether its verdict can be trusted."""

import argparse
import sys
from itertools import product

import numpy as np
from harness import DIRECT, FIRST_SEED, Case, mean_loss_db, print_table, run, runs

SNR_DB = 10
BUDGETS = {"complex": 400, "power": 640}
METHODS = {"complex": "hadamard", "power": "adaptive"}
FLAWS = ("none", "bursts", "dropouts", "passer-by", "step", "jitter", "whole dB", "all, half")


def flaws(name, kind, budget, seed):
    """The keys of `[room]`. A passer-by and a step come at any time in the run."""
    passing, stepping = map(int, np.random.default_rng([seed, 7]).integers(budget - 25, size=2))
    phases = kind == "complex"

    def keys(size):
        step = {"phase": 115 * size} if phases else {"gain_db": -3 * size}
        return {
            "bursts": {"bursts": 0.02 * size},
            "dropouts": {"dropouts": 0.02 * size},
            "passer-by": {"passer_by": {"at": passing, "loss_db": 10 * size}},
            "step": {"step": {"at": stepping, **step}},
            "whole dB": {"gain_jitter_db": 0.3 * size, "rounding_db": size},
            "jitter": {"phase_jitter": 10 * size} if phases else {"gain_jitter_db": 0.5 * size},
        }

    if name == "all, half":
        together = {key: value for flaw in keys(0.5).values() for key, value in flaw.items()}
        return together | {"gain_jitter_db": 0.5 * float(np.hypot(0.3, 0 if phases else 0.5))}
    return keys(1).get(name, {})


def flawed(method, table, kind, flaw, direct, seeds, budget=None, snr_db=SNR_DB):
    budget = budget or BUDGETS[kind]
    cases = (
        Case(table, direct, snr_db, budget, kind, flaws=flaws(flaw, kind, budget, seed))
        for seed in seeds
    )
    return [run(method, case, seed) for case, seed in zip(cases, seeds, strict=True)]


def loss_rows(table, kind, seeds, outcomes):
    for flaw in FLAWS:
        own = [flawed(METHODS[kind], table, kind, flaw, direct, seeds) for direct in DIRECT]
        outcomes += [outcome for each in own for outcome in each]
        losses = [mean_loss_db(each) for each in own]
        cells = [flaw, *(f"{loss:.2f}" for loss in losses)]
        if table != "ideal":
            yield [*cells, ""], True
            continue
        greedy = [mean_loss_db(flawed("greedy", table, kind, flaw, d, seeds)) for d in DIRECT]
        most = 0.3 if kind == "complex" else 0.7 if flaw in ("jitter", "whole dB") else 0.5
        met = all(
            loss <= min(most, other + 0.1) for loss, other in zip(losses, greedy, strict=True)
        )
        yield [*cells, *(f"{loss:.2f}" for loss in greedy), f"≤ {most}, ≤ greedy + 0.1"], met


def hard_runs(rooms):
    """Starved budgets and weak signals."""
    for kind, direct in product(BUDGETS, DIRECT):
        for snr_db in (-15, -20, -25, -30):
            yield from runs(
                METHODS[kind], Case("ideal", direct, snr_db, BUDGETS[kind], kind), rooms
            )
        seeds, starved = range(FIRST_SEED, FIRST_SEED + rooms), 280 if kind == "complex" else 288
        for flaw in ("none", "bursts", "jitter", "all, half"):
            yield from flawed(METHODS[kind], "ideal", kind, flaw, direct, seeds, starved)


def verdict_rows(outcomes):
    bad = [bool(o.quality.warnings) for o in outcomes if o.loss_db > 1.5]
    good = [bool(o.quality.warnings) for o in outcomes if o.loss_db < 0.3]
    near = [not (o.quality.effect or o.quality.readings_needed) for o in outcomes if o.loss_db < 3]
    for name, flags, target, met in (
        ("lose over 1.5 dB, and warn", bad, "≥ 95 %", np.mean(bad) >= 0.95),
        ("lose under 0.3 dB, and warn", good, "≤ 5 %", np.mean(good) <= 0.05),
        ('lose under 3 dB, and say "no effect"', near, "none", not any(near)),
    ):
        yield [name, f"{sum(flags)} of {len(flags)}", f"{np.mean(flags):.1%}", target], bool(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=30, help="per figure")
    rooms = parser.parse_args().rooms
    seeds, outcomes, met = range(FIRST_SEED, FIRST_SEED + rooms), [], []
    for table, kind in product(("ideal", "ideal 2-bit"), BUDGETS):
        methods = [METHODS[kind], "greedy"] if table == "ideal" else [METHODS[kind]]
        header = ["Flaw", *(f"`{name}`, {direct}" for name, direct in product(methods, DIRECT))]
        title = f"Mean loss in dB, by direct path: {table}, {BUDGETS[kind]} {kind} readings"
        met.append(print_table(title, header, loss_rows(table, kind, seeds, outcomes)))
    outcomes += hard_runs(max(rooms // 3, 1))
    met.append(print_table("The verdict", ["Runs that", "Count", "Share"], verdict_rows(outcomes)))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
