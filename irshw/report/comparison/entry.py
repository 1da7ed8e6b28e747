"""What a comparison needs of one run."""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Indices, Real, power_of, to_db
from irshw.calibration import Calibration
from irshw.errors import InputError
from irshw.report.history import Measured, main_beam, measured_beams
from irshw.report.sweeps import Sweep, read_sweep
from irshw.store.run import Run


@dataclass(frozen=True, eq=False)
class Entry:
    label: str
    run: Run
    calibration: Calibration | None
    measured: Measured | None
    history: list[Measured]
    sweep: Sweep | None
    readings: int
    seconds: float | None
    taken: Indices
    """How many readings had been taken at each point of `best_db`."""
    best_db: Real


def read_entry(run: Run, label: str) -> Entry:
    calibration = run.calibration() if run.calibrated else None
    records = [
        (r.time, r.epoch, r.role == "pattern", np.mean(power_of(r.value))) for r in run.readings()
    ]
    if not records:
        raise InputError(f"{run.path} has no readings", "Leave it out of the comparison.")
    times, epochs, is_pattern, powers = map(np.array, zip(*records, strict=True))
    # A burst of interference is often the strongest reading of all, and no method's doing.
    set_aside = list(calibration.quality.set_aside) if calibration else []
    counted = np.delete(np.flatnonzero(is_pattern), set_aside)
    seconds = float(np.diff(times)[np.diff(epochs) == 0].sum())
    measured = main_beam(history := measured_beams(run))
    return Entry(
        label=label,
        run=run,
        calibration=calibration,
        measured=measured if measured and measured.is_plain else None,
        history=history,
        sweep=read_sweep(run) if run.header.kind == "sweep" else None,
        readings=len(records),
        seconds=None if run.header.kind == "fit" else seconds,
        taken=counted + 1,
        best_db=to_db(np.maximum.accumulate(powers[counted])),
    )
