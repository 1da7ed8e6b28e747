"""Boards and receivers that the plain model does not describe: the loss, and the verdict on it.

Runs have no budget unless a row gives one. They are shared between two processes.
"""

import argparse
import resource
import sys
import time
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from multiprocessing import Pool

import nec
import numpy as np
from benches import BOARDS, RECEIVERS, UNFORESEEN, Through, rayleigh
from harness import FIRST_SEED, Case, calibrate, print_table

from irshw.calibration import solve_models
from irshw.estimation.channels import fit_channels
from irshw.estimation.checks import Checks
from irshw.estimation.estimate import first_estimate
from irshw.estimation.infer import infer
from irshw.estimation.method import Problem, Readings
from irshw.estimation.model import Quality
from irshw.estimation.observations import Observations
from irshw.estimation.planning import Plan
from irshw.estimation.summary import summarise

METHODS = {"complex": "hadamard", "power": "adaptive"}
CLEAN = {"1 bit": rayleigh, "2 bits": partial(rayleigh, table="ideal 2-bit")}
BENCHES = {name: partial(nec.room, name) for name in nec.BOARDS}
BENCHES |= BOARDS | RECEIVERS | UNFORESEEN | CLEAN
NAMES = {
    "clips": "overload",
    "compresses": "overload",
    "smoothed powers": "smoothed",
    "power as dB": "unit",
    "amplitude as power": "unit",
}
"""The key in `Quality.flaws` that names a receiver, where it is not the receiver's own name."""
OVERCOME_DB = 0.5
MUST_OVERCOME = ("clips", "compresses", "random phase", "turning phase", "random sign")


@dataclass(frozen=True)
class Run:
    loss_db: float
    readings: int
    quality: Quality
    predictions: tuple[float, ...] = ()

    @property
    def holds(self):
        """Whether the verdict can be trusted."""
        stated = self.quality.expected_loss_db
        return bool(self.quality.warnings) if stated is None else self.loss_db <= 2 * stated + 0.3


def run(name, kind, budget, method, seed):
    room, taken = BENCHES[name](seed), []
    logged = Through(room, lambda values, patterns: (taken.append((patterns, values)), values)[1])
    outcome = calibrate(logged, Plan(method or METHODS[kind], budget, seed), kind)
    found = Run(outcome.presented_loss_db, outcome.readings, outcome.quality)
    if name not in nec.BOARDS or kind == "power" or method:
        return found
    patterns, values = map(np.concatenate, zip(*taken, strict=True))
    problem = Problem(room.layout.size, room.layout.gamma, kind)
    seen = Observations.of(problem, Readings(patterns, values, np.zeros(len(values), dtype=int)))
    plain = summarise(infer(seen, first_estimate(seen)), Checks())
    return replace(found, predictions=(*judged(room, plain), *judged(room, outcome.model)))


def judged(room, model):
    """In dB: the accuracy on unseen random patterns, and the depth of the computed null."""
    layout = room.layout
    patterns = np.random.default_rng(0).integers(layout.states, size=(128, layout.size))
    truth = room.responses(patterns)
    if model.kind != "complex":  # it predicts no random pattern, and computes no null
        return 0, 0
    error = np.sqrt(np.mean(np.abs(model.predict(patterns) - truth) ** 2))
    null = abs(room.response(solve_models([model], 0)[0]))
    return 20 * np.log10([truth.std() / error, np.sqrt(np.mean(np.abs(truth) ** 2)) / null])


