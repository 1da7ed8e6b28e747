"""The solvers' speed and quality.

One channel: against plain rounding, and as N grows. Several channels: against brute force, a
general binary optimiser, the proven bound, and the exact solution at the centre frequency.
"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from harness import FIRST_SEED, TABLES, print_table

from irshw.arrays import power_of, to_db
from irshw.config.room import RoomSettings
from irshw.sim.channels import complex_normal
from irshw.sim.room import Room
from irshw.solvers import solve
from irshw.solvers.objectives import OBJECTIVES, objective_named
from irshw.surface.geometry import Layout

H0 = 3 + 4j
UNEVEN = np.array([1, 0.8j, -0.7 + 0.2j, 0.1 - 0.9j])
CENTRE, SPAN = 5.5e9, 400e6
ROOMS = {
    "line of sight": {"model": "bench"},
    "Rayleigh, 10 ns": {"model": "rayleigh", "direct": 16, "delay_spread": 10e-9},
    "Rayleigh, 50 ns": {"model": "rayleigh", "direct": 0, "delay_spread": 50e-9},
}
SEEDS = range(FIRST_SEED, FIRST_SEED + 10)


def seconds(call, repeats):
    """The least processor time of several calls, which other programs disturb little."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def plain_rounding(h, count):
    return np.rint((np.angle(H0) - np.angle(h)) * (count / (2 * np.pi))).astype(np.intp) % count


def speed(h, count):
    """Rows of (what, value, unit, most allowed)."""
    calls = {power: partial(solve, H0, h[: 10**power], count) for power in (5, 6, 7)}
    times = {power: seconds(calls[power], 5) for power in calls}
    peaks = {power: peak_bytes(calls[power]) for power in (5, 7)}
    rounding = seconds(partial(plain_rounding, h[: 10**6], count), 5)
    name = f"`exact`, K = {count}"
    yield f"{name}, N = 10⁶", 1e3 * times[6], "ms", None
    yield f"{name}, N = 10⁶, over plain rounding", times[6] / rounding, "×", 10
    # The larger arrays leave the processor's caches, which costs plain rounding too.
    yield f"{name}, time per element, N = 10⁷ over 10⁵", times[7] / times[5] / 100, "×", 2
    yield f"{name}, memory per element, N = 10⁷ over 10⁵", peaks[7] / peaks[5] / 100, "×", 1.1
    yield f"{name}, memory per element, N = 10⁷", peaks[7] / 10**7, "bytes", None


def small_calls(h):
    tables = {"K = 2": 2, "K = 4": 4, "4 uneven states": UNEVEN}
    for name, table in tables.items():
        call = partial(solve, H0, h, table)
        each = seconds(lambda call=call: [call() for _ in range(100)], 10) / 100
        yield f"`exact`, {name}, N = 256", 1e6 * each, "µs", None
    yield "null, K = 2, N = 256", 1e3 * seconds(partial(solve, H0, h, minimize=True), 3), "ms", None


def one_channel():
    h = complex_normal(np.random.default_rng(0), 10**7)
    for what, value, unit, most in [*speed(h, 2), *speed(h, 4), *small_calls(h[:256])]:
        target = "" if most is None else f"≤ {most} {unit}"
        yield [what, f"{value:.3g} {unit}", target], most is None or value <= most


def band(room, seed, side, points):
    """(F,) h0 and (F, N) h of a 1-bit surface."""
    layout = Layout(side, side, TABLES["ideal"], (0.02, 0.013))
    frequencies = CENTRE + SPAN * np.linspace(-0.5, 0.5, points)
    h0, h, _ = Room(RoomSettings(**room, seed=seed), layout, CENTRE).truth(frequencies)
    return h0[0], h[0]


def noise_of(h):
    """For the rate: that at which the surface's random patterns have an SNR of 0 dB."""
    return np.full(len(h), power_of(h).sum(axis=1).mean())


