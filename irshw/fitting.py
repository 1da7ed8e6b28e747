"""A calibration from readings that exist already. No device opens."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irshw.arrays import ReadingKind
from irshw.calibration import Calibration
from irshw.config.checked_rig import RigFile
from irshw.config.metadata import Metadata
from irshw.config.rigfile import RigName, named_rig
from irshw.errors import InputError, quote, whole_number
from irshw.estimation.logs import fit_log
from irshw.files.array_files import Arrays
from irshw.files.cells import listed
from irshw.files.logs.conditions import at_one_angle
from irshw.files.logs.options import LogOptions
from irshw.files.logs.reader import Log, read_log
from irshw.rig import Rig
from irshw.store.format import Header
from irshw.store.reading import Reading, values_of
from irshw.store.run import Run, RunName
from irshw.store.writer import check_free, new_folder, now, writing
from irshw.surface.geometry import require_surface

LogSource = RunName | Calibration | tuple[Any, Any] | Mapping[str, Any]


def fit(
    log: LogSource,
    rig: RigName | Rig = None,
    *,
    out: RunName | None = None,
    columns: Mapping[str, str | int] | None = None,
    unit: str | None = None,
    phase_unit: str | None = None,
    where: Mapping[str, object] | None = None,
    pool: Iterable[str] = (),
    skip_failed: bool = False,
    codebook: RunName | None = None,
    count_from: int | None = None,
    sheet: str | None = None,
) -> Calibration:
    """Fit a file, a run folder, a pair (patterns, values), or columns by name, as in a DataFrame.

    A run brings its own rig. In a pair, values are complex amplitudes or linear powers, as
    `Rig.measure` gives them, unless `unit` says otherwise. The other arguments are the options of
    `irshw fit`: `columns` gives the header or the number of a role's column, as in
    {"level": "P1"}, and `where` keeps some rows, as in {"angle": 30}.
    """
    check_free(out)
    options = LogOptions(
        {role: str(name) for role, name in (columns or {}).items()},
        unit,
        phase_unit,
        {str(name): str(value) for name, value in (where or {}).items()},
        [str(name) for name in ([pool] if isinstance(pool, str) else pool)],
        bool(skip_failed),
        None if codebook is None else Path(codebook),
        None if count_from is None else whole_number(count_from, "first pattern's number"),
        sheet,
    )
    source = log.run if isinstance(log, Calibration) else log
    is_path = isinstance(source, str | os.PathLike)
    notes, warnings, epochs = tuple[str, ...](), tuple[str, ...](), None
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        metadata, readings = _from_run(run := Run(source), options)
        if run.header.kind != "fit":  # whose rows came from a log, in any order
            epochs = np.array([reading.epoch for reading in readings])
    else:
        metadata, found = _from_log(source, rig, options)
        rows = found.values.tolist() if found.values.ndim == 1 else found.values
        readings = [Reading(s, v, time=0.0) for s, v in zip(found.patterns, rows, strict=True)]
        notes, warnings = found.notes, found.warnings
    channels = metadata.channels
    result = fit_log(
        np.array([reading.states for reading in readings]),
        values_of(readings),
        np.array([channel.gamma for channel in channels]),
        layout=metadata.layout,
        receivers=[metadata.receivers.index(channel.receiver) for channel in channels],
        epochs=epochs,
    )
    models = [
        replace(m, quality=replace(m.quality, warnings=(*warnings, *m.quality.warnings)))
        for m in result.models
    ]
    with writing(new_folder(out), Header("fit", now(), metadata)) as writer:
        writer.log.info("fitting", source=str(source) if is_path else "arrays")
        for reading in readings:
            writer.append(reading)
        writer.save_model(models, result.groups, "fit", [*notes, *result.notes])
        return writer.finish(len(readings)).calibration()


def _from_run(run: Run, options: LogOptions) -> tuple[Metadata, list[Reading]]:
    require_surface(run.header.metadata.layout)
    readings = [reading for reading in run.readings() if reading.role == "pattern"]
    if not readings:
        raise InputError(f"{run.path} holds no readings", "Resume it first.")
    if run.header.places:
        readings, options = _at_one_place(run, readings, options)
    kept = at_one_angle(run.path, [reading.angle for reading in readings], options)
    return run.header.metadata, [readings[row] for row in kept]


def _at_one_place(
    run: Run, readings: list[Reading], options: LogOptions
) -> tuple[list[Reading], LogOptions]:
    where, names = dict(options.where), list(dict.fromkeys(str(r.place) for r in readings))
    if (name := where.pop("place", None)) not in names:
        raise InputError(
            f"{run.path} was read at places ({listed(names, 4)}), and a model holds for one",
            f"Choose it with --where {quote(f'place={names[0]}')}.",
        )
    return [r for r in readings if r.place == name], replace(options, where=where)


def _from_log(source: object, rig: RigName | Rig, options: LogOptions) -> tuple[Metadata, Log]:
    if isinstance(rig, Rig):
        rig_file, layout = rig.hardware.rig, rig.layout
    else:
        rig_file = _load(rig)
        layout = rig_file.arrange()[0]
    require_surface(layout)
    whole = rig_file.describe(layout)
    given: Path | Arrays
    if isinstance(source, str | os.PathLike):
        given = Path(source)
    elif hasattr(source, "keys") and hasattr(source, "__getitem__"):
        given = {str(name): _array(source[name], str(name)) for name in list(source.keys())}
    else:
        given = _from_pair(source, whole)
        is_bare = not options.unit and not np.iscomplexobj(given["readings"])
        options = replace(options, unit="power") if is_bare else options
    log = read_log(given, layout, options, frequencies=whole.frequencies, receivers=whole.receivers)
    metadata, notes = _narrowed(whole, log)
    # Arrays carry no mark. Beside an open simulator, they are most likely what it has just read.
    from_simulator = isinstance(rig, Rig) and rig.simulated and not isinstance(given, Path)
    metadata = replace(metadata, simulated=log.simulated or from_simulator, power_dbm=None)
    return metadata, replace(log, notes=(*log.notes, *notes))


def _load(rig: RigName) -> RigFile:
    if isinstance(rig, np.ndarray | list):
        raise InputError("the rig is an array", "Give arrays as one pair: fit((patterns, values)).")
    return named_rig(rig)


def _from_pair(pair: object, rig: Metadata) -> Arrays:
    if hasattr(pair, "patterns") and hasattr(pair, "values"):
        pair = pair.patterns, pair.values
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            f"a {type(pair).__name__} is no log",
            "Give a path, or arrays as one pair: fit((patterns, values)).",
        )
    arrays = {"patterns": _array(pair[0], "patterns"), "readings": _array(pair[1], "readings")}
    if (shape := arrays["readings"].shape)[1:] == (len(rig.channels),):
        arrays["frequency"] = np.array([channel.frequency for channel in rig.channels])
        arrays["receiver"] = np.array([channel.receiver for channel in rig.channels])
    elif len(shape) != 1:
        raise InputError(
            f"the readings have shape {shape}, and the rig has {len(rig.channels)} channels",
            "Give one row for each pattern, and one column for each channel.",
        )
    return arrays


def _array(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"the rows of {name} differ in length", "Give a plain array.") from error
    if not array.size:
        raise InputError(f"{name} is empty", "Give one entry for each reading.")
    return array if array.dtype.kind in "biufc" else array.astype(str)


def _narrowed(rig: Metadata, log: Log) -> tuple[Metadata, list[str]]:
    """The rig's metadata, less the frequencies and receivers that the log does not hold."""
    kind: ReadingKind = "complex" if np.iscomplexobj(log.values) else "power"
    metadata, notes = replace(rig, kind=kind, unit=log.unit, other_units=()), []
    if rig.band and len(log.frequencies) < 2:
        metadata = replace(metadata, band=(), band_gamma=None)
        notes.append("The rig has a band, but the log was fitted at its centre frequency alone.")
    if len(rig.receivers) > max(len(log.receivers), 1):
        metadata = replace(metadata, receivers=log.receivers or ("receiver",))
        notes.append(
            f"The log holds {len(metadata.receivers)} of the rig's {len(rig.receivers)} receivers, "
            "so `beamform` will need a rig without the others."
        )
    return metadata, notes
