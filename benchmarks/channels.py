"""Calibration of a band and of several receivers, against the same solver on the true channels.

python benchmarks/channels.py [ROOMS]
"""

import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from harness import DIRECT, FIRST_SEED, Case, print_table
from wire import served

import irshw
from irshw.arrays import power_of, to_db

VNA = Path(__file__).parent.parent / "rigs" / "vna-band.toml"
POINTS = 201
OBJECTIVES = {"power": np.mean, "worst": np.min}
ROOMS = {
    "line of sight": {},
    "Rayleigh, 16": {"model": "rayleigh", "direct": 16},
    "Rayleigh, 16, 2 % bursts": {"model": "rayleigh", "direct": 16, "bursts": 0.02},
}
STAGES = {
    "Setting and reading, with nothing stored": None,
    "Computation and storage while measuring": 2,
    "The final fit and its storage": None,
}
"""With the most milliseconds per pattern that a band may add."""
POWER_SNR_DB = 10
POWERS_PER_ELEMENT = 6


def vna_rig(folder, room, *, band):
    """201 frequencies at two ports, or else one frequency at one."""
    document = tomllib.loads(VNA.read_text()) | {"room": room}
    document["band"]["points"] = POINTS
    if not band:
        del document["band"], document["receiver"]["parameters"]
    path = Path(tempfile.mkdtemp(dir=folder), "rig.toml")
    path.write_text(tomli_w.dumps(document))
    return path


def losses_db(rig, calibration, room):
    """For each objective, how far the beam ends below the solver's pattern for the truth."""
    band, places = rig.metadata.frequencies, range(len(rig.metadata.receivers))
    h0, h, tables = room.truth(band, places)
    gammas = np.tile(tables, (len(places), 1))[:, None]
    for objective, of in OBJECTIVES.items():
        best = irshw.solve(h0.ravel(), h.reshape(h0.size, -1), gammas, objective=objective)
        beam = irshw.beamform(rig, calibration, objective=objective)
        yield best.level_db - to_db(of(power_of(room.responses(beam.states, band, places))))


def through_vna(folder, room, *, band):
    path = vna_rig(folder, room, band=band)
    emulated = path.with_name("emulated.toml")
    with irshw.emulate(path, emulated) as bench, irshw.open_rig(emulated) as rig:
        calibration = irshw.calibrate(rig, out=path.with_name("run"))
        return calibration.readings, *(losses_db(rig, calibration, bench.room) if band else ())


def vna_rows(folder, seeds):
    for name, keys in ROOMS.items():
        rooms = [keys | {"seed": seed} for seed in seeds]
        single = np.array([through_vna(folder, room, band=False)[0] for room in rooms])
        patterns, *losses = np.array([through_vna(folder, room, band=True) for room in rooms]).T
        cells = [name, single.max(), f"{patterns.max():.0f}"]
        cells += [f"{of(each):.2f}" for each in losses for of in (np.mean, np.max)]
        met = patterns.max() <= single.max() and np.mean(losses, axis=1).max() <= 0.2
        yield [*cells, "no more patterns, ≤ 0.2 dB"], met


def processor_ms(folder, *, band):
    """Per pattern, for each of `STAGES`. The emulator runs in a process of its own."""
    stamps = []
    path = vna_rig(folder, {"seed": FIRST_SEED}, band=band)
    with served(str(path), folder, paced=False) as emulated, irshw.open_rig(emulated) as rig:
        calibration = irshw.calibrate(
            rig, out=path.with_name("run"), progress=lambda *_: stamps.append(time.process_time())
        )
        done = time.process_time()
        patterns = irshw.load_readings(calibration.run).patterns
        start = time.process_time()
        rig.measure(patterns)
        drivers = time.process_time() - start
    spans = drivers, stamps[-1] - stamps[0] - drivers, done - stamps[-1]
    return 1e3 * np.array(spans) / calibration.readings


def cost_rows(folder):
    rounds = [[processor_ms(folder, band=band) for band in (False, True)] for _ in range(5)]
    for (name, most), one, many in zip(STAGES.items(), *np.median(rounds, axis=0), strict=True):
        cells = [name, *(f"{ms:.2f} ms" for ms in (one, many, many - one))]
        yield [*cells, f"< {most} ms" if most else ""], most is None or many - one < most


def from_powers(folder, case, seed):
    rig = {
        "frequency": 5.3e9,
        "surface": {"driver": "sim", "pitch": [0.02, 0.013], "states": {"phases": [0, 180]}},
        "receiver": [{"name": name, "driver": "sim", "readings": "power"} for name in "ab"],
        "room": case.room(seed).settings.model_dump(exclude_none=True),
    }
    with irshw.open_rig(rig) as opened:
        out = tempfile.mkdtemp(dir=folder)
        calibration = irshw.calibrate(opened, budget=case.budget, seed=seed, out=out)
        return list(losses_db(opened, calibration, opened.hardware.rig.receivers[0].device.room))


def power_rows(folder, seeds):
    for direct in (*DIRECT, None):
        case = Case("ideal", direct, POWER_SNR_DB, POWERS_PER_ELEMENT * 256)
        losses = np.array([from_powers(folder, case, seed) for seed in seeds]).T
        cells = [f"{of(each):.2f}" for each in losses for of in (np.mean, np.max)]
        yield [case.cells()[1], case.budget, *cells, "≤ 1 dB"], losses.mean(axis=1).max() <= 1


def main(rooms=5):
    seeds = range(FIRST_SEED, FIRST_SEED + rooms)
    losses = [f"`{name}`, {what}" for name in OBJECTIVES for what in ("mean", "most")]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = [
            print_table(
                f"Loss in dB through the emulated VNA, {POINTS} frequencies at two ports",
                ["Room", "Most patterns for one frequency", "For the band", *losses],
                vna_rows(folder, seeds),
            ),
            print_table(
                "Processor time per pattern",
                ["", "One frequency", "The band", "Added"],
                cost_rows(folder),
            ),
            print_table(
                f"Loss in dB with two power receivers, at an element SNR of {POWER_SNR_DB} dB",
                ["Room", "Patterns", *losses],
                power_rows(folder, seeds),
            ),
        ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
