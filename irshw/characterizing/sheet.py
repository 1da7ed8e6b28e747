"""Works out the data sheet from a run's stored readings. It needs no device."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import tomli_w

from irshw.acquisition.history import History
from irshw.arrays import Complex, Real, States, power_of
from irshw.calibration import Calibration
from irshw.characterizing.bias import HALVES, bias_curve
from irshw.characterizing.growth import beam_growth
from irshw.characterizing.inspection import inspect
from irshw.characterizing.states import References, absolute_states, relative_states
from irshw.config.panel import Mounting
from irshw.datasheet import DataSheet, from_pairs
from irshw.errors import InputError
from irshw.estimation.states import table_lines
from irshw.files.touchstone import touchstone_text
from irshw.store import format as fmt
from irshw.store.journal import write_json, write_whole
from irshw.store.reading import values_of
from irshw.store.run import Run

_NO_BIAS = "For a varactor board, give the codes that are safe for it: --bias FROM:TO."
_NO_SETTLING = "Single readings are too noisy or too slow to show it. `irshw doctor` says which."
_NO_REFERENCES = "They need runs of a metal plate and of the empty bench: --plate and --empty."
_ACTIVE = (
    "The states reflect more than the plate, so the bench has moved or drifted between the runs, "
    "or the plate is smaller than the surface. Record all three again, one after another."
)
_OF_THE_BENCH = ("late", "smoothed", "phase", "unit", "overload", "automatic gain", "outliers")
"""The flaws that are not the board's, and may pass for faults of it."""


@dataclass(frozen=True)
class Probes:
    """What a run knows beside its readings."""

    first: int
    """The reading at which the last and whole set of probes begins."""
    settle: float | None
    patterns_per_second: float
    warnings: list[str]


def write_sheet(run: Run, references: References | None, side: complex) -> DataSheet:
    stored = _Stored(run)
    sheet = _with_bias(_with_states(stored.inspected(side), stored, references), stored)
    beam = beam_growth(stored.centre, *stored.read("aperture"), stored.random_powers)
    sheet = replace(sheet, beam=beam)
    write_json(run.path / fmt.DATA_SHEET, asdict(sheet), indent=None)
    return sheet


class _Stored:
    """The run as its first receiver read it."""

    def __init__(self, run: Run) -> None:
        if not (probes := run.document(fmt.PROBES, Probes)):
            raise InputError(f"{run.path} has lost its {fmt.PROBES}", "Start a new run.")
        self._probes, at, readings = probes, run.header.metadata, list(run.readings())
        self.calibration: Calibration = run.calibration()
        self.calibration.require_effect()
        self.frequencies, self.middle = np.array(at.frequencies), len(at.frequencies) // 2
        self.centre = self.calibration.channel(self.middle)
        history = History(np.arange(at.layout.size), at.kind, len(at.channels))
        history.extend(readings)
        self._survey = replace(
            history.readings, values=self._first_receivers(history.readings.values)
        )
        self.taken = readings[probes.first :]
        self._times = [reading.time for reading in readings[:256]]

    @property
    def random_powers(self) -> Real:
        """(F,) their mean, without the readings that the fit set aside."""
        powers = power_of(self._survey.values)
        return np.asarray(
            np.delete(powers, self.calibration.quality.set_aside, axis=0).mean(axis=0)
        )

    def read(self, role: str) -> tuple[States, Complex | Real]:
        own = [reading for reading in self.taken if reading.role == role]
        return np.array([reading.states for reading in own]), self._first_receivers(values_of(own))

    def inspected(self, side: complex) -> DataSheet:
        at, probes, flaws = self.centre.metadata, self._probes, self.calibration.quality.flaws
        tiles = at.rig["surface"]["tiles"]
        mountings = [
            Mounting(**{key: tile[key] for key in Mounting.model_fields}) for tile in tiles
        ]
        readings = replace(self._survey, values=self._survey.values[:, self.middle])
        sheet = inspect(readings, at.layout, at.frequency, mountings, side)
        return replace(
            sheet,
            run=str(self.calibration.run),
            simulated=at.simulated,
            settle=probes.settle,
            patterns_per_second=probes.patterns_per_second,
            readings_per_second=1 / max(float(np.median(np.diff(self._times))), 1e-6),
            skipped=sheet.skipped | ({} if probes.settle else {"settling": _NO_SETTLING}),
            warnings=probes.warnings + [flaws[flaw] for flaw in _OF_THE_BENCH if flaw in flaws],
        )

    def _first_receivers(self, values: Complex | Real) -> Complex | Real:
        return values.reshape(len(values), -1)[:, : len(self.frequencies)]


def _with_states(sheet: DataSheet, stored: _Stored, references: References | None) -> DataSheet:
    found = _NO_REFERENCES
    if references:
        states = absolute_states(
            stored.read("uniform")[1].astype(complex), references, stored.frequencies
        )
        if not isinstance(states, str):
            assert states.gamma is not None  # absolute states always have a table
            gamma = from_pairs(states.gamma)
            note = _for_the_rig(gamma, stored.frequencies, stored.calibration.run)
            warnings = sheet.warnings + [_ACTIVE] * bool(np.abs(gamma).max() > 1.12)
            return replace(sheet, states=states, notes=[*sheet.notes, note], warnings=warnings)
        found = states
    table = stored.centre.quality.flaws.get("states")
    return replace(
        sheet,
        states=relative_states(stored.calibration),
        skipped=sheet.skipped | {"absolute states": found},
        notes=sheet.notes + ([table] if table else []),
    )


def _for_the_rig(gamma: Complex, frequencies: Real, folder: Path) -> str:
    """A band's table goes into one Touchstone file for each state."""
    lines = table_lines(gamma[0])
    if len(frequencies) > 1:
        paths = [folder.absolute() / f"state-{state}.s1p" for state in range(gamma.shape[1])]
        for path, values in zip(paths, gamma.T, strict=True):
            text = touchstone_text(frequencies.tolist(), 1, {"S11": values}, ["Against a plate"])
            write_whole(path, iter(text.splitlines()))
        lines = tomli_w.dumps(
            {"surface": {"states": {"touchstone": [p.as_posix() for p in paths]}}}
        )
    return (
        "The states are means over the board, its faulty elements included. To use them, put "
        f"these lines into the rig file:\n{lines.strip()}"
    )


def _with_bias(sheet: DataSheet, stored: _Stored) -> DataSheet:
    if not (codes := sorted({r.code for r in stored.taken if r.code is not None})):
        return replace(sheet, skipped=sheet.skipped | {"bias curve": _NO_BIAS})
    (patterns, values), states, absolute = stored.read("bias"), sheet.states, None
    if states and states.absolute and states.gamma:
        absolute = from_pairs(states.gamma[stored.middle])
    values = values[:, stored.middle].reshape(-1, HALVES)
    curve = bias_curve(stored.centre, np.array(codes), patterns[:HALVES], values, absolute)
    if isinstance(curve, str):
        return replace(sheet, skipped=sheet.skipped | {"bias curve": curve})
    note = (
        f"The best codes give a beam {curve.gain_db:.1f} dB stronger than the rig's. To use them, "
        f"put this line into the rig file, and characterize again for their states:\n"
        f"[surface.wiring]\ncodes = {curve.best}"
    )
    return replace(sheet, bias=curve, notes=sheet.notes + [note] * (curve.gain_db > 0.1))
