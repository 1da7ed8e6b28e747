"""What the calibration benchmarks share: a case, one run of it, and a table of results."""

import time
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.estimation.offline import run_method
from irshw.estimation.planning import Plan
from irshw.sim.room import Room
from irshw.surface.geometry import Layout

FIRST_SEED = 1000
"""The estimators' constants were chosen on rooms with lower seeds."""
TABLES = {
    "ideal": even_states(2),
    "Open Source RIS": 10 ** (np.array([-2.4, -2.7]) / 20) * np.exp(1j * np.radians([-82, 27])),
    "ideal 2-bit": even_states(4),
}
DIRECT = (0, 16, 100)
BASELINES = ("greedy", "csm", "voting")


@dataclass(frozen=True)
class Case:
    table: str
    direct: float | None
    """|h0| over the rms |h_n| of a Rayleigh room, or None for the line-of-sight bench."""
    snr_db: float
    """Half the step between an element's most distant states, over the noise of one reading."""
    budget: int | None
    kind: str = "power"
    side: int = 16
    flaws: dict = field(default_factory=dict)
    """Further keys of `[room]`."""

    def room(self, seed):
        layout = Layout(self.side, self.side, TABLES[self.table], (0.02, 0.013))
        model = "bench" if self.direct is None else "rayleigh"
        keys = {"model": model, "direct": self.direct, "seed": seed, **self.flaws}
        return noisy_room(keys, layout, 5.3e9, self.snr_db)

    def cells(self):
        room = "line of sight" if self.direct is None else f"Rayleigh, {self.direct}"
        return [self.table, room, f"{self.snr_db} dB".replace("-", "−"), self.budget]


def noisy_room(keys, layout, frequency, snr_db):
    """With these keys of `[room]`, and the noise that gives this element SNR."""
    h, gamma = Room(RoomSettings(**keys), layout, frequency).h, layout.gamma
    signal = np.mean(np.abs(h) ** 2) * np.abs(gamma - gamma[0]).max() ** 2 / 4
    noise_dbm = float(10 * np.log10(signal) - snr_db)
    return Room(RoomSettings(**keys, power_dbm=0, noise_dbm=noise_dbm), layout, frequency)


@dataclass(frozen=True)
class Outcome:
    model: object
    loss_db: float
    """Of the model's best pattern, against the true optimum."""
    presented_loss_db: float
    """The same, but of the all-zero pattern where `beamform` would present none."""
    readings: int
    seconds: float
    """The method's own processor time."""

    @property
    def quality(self):
        return self.model.quality


def calibrate(room, plan, kind, **fields):
    groups, simulating = plan.groups(room.layout), 0.0

    def measure(patterns):
        nonlocal simulating
        start = time.process_time()
        # In pieces, so that the simulator's memory is not counted against the method.
        pieces = np.array_split(patterns, len(patterns) // 64 + 1)
        values = np.concatenate([room.read(piece[:, groups]) for piece in pieces])
        simulating += time.process_time() - start
        return values if kind == "complex" else np.abs(values) ** 2

    start, method = time.process_time(), plan.start(room.layout, kind, **fields)
    if plan.method in BASELINES:  # only their pattern counts, and their fit would take longest
        method.fit = lambda readings: [_choice(method._outcome(readings).pattern)]
    model, readings = run_method(method, measure)
    seconds = time.process_time() - start - simulating
    loss = room.loss_db(model.best()[groups])
    # Like the baselines, on-off is spared our test of an effect.
    presented = model.quality.effect or plan.method == "on-off"
    fallback = loss if presented else room.loss_db(room.states)
    return Outcome(model, loss, fallback, len(readings), seconds)


def _choice(pattern):
    return SimpleNamespace(best=lambda: pattern, quality=SimpleNamespace(effect=True))


def run(name, case, seed):
    return calibrate(case.room(seed), Plan(name, case.budget, seed), case.kind)


def runs(name, case, rooms):
    return [run(name, case, seed) for seed in range(FIRST_SEED, FIRST_SEED + rooms)]


def mean_loss_db(outcomes):
    return float(np.mean([outcome.presented_loss_db for outcome in outcomes]))


def print_table(title, header, rows):
    """Each row is its cells, ending with the target, and whether it met that. Did all?"""
    print(f"{title}\n\n| {' | '.join(header)} | Target |\n{'| --- ' * (len(header) + 1)}|")
    all_met = True
    for cells, met in rows:
        print(f"| {' | '.join(map(str, cells))}{'' if met else ' MISSED'} |", flush=True)
        all_met &= met
    print()
    return all_met
