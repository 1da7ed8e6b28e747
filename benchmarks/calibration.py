"""What each calibration method loses against the true optimum, and what it costs to compute.

With `--plot FILE` it draws loss against readings instead.
"""

import argparse
import sys
import time
import tracemalloc
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.estimation.method import Problem
from irshw.estimation.offline import run_method
from irshw.estimation.planning import METHODS
from irshw.sim.channels import complex_normal
from irshw.sim.room import Room
from irshw.surface.geometry import Layout

SEEDS = 50
MORE_SEEDS = 200
"""For 1-bit powers without a direct path, where the loss varies most from room to room."""
TABLES = {
    "ideal": even_states(2),
    "Open Source RIS": 10 ** (np.array([-2.4, -2.7]) / 20) * np.exp(1j * np.radians([-82, 27])),
    "ideal 2-bit": even_states(4),
}
ONE_BIT = ("ideal", "Open Source RIS")
DIRECT = (0, 16, 100)
BASELINES = ("greedy", "csm", "voting")


@dataclass(frozen=True)
class Case:
    table: str
    direct: float | None
    """|h0| over the rms |h_n| of a Rayleigh room, or None for the line-of-sight bench."""
    snr_db: float
    budget: int | None
    kind: str = "power"
    drift_deg: float = 0
    """Over the whole budget."""
    side: int = 16

    def room(self, seed):
        model = "bench" if self.direct is None else "rayleigh"
        layout = Layout(self.side, self.side, TABLES[self.table], (0.02, 0.013))
        return Room(RoomSettings(model=model, direct=self.direct, seed=seed), layout, 5.3e9)

    def method(self, name, seed=0):
        return METHODS[name](
            Problem(self.side**2, TABLES[self.table], self.kind, self.budget, seed)
        )

    def cells(self):
        room = "line of sight" if self.direct is None else f"Rayleigh, {self.direct}"
        return [self.table, room, f"{self.snr_db} dB".replace("-", "−"), self.budget]


class Bench:
    """Readings of one room. `seconds` is the time that they took to simulate."""

    def __init__(self, case, seed):
        self.case, self.room = case, case.room(seed)
        gamma = self.room.layout.gamma
        # Element SNR is that of half the step between opposite states.
        signal = np.mean(np.abs(self.room.h) ** 2) * np.abs(gamma - gamma[0]).max() ** 2 / 4
        self.noise = np.sqrt(signal / 10 ** (case.snr_db / 10))
        self.rng = np.random.default_rng([seed, 1, 1])
        self.taken, self.seconds = 0, 0.0

    def measure(self, patterns):
        start = time.process_time()
        values = np.array([self.room.response(pattern) for pattern in patterns])
        if self.case.drift_deg:
            progress = (self.taken + np.arange(len(values))) / self.case.budget
            values *= np.exp(1j * np.radians(self.case.drift_deg) * progress)
        values += self.noise * complex_normal(self.rng, len(values))
        self.taken += len(values)
        self.seconds += time.process_time() - start
        return values if self.case.kind == "complex" else np.abs(values) ** 2


def loss_db(name, case, seed):
    bench = Bench(case, seed)
    model, _ = run_method(case.method(name, seed), bench.measure)
    # `beamform` presents no pattern without an effect. Baselines are spared that test of ours.
    presented = model.quality.effect or name not in ("hadamard", "adaptive")
    return bench.room.loss_db(model.best() if presented else bench.room.states)


def mean_loss_db(name, case, seeds=SEEDS):
    return float(np.mean([loss_db(name, case, seed) for seed in range(seeds)]))


def complex_rows():
    for table, direct in product(ONE_BIT, (*DIRECT, None)):
        case = Case(table, direct, -10, 320, "complex", drift_deg=40)
        losses = [mean_loss_db(name, case) for name in ("hadamard", "on-off")]
        yield loss_row(case, losses, None if direct is None else 0.3)


