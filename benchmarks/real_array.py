"""How often `fit` finds the beam of a real 60 GHz array of 36 elements, from 36 powers.

Usage: real_array.py [FOLDER] [--tuning]. The folder holds `mmrapid`, the captures of
github.com/bdomae/mmRAPID. The estimator was tuned on the even captures, and is tested on the odd.
"""

import sys
from pathlib import Path

import numpy as np
from harness import print_table

from irshw.estimation.logs import fit_log
from irshw.solvers import solve
from irshw.surface.geometry import Layout

LAYOUT = Layout(1, 36, np.exp(1j * np.radians([45, 135, -135, -45])), (2.825e-3, 2.825e-3))


def captures(folder, first):
    """The patterns, then for every other capture its powers and the wave of its strongest beam."""
    pn, dft = (np.loadtxt(folder / f, delimiter=",", skiprows=1) for f in ("pn36.csv", "dft64.csv"))
    levels, beams = (np.loadtxt(folder / f"levels_{n}.csv", delimiter=",") for n in ("pn", "dft"))
    patterns = np.abs(np.exp(1j * np.radians(pn))[..., None] - LAYOUT.gamma).argmin(axis=-1)
    waves = np.exp(-1j * np.radians(dft[beams.argmax(axis=1)]))
    return patterns.astype(np.uint8), 10 ** (levels[first::2] / 10), waves[first::2]


def loss_db(wave, pattern):
    best, found = LAYOUT.gamma[[solve(0, wave, LAYOUT.gamma).states, pattern]] @ wave
    return 20 * np.log10(abs(best / found))


def fitted(patterns, powers):
    """The pattern, whether there is one to present, and whether it comes with a warning."""
    model = fit_log(patterns, powers, LAYOUT.gamma, layout=LAYOUT).model
    return model.best(), model.quality.effect, bool(model.quality.warnings)


def scanned(patterns, powers):
    """The plane wave whose amplitudes correlate best with those that were read."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(720) / 720, np.arange(LAYOUT.size)))
    scores = np.corrcoef(np.sqrt(powers), np.abs(waves @ LAYOUT.gamma[patterns].T))[0, 1:]
    return solve(0, waves[scores.argmax()], LAYOUT.gamma).states, True, False


def rows(folder, first):
    patterns, powers, waves = captures(folder, first)
    for name, method in (("`fit`", fitted), ("A scan of plane waves", scanned)):
        best, is_presented, warns = zip(*(method(patterns, each) for each in powers), strict=True)
        losses = np.array(list(map(loss_db, waves, best)))
        near, silent = np.mean((losses <= 1) & is_presented), np.mean((losses > 6) > warns)
        cells = [name, len(losses), *(f"{share:.1%}" for share in (near, silent, np.mean(warns)))]
        is_ours = method is fitted
        yield [*cells, "≥ 90 %, ≤ 2 %" * is_ours], not is_ours or (near >= 0.9 and silent <= 0.02)


if __name__ == "__main__":
    if not sys.argv[1:]:
        print("No folder of real readings was given, so the real array was left out.")
        sys.exit()
    header = ["Method", "Captures", "Within 1 dB", "Over 6 dB, with no warning", "Any warning"]
    found = rows(Path(sys.argv[1], "mmrapid"), "--tuning" not in sys.argv)
    sys.exit(not print_table("A real array", header, found))
