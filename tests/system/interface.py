"""The public interface as plain data.

At a release, `python tests/system/interface.py FILE` pins it into tests/fixtures/released/.
"""

import contextlib
import inspect
import json
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import typer
from typer.testing import CliRunner

import irshw
import irshw_protocol
from irshw.cli import app
from irshw.config.checked_rig import TopLevel
from irshw.config.panel import Mounting, PanelSettings
from irshw.config.rigfile import bundled_rigs

MADE_BY_IRSHW = ("Beam", "Calibration", "Rig", "Solution")
"""Programs use these but do not construct them, so only their documented members count."""
MEMBERS = {
    "rig": "layout frequency kind unit simulated apply measure measure_db",
    "rig.layout": "rows columns size states gamma pitch",
    "calibration": "predict_db h0 h h_error gamma steps kind quality dead run method readings "
    "notes faults",
    "calibration.quality": "effect noise phase_drift_deg gain_drift_db prediction_error_db",
    "beam": "states predicted_db measured_db all_zero_db gain_db boost_db notes warnings",
}
RIG = 'frequency = 5e9\nsurface = {driver="sim", rows=4, columns=4}\nreceiver = {driver="sim"}'
COMMANDS = [
    "calibrate --out run",
    "beamform run",
    "beamform run --minimize --dry-run",
    "track run --duration 0.01",
    "doctor",
    "set checker",
    "steer --toward 20",
    "sweep list.txt --out swept",
    "fit swept --out fitted",
    "runs .",
    "report run",
    "export run h.npz",
    "export run h.csv",
    "export swept readings.csv",
    "init --out new.toml --surface sim --receiver sim --frequency 5e9",
    "beamform absent",
]


def signature(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name's module, and the signatures of functions, constructors and methods."""
    modules, signatures = {}, {}
    for package in (irshw, irshw_protocol):
        for name in package.__all__:
            value, full = getattr(package, name), f"{package.__name__}.{name}"
            modules[full] = getattr(value, "__module__", package.__name__)
            is_class = inspect.isclass(value)
            if inspect.isfunction(value):
                signatures[full] = signature(value)
            elif is_class and name not in (*MADE_BY_IRSHW, "Settings"):
                for member, method in inspect.getmembers(value, inspect.isfunction):
                    if member == "__init__" or not member.startswith("_"):
                        signatures[f"{full}.{member}"] = signature(method)
    return {"modules": modules, "signatures": signatures}


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: {flag: p.required for p in command.params for flag in p.opts}
        for name, command in commands.items()
    }


def keys_of(model):
    """Each key of a rig-file table and of those inside it, and whether it is required."""
    schema = model.model_json_schema()
    tables = {"": schema, **schema.get("$defs", {})}
    return {
        f"{table}.{key}".lstrip("."): "required" if key in body.get("required", ()) else "optional"
        for table, body in tables.items()
        for key in body.get("properties", ())
    }


def rig_keys():
    tables = {model.__name__: keys_of(model) for model in (TopLevel, PanelSettings, Mounting)}
    for role in ("surface", "receiver", "source", "positioner"):
        for point in entry_points(group=f"irshw.{role}s"):
            tables[f"{role} {point.name}"] = keys_of(point.load().settings_type)
    return tables | {"bundled": dict.fromkeys(bundled_rigs(), "optional")}


def shape(value):
    """JSON without its values."""
    if isinstance(value, dict):
        return {key: shape(entry) for key, entry in value.items()}
    return shape(value[0]) if value and isinstance(value, list) and type(value[0]) is dict else {}


def outputs():
    """The keys of each command's JSON and of exports, and the shapes of Python's results."""
    Path("rig.toml").write_text(RIG)
    patterns = np.random.default_rng(0).integers(2**16, size=60)
    Path("list.txt").write_text("".join(f"0x{pattern:04X}\n" for pattern in patterns))
    found = {
        command: shape(json.loads(CliRunner().invoke(app, [*command.split(), "--json"]).stdout))
        for command in COMMANDS
    }
    with np.load("h.npz") as arrays:
        found["npz"] = {name: arrays[name].ndim for name in arrays}
    for name in ("h.csv", "readings.csv"):
        header = Path(name).read_text().splitlines()[0].split(",")
        found[name] = {column: index for index, column in enumerate(header)}
    with irshw.open_rig() as rig:
        calibration = irshw.load("run")
        objects = {"rig": rig, "calibration": calibration, "beam": irshw.beamform(rig, calibration)}
        objects |= {"rig.layout": rig.layout, "calibration.quality": calibration.quality}
        for name, members in MEMBERS.items():
            found[name] = {
                m: getattr(getattr(objects[name], m), "ndim", 0) for m in members.split()
            }
        found["measure"] = rig.measure(np.zeros((3, 16))).shape == (3,)
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        interface = names() | {"flags": flags(), "rig keys": rig_keys(), "outputs": outputs()}
    Path(sys.argv[1]).write_text(json.dumps(interface, indent=1) + "\n")
