"""Results in words, for the terminal, the report and notebooks alike."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from irshw.arrays import Real, to_db
from irshw.beamforming.verdict import MISLEADING
from irshw.calibration import Calibration, cause_and_fix
from irshw.config.metadata import Metadata
from irshw.errors import InputError
from irshw.estimation.model import Quality
from irshw.estimation.states import shown_table, table_lines
from irshw.report.history import main_beam, measured_beams
from irshw.solvers.coupling import Coupling
from irshw.store.run import Run

Rows = list[tuple[str, str]]

_KINDS = {
    "complex": "complex: it has the magnitude and the phase of each element",
    "relative": "relative: it comes from powers, so its phases hold only relative to each other",
    "in-phase": "in-phase: no phase was measured, so it holds only near its best pattern",
}
_DOUBTS = {
    "misfit": "the model does not fit the readings",
    "outliers": "too many readings were disturbed",
    **MISLEADING,
}
_MOST_LISTED = 10
_MOST_PLACES = 3
"""Of more places, the summary leaves out the checks. Warnings still name each."""


def setup_rows(at: Metadata, groups: int | None = None) -> Rows:
    grouped = f", in {groups} groups" if groups and groups < at.layout.size else ""
    rows = [("surface", f"{at.layout}{grouped}"), ("frequency", f"{at.frequency / 1e9:.10g} GHz")]
    if at.band:
        ends = f"{at.band[0] / 1e9:.7g} to {at.band[-1] / 1e9:.7g} GHz"
        rows.append(("band", f"{len(at.band)} frequencies from {ends}"))
    if at.places or len(at.receivers) > 1:
        rows.append(("places" if at.places else "receivers", ", ".join(at.receivers)))
    return rows


def calibration_rows(calibration: Calibration) -> Rows:
    quality, at = calibration.quality, calibration.metadata
    rows = setup_rows(at, len(calibration.model.steps))
    rows.append(("method", f"{calibration.method}, {calibration.readings} readings"))
    rows.append(("model", _KINDS[calibration.kind]))
    for name, index in middle_channels(at).items() if len(at.places) <= _MOST_PLACES else ():
        where = f" at {name}" if len(at.receivers) > 1 else ""
        checks = _checks(calibration.channel(index))
        rows += [(what + where, text) for what, text in checks]
    if quality.set_aside:
        count = len(quality.set_aside)
        what = "1 disturbed reading" if count == 1 else f"{count} disturbed readings"
        rows.append(("set aside", f"{what}: {numbered(quality.set_aside)}"))
    if quality.gain_steps:
        where = numbered(quality.gain_steps)
        rows.append(("sudden changes", f"of the link's gain, allowed for, at reading {where}"))
    for name, elements in (
        ("seemingly dead", calibration.dead),
        ("partly inferred", calibration.inferred[: 0 if is_inferred(quality) else None]),
    ):
        if len(elements):
            what = "1 element" if len(elements) == 1 else f"{len(elements)} elements"
            rows.append((name, f"{what}: {numbered(elements.tolist())}"))
    if quality.effect and quality.expected_loss_db is not None:
        loss = quality.expected_loss_db
        size = "less than 0.01 dB" if loss < 0.01 else f"about {loss:.{2 if loss < 1 else 1}f} dB"
        each = ", on average over the channels" if len(at.channels) > 1 else ""
        rows.append(("expected loss", f"{size} below the best possible pattern{each}"))
    rows += withheld_rows(calibration)
    if quality.readings_needed and (quality.effect or not quality.flaws):
        rows.append(("readings needed", f"about {quality.readings_needed:,}, for a good result"))
    return rows + fault_rows(calibration.faults)


def withheld_rows(calibration: Calibration) -> Rows:
    quality = calibration.quality
    if not quality.effect or quality.expected_loss_db is not None:
        return []
    reasons = [reason for flaw, reason in _DOUBTS.items() if flaw in quality.flaws]
    reasons += ["the model holds only near its own pattern"] * (calibration.kind == "in-phase")
    reasons += ["of what the warning says"] * bool(quality.warnings)
    return [("expected loss", f"withheld, because {reason}") for reason in reasons[:1]]


def calibration_notes(calibration: Calibration) -> list[str]:
    """With the measured states, unless a warning gives them already."""
    at, model = calibration.metadata, calibration.model
    if model.gamma is None or "states" in calibration.quality.flaws:
        return list(calibration.notes)
    middle = at.channels[len(at.frequencies) // 2]
    lines = table_lines(shown_table(model.gamma, middle.gamma))
    where = f" at {middle.frequency / 1e9:.7g} GHz" * bool(at.band)
    bent = ", and coupling bends them" * bool(model.coupling)
    note = f"The states were measured{where}. Readings fix them only up to a shift and a scaling"
    return [*calibration.notes, f"{note}{bent}:\n{lines}"]


def why_no_pattern(calibration: Calibration) -> str:
    if calibration.quality.flaws:
        return cause_and_fix(calibration.quality)[0]
    if calibration.method == "fit":
        return "The log's patterns do not predict its readings"
    if calibration.quality.readings_needed:
        return "The signal is too weak for this budget"
    return "The surface has no effect above the noise"


def middle_channels(at: Metadata) -> dict[str, int]:
    """Each receiver's channel in the middle of the band, which stands for it in a summary."""
    points = len(at.frequencies)
    return {name: place * points + points // 2 for place, name in enumerate(at.receivers)}


def _checks(channel: Calibration) -> Iterator[tuple[str, str]]:
    quality = channel.quality
    if quality.noise:
        yield "noise", f"{to_db(quality.noise**2):.1f} {channel.metadata.unit} per reading"
    drifts = ((quality.phase_drift_deg, "{:.1f}°"), (quality.gain_drift_db, "{:.2f} dB"))
    if drift := [form.format(value) for value, form in drifts if value is not None]:
        yield "drift", f"{' and '.join(drift)} over the run"
    if quality.prediction_error_db is not None:
        how = "cross-validated" if channel.method == "fit" else "on readings that were not fitted"
        yield "prediction error", f"{quality.prediction_error_db:.2f} dB rms, {how}"
    if quality.effect:
        yield from _waves(quality)
    if coupling := channel.model.coupling:
        yield "coupling", _coupled(coupling)


def _coupled(coupling: Coupling) -> str:
    strongest = percent(float(neighbour_effects(coupling).max()))
    return f"fitted: switching one neighbour changes the field on an element by up to {strongest}"


def neighbour_effects(coupling: Coupling) -> Real:
    """The kernel's size times the widest change of state, which no scaling of the table alters."""
    return np.asarray(
        np.abs(coupling.kernel) * np.abs(coupling.table[:, None] - coupling.table).max()
    )


def _waves(quality: Quality) -> Iterator[tuple[str, str]]:
    if quality.waves == 0:
        yield "waves", "no wave across the surface explains the channel"
    elif quality.waves is not None:
        found = "1 wave explains" if quality.waves == 1 else f"{quality.waves} waves explain"
        share = "part" if quality.wave_share is None else percent(quality.wave_share)
        yield "waves", f"{found} {share} of the power that comes through the elements"
    if is_inferred(quality):
        share = percent(quality.inferred_share or 0)
        yield "inferred", f"{share} of the model follows from the waves and was not measured"


def is_inferred(quality: Quality) -> bool:
    return (quality.inferred_share or 0) >= 0.005


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def numbered(indices: Sequence[int]) -> str:
    """Such as "3, 17–41 (counted from 0)". Numbers count from 0 here as they do in JSON."""
    ordered = np.unique(indices)
    stretches = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    texts = [f"{s[0]}–{s[-1]}" if len(s) > 1 else str(s[0]) for s in stretches]
    more = ", …" if len(texts) > _MOST_LISTED else ""
    return f"{', '.join(texts[:_MOST_LISTED])}{more} (counted from 0)"


def fault_rows(faults: dict[str, int]) -> Rows:
    counts = ", ".join(f"{count} × {kind}" for kind, count in sorted(faults.items()))
    return [("faults overcome", counts)] if faults else []


def method_of(run: Run) -> str:
    return run.header.plan.method if run.header.plan else run.header.kind


def describe_run(path: Path) -> dict[str, Any]:
    """A run's entry in `irshw runs`. `gain_db` is that of its latest beam."""
    try:
        run = Run(path)
        beams = measured_beams(run)
        main = main_beam(beams)
        return {
            "run": str(path),
            "state": run.state,
            "method": method_of(run),
            "readings": run.count(),
            "gain_db": beams[-1].beam.gain_db if beams else None,
            "beams": [
                {"time": m.time, "what": m.what, "main": m is main}
                | {"gain_db": m.beam.gain_db, "gain_error_db": m.beam.gain_error_db}
                for m in beams
            ],
            "note": run.header.note,
            "simulated": run.header.metadata.simulated,
        }
    except InputError as error:
        return {"run": str(path), "state": "unreadable", "error": str(error)}
