"""The fault campaign: seeded faults at random moments, in every emulated driver.

Run it as a program for a long one: `python tests/campaign.py RUNS`, with `playback` after it
for those rigs alone.
"""

import faulthandler
import signal
import sys
import tempfile
import threading
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

import numpy as np
from support import CHANNELS, GRBL, PLAYBACK, RECEIVERS, SURFACES, emulated, transmitting

import irshw
from irshw.arrays import amplitudes, power_of, to_db
from irshw.store.run import Run

ROOM = {"noise_dbm": -150, "direct": 3}
BUDGET = 260
GROUPS = np.arange(32).reshape(4, 8).repeat(4, axis=0).repeat(2, axis=1).ravel()
"""Of the Open Source RIS's elements, which switch in blocks of 4×2 to keep a run short."""
TURNTABLES = {"grbl": {"positioner": GRBL}, "grbl-homing": {"positioner": GRBL | {"home": -95}}}
RIGS = RECEIVERS | CHANNELS | TURNTABLES | PLAYBACK
WANDER = np.radians(3)
"""What a reading's phase may be off where two clocks run free. It is off by 0.6° rms."""
ANGLES = [-40, -10, 0, 25, 0, 60, -60, 5, 30, 45]


@dataclass(frozen=True)
class Outcome:
    ending: str
    injected: list[str]
    logged: dict[str, int]
    loss_db: float | None