def power_rows():
    plans = [(table, 0, 512, 0.3) for table in ONE_BIT]
    plans += [(table, -10, 512, 1) for table in ONE_BIT]
    plans += [("ideal 2-bit", 0, 1024, 0.5)]
    for (table, snr_db, budget, most), direct in product(plans, (*DIRECT, None)):
        case = Case(table, direct, snr_db, budget)
        seeds = MORE_SEEDS if table in ONE_BIT and direct == 0 else SEEDS
        losses = [mean_loss_db(name, case, seeds) for name in ("adaptive", *BASELINES)]
        yield loss_row(case, losses, None if direct is None else most)


def loss_row(case, losses, most):
    """The first loss must be the least, and within `most` where there is a target."""
    met = losses[0] == min(losses) and (most is None or losses[0] <= most)
    target = "least" if most is None else f"≤ {most}, least"
    return [*case.cells(), *(f"{loss:.2f}" for loss in losses), target], met


def cost_rows():
    """Without a budget or a direct path, which makes for long runs."""
    methods = {"hadamard": "complex", "adaptive": "power"}
    for name, side, table in product(methods, (16, 64), ("ideal", "ideal 2-bit")):
        case = Case(table, 0, 12, None, methods[name], side=side)
        bench, most_ms = Bench(case, 0), 2 if side == 16 else 10
        tracemalloc.start()
        start = time.process_time()
        model, _ = run_method(case.method(name), bench.measure)
        ms = 1e3 * (time.process_time() - start - bench.seconds) / bench.taken
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        loss = bench.room.loss_db(model.best())
        cells = [f"`{name}`", table, side**2, bench.taken, f"{ms:.2f}", f"{megabytes:.0f}"]
        met = ms < most_ms and megabytes < 2000 and loss < 0.3
        yield [*cells, f"{loss:.2f}", f"< {most_ms} ms, < 2000 MB, < 0.3 dB"], met


def print_table(title, header, rows):
    """Returns whether every target was met."""
    print(f"{title}\n\n| {' | '.join(header)} | Target |\n{'| --- ' * (len(header) + 1)}|")
    all_met = True
    for cells, met in rows:
        print(f"| {' | '.join(map(str, cells))}{'' if met else ' MISSED'} |", flush=True)
        all_met &= met
    print()
    return all_met


def plot(path):
    from matplotlib.figure import Figure

    curves = [("hadamard", "complex"), ("on-off", "complex"), ("adaptive", "power")]
    curves += [(name, "power") for name in BASELINES]
    budgets = (320, 512, 1024, 2048)
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    for axes, snr_db in zip(figure.subplots(1, 2, sharey=True), (0, -10), strict=True):
        for (name, kind), marker in zip(curves, "osD^vx", strict=True):
            case = Case("ideal", 16, snr_db, None, kind)
            losses = [mean_loss_db(name, replace(case, budget=b)) for b in budgets]
            style = "--" if kind == "complex" else "-"
            axes.loglog(budgets, losses, style, marker=marker, label=f"{name} ({kind})")
        axes.set(title=f"Element SNR {snr_db} dB".replace("-", "−"), xlabel="Readings")
        axes.set_xticks(budgets, map(str, budgets))
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Mean loss against the optimum (dB)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle("Simulated: 256 ideal 1-bit elements, Rayleigh, |h0| = 16 × rms |hₙ|")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    if path := parser.parse_args().plot:
        plot(path)
        return 0
    case = ["States", "Room, direct path", "Element SNR", "Readings"]
    met = [
        print_table(
            "Mean loss in dB from complex readings, with 40° of drift",
            [*case, "`hadamard`", "`on-off`"],
            complex_rows(),
        ),
        print_table(
            "Mean loss in dB from powers",
            [*case, *(f"`{name}`" for name in ("adaptive", *BASELINES))],
            power_rows(),
        ),
        print_table(
            "Computation",
            ["Method", "States", "Elements", "Readings", "ms per reading", "Peak MB", "Loss"],
            cost_rows(),
        ),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
