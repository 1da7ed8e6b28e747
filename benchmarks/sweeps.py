"""Whether a sweep's error bars hold, whether a burst can win it, and whether it sees drift."""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import FIRST_SEED, TABLES, noisy_room, print_table

from irshw.acquisition.visit import Visit
from irshw.arrays import power_of, to_db
from irshw.store.reading import Reading
from irshw.surface.geometry import Layout

RUNS = 200
LAYOUT = Layout(8, 8, TABLES["ideal"], (0.02, 0.013))
ROUGH = {"gain_jitter_db": 0.5, "phase_jitter": 5, "bursts": 0.05}
COARSE = {"dropouts": 0.03, "rounding_db": 1}


class Swept(NamedTuple):
    visit: Visit
    truth_db: np.ndarray
    """Each pattern's level without noise, at the link's mean gain during the list."""
    first_db: np.ndarray


def sweep(seed, patterns, repeats, flaws, drift=(0.0, 0.0), snr_db=10):
    """The product's choice of readings, with no run folder. `drift` is over the whole list."""
    visit = Visit(patterns, repeats, 1, 1)
    length = visit.size + len(visit.references_before)
    rates = {"gain_drift_db": drift[0] / length, "phase_drift": drift[1] / length}
    room = noisy_room({"seed": seed, **flaws, **rates}, LAYOUT, 5.3e9, snr_db)
    states = np.random.default_rng(seed).integers(2, size=(patterns, LAYOUT.size), dtype=np.uint8)
    truth = to_db(power_of(room.h0 + LAYOUT.gamma[states] @ room.h)) + drift[0] / 2

    def read(entries, roles, entry=None):
        for value, role in zip(room.read(states[entries]), roles, strict=True):
            visit.add(Reading(states[0], value, 0.0, role=role, entry=entry))

    while visit.taken < visit.size:
        read(*visit.next_of_list())
    while (entry := visit.in_doubt()) is not None:
        read([entry] * 2, ["confirm"] * 2, entry)
    return Swept(visit, truth, to_db(visit.own[0, :, 0, 0]))


def error_bars(seeds):
    for label, patterns, repeats, flaws, drift, snr_db in [
        ("Jitter, drift and bursts", 8, 16, ROUGH, (0.5, 90), 10),
        ("The same", 8, 4, ROUGH, (0.5, 90), 10),
        ("The same", 8, 64, ROUGH, (0.5, 90), 10),
        ("The same", 1, 16, ROUGH, (0.5, 90), 10),
        ("With 1.5 dB of jitter", 8, 16, ROUGH | {"gain_jitter_db": 1.5}, (0.5, 90), 10),
        ("With dropouts and steps of 1 dB", 8, 16, ROUGH | COARSE, (0.5, 90), 10),
        ("Bursts, at an element SNR of 0 dB", 8, 16, {"bursts": 0.05}, (0, 0), 0),
    ]:
        ratios = []
        for seed in seeds:
            visit, truth, _ = sweep(seed, patterns, repeats, flaws, drift, snr_db)
            errors = to_db(visit.listed.powers[:, 0, 0]) - truth
            ratios += list(np.abs(errors) / visit.listed.errors_db[:, 0])
        covered, width = np.mean(np.array(ratios) <= 2), 2 / np.quantile(ratios, 0.954)
        cells = [label, patterns, repeats, f"{covered:.1%}", f"{width:.2f}", "≥ 90 %, ≤ 1.5"]
        yield cells, covered >= 0.9 and width <= 1.5


def winners(seeds):
    for label, patterns, flaws, runs in [
        ("1 % bursts", 3000, ROUGH | {"bursts": 0.01}, 20),
        ("5 % bursts", 200, ROUGH, RUNS),
        ("20 % bursts", 50, ROUGH | {"bursts": 0.2}, 50),
        ("5 % weak bursts", 100, ROUGH | {"burst_level": 20}, 50),
        ("A passer-by as it confirms", 40, {"passer_by": {"at": 56, "readings": 25}}, 50),
    ]:
        losses, plain, excess, extra = [], [], [], []
        for seed in seeds[:runs]:
            visit, truth, first = sweep(seed, patterns, 1, flaws, (0.5, 90))
            (winner,) = visit.winners()
            losses.append(truth.max() - truth[winner.pattern])
            plain.append(truth.max() - truth[first.argmax()])
            excess.append(winner.level_db - truth[winner.pattern])
            extra.append(len(visit.references) + sum(map(len, visit.again.values())))
        figures = [
            f"{db:.2f}" for db in (np.mean(plain), np.mean(losses), max(excess), max(losses))
        ]
        cells = [label, patterns, len(losses), round(np.mean(extra)), *figures, "≤ 2 dB"]
        yield cells, max(losses) <= 2


def drifts(seeds):
    swept = partial(sweep, repeats=1, flaws=ROUGH | {"bursts": 0.01})
    for patterns, drift, runs in [(3000, (2, 90), 20), (200, (0, 90), 50), (200, (0, 0), 100)]:
        found = [swept(seed, patterns, drift=drift).visit.drift() for seed in seeds[:runs]]
        warned = np.mean([bool(each.warnings) for each in found])
        gain, phase = np.median([[size or 0 for size in each] for each in found], axis=0)
        cells = [patterns, len(found), "{} dB, {}°".format(*drift), f"{gain:.2f} dB, {phase:.0f}°"]
        target, met = ("≥ 90 %", warned >= 0.9) if any(drift) else ("≤ 5 %", warned <= 0.05)
        yield [*cells, f"{warned:.0%}", target], met


def main(seeds=range(FIRST_SEED, FIRST_SEED + RUNS)):
    bars = ["Room", "Patterns", "Repeats", "Covered", "Width over the need"]
    losses = ["Loss of the highest reading", "Loss of the winner", "Overstated", "Worst loss"]
    drift = ["Patterns", "Runs", "True drift", "Median stated", "Warned"]
    return not all(
        [
            print_table("Error bars", bars, error_bars(seeds)),
            print_table("Winners", ["Room", "Patterns", "Runs", "Extra", *losses], winners(seeds)),
            print_table("Drift", drift, drifts(seeds)),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
