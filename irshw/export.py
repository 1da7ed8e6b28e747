"""A run as CSV, NPZ, a MATLAB file, netCDF or Touchstone."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from irshw import __version__
from irshw.arrays import Complex, power_of
from irshw.calibration import Calibration
from irshw.config.metadata import Metadata
from irshw.errors import InputError, quote, whole_number
from irshw.files.cells import is_number
from irshw.files.netcdf import Variable, write_netcdf
from irshw.files.touchstone import touchstone_text
from irshw.files.writing import replacing
from irshw.solvers.coupling import Coupling
from irshw.store.reading import RunReadings
from irshw.store.run import Run, RunName
from irshw.surface.geometry import NO_SURFACE
from irshw.surface.patterns import to_hex

Columns = dict[str, Any]

_IN_TOUCHSTONE = ("note", "created", "pitch", "transmit_dbm", "devices")


def export_run(
    run: RunName | Calibration | Run,
    path: RunName,
    *,
    readings: bool = False,
    reading: int | None = None,
    codebook: bool = False,
) -> Path:
    """Write a run in the format that `path` ends in, and return that path.

    NPZ and MAT hold everything. A CSV holds the elements, or the `readings` if they are asked for
    or the run has no calibration. Touchstone, such as .s2p, holds one band: that of one `reading`,
    counted from 0, or else of the latest beam, or else of the strongest reading.
    netCDF (.nc) names its axes and units. A `codebook` is a CSV of each place's or receiver's beam.
    """
    if not isinstance(run, Run):
        run = Run(run.run if isinstance(run, Calibration) else run)
    path = Path(path)
    suffix = path.suffix.lower()
    ports = re.fullmatch(r"\.s([1-9])p", suffix)
    if not ports and suffix not in (".csv", ".npz", ".mat", ".nc"):
        fix = "End it in .csv, .npz, .mat, .nc or .s2p."
        raise InputError(f"cannot tell a format from {path}", fix)
    if codebook and (readings or suffix != ".csv"):
        raise InputError("a codebook is a CSV of patterns", "End it in .csv, with no readings.")
    if reading is not None and not ports:
        raise InputError("only Touchstone holds a single reading", "Did you mean `readings`?")
    with replacing(path) as draft:
        if ports:
            draft.write_text(_touchstone(run, int(ports[1]), reading), encoding="utf-8")
        elif codebook:
            _write_csv(draft, _codebook(run.calibration()), _origin(run))
        elif suffix == ".nc":
            write_netcdf(draft, _variables(run), _about(run))
        elif suffix == ".csv":
            by_element = run.calibrated and not readings
            columns = _element_columns(run.calibration()) if by_element else _reading_columns(run)
            _write_csv(draft, columns, _origin(run))
        elif suffix == ".npz":
            with draft.open("wb") as file:  # given a name, NumPy would add .npz to .NPZ
                np.savez_compressed(file, **_arrays(run))
        else:
            from scipy.io import savemat

            arrays = _arrays(run)
            savemat(str(draft), arrays, appendmat=False, do_compression=True, oned_as="column")
    return path


export = export_run  # its name in the first release


def _origin(run: Run) -> str:
    return "SIMULATED" if run.header.metadata.simulated else "measured"


def _about(run: Run) -> Columns:
    """What someone else needs to know of the run. What is unknown is left out."""
    header, at = run.header, run.header.metadata
    devices = {role: said | at.details.get(role, {}) for role, said in at.devices.items()}
    about = {
        "origin": _origin(run),
        "note": header.note or None,
        "created": header.created,
        "finished": run.finished(),
        "irshw": __version__,
        "pitch": at.layout.pitch,
        "transmit_dbm": at.power_dbm,
        "devices": json.dumps(devices),
        "rig": json.dumps(at.rig),
    }
    return {name: value for name, value in about.items() if value is not None}


def _variables(run: Run) -> dict[str, Variable]:
    at, places = run.header.metadata, run.header.places
    taken = RunReadings.of(run.readings(), at)
    if not len(taken.times):
        raise InputError(f"{run.path} holds no readings", "Resume it first.")
    read, channels = "reading receiver frequency", at.channels[:: len(at.frequencies)]
    found = {
        "reading": Variable("reading", range(len(taken.times)), "number of the reading"),
        "receiver": Variable("receiver", at.receivers, "receiver"),
        "frequency": Variable("frequency", at.frequencies, "frequency", "Hz"),
        "unit": Variable("receiver", [channel.unit for channel in channels], "unit of its level"),
        "level": Variable(read, taken.levels_db, "level", "dB" if at.other_units else at.unit),
    }
    if at.kind == "complex":
        found["phase"] = Variable(read, np.angle(taken.values, deg=True), "phase", "degree")
    if taken.times.any():
        found["time"] = Variable("reading", taken.times, "time, UTC", "seconds since 1970-01-01")
    if taken.angles is not None:
        found["angle"] = Variable("reading", taken.angles, "angle of the positioner", "degree")
    for name, values in _label_arrays(run, len(taken.times)).items():
        units = "degree" * (name != "name")
        found[name] = Variable("reading", values, f"{name} in the codebook", units)
    if taken.places is not None:
        found["place"] = Variable("place", [place.name for place in places], "place")
        found["read_at"] = Variable("reading", taken.places, "place of the receiver")
        for axis, values in zip("xyz", np.array([p[1:] for p in places], float).T, strict=True):
            found[axis] = Variable("place", values, f"{axis} of the place", "m")
    return found if at.layout is NO_SURFACE else found | _surface_variables(run, taken)


def _surface_variables(run: Run, taken: RunReadings) -> dict[str, Variable]:
    at, layout = run.header.metadata, run.header.metadata.layout
    gamma = np.array([channel.gamma for channel in at.channels[: len(at.frequencies)]])
    found = {
        "row": Variable("row", range(layout.rows), "row, from the top"),
        "column": Variable("column", range(layout.columns), "column, from the left of the front"),
        "state": Variable("state", range(layout.states), "state"),
        "pattern": Variable("reading row column", taken.patterns, "state of each element"),
        **_parts("gamma", "frequency state", gamma, "reflection in the rig's state table"),
    }
    if run.calibrated:
        calibration = run.calibration()
        axes = f"{'place' if run.header.places else 'receiver'} frequency row column"
        found |= _parts("h", axes, calibration.h, f"channel of each element ({calibration.kind})")
        found["h_error"] = Variable(axes, calibration.h_error, "standard error of h")
        if calibration.quality.effect:
            found["best"] = Variable("row column", calibration.choose()[0], "best pattern")
    return found


def _parts(name: str, axes: str, values: np.ndarray, meaning: str) -> dict[str, Variable]:
    """netCDF has no complex numbers."""
    parts = {"real": values.real} | ({"imag": values.imag} if np.iscomplexobj(values) else {})
    return {f"{name}_{p}": Variable(axes, v, f"{meaning}, {p} part") for p, v in parts.items()}


def _codebook(calibration: Calibration) -> Columns:
    calibration.require_effect()
    at, beams = calibration.metadata, {}
    for index, name in enumerate(at.receivers):
        models = calibration.models[index * len(at.frequencies) :][: len(at.frequencies)]
        metadata = replace(at, receivers=(name,), other_units=(), places=())
        alone = replace(calibration, models=models, metadata=metadata)
        if alone.quality.effect:
            beams[name] = to_hex(alone.choose()[0], at.layout)
        else:
            warn(f"The surface shows no effect at {name}, which so has no beam.", stacklevel=3)
    return {"name": list(beams), "pattern": list(beams.values())}


def _arrays(run: Run) -> Columns:
    at = run.header.metadata
    taken = RunReadings.of(run.readings(), at)
    arrays: Columns = _about(run) | {
        "complete": run.complete,
        "frequency": at.frequency,
        "rows": at.layout.rows,
        "columns": at.layout.columns,
        "gamma": at.layout.gamma,
        "unit": at.unit,
        "patterns": taken.patterns,
        "values": taken.values,
        "times": taken.times,
    }
    if len(at.channels) > 1:
        arrays["gamma"] = np.array([channel.gamma for channel in at.channels])
        arrays["frequencies"] = np.array([channel.frequency for channel in at.channels])
        arrays["receivers"] = np.array([channel.receiver for channel in at.channels])
        arrays["units"] = np.array([channel.unit for channel in at.channels])
    if taken.angles is not None:
        arrays["angles"] = taken.angles
    if taken.places is not None:
        arrays["places"] = taken.places
        arrays["place_names"] = np.array([place.name for place in run.header.places])
        arrays["place_positions"] = np.array([place[1:] for place in run.header.places], float)
    arrays |= {f"{name}s": v for name, v in _label_arrays(run, len(taken.times)).items()}
    if run.calibrated:
        calibration = run.calibration()
        arrays |= {
            name: getattr(calibration, name)
            for name in ("kind", "method", "gamma", "h0", "h", "h_error", "steps", "dead")
        }
        arrays |= {"cells": calibration.groups, "inferred": calibration.inferred}
        arrays |= _coupling(calibration)
        arrays["base"] = np.squeeze([model.base for model in calibration.models])
        if calibration.quality.effect:
            arrays["best"] = calibration.choose()[0]
    return arrays


def _coupling(calibration: Calibration) -> Columns:
    """Nothing if no channel is coupled. One that is not, among others, has a kernel of zeros."""
    if not calibration.coupled:
        return {}
    layout = calibration.metadata.layout
    each = [
        model.coupling or Coupling.none((layout.rows, layout.columns), channel.gamma)
        for model, channel in zip(calibration.models, calibration.channels, strict=True)
    ]
    return {
        f"coupling_{name}": np.squeeze([getattr(coupling, name) for coupling in each])
        for name in ("kernel", "table", "curvature")
    }


def _labels(run: Run, count: int) -> Columns:
    """What the codebook says of each reading's pattern. Every turn plays the whole list."""
    labels = run.labels()
    return {
        name: [getattr(labels[row % len(labels)], name) for row in range(count)]
        for name in ("name", "azimuth", "elevation")
        if any(getattr(label, name) is not None for label in labels)
    }


