"""What `track` loses while the receiver moves, over all readings, probes included."""

import argparse
import sys
import time
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from harness import FIRST_SEED, Case, calibrate, print_table

from irshw.estimation.planning import Plan
from irshw.estimation.tracking import Tracker
from irshw.estimation.waves.dictionary import Aperture
from irshw.surface.geometry import SPEED_OF_LIGHT, direction

METHODS = {"complex": "hadamard", "power": "adaptive"}
START = np.array([np.degrees(np.arctan2(1.2, 2.0)), np.degrees(np.arcsin(0.3 / 2.3516)), 2.3516])
"""The azimuth, elevation and range of the room's receiver."""


class Walk(NamedTuple):
    name: str
    way: tuple = ((0, 0, 0, 0), (400, 20, 0, 0))
    """Corners: the reading, and the change of azimuth, elevation and range by then."""
    table: str = "ideal"
    room: tuple = ()
    shadow: tuple = (0, 0, 0)
    """From and until which reading, and its depth in dB."""
    most_db: float | None = None


STILL = ((0, 0, 0, 0), (1000, 0, 0, 0))
WALKS = (
    Walk("0.05° a reading through 20°", most_db=1.2),
    Walk("still", STILL, most_db=0.1),
    Walk("turns back halfway", ((0, 0, 0, 0), (200, 10, 0, 0), (400, 0, 0, 0))),
    Walk(
        "stops for 300 readings",
        ((0, 0, 0, 0), (200, -10, 0, 0), (500, -10, 0, 0), (700, -20, 0, 0)),
    ),
    Walk("20° in elevation", ((0, 0, 0, 0), (400, 0, 20, 0))),
    Walk("from 2.35 to 1 m", ((0, 0, 0, 0), (400, 0, 0, -1.35))),
    Walk("twice as fast", ((0, 0, 0, 0), (200, 20, 0, 0))),
    Walk("five times as fast, through 60°", ((0, 0, 0, 0), (240, -60, 0, 0))),
    Walk("starts 15° away", ((0, -15, 0, 0), (400, -35, 0, 0))),
    Walk("10 dB of shadow for 60 readings", shadow=(150, 210, 10)),
    Walk("blocked for 100 readings", ((0, 0, 0, 0), (800, -40, 0, 0)), shadow=(150, 250, 60)),
    Walk("5 % of readings hit by bursts", room=(("bursts", 0.05),)),
    Walk("1 dB of jitter", room=(("gain_jitter_db", 1),)),
    Walk("2 bits", table="ideal 2-bit"),
    Walk("Open Source RIS", table="Open Source RIS"),
    Walk("feed 10 m away", room=(("transmitter", (-3.5, 0, 9.4)),)),
    Walk("direct path of 100 elements", room=(("direct", 100),)),
    Walk("echo of half the amplitude", room=(("echo", 0.5),)),
    Walk("still, with a changing room", STILL, room=(("coherence", 4000),)),
    Walk(
        "rich scattering that changes",
        STILL,
        room=(("model", "rayleigh"), ("direct", 16), ("coherence", 4000)),
    ),
)


def room_of(table, keys, seed):
    return Case(table, None, 0, None, flaws=dict(keys)).room(seed)


@cache
def model_of(table, keys, kind, seed):
    still = [(key, value) for key, value in keys if key != "coherence"]
    return calibrate(room_of(table, still, seed), Plan(METHODS[kind], None, seed), kind).model


def run(walk, kind, seed, *, follows=True):
    """The loss of each reading, the errors of the directions shown, and seconds per reading."""
    room = room_of(walk.table, walk.room, seed)
    model, layout = model_of(walk.table, walk.room, kind, seed), room.layout
    tracker = Tracker(model, layout.gamma, aperture=Aperture.of(layout) if follows else None)
    (times, *changes), (dark, light, depth) = np.transpose(walk.way), walk.shadow
    radians = np.pi * room.frequency / SPEED_OF_LIGHT * 16 * np.multiply(layout.pitch, [1, -1])
    losses, errors, seconds, place = [], [], 0.0, START
    while len(losses) < times[-1]:
        values, batch = [], tracker.propose()
        for pattern in batch:
            before = place
            place = START + [np.interp(len(losses), times, change) for change in changes]
            if (place != before).any():
                room.move(tuple(place[2] * direction(*place[:2])))
            room.show(pattern)
            gain = room.channel() * 10 ** (-depth * (dark <= len(losses) < light) / 20)
            values.append(room.received(np.array([[gain]]))[0, 0])
            losses.append(room.loss_db(pattern))
        start = time.process_time()
        tracker.update(batch, np.array(values) if kind == "complex" else np.abs(values) ** 2)
        seconds += time.process_time() - start
        if tracker.tilt is not None:
            shift = (direction(*place[:2]) - direction(*START[:2]))[:2]
            shown = tracker.tilt / radians
            errors.append(
                np.linalg.norm(shown - shift if tracker.signed else abs(shown) - abs(shift))
            )
    return np.array(losses[: int(times[-1])]), errors, seconds / len(losses)


def rows(walks, rooms):
    seeds = range(FIRST_SEED, FIRST_SEED + rooms)
    for walk in walks:
        cells, means, errors, seconds = [walk.name], [], [], []
        for kind in METHODS:
            losses, wrong, took = zip(*(run(walk, kind, seed) for seed in seeds), strict=True)
            means.append(np.mean(losses))
            errors, seconds = [*errors, *chain(*wrong)], seconds + list(took)
            cells.append(f"{means[-1]:.2f} ({np.mean(losses, axis=1).max():.1f})")
        alone = np.mean([run(walk, "complex", seed, follows=False)[0] for seed in seeds[:3]])
        shown = "{:.3f} ({:.2f})".format(*np.quantile(errors, [0.5, 1])) if errors else "none"
        cells += [f"{alone:.2f}", shown, f"{1e3 * np.mean(seconds):.1f}", walk.most_db or ""]
        yield cells, walk.most_db is None or max(means) <= walk.most_db


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=10, help="for a walk that has a target")
    parser.add_argument("--others", type=int, default=3, help="rooms for each other walk")
    given = parser.parse_args()
    table = chain(rows(WALKS[:2], given.rooms), rows(WALKS[2:], given.others))
    header = ["Receiver", "Complex", "Powers", "Search alone", "Error of the shift", "ms"]
    return print_table("Mean loss in dB (worst room), 16×16 at 0 dB", header, table)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
