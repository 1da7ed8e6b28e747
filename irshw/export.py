"""A run as CSV, NPZ or a MATLAB file."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from irshw.arrays import power_of, to_db
from irshw.calibration import Calibration
from irshw.errors import InputError
from irshw.store.journal import saving
from irshw.store.reading import values_of
from irshw.store.run import Run
from irshw.surface.patterns import to_hex

Columns = dict[str, Any]


def export(run: Run, path: Path, *, readings: bool = False) -> None:
    """NPZ and MAT hold everything. A CSV holds the elements, or the readings if asked or alone."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".npz", ".mat"):
        raise InputError(f"cannot tell a format from {path}", "End it in .csv, .npz or .mat.")
    if suffix == ".csv":
        by_element = run.calibrated and not readings
        columns = _element_columns(run.calibration()) if by_element else _reading_columns(run)
        _write_csv(path, columns, run.header.metadata.simulated)
        return
    arrays = _arrays(run)
    with saving(path):
        if suffix == ".npz":
            with path.open("wb") as file:  # given a name, NumPy would add .npz to .NPZ
                np.savez_compressed(file, **arrays)
        else:
            from scipy.io import savemat

            savemat(str(path), arrays, appendmat=False, do_compression=True, oned_as="column")


def _arrays(run: Run) -> Columns:
    at, readings = run.header.metadata, list(run.readings())
    readings = [reading for reading in readings if reading.role == "pattern"]
    arrays: Columns = {
        "origin": "SIMULATED" if at.simulated else "measured",
        "complete": run.complete,
        "frequency": at.frequency,
        "rows": at.layout.rows,
        "columns": at.layout.columns,
        "gamma": at.layout.gamma,
        "unit": at.unit,
        "patterns": np.array([r.states for r in readings], np.uint8).reshape(-1, at.layout.size),
        "values": values_of(readings),
        "times": np.array([reading.time for reading in readings]),
    }
    if run.calibrated:
        calibration = run.calibration()
        arrays |= {
            name: getattr(calibration, name)
            for name in ("kind", "method", "gamma", "h0", "h", "h_error", "steps", "dead")
        }
        arrays["cells"] = calibration.groups
        arrays["base"] = calibration.model.base
        if calibration.quality.effect:
            arrays["best"] = calibration.choose()[0]
    return arrays


def _element_columns(calibration: Calibration) -> Columns:
    layout, h = calibration.metadata.layout, calibration.h
    element = np.arange(layout.size)
    columns: Columns = dict(zip(("row", "column"), divmod(element, layout.columns), strict=True))
    columns = {"element": element, **columns, "group": calibration.groups}
    if calibration.kind == "in-phase":
        columns["h_in_phase"] = h
    else:
        name = "h" if calibration.kind == "complex" else "h_relative"
        columns |= {f"{name}_real": h.real, f"{name}_imag": h.imag}
    columns["h_error"] = calibration.h_error
    columns["dead"] = np.isin(element, calibration.dead).astype(int)
    if calibration.quality.effect:
        columns["best_state"] = calibration.choose()[0]
    return columns


def _reading_columns(run: Run) -> Columns:
    at = run.header.metadata
    readings = [reading for reading in run.readings() if reading.role == "pattern"]
    values = values_of(readings)
    columns = {
        "time (s)": [reading.time for reading in readings],
        "pattern": [to_hex(reading.states, at.layout) for reading in readings],
        # The only text that is not ours follows a word of ours, so no cell is ever a formula.
        f"level ({at.unit})": to_db(power_of(values)),
    }
    if at.kind == "complex":
        columns["phase (deg)"] = np.angle(values, deg=True)
    return columns


def _write_csv(path: Path, columns: Columns, simulated: bool) -> None:
    origin = "SIMULATED" if simulated else "measured"
    with saving(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "origin"])
        writer.writerows([*row, origin] for row in zip(*columns.values(), strict=True))