def _label_arrays(run: Run, count: int) -> Columns:
    missing = {"name": "", "azimuth": np.nan, "elevation": np.nan}
    return {
        name: np.array([missing[name] if value is None else value for value in values])
        for name, values in _labels(run, count).items()
    }


def _channel_columns(at: Metadata) -> Columns:
    """One value for each channel, in those columns that tell the channels apart."""
    columns: Columns = {}
    if len(at.receivers) > 1:
        columns["place" if at.places else "receiver"] = [
            channel.receiver for channel in at.channels
        ]
    if at.band:
        columns["frequency (Hz)"] = [channel.frequency for channel in at.channels]
    if at.other_units:
        columns["unit"] = [channel.unit for channel in at.channels]
    return columns


def _crossed(outer: Columns, outer_size: int, inner: Columns, inner_size: int) -> Columns:
    """A row for each pair of an outer and an inner row."""
    repeated = {
        name: [v for v in values for _ in range(inner_size)] for name, values in outer.items()
    }
    return repeated | {name: list(values) * outer_size for name, values in inner.items()}


def _element_columns(calibration: Calibration) -> Columns:
    at, h, count = calibration.metadata, calibration.h.ravel(), len(calibration.channels)
    element = np.arange(at.layout.size)
    row, column = divmod(element, at.layout.columns)
    places = {"element": element, "row": row, "column": column, "group": calibration.groups}
    columns = _crossed(_channel_columns(at), count, places, len(element))
    if calibration.kind == "in-phase":
        columns["h_in_phase"] = h.real
    else:
        name = "h" if calibration.kind == "complex" else "h_relative"
        columns |= {f"{name}_real": h.real, f"{name}_imag": h.imag}
    columns["h_error"] = calibration.h_error.ravel()
    columns["dead"] = np.tile(np.isin(element, calibration.dead).astype(int), count)
    if calibration.quality.effect:
        columns["best_state"] = np.tile(calibration.choose()[0], count)
    return columns


