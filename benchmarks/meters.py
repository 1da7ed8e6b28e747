"""Find the beam from 96 readings of an emulated modem, which are late, smoothed and whole dB.

python benchmarks/meters.py [ROOMS]
"""

import sys

import numpy as np
from sdr import FIRST_SEED, run

BUDGET = 96
MOST_LOSS_DB = 1.0
CASES = {"steady": {}, "0.3 dB of jitter": {"gain_jitter_db": 0.3}}


def line_of_sight(seed: int) -> dict[str, object]:
    """The default bench, with the receiver anywhere within 50° of the normal and 2 to 4 m away."""
    rng = np.random.default_rng(seed)
    azimuth, elevation = np.radians([rng.uniform(-50, 50), rng.uniform(-15, 15)])
    place = rng.uniform(2, 4) * np.array([np.sin(azimuth), np.tan(elevation), np.cos(azimuth)])
    return {"seed": seed, "receiver": place.tolist()}


def main(rooms: int = 30) -> bool:
    print("| Modem: level | rooms | mean loss | worst loss | within 1 dB |\n|---|---|---|---|---|")
    missed = False
    for name, flaws in CASES.items():
        seeds = range(FIRST_SEED, FIRST_SEED + rooms)
        loss = np.array([run("modem", line_of_sight(s) | flaws, BUDGET).loss_db for s in seeds])
        within = np.sum(loss <= MOST_LOSS_DB)
        print(f"| {name} | {rooms} | {loss.mean():.2f} dB | {loss.max():.2f} dB | {within} |")
        missed |= loss.max() > MOST_LOSS_DB
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
