"""A calibration from readings that exist already. No device opens."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from irshw.calibration import Calibration
from irshw.config.metadata import Metadata
from irshw.config.rigfile import RigName, load_rig
from irshw.errors import InputError
from irshw.estimation.regression import fit_log
from irshw.files.logs import read_log
from irshw.store.format import Header
from irshw.store.reading import Reading, values_of
from irshw.store.run import Run, RunName
from irshw.store.writer import check_free, new_folder, now, writing


def fit(
    log: RunName,
    rig: RigName = None,
    *,
    out: RunName | None = None,
    columns: Mapping[str, str] | None = None,
) -> Calibration:
    """Fit a table of patterns and readings, or a run folder, which brings its own rig.

    `columns` names the header of any of: pattern, level, phase, real, imag.
    """
    check_free(out)
    path = Path(log)
    metadata, readings = _from_run(path) if path.is_dir() else _from_table(path, rig, columns)
    patterns = np.array([reading.states for reading in readings])
    result = fit_log(patterns, values_of(readings), metadata.layout.gamma)
    with writing(new_folder(out), Header("fit", now(), metadata)) as writer:
        writer.log.info("fitting", source=str(path))
        for reading in readings:
            writer.append(reading)
        writer.save_model([result.model], result.groups, "fit", list(result.notes))
        return writer.finish(len(readings)).calibration()


def _from_run(path: Path) -> tuple[Metadata, list[Reading]]:
    run = Run(path)
    readings = [reading for reading in run.readings() if reading.role == "pattern"]
    if not readings:
        raise InputError(f"{path} holds no readings", "Resume it first.")
    return run.header.metadata, readings


def _from_table(
    path: Path, rig: RigName, columns: Mapping[str, str] | None
) -> tuple[Metadata, list[Reading]]:
    rig_file = load_rig(rig)
    layout, _ = rig_file.arrange()
    log = read_log(path, layout, columns)
    metadata = replace(
        rig_file.describe(layout),
        kind="complex" if np.iscomplexobj(log.values) else "power",
        unit=log.unit,
    )
    rows = zip(log.patterns, log.values.tolist(), strict=True)
    return metadata, [Reading(states, value, time=0.0) for states, value in rows]
