"""Nulls finished on the bench, in simulated rooms whose elements are coupled.

Each run is `irshw.calibrate` and then `irshw.beamform`, both with their defaults. A depth is the
mean power of random patterns, taken from the room's truth, over the level that `beamform` measured.
That level includes the receiver's noise.

    python benchmarks/nulls.py [ROOMS]
"""

import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from harness import DIRECT, FIRST_SEED, TABLES, Case, print_table

import irshw
from irshw.arrays import power_of, to_db
from irshw.sim.coupling import strongest

COUPLING, SNR_DB = 0.2, 20
MOST_READINGS = {"complex": 100, "power": 384}
MOST_COST_DB = 1.5
FLAWS = {
    "bursts in 2 % of readings": {"bursts": 0.02},
    "dropouts in 2 %": {"dropouts": 0.02},
    "a passer-by": {"passer_by": {"at": 30}},
    "jitter of 0.5 dB and 10°": {"gain_jitter_db": 0.5, "phase_jitter": 10},
    "whole dB": {"gain_jitter_db": 0.3, "rounding_db": 1},
}


@dataclass(frozen=True)
class Outcome:
    computed_db: float
    """The true depth of the null as the solver computes it, where it can."""
    depth_db: float
    error_db: float
    """Of the depth that `beamform` states."""
    cost_db: float
    """What the served receiver loses against its own best pattern."""
    readings: int


def open_rig(case, seed, names, flaws=()):
    gamma = TABLES[case.table]
    states = {"phases": np.angle(gamma, deg=True), "magnitudes_db": to_db(power_of(gamma))}
    surface = {"driver": "sim", "bits": len(gamma) // 2, "pitch": [0.02, 0.013]}
    rig = {
        "frequency": 5.3e9,
        "surface": surface | {"states": {key: value.tolist() for key, value in states.items()}},
        "receiver": [{"name": name, "driver": "sim", "readings": case.kind} for name in names],
        "room": case.room(seed).settings.model_dump(exclude_none=True) | dict(flaws),
    }
    return irshw.open_rig(rig)


def runs(case, seed, names=("door",), flaws=({},)):
    """One calibration, and a null at the last receiver under each of the `flaws`."""
    wish = {"null": names[-1]} if len(names) > 1 else {"minimize": True}
    with tempfile.TemporaryDirectory() as folder:
        with open_rig(case, seed, names) as rig:
            calibration = irshw.calibrate(rig, out=Path(folder, "run"), seed=seed)
            computed = None
            if calibration.kind != "in-phase":
                computed = irshw.beamform(rig, calibration, budget=0, **wish).states
        for flaw in flaws:
            with open_rig(case, seed, names, flaw) as rig:
                room = rig.hardware.rig.receivers[0].device.room
                room.noise(10**5)  # so that it does not repeat the calibration's
                yield judge(room, irshw.beamform(rig, calibration, **wish), computed, len(names))


def judge(room, beam, computed, receivers):
    def powers(states):
        return power_of(room.responses(states, places=range(receivers))[:, 0])

    patterns = np.random.default_rng(0).integers(room.layout.states, size=(400, room.layout.size))
    random_db = to_db(np.mean([powers(pattern)[-1] for pattern in patterns]))
    depth_db = random_db - beam.channels[-1].measured_db
    best = strongest(room.h0, room.h, room.gamma, COUPLING, room.layout.columns)
    return Outcome(
        np.nan if computed is None else random_db - to_db(powers(computed)[-1]),
        depth_db,
        np.inf if beam.depth_db is None else abs(beam.depth_db - depth_db),
        to_db(best**2) - to_db(powers(beam.states)[0]),
        beam.readings,
    )


def columns(outcomes):
    return {name: np.array([vars(o)[name] for o in outcomes]) for name in vars(outcomes[0])}


def depths(found):
    computed = found["computed_db"][np.isfinite(found["computed_db"])]
    return [
        f"{np.median(computed):.1f} dB" if len(computed) else "none",
        f"{np.median(found['depth_db']):.1f} dB",
        f"{np.quantile(found['depth_db'], 0.1):.1f} dB",
        f"{np.median(found['error_db']):.1f} dB",
        found["readings"].max(),
    ]


def one_receiver(cases, seeds):
    for case in cases:
        found = columns([next(runs(case, seed)) for seed in seeds])
        most = MOST_READINGS[case.kind]
        met = np.median(found["depth_db"]) >= 40 and found["readings"].max() <= most
        yield [case.kind, *case.cells()[:2], *depths(found), f"≥ 40 dB, ≤ {most} readings"], met


def flawed(cases, seeds):
    for case in cases:
        each = zip(*(runs(case, seed, flaws=FLAWS.values()) for seed in seeds), strict=True)
        for name, outcomes in zip(FLAWS, each, strict=True):
            found = columns(outcomes)
            yield [case.kind, name, *depths(found), "≥ 40 dB"], np.median(found["depth_db"]) >= 40


def two_receivers(cases, seeds):
    for case in cases:
        found = columns([next(runs(case, seed, ("desk", "door"))) for seed in seeds])
        cost = np.median(found["cost_db"])
        ideal = np.median([ideal_cost_db(case.room(seed)) for seed in seeds])
        # Where cancelling the direct path alone takes more than that, the cost is only reported.
        most = MOST_COST_DB if ideal < MOST_COST_DB else np.inf
        met = np.median(found["depth_db"]) >= 30 and cost <= most
        target = "≥ 30 dB" + f", at a cost ≤ {most} dB" * (most < np.inf)
        costs = [f"{cost:.2f} dB", f"{ideal:.2f} dB"]
        yield [case.kind, case.cells()[1], *depths(found), *costs, target], met


def ideal_cost_db(room):
    """What the solver's null costs on the true channels, with no coupling and no noise."""
    h0, h, _ = room.truth(places=(0, 1))
    found = irshw.solve(h0[:, 0], h[:, 0], room.gamma, null=[1])
    return found.bound_db - found.level_db


def main():
    seeds = range(FIRST_SEED, FIRST_SEED + (int(sys.argv[1]) if sys.argv[1:] else 12))

    def cases(directs, table="ideal"):
        first = Case(table, None, SNR_DB, None, flaws={"coupling": COUPLING})
        return [replace(first, kind=kind, direct=d) for kind in MOST_READINGS for d in directs]

    others = cases([16], "Open Source RIS") + cases([16], "ideal 2-bit")
    shared = ["Computed", "Median", "Worst tenth", "Error of the stated depth", "Most readings"]
    met = [
        print_table(
            f"Depth of a null at one receiver, in {len(seeds)} rooms for each row",
            ["Readings", "States", "Room", *shared],
            one_receiver(cases(DIRECT) + others, seeds),
        ),
        print_table(
            "The same while the room is disturbed (Rayleigh, 16)",
            ["Readings", "Flaw", *shared],
            flawed(cases([16]), seeds),
        ),
        print_table(
            "A null at one receiver while another is served",
            ["Readings", "Room", *shared, "Cost to the other", "The same, ideally"],
            two_receivers(cases([*DIRECT, None]), seeds),
        ),
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