def case(seed):
    """Consecutive seeds pair every receiver with every surface that it can have."""
    receiver = list(RIGS)[seed % len(RIGS)]
    surface = list(SURFACES)[(seed % len(RIGS) + seed // len(RIGS)) % len(SURFACES)]
    return receiver, "irshw" if receiver in PLAYBACK else surface


def serve(folder, receiver, surface):
    table = SURFACES[surface] | ({"group": [4, 2]} if surface == "opensource-ris" else {})
    return emulated(Path(folder), **{"surface": table} | RIGS[receiver], room=ROOM)


def responses(room, metadata, states):
    """(receivers, frequencies)"""
    return room.responses(states, metadata.frequencies, range(len(metadata.receivers)))


def level_db(room, metadata, states):
    """Over all channels."""
    return float(to_db(power_of(responses(room, metadata, states)).mean()))


def best_level_db(room, metadata):
    """Of the pattern that the solver finds for the true channels."""
    h0, h, tables = room.truth(metadata.frequencies, range(len(metadata.receivers)))
    groups = GROUPS if room.layout.size == GROUPS.size else np.arange(room.layout.size)
    h = h.reshape(h0.size, -1) @ np.eye(groups.max() + 1)[groups]
    best = irshw.solve(h0.ravel(), h, np.tile(tables, (len(h0), 1))[:, None]).states
    return level_db(room, metadata, best[groups])


class Saboteur:
    """A progress callback that strikes a random moment after chosen readings."""

    def __init__(self, bench, rng, plays=False):
        parts = {"surface": bench.surfaces[0], "source": bench.source, "table": bench.positioner}
        parts |= {f"receiver {index}": part for index, part in enumerate(bench.receivers)}
        menu = [(role, fault) for role, part in parts.items() if part for fault in part.faults]
        if bench.positioner:  # the other runs have faults enough in the other devices
            menu = [entry for entry in menu if entry[0] == "table"]
        menu.append(("user", "ctrl-c"))
        moments, span = np.arange(1, 36), 3e-3
        if plays:  # a play's readings are stored at once, so a fault must wait for the next play
            moments, span = np.arange(1, 100), 40e-3
            own = [(role, f) for role, part in parts.items() if part for f in part.playback_faults]
            menu += 4 * [*own, ("surface", "reboot")]
        moments = rng.choice(moments, size=rng.integers(1, 4), replace=False)
        self.plan = {
            int(m): (*menu[rng.integers(len(menu))], rng.uniform(0, span)) for m in moments
        }
        self.parts, self.timers, self.injected = parts, [], []

    def __call__(self, taken, _):
        if taken not in self.plan:
            return
        role, fault, delay = self.plan.pop(taken)
        device = type(self.parts[role]).__name__ if role in self.parts else role
        self.injected.append(f"{device} {fault}")
        if role == "user":
            signal.raise_signal(signal.SIGINT)
        else:
            self.timers.append(threading.Timer(delay, self.parts[role].inject, [fault]))
            self.timers[-1].start()


def check_readings(run, room):
    """Each stored reading is of its own pattern and angle, on one gain and phase for the run."""
    readings, metadata = irshw.load_readings(run), Run(run).header.metadata
    angles = np.zeros(len(readings.patterns)) if readings.angles is None else readings.angles
    truth = []
    for pattern, room.angle in zip(readings.patterns, angles, strict=True):
        truth.append(responses(room, metadata, pattern))
    truth = np.array(truth)
    values = readings.values.reshape(truth.shape)
    if np.isrealobj(values):
        values, truth = amplitudes(values), np.abs(truth)
    gain = np.sum(truth.conj() * values, axis=0) / np.sum(np.abs(truth) ** 2, axis=0)
    errors = np.abs(values / gain - truth)
    if metadata.kind == "complex" and metadata.rig["receiver"].get("mode") == "power":
        turned = np.abs(np.angle(values / gain / truth)) - WANDER
        errors = np.hypot(np.abs(values / gain) - np.abs(truth), np.abs(truth) * turned.clip(0))
    worst = errors.max() / np.sqrt(np.mean(np.abs(room.h) ** 2))
    # Once a beam has made an 8-bit radio lower its gain, its ADC's noise is 0.07 elements rms.
    limit = 0.4 if "HackRF" in str(metadata.devices) else 0.25
    assert worst < limit, f"a stored reading is off by {worst:.2f} elements"


def sweep(bench, run, saboteur):
    with irshw.open_rig(bench.path) as rig, warnings.catch_warnings(action="ignore"):
        if not run.exists():
            patterns = np.random.default_rng(0).integers(2, size=(4, rig.layout.size))
            irshw.sweep(rig, patterns, angles=ANGLES, out=run, progress=saboteur)
        elif not Run(run).complete:
            irshw.resume_sweep(rig, run, progress=saboteur)


def calibrate(bench, run, saboteur):
    with irshw.open_rig(bench.path) as rig:
        if not run.exists():
            irshw.calibrate(rig, budget=BUDGET, out=run, progress=saboteur)
        elif not Run(run).complete:
            irshw.resume(rig, run, progress=saboteur)
        irshw.beamform(rig, irshw.load(run))


def play(seed):
    """One run, resumed as a user would. Anything but a good result or our own error fails."""
    with tempfile.TemporaryDirectory() as folder, serve(folder, *case(seed)) as bench:
        run, plays = Path(folder, "run"), case(seed)[0] in PLAYBACK
        saboteur = Saboteur(bench, np.random.default_rng(seed), plays)
        stops, level = [], None
        while level is None and len(stops) < 4:
            try:
                (sweep if bench.positioner else calibrate)(bench, run, saboteur)
                metadata = Run(run).header.metadata
                level = level_db(bench.room, metadata, bench.room.states)
            except KeyboardInterrupt:
                stops.append("Ctrl-C")
            except irshw.IrshwError as error:
                assert error.fix and "the driver raised" not in error.cause, error
                stops.append("an error")
                print(f"seed {seed}: {error}")
            finally:
                for timer in saboteur.timers:
                    timer.join()
                assert not transmitting(bench)
        check_readings(run, bench.room)
        faults = Run(run).faults()
    ending, loss = "stopped with a clear error", None
    if level is not None:
        ending = f"finished on resuming after {max(stops)}" if stops else "finished directly"
    if level is not None and not bench.positioner:
        loss = best_level_db(bench.room, metadata) - level
        assert abs(loss) < 0.2, f"{loss:.2f} dB behind the best pattern"
    return Outcome(ending, saboteur.injected, faults, loss)


def play_guarded(seed):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    faulthandler.dump_traceback_later(120, exit=True)  # a hang ends the campaign
    try:
        return play(seed)
    except Exception as error:
        return Outcome(f"FAILED: seed {seed}, {case(seed)}: {error!r}", [], {}, None)
    finally:
        faulthandler.cancel_dump_traceback_later()


def main(runs, only_playback):
    seeds = (seed for seed in count() if case(seed)[0] in PLAYBACK or not only_playback)
    with ProcessPoolExecutor(6) as pool:  # half of a run's time is spent waiting
        outcomes = list(pool.map(play_guarded, islice(seeds, runs)))
    injected = Counter(fault for outcome in outcomes for fault in outcome.injected)
    for name, times in [*sorted(injected.items()), *Counter(o.ending for o in outcomes).items()]:
        print(f"{times:6}  {name}")
    worst = max(outcome.loss_db for outcome in outcomes if outcome.loss_db is not None)
    logged = sum((Counter(outcome.logged) for outcome in outcomes), Counter())
    print(f"Logged: {dict(logged.most_common())}")
    print(f"{injected.total()} faults injected, {logged.total()} logged; worst loss {worst:.3f} dB")
    return any(outcome.ending.startswith("FAILED") for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:] == ["playback"]))