def _reading_columns(run: Run) -> Columns:
    at = run.header.metadata
    taken = RunReadings.of(run.readings(), at)
    columns: Columns = {"time (s)": taken.times}
    if taken.angles is not None:
        columns["angle"] = taken.angles
    if taken.places is not None:
        spots = {place.name: place for place in run.header.places}
        names = ("place", "x (m)", "y (m)", "z (m)")
        columns |= zip(names, zip(*map(spots.__getitem__, taken.places), strict=True), strict=True)
    columns["pattern"] = [to_hex(states, at.layout) for states in taken.patterns]
    columns |= _labels(run, len(taken.times))
    columns = _crossed(columns, len(taken.times), _channel_columns(at), len(at.channels))
    # A driver names the unit. It follows a word of ours, so that the cell is never a formula.
    columns[f"level ({'dB' if at.other_units else at.unit})"] = taken.levels_db.ravel()
    if at.kind == "complex":
        columns["phase (deg)"] = np.angle(taken.values, deg=True).ravel()
    return columns


def _write_csv(path: Path, columns: Columns, origin: str) -> None:
    for name in columns.keys() & {"name", "place", "receiver", "unit"}:
        columns[name] = list(map(_inert, columns[name]))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "origin"])
        writer.writerows([*row, origin] for row in zip(*columns.values(), strict=True))


