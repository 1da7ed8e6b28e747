"""Results in words, for the terminal and the report alike."""

from pathlib import Path
from typing import Any

from irshw.arrays import to_db
from irshw.beamforming import Beam
from irshw.calibration import Calibration
from irshw.errors import InputError
from irshw.store.run import Run

Rows = list[tuple[str, str]]

_KINDS = {
    "complex": "complex: magnitude and phase of every element",
    "relative": "relative: from powers, so phases hold only relative to each other",
    "in-phase": "in-phase: no phase was measured, and it holds near its best pattern",
}


def calibration_rows(calibration: Calibration) -> Rows:
    quality, at = calibration.quality, calibration.metadata
    groups = len(calibration.model.steps)
    rows = [
        ("surface", f"{at.layout}{f', in {groups} groups' if groups < at.layout.size else ''}"),
        ("frequency", f"{at.frequency / 1e9:.10g} GHz"),
        ("method", f"{calibration.method}, {calibration.readings} readings"),
        ("model", _KINDS[calibration.kind]),
    ]
    if quality.noise:
        rows.append(("noise", f"{to_db(quality.noise**2):.1f} {at.unit} per reading"))
    drifts = ((quality.phase_drift_deg, "{:.1f}°"), (quality.gain_drift_db, "{:.2f} dB"))
    if drift := [form.format(value) for value, form in drifts if value is not None]:
        rows.append(("drift", f"{' and '.join(drift)} over the run"))
    if quality.prediction_error_db is not None:
        how = "cross-validated" if calibration.method == "fit" else "on readings not fitted"
        rows.append(("prediction error", f"{quality.prediction_error_db:.2f} dB rms, {how}"))
    if len(dead := calibration.dead):
        listed = ", ".join(map(str, dead[:12])) + (", …" if len(dead) > 12 else "")
        rows.append(("elements that seem dead", f"{len(dead)}: {listed}"))
    return rows + fault_rows(calibration.faults)


def fault_rows(faults: dict[str, int]) -> Rows:
    counts = ", ".join(f"{count} × {kind}" for kind, count in sorted(faults.items()))
    return [("faults overcome", counts)] if faults else []


def beam_rows(beam: Beam, predicted_unit: str, measured_unit: str) -> Rows:
    rows = [("predicted", f"{beam.predicted_db:.2f} {predicted_unit}")]
    if beam.gain_db is not None:
        over = f"over the all-zero pattern ({beam.all_zero_db:.2f} {measured_unit})"
        rows.append(("measured", f"{beam.measured_db:.2f} {measured_unit}"))
        rows.append(("gain", f"{beam.gain_db:+.2f} dB {over}"))
    if beam.boost_db is None:
        return [*rows, ("SNR boost", "unknown: these readings do not give the direct path")]
    return [*rows, ("SNR boost", f"{beam.boost_db:+.2f} dB over the direct path alone (inferred)")]


def describe_run(path: Path) -> dict[str, Any]:
    """A run's line in `irshw runs`. Its gain is that of the latest beam."""
    try:
        run = Run(path)
        gains = [beam.get("gain_db") for beam in run.beams()]
        return {
            "run": str(path),
            "state": run.state,
            "method": run.header.plan.method if run.header.plan else run.header.kind,
            "readings": run.count(),
            "gain_db": gains[-1] if gains else None,
            "simulated": run.header.metadata.simulated,
        }
    except InputError as error:
        return {"run": str(path), "state": "unreadable", "error": str(error)}
