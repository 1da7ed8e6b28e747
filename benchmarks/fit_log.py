"""How well `irshw fit` predicts real readings of an Open Source RIS that it did not fit.

Usage: fit_log.py LOG. Lab logs carry no open licence, so none ships with the project.
"""

import sys
from pathlib import Path

import numpy as np

from irshw.arrays import even_states, power_of, to_db
from irshw.errors import InputError
from irshw.estimation.regression import fit_log
from irshw.files.logs.reader import read_log
from irshw.surface.geometry import Layout

TARGET_DB = 0.45
SEEDS = range(10)
"""Each one deals the patterns into folds differently."""


def main(path: Path) -> bool:
    layout = Layout(16, 16, even_states(2))
    log = read_log(path, layout)
    fits = [fit_log(log.patterns, log.values, layout.gamma, seed) for seed in SEEDS]
    errors = np.array([np.inf if fit.error_db is None else fit.error_db for fit in fits])
    print("\n| log | rows | cells | spread of the readings | cross-validated error | target |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {path.name} | {len(log.values)} | {len(fits[0].model.steps)} "
        f"| {to_db(power_of(log.values)).std():.2f} dB "
        f"| {errors.min():.3f} to {errors.max():.3f} dB over {len(SEEDS)} seeds "
        f"| ≤ {TARGET_DB} dB |"
    )
    return bool(errors.max() > TARGET_DB)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        sys.exit(main(Path(sys.argv[1])))
    except InputError as error:
        sys.exit(str(error))