class Bench:
    def __init__(self, pool, rooms):
        self._pool, self._rooms, self._known, self._coupled = pool, rooms, [], {}

    def _runs(self, name, kind, budget=None, method=None, rooms=None, first=FIRST_SEED):
        seeds = range(first, first + (rooms or self._rooms))
        runs = self._pool.map(partial(run, name, kind, budget, method), seeds, 1)
        self._known += runs * (not method and name not in UNFORESEEN | CLEAN)
        return runs

    def coupled(self):
        for (name, board), kind in product(nec.BOARDS.items(), METHODS):
            budget = 512 if kind == "complex" else 384 * len(board.gamma)
            runs = self._coupled[name, kind] = self._runs(name, kind, budget)
            # With 2 bits, one sweep of greedy takes more than 512 readings.
            greedy = mean(
                self._runs(name, kind, max(budget, 793 * (len(board.gamma) > 2)), "greedy")
            )
            most = 0.4 if kind == "power" else 0.2 if len(board.gamma) == 2 else 0.35
            cells = [
                name,
                kind,
                budget,
                *losses(runs),
                f"{greedy:.2f}",
                f"≤ {most}, ≤ 1.5, ≤ greedy",
            ]
            yield cells, mean(runs) <= min(most, greedy) and worst(runs) <= 1.5

    def predictions(self):
        for name, board in nec.BOARDS.items():
            runs = self._coupled.get((name, "complex")) or self._runs(name, "complex", 512)
            medians = np.median([one.predictions for one in runs], axis=0)[[0, 2, 1, 3]]
            is_due = len(board.gamma) == 2
            cells = [name, *(f"{median:.1f}" for median in medians), "accuracy ≥ 12" * is_due]
            yield cells, medians[1] >= 12 or not is_due

    def boards(self):
        for name, kind in product(BOARDS, METHODS):
            runs, greedy = self._runs(name, kind), self._runs(name, kind, method="greedy")
            cells = [name, kind, readings(runs), *losses(runs), f"{mean(greedy):.2f}", "≤ 0.5"]
            yield cells, mean(runs) <= 0.5

    def receivers(self):
        for name, kind in product(RECEIVERS, METHODS):
            flaw = "phase" if "phase" in name or "sign" in name else NAMES.get(name, name)
            if (flaw, kind) in (("phase", "power"), ("unit", "complex")):
                continue
            runs = self._runs(name, kind)
            named = np.array([flaw in one.quality.flaws for one in runs])
            # A pattern from readings in the wrong unit may be good, but no level of it is.
            overcome = np.array([one.loss_db <= OVERCOME_DB and flaw != "unit" for one in runs])
            cells = [name, kind, readings(runs), f"{mean(runs):.2f}"]
            cells += map(share, (overcome, named, overcome | named))
            most = OVERCOME_DB if name in MUST_OVERCOME else np.inf
            cells.append("≥ 90 %" + f", ≤ {most} dB" * (name in MUST_OVERCOME))
            yield cells, np.mean(overcome | named) >= 0.9 and mean(runs) <= most

    def verdicts(self):
        unforeseen = []
        for name in UNFORESEEN:
            half = self._rooms // 2
            runs = self._runs(name, "complex", rooms=half)
            runs += self._runs(name, "power", rooms=half, first=FIRST_SEED + half)
            unforeseen += runs
            yield [name, *verdict(runs), ""], True
        for name, runs in (("**all of these**", unforeseen), ("**all known flaws**", self._known)):
            if runs:
                yield [name, *verdict(runs), "≥ 95 %"], np.mean([one.holds for one in runs]) >= 0.95
        cases = product(CLEAN, METHODS)
        runs = [one for case in cases for one in self._runs(*case, rooms=3 * self._rooms)]
        met = np.mean(is_stated(runs)) >= 0.98 and np.mean(warns(runs)) <= 0.02
        yield ["**clean rooms**", *verdict(runs), "≥ 98 % state, ≤ 2 % warn"], met

    def cost(self):
        for side, most in ((16, 3), (64, 120)):
            with Pool(1) as alone:
                seconds, megabytes, loss, is_coupled = alone.apply(coupled_fit, (side,))
            cells = [f"{side}×{side}", f"{seconds:.1f}", f"{megabytes:.0f}", f"{loss:.2f}"]
            yield (
                [*cells, f"< {most} s, < 2000 MB"],
                is_coupled and seconds < most and megabytes < 2000,
            )


def coupled_fit(side):
    """Of random patterns. NEC-2 cannot solve 64×64, so there only pairs of elements couple."""
    pairs = Case("ideal", side, 10, None, side=side, flaws={"coupling": 0.25})
    room = nec.room("half-wave", FIRST_SEED) if side == 16 else pairs.room(FIRST_SEED)
    size, rng = side**2, np.random.default_rng(0)
    patterns = rng.integers(2, size=(min(2 * size, 6000), size), dtype=np.uint8)
    patterns[::16] = patterns[0]
    values = np.concatenate([room.read(piece) for piece in np.array_split(patterns, side)])
    problem = Problem(size, room.layout.gamma, "complex", layout=room.layout)
    start = time.process_time()
    (posterior,) = fit_channels(problem, Readings(patterns, values, np.zeros(len(values), int)))
    best, seconds = posterior.best, time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return seconds, megabytes, room.loss_db(best), bool(posterior.seen.coupling)


def mean(runs):
    return np.mean([one.loss_db for one in runs])


def worst(runs):
    return max(one.loss_db for one in runs)


def losses(runs):
    return f"{mean(runs):.2f}", f"{worst(runs):.2f}"


def readings(runs):
    return f"{np.mean([one.readings for one in runs]):.0f}"


def share(flags):
    return f"{100 * np.mean(flags):.{1 if len(flags) > 100 else 0}f} %"


def is_stated(runs):
    return [one.quality.expected_loss_db is not None for one in runs]


def warns(runs):
    return [bool(one.quality.warnings) for one in runs]


def verdict(runs):
    shares = is_stated(runs), warns(runs), [one.holds for one in runs]
    return len(runs), f"{mean(runs):.2f}", *map(share, shares)


LOSS = ["Mean loss", "Worst", "`greedy`"]
PARTS = {
    "coupled": ["Board", "Kind", "Readings", *LOSS],
    "predictions": ["Board", "Accuracy, sum", "Accuracy, coupled", "Null, sum", "Null, coupled"],
    "cost": ["Elements", "Seconds", "Peak MB", "Loss"],
    "boards": ["Flaw", "Kind", "Mean readings", *LOSS],
    "receivers": ["Flaw", "Kind", "Mean readings", "Mean loss", "Overcome", "Named", "Either"],
    "verdicts": ["Flaw", "Runs", "Mean loss", "Loss stated", "Warned", "The verdict holds"],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--rooms", type=int, default=20)
    options = parser.parse_args()
    with Pool(2) as pool:
        bench = Bench(pool, options.rooms)
        parts = options.only or PARTS
        met = [print_table(part.title(), PARTS[part], getattr(bench, part)()) for part in parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