def _inert(text: str | None) -> str | None:
    """A user's text, such that a spreadsheet will not run it as a formula."""
    return f"'{text}" if text and text[0] in "=+-@\t\r" and not is_number(text) else text


def _touchstone(run: Run, ports: int, reading: int | None) -> str:
    at = run.header.metadata
    if at.kind != "complex":
        raise InputError(
            f"{run.path} holds powers, and Touchstone needs phases too", "Export it as .csv."
        )
    names = _parameters(at.receivers, ports)
    values, what = _one_band(run, reading)
    held = ", ".join(
        n if n == r else f"{n} is {r}" for n, r in zip(names, at.receivers, strict=True)
    )
    comments = [
        f"irshw, {_origin(run)}: {what}",
        f"{held}, in {at.unit}. Any other is written as 0.",
        *(f"{name}: {value!a}" for name, value in _about(run).items() if name in _IN_TOUCHSTONE),
    ]
    bands = dict(zip(names, values.reshape(len(names), -1), strict=True))
    return touchstone_text(at.frequencies, ports, bands, comments)


def _parameters(receivers: tuple[str, ...], ports: int) -> list[str]:
    """An analyser's own names, or else a port for each receiver after the transmitter's."""
    if ports == len(receivers) == 1:
        return ["S11"]
    names = [receiver.upper() for receiver in receivers]
    if not all(re.fullmatch("S[1-9][1-9]", name) for name in names):
        names = [f"S{port + 2}1" for port in range(len(receivers))]
    needed = max(len(receivers) + 1 if len(name) > 3 else int(max(name[1:])) for name in names)
    if needed > ports:
        suffix = f".s{needed}p" if needed < 10 else ".npz"
        raise InputError(
            f"these receivers need {needed} ports", f"End the file's name in {suffix}."
        )
    return names


def _one_band(run: Run, reading: int | None) -> tuple[Complex, str]:
    """(C,) measured values, and what they are of."""
    at = run.header.metadata
    for beam in reversed(run.beams() if reading is None else []):
        levels = [(c["measured_db"], c["phase_deg"]) for c in beam.get("channels", ())]
        if len(levels) == len(at.channels) and not any(None in pair for pair in levels):
            level, phase = np.array(levels).T
            what = f"the beam of {beam['time']}, pattern {beam['hex']}"
            return 10 ** (level / 20) * np.exp(1j * np.radians(phase)), what
    taken = RunReadings.of(run.readings(), at)
    if not len(taken.times):
        raise InputError(f"{run.path} holds no readings", "Resume it first.")
    values = taken.values.reshape(len(taken.times), -1)
    strongest = int(power_of(values).mean(axis=1).argmax())
    row = strongest if reading is None else whole_number(reading, "reading")
    if not 0 <= row < len(values):
        raise InputError(
            f"{quote(run.path)} has no reading {row}", f"They count from 0 to {len(values) - 1}."
        )
    what = f"reading {row}" + ", the strongest" * (row == strongest)
    what += "" if taken.angles is None else f", at {taken.angles[row]:g} degrees"
    what += "" if taken.places is None else f", at {str(taken.places[row])!a}"
    return values[row].astype(
        np.complex128
    ), f"{what}, pattern {to_hex(taken.patterns[row], at.layout)}"
