"""Whether the error of a measured gain is honest, and how near a capacity comes to the best.

python benchmarks/beams.py [FIRST_SEED [ROOMS]]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import FIRST_SEED, print_table

import irshw
from irshw.arrays import power_of, to_db

BEAMS_PER_ROOM, REFERENCE_READINGS = 10, 16
FLAWS = {
    "gain_jitter_db": 0.3,
    "phase_jitter": 3,
    "gain_drift_db": 0.005,
    "phase_drift": 0.1,
    "bursts": 0.05,
}
CASES = {
    "jitter, drift and bursts": ({"side": 16}, FLAWS),
    "the same, from powers": ({"readings": "power"}, FLAWS),
    "the same, with noise": ({}, FLAWS | {"noise_dbm": -78}),
    "the same, with 1 dB of jitter": ({}, FLAWS | {"gain_jitter_db": 1}),
    "quiet, in steps of 1 dB": ({}, {"rounding_db": 1}),
}
"""The target is set for the first two."""
PATHS = ("S31", "S41", "S32", "S42")


def open_sim(room, side=8, readings="complex", names=("receiver",)):
    surface = {"driver": "sim", "rows": side, "columns": side}
    receivers = [{"name": name, "driver": "sim", "readings": readings} for name in names]
    rig = irshw.open_rig(
        {"frequency": 5.5e9, "surface": surface, "receiver": receivers, "room": room}
    )
    return rig, rig.hardware.rig.receivers[0].device.room


def misses(seed, keys, flaws):
    """For each beam in one room: its readings, and each gain's true miss and stated error."""
    rig, room = open_sim(flaws | {"seed": seed}, **keys)
    with rig, tempfile.TemporaryDirectory() as folder:
        calibration = irshw.calibrate(rig, out=Path(folder, "run"))
        calibrated = room.readings
        zero = np.zeros((REFERENCE_READINGS, rig.layout.size), dtype=int)
        random = power_of(room.h0 + room.h @ room.gamma.mean(axis=1))
        random += power_of(room.h) @ room.gamma.var(axis=1)
        for turn in range(BEAMS_PER_ROOM):
            room.readings = calibrated  # as if each beam came first: only the drift starts again
            reference = irshw.sweep(rig, zero, out=Path(folder, str(turn)))
            beam = irshw.beamform(rig, calibration, reference=reference)
            level = power_of(room.response(beam.states))
            gain = to_db(level / power_of(room.response(zero[0])))
            # No run can know of the drift since another, so it counts as part of the truth.
            drift = room.settings.gain_drift_db * (room.readings - calibrated) / 2
            yield (
                [
                    (beam.gain_db - gain, beam.gain_error_db),
                    (beam.random_gain_db - to_db(level / random), beam.random_error_db),
                    (beam.reference_gain_db - gain - drift, beam.reference_error_db),
                ],
                beam.readings,
            )


def error_bars(seeds):
    for place, (name, case) in enumerate(CASES.items()):
        pairs, readings = zip(*(row for seed in seeds for row in misses(seed, *case)), strict=True)
        for over, (miss, error) in zip(
            ("all-zero", "random", "a reference"), np.transpose(pairs, (1, 2, 0)), strict=True
        ):
            covered = np.mean(np.abs(miss) <= 2 * error)
            width = 2 / np.quantile(np.abs(miss) / error, 0.9)
            figures = [f"{np.median(error):.2f} dB", f"{100 * covered:.1f} %", f"{width:.2f}"]
            target = "≥ 90 %, ≤ 1.5" if place < 2 else "none"
            met = place >= 2 or (covered >= 0.9 and width <= 1.5)
            yield [name, f"{np.mean(readings):.0f}", over, *figures, target], met


def capacities(matrices, noise):
    """Of (..., 2, 2) matrices, straight from the definition."""
    gram = matrices @ matrices.conj().swapaxes(-1, -2)
    return np.log2(np.linalg.det(np.eye(2) + gram / (2 * noise)).real)


def capacity_losses(seed, flaws, snr_db):
    """Of `beamform`, of the solver on the true channel, and of the highest mean power."""
    keys = flaws | {"seed": seed, "model": "rayleigh", "direct": 2 * (seed % 3), "noise_dbm": -160}
    rig, room = open_sim(keys, side=4, names=PATHS)
    h0, h, _ = room.truth(places=range(4))
    h0, h = h0.reshape(2, 2).T, h.reshape(2, 2, 16).swapaxes(0, 1)
    noise = power_of(h).sum(axis=-1).mean() / 10 ** (snr_db / 10)
    with rig, tempfile.TemporaryDirectory() as folder:
        calibration = irshw.calibrate(rig, out=Path(folder, "run"))
        noise_db = float(to_db(noise)) + room.carrier.power_dbm
        found = [irshw.beamform(rig, calibration, objective="capacity", noise_db=noise_db).states]
    found += [irshw.solve(h0, h, objective="capacity", noise=noise).states]
    found += [irshw.solve(h0.ravel(), h.reshape(4, 16)).states]
    signs = 1 - 2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1)
    every = capacities(h0 + np.einsum("rtn,pn->prt", h, signs), noise)
    return every.max() - every[np.array(found, dtype=int) @ 2 ** np.arange(16)]


def against_brute_force(seeds):
    for name, flaws, snr_db in (
        ("quiet", {}, 0),
        ("quiet", {}, 20),
        ("jitter, drift and bursts", FLAWS, 20),
    ):
        losses = np.array([capacity_losses(seed, flaws, snr_db) for seed in seeds])
        figures = [f"{loss:.3f}" for loss in (losses[:, 0].max(), *losses.mean(axis=0))]
        yield [name, f"{snr_db} dB", *figures, "mean ≤ 0.02"], losses[:, :2].mean(0).max() <= 0.02


def main(first=FIRST_SEED, rooms=20):
    seeds = range(first, first + rooms)
    header = ["Room", "Readings", "Gain over", "Median error", "Covered", "Width over need"]
    met = print_table(f"{rooms * BEAMS_PER_ROOM} beams in each row", header, error_bars(seeds))
    header = ["Room", "SNR", "`beamform`, most", "`beamform`, mean", "`solve`", "`power`"]
    title = f"Bit/s/Hz under brute force, in {rooms} rooms"
    return print_table(title, header, against_brute_force(seeds)) and met


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
