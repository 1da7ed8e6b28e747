"""Our objects as JSON, and back. docs/reference/run-format.md describes every key.

Stored runs must open in every later release, so a key here is never renamed or reinterpreted.
Each format only adds keys to the one before, so one decoder reads them all.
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
from irshw.limits import MAX_ELEMENTS, MAX_ROWS
from irshw.solvers.coupling import REACH, Coupling
from irshw.store.reading import Reading, Value
from irshw.surface.geometry import NO_SURFACE, Layout
from irshw.surface.patterns import parse_pattern, to_hex
from irshw.surface.places import Place

FORMAT = 3

HEADER = "run.json"
READINGS = "readings.jsonl"
ABANDONED = "abandoned.jsonl"
PATTERNS = "patterns.txt"
LABELS = "labels.json"
EARLIER = "earlier.json"
CALIBRATION = "calibration.json"
COMPLETE = "complete.json"
BEAMS = "beamform.jsonl"
LOG = "log.jsonl"
PROBES = "probes.json"
DATA_SHEET = "datasheet.json"

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Header:
    kind: Literal["calibration", "sweep", "fit", "track"]
    created: str
    metadata: Metadata
    plan: Plan | None = None
    angles: tuple[float, ...] = ()
    """At which a sweep reads its whole list, in turn."""
    repeats: int = 1
    """How often a sweep reads its list at each angle or place."""
    places: tuple[Place, ...] = ()
    note: str = ""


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
        "details": at.details,
        "power_dbm": at.power_dbm,
        "surface": {"rows": layout.rows, "columns": layout.columns, "pitch": layout.pitch},
        "centre": {"frequency": at.frequency, "gamma": _pairs(layout.gamma)},
        "channels": [
            {
                "frequency": channel.frequency,
                "receiver": channel.receiver,
                "kind": at.kind,
                "unit": channel.unit,
                "gamma": _pairs(channel.gamma),
            }
            for channel in at.channels
        ],
        "plan": plan and asdict(plan),
        "angles": header.angles,
        "repeats": header.repeats,
        "places": [place._asdict() for place in header.places],
        "note": header.note,
    }


def decode_header(data: Json) -> Header:
    channels, surface, plan = data["channels"], data["surface"], data["plan"]
    centre = data.get("centre", channels[0])
    pitch = surface["pitch"] and tuple(surface["pitch"])
    layout = Layout(surface["rows"], surface["columns"], _complex(centre["gamma"]), pitch)
    if not 0 < layout.size <= MAX_ELEMENTS:
        raise ValueError(f"a surface of {layout.size} elements")
    units = {channel["receiver"]: channel["unit"] for channel in channels}
    points, rest = divmod(len(channels), len(units))
    if rest:
        raise ValueError("the receivers differ in their frequencies")
    band = channels[:points] if points > 1 else []
    metadata = Metadata(
        rig_name=data["rig_name"],
        rig=data["rig"],
        devices=data["devices"],
        simulated=data["simulated"],
        frequency=float(centre["frequency"]),
        layout=layout if data["rig"]["surface"]["tiles"] else NO_SURFACE,
        kind=channels[0]["kind"],
        unit=channels[0]["unit"],
        receivers=tuple(units),
        other_units=tuple(units.values())[1:] if len(set(units.values())) > 1 else (),
        band=tuple(float(channel["frequency"]) for channel in band),
        band_gamma=_complex([channel["gamma"] for channel in band]) if band else None,
        details=data.get("details", {}),
        power_dbm=data.get("power_dbm"),
    )
    plan = plan and Plan(**plan | {"block": tuple(plan["block"])})
    angles = tuple(map(float, data.get("angles", ())))
    places = tuple(Place(**place) for place in data.get("places", ()))
    repeats, note = int(data.get("repeats", 1)), str(data.get("note", ""))
    if not 0 < repeats <= MAX_ROWS:
        raise ValueError(f"{repeats} repeats")
    return Header(data["kind"], data["created"], metadata, plan, angles, repeats, places, note)


def encode_reading(reading: Reading, layout: Layout) -> Json:
    record = {
        "time": round(reading.time, 6),
        "role": reading.role,
        "epoch": reading.epoch,
        "pattern": to_hex(reading.states, layout),
        "values": _numbers(reading.value),
        "scales": _numbers(reading.scale),
    }
    conditions = {key: getattr(reading, key) for key in ("angle", "code", "place", "entry")}
    return record | {key: value for key, value in conditions.items() if value is not None}


def decode_reading(data: Json, metadata: Metadata) -> Reading:
    if len(data["values"]) != len(metadata.receivers) * len(metadata.frequencies):
        raise ValueError("it does not hold one value for each channel")
    return Reading(
        states=parse_pattern(data["pattern"], metadata.layout),
        value=_value(data["values"]),
        time=float(data["time"]),
        epoch=int(data["epoch"]),
        scale=_value(data["scales"]),
        role=data["role"],
        angle=float(data["angle"]) if "angle" in data else None,
        code=int(data["code"]) if "code" in data else None,
        place=str(data["place"]) if "place" in data else None,
        entry=int(data["entry"]) if "entry" in data else None,
    )


def encode_model(model: Model) -> Json:
    return {
        "kind": model.kind,
        "base": _pairs(model.base),
        "base_error": _finite(model.base_error),
        "centre_error": _finite(model.centre_error),
        "steps": _pairs(model.steps),
        "errors": np.where(np.isfinite(model.errors), model.errors, np.array(None)).tolist(),
        "pattern": None if model.pattern is None else model.pattern.tolist(),
        "gamma": None if model.gamma is None else _pairs(model.gamma),
        "coupling": model.coupling and _encode_coupling(model.coupling),
        "quality": encode_quality(model.quality),
    }


def encode_quality(quality: Quality) -> Json:
    return {name: _plain(value) for name, value in asdict(quality).items()}


def decode_model(data: Json) -> Model:
    return Model(
        kind=data["kind"],
        base=complex(*data["base"]),
        steps=_complex(data["steps"]),
        errors=np.array(data["errors"], dtype=np.float64),  # null becomes NaN
        base_error=math.nan if data["base_error"] is None else data["base_error"],
        quality=Quality(**{name: _frozen(value) for name, value in data["quality"].items()}),
        pattern=None if data["pattern"] is None else np.array(data["pattern"], dtype=np.uint8),
        gamma=None if data["gamma"] is None else _complex(data["gamma"]),
        centre_error=math.nan if data.get("centre_error") is None else data["centre_error"],
        coupling=_decode_coupling(data) if data.get("coupling") else None,
    )


def _encode_coupling(coupling: Coupling) -> Json:
    return {
        "shape": coupling.shape,
        "table": _pairs(coupling.table),
        "kernel": _pairs(coupling.kernel),
        "curvature": coupling.curvature.tolist(),
    }


def _decode_coupling(model: Json) -> Coupling:
    data = model["coupling"]
    rows, columns = map(int, data["shape"])
    table, kernel = _complex(data["table"]), _complex(data["kernel"])
    curvature = np.array(data["curvature"], dtype=np.float64)
    shapes = (rows * columns, *table.shape), kernel.shape, curvature.shape
    if shapes != (np.shape(model["errors"]), (2 * REACH + 1,) * 2, (2,)):
        raise ValueError("the coupling does not fit the model")
    return Coupling((rows, columns), table, kernel, curvature)


def _numbers(value: Value) -> Any:
    if isinstance(value, np.ndarray):
        return _pairs(value) if np.iscomplexobj(value) else value.tolist()
    return [[value.real, value.imag] if isinstance(value, complex) else value]


def _value(numbers: list[Any]) -> Value:
    if len(numbers) > 1:
        return _complex(numbers) if isinstance(numbers[0], list) else np.array(numbers, dtype=float)
    return complex(*numbers[0]) if isinstance(numbers[0], list) else float(numbers[0])


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return _finite(value) if isinstance(value, float) else value


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _pairs(values: ArrayLike) -> Any:
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def _complex(pairs: Any) -> Complex:
    return np.asarray(np.array(pairs, dtype=np.float64) @ np.array([1, 1j]))
