"""Run format 1: our objects as JSON, and back. docs/reference/run-format.md describes every key.

Stored runs must open in every later release, so a key here is never renamed or reinterpreted.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from irshw import __version__
from irshw.arrays import Complex
from irshw.config.metadata import Metadata
from irshw.estimation.model import Model, Quality
from irshw.estimation.planning import Plan
from irshw.limits import MAX_ELEMENTS
from irshw.store.reading import Reading
from irshw.surface.geometry import Layout
from irshw.surface.patterns import parse_pattern, to_hex

FORMAT = 1

HEADER = "run.json"
READINGS = "readings.jsonl"
PATTERNS = "patterns.txt"
CALIBRATION = "calibration.json"
COMPLETE = "complete.json"
BEAMS = "beamform.jsonl"
LOG = "log.jsonl"

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Header:
    kind: Literal["calibration", "sweep", "fit"]
    created: str
    metadata: Metadata
    plan: Plan | None = None


def encode_header(header: Header) -> Json:
    at, layout, plan = header.metadata, header.metadata.layout, header.plan
    return {
        "format": FORMAT,
        "irshw": __version__,
        "kind": header.kind,
        "created": header.created,
        "simulated": at.simulated,
        "rig_name": at.rig_name,
        "rig": at.rig,
        "devices": at.devices,
        "surface": {"rows": layout.rows, "columns": layout.columns, "pitch": layout.pitch},
        "channels": [
            {
                "frequency": at.frequency,
                "receiver": "receiver",
                "kind": at.kind,
                "unit": at.unit,
                "gamma": _pairs(layout.gamma),
            }
        ],
        "plan": plan and asdict(plan),
    }


def decode_header(data: Json) -> Header:
    (channel,), surface, plan = data["channels"], data["surface"], data["plan"]
    pitch = surface["pitch"] and tuple(surface["pitch"])
    layout = Layout(surface["rows"], surface["columns"], _complex(channel["gamma"]), pitch)
    if not 0 < layout.size <= MAX_ELEMENTS:
        raise ValueError(f"a surface of {layout.size} elements")
    metadata = Metadata(
        rig_name=data["rig_name"],
        rig=data["rig"],
        devices=data["devices"],
        simulated=data["simulated"],
        frequency=float(channel["frequency"]),
        layout=layout,
        kind=channel["kind"],
        unit=channel["unit"],
    )
    plan = plan and Plan(**plan | {"block": tuple(plan["block"])})
    return Header(data["kind"], data["created"], metadata, plan)


def encode_reading(reading: Reading, layout: Layout) -> Json:
    return {
        "time": round(reading.time, 6),
        "role": reading.role,
        "epoch": reading.epoch,
        "pattern": to_hex(reading.states, layout),
        "values": [_number(reading.value)],
        "scales": [_number(reading.scale)],
    }


def decode_reading(data: Json, layout: Layout) -> Reading:
    value, scale = (
        complex(*number) if isinstance(number, list) else float(number)
        for (number,) in (data["values"], data["scales"])
    )
    states = parse_pattern(data["pattern"], layout)
    return Reading(states, value, float(data["time"]), int(data["epoch"]), scale, data["role"])


def encode_model(model: Model) -> Json:
    return {
        "kind": model.kind,
        "base": _pairs(model.base),
        "base_error": _finite(model.base_error),
        "steps": _pairs(model.steps),
        "errors": [[_finite(error) for error in row] for row in model.errors],
        "pattern": None if model.pattern is None else model.pattern.tolist(),
        "gamma": None if model.gamma is None else _pairs(model.gamma),
        "quality": encode_quality(model.quality),
    }


def encode_quality(quality: Quality) -> Json:
    return {
        "effect": bool(quality.effect),
        "noise": _finite(quality.noise),
        "phase_drift_deg": _finite(quality.phase_drift_deg),
        "gain_drift_db": _finite(quality.gain_drift_db),
        "prediction_error_db": _finite(quality.prediction_error_db),
        "dead": [int(group) for group in quality.dead],
    }


def decode_model(data: Json) -> Model:
    return Model(
        kind=data["kind"],
        base=complex(*data["base"]),
        steps=_complex(data["steps"]),
        errors=np.array(data["errors"], dtype=np.float64),  # null becomes NaN
        base_error=math.nan if data["base_error"] is None else data["base_error"],
        quality=Quality(**data["quality"] | {"dead": tuple(data["quality"]["dead"])}),
        pattern=None if data["pattern"] is None else np.array(data["pattern"], dtype=np.uint8),
        gamma=None if data["gamma"] is None else _complex(data["gamma"]),
    )


def _number(value: complex | float) -> float | list[float]:
    return [value.real, value.imag] if isinstance(value, complex) else value


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _pairs(values: ArrayLike) -> Any:
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def _complex(pairs: Any) -> Complex:
    return np.asarray(np.array(pairs, dtype=np.float64) @ np.array([1, 1j]))