def against_brute_force():
    for objective in OBJECTIVES:
        losses, slacks = [], []
        for room in ROOMS.values():
            for seed in range(FIRST_SEED, FIRST_SEED + 30):
                h0, h = band(room | {"direct": 4 * (seed % 3)}, seed, 4, 21)
                call = partial(solve, h0, h, objective=objective, noise=noise_of(h))
                found, best = call(), call(method="brute-force").level_db
                losses.append(max(best - found.level_db, 0))
                slacks.append(found.bound_db - best)
        figures = [f"{x:.4f} dB" for x in (np.mean(losses), max(losses), min(slacks))]
        met = np.mean(losses) <= 0.02 and min(slacks) >= 0
        yield [f"`{objective}`", *figures, "mean ≤ 0.02 dB, bound ≥ 0 dB"], met


def whole_bands():
    for name, room in ROOMS.items():
        for objective in OBJECTIVES:
            results = [one_band(*band(room, seed, 16, 201), objective) for seed in SEEDS]
            times, gaps, gains = np.transpose(results)
            figures = [f"{times.max():.2f} s", f"{gaps.mean():.2f} dB", f"{gains.mean():.1f} dB"]
            yield [name, f"`{objective}`", *figures, "< 1 s"], times.max() < 1


def one_band(h0, h, objective):
    """The time, the gap to the bound, and the gain over solving at the centre frequency."""
    start = time.process_time()
    found = solve(h0, h, objective=objective, noise=noise_of(h))
    taken = time.process_time() - start
    signs = 1 - 2 * solve(h0[len(h) // 2], h[len(h) // 2]).states
    centre = objective_named(objective, noise_of(h)).level(power_of(h0 + h @ signs))
    return taken, found.bound_db - found.level_db, found.level_db - to_db(centre)


def against_tabu():
    for name, room in ROOMS.items():
        leads = []
        for seed in SEEDS:
            h0, h = band(room, seed, 16, 201)
            start = time.process_time()
            found = solve(h0, h)
            leads.append(found.level_db - tabu_db(h0, h, 10 * (time.process_time() - start), seed))
        leads = np.round(leads, 6) + 0.0
        counts = [np.sum(leads > 0), np.sum(leads == 0), np.sum(leads < 0)]
        figures = [f"{x:+.4f} dB" for x in (leads.mean(), leads.min())]
        yield [name, *counts, *figures, "mean ≥ 0 dB"], leads.mean() >= 0


def tabu_db(h0, h, allowed, seed):
    """The best mean power that dwave-samplers finds in this much processor time."""
    from dimod import BinaryQuadraticModel
    from dwave.samplers import TabuSampler

    scale = power_of(h).mean()
    pairs, singles = (h.conj().T @ h).real / scale, (h.conj().T @ h0).real / scale
    energy = BinaryQuadraticModel(-singles, -np.triu(pairs, 1), 0.0, "SPIN")
    best, end, rng = 0.0, time.process_time() + allowed, np.random.default_rng(seed)
    # Its own limit is on the wall clock, which would cheat it on a busy machine.
    while (left := end - time.process_time()) > 0:
        options = {"timeout": max(20, int(1e3 * left)), "seed": int(rng.integers(2**31))}
        sample = TabuSampler().sample(energy, **options).first.sample
        best = max(best, power_of(h0 + h @ [sample[n] for n in range(h.shape[1])]).mean())
    return float(to_db(best))


def main():
    met = [
        print_table("One Rayleigh channel", ["Solver", "Measured"], one_channel()),
        print_table(
            "16 elements by 21 frequencies against brute force, in 90 rooms",
            ["Objective", "Mean loss", "Largest loss", "Bound over the optimum, at least"],
            against_brute_force(),
        ),
        print_table(
            f"256 elements by 201 frequencies over 400 MHz, in {len(SEEDS)} rooms for each row",
            ["Room", "Objective", "Longest time", "Gap to the bound", "Gain over the centre"],
            whole_bands(),
        ),
        print_table(
            "The same for `power`, against dwave-samplers' tabu search with ten times as long",
            ["Room", "Better", "Equal", "Worse", "Mean lead", "Least lead"],
            against_tabu(),
        ),
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
