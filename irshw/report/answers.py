"""The JSON of the commands that are jobs, which the command line and the server share."""

from dataclasses import asdict

from irshw.beamforming import Beam, as_json
from irshw.calibration import Calibration
from irshw.report.summary import calibration_notes
from irshw.store.format import Json, encode_quality
from irshw.surface.patterns import to_hex
from irshw.tracking import Status


def calibration_answer(calibration: Calibration) -> Json:
    elements = {"dead": calibration.dead.tolist(), "inferred": calibration.inferred.tolist()}
    return {
        "run": str(calibration.run),
        "method": calibration.method,
        "readings": calibration.readings,
        "kind": calibration.kind,
        "coupled": calibration.coupled,
        "groups": len(calibration.model.steps),
        "quality": encode_quality(calibration.quality) | elements,
        "receivers": calibration.metadata.receivers,
        "frequencies": calibration.metadata.frequencies,
        "notes": calibration_notes(calibration),
        "warnings": calibration.warnings,
        "faults": calibration.faults,
        "simulated": calibration.metadata.simulated,
    }


def beam_answer(beam: Beam, calibration: Calibration, faults: dict[str, int]) -> Json:
    return as_json(beam) | {
        "run": str(calibration.run),
        "faults": faults,
        "hex": to_hex(beam.states, calibration.metadata.layout),
        "flaws": calibration.quality.flaws,
    }


def track_answer(last: Status, simulated: bool, faults: dict[str, int]) -> Json:
    return asdict(last) | {"simulated": simulated, "faults": faults, "states": last.states.tolist()}
