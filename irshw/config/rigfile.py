"""Finds, reads and checks a rig, given as a file or as a dict. No device is opened."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irshw.config.checked_rig import RigFile, Table, TopLevel
from irshw.config.converter import Converter
from irshw.config.metadata import FROM_PYTHON, is_python_file
from irshw.config.named_device import NamedDevice
from irshw.config.panel import Mounting, PanelSettings
from irshw.config.python_rig import run_python_rig
from irshw.config.registry import driver_names, load_driver
from irshw.config.travel import Travel
from irshw.config.validation import naming, validate
from irshw.devices import PlaybackReceiver, PlayingSurface
from irshw.errors import InputError, quote, suggest
from irshw.files.toml import read_toml
from irshw.limits import MAX_CHANNELS
from irshw.settings import Settings

RigName = str | os.PathLike[str] | Mapping[str, Any] | RigFile | None


def bundled_rigs() -> dict[str, Path]:
    # A wheel holds them inside the package, a checkout beside it.
    package = Path(__file__).parent.parent
    folder = package / "rigs" if (package / "rigs").is_dir() else package.parent / "rigs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def named_rig(rig: RigName = None) -> RigFile:
    """The rig that the user names. Unlike `load_rig`, this runs a Python file."""
    if not isinstance(rig, Mapping | RigFile):
        name, path = find_rig(rig)
        if is_python_file(name):
            return _checked(name, _plain(run_python_rig(path)), path.parent)
    return load_rig(rig)


def load_rig(rig: RigName = None) -> RigFile:
    """From a dict, a path or a bundled name. By default IRSHW_RIG, then ./rig.toml, then `sim`.

    It runs no code, so the name may come from a stored run.
    """
    if isinstance(rig, RigFile):
        return rig
    if isinstance(rig, Mapping):
        return _checked(FROM_PYTHON, _plain(rig), Path.cwd())
    name, path = find_rig(rig)
    if is_python_file(name):
        raise InputError(
            f"the rig {name} is Python code, which runs only if you name it",
            f"If you trust it, add --rig {quote(name)}",
        )
    return _checked(name, read_toml(path), path.parent)


def _checked(name: str, document: Table, folder: Path) -> RigFile:
    with naming(name):
        rig_file = _build(name, document, folder)
        _check_devices(rig_file)
        _check_channels(rig_file)
        if rig_file.panel.dwell and (obstacle := _playback_obstacle(rig_file)):
            raise InputError(f"surface.dwell: {obstacle}", "Remove dwell, or change the rig.")
    if rig_file.knows_size:
        rig_file.describe(rig_file.arrange()[0])
    return rig_file


def find_rig(rig: str | os.PathLike[str] | None) -> tuple[str, Path]:
    """What `--rig` takes to find it again, and its file."""
    default = "rig.toml" if Path("rig.toml").exists() else "sim"
    name = os.fspath(rig or os.environ.get("IRSHW_RIG") or default)
    path, bundled = Path(name).expanduser(), bundled_rigs()
    if path.is_file():
        return str(path.absolute()), path.absolute()
    if name in bundled:
        return name, bundled[name]
    raise InputError(
        f"{name} is neither a rig file nor a bundled rig",
        f"{suggest(name, bundled)} `irshw init` writes a rig file.",
    )


def _plain(value: Any) -> Any:
    """A copy with what TOML would have given in place of NumPy's types and tuples."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _build(name: str, document: Table, folder: Path) -> RigFile:
    top = validate(TopLevel, document, "", folder)

    def device(role: str, place: str, table: Table, *beside: str) -> NamedDevice[Any]:
        return _device(role, place, table, beside, top.frequency, folder)

    shared = dict(top.surface or {})
    tiles = shared.pop("tiles", [{}])
    if not (isinstance(tiles, list) and tiles and all(isinstance(t, dict) for t in tiles)):
        raise InputError("surface.tiles is no list of tables", "Begin each with [[surface.tiles]].")
    taken = _take(shared, PanelSettings)
    if "dwell" in taken and _is_the_drivers_own_key("dwell", "surface", shared | tiles[0]):
        shared["dwell"] = taken.pop("dwell")
    panel = validate(PanelSettings, taken, "surface", folder)
    beside = [*PanelSettings.model_fields, *Mounting.model_fields, "tiles"]
    mountings, surfaces = [], []
    for index, tile in enumerate(tiles if top.surface is not None else ()):
        place = f"surface.tiles.{index}" if "tiles" in (top.surface or {}) else "surface"
        table = shared | tile
        mountings.append(validate(Mounting, _take(table, Mounting), place, folder))
        surfaces.append(device("surface", place, table, *beside))
    receivers = []
    for place, label, table in _receiver_tables(top.receiver):
        receivers.append(device("receiver", place, table, "name"))
        receivers[-1].name = label
        if top.band:
            receivers[-1].device.rig_band = tuple(sorted(map(receivers[-1].tuned, top.frequencies)))
    source = None if top.source is None else device("source", "source", top.source)
    table = dict(top.positioner or {})
    travel = validate(Travel, _take(table, Travel), "positioner", folder)
    positioner = None
    if top.positioner is not None:
        positioner = device("positioner", "positioner", table, *Travel.model_fields)
    return RigFile(
        name, document, top, panel, mountings, surfaces, receivers, source, positioner, travel
    )


def _receiver_tables(tables: list[Table]) -> list[tuple[str, str, Table]]:
    """The place, the name and the driver's keys of each receiver."""
    found = []
    for table in tables:
        keys, name = dict(table), ""
        if len(tables) > 1 or not _is_the_drivers_own_key("name", "receiver", table):
            name = keys.pop("name", "")
        is_a_name = isinstance(name, str) and name.isprintable() and len(name) <= 40
        if not is_a_name or (len(tables) > 1 and not name.strip()):
            raise InputError(
                f"receiver.name: {f'{name!r:.40} will not do' if name else 'missing'}",
                'Give each receiver a short name, such as name = "desk".',
            )
        found.append((f"receiver.{name}" if len(tables) > 1 else "receiver", name, keys))
    return found


def _is_the_drivers_own_key(key: str, role: str, table: Table) -> bool:
    driver = table.get("driver")
    return driver is not None and key in load_driver(role, driver).settings_type.model_fields


def _take(table: Table, model: type[Settings]) -> Table:
    """Move a model's keys out of a table."""
    return {key: table.pop(key) for key in model.model_fields if key in table}


def _device(
    role: str, place: str, table: Table, beside: Iterable[str], carrier: float, folder: Path
) -> NamedDevice[Any]:
    """`beside` lists the keys that others have taken from this table, for suggestions."""
    keys = dict(table)
    given = keys.pop("driver", None)
    if not (isinstance(given, str) or callable(given)):
        drivers = ", ".join(driver_names(role))
        raise InputError(f"{place}.driver: missing", f'Add driver = "…", one of: {drivers}.')
    driver = load_driver(role, given)
    converter = Converter()
    if role in ("receiver", "source"):
        ours = Converter.model_fields.keys() - driver.settings_type.model_fields.keys()
        taken = {key: keys.pop(key) for key in ours & keys.keys()}
        converter, beside = validate(Converter, taken, place, folder), [*beside, *ours]
    if (
        given == "sim"
    ):  # it has no tuning range, and hears the carrier as through an ideal converter
        converter = Converter()
    settings = validate(driver.settings_type, keys, place, folder, beside)
    name = given if isinstance(given, str) else f"{getattr(given, '__name__', 'function')}()"
    with naming(place):
        device = driver(settings, converter.tuned(carrier, carrier))
    return NamedDevice(place, name, device, carrier, converter)


def _check_devices(rig: RigFile) -> None:
    if any((named.driver == "sim") != rig.in_process for named in rig.devices):
        raise InputError(
            "`sim` devices cannot share a room with real ones",
            "Use `sim` for both surface and receiver, or real drivers with `irshw emulate`.",
        )
    for receiver in rig.receivers:
        if rig.source and receiver.device.transmits:
            raise InputError(
                f"source: the {receiver.driver} receiver makes its own signal",
                'Remove [source], or make the receiver only listen (a Pluto: mode = "power").',
            )
    addresses = [named.device.address for named in rig.devices if named.device.address]
    if twice := _repeated(addresses):
        raise InputError(f"two devices are at {twice}", "Give each its own address.")


def _check_channels(rig: RigFile) -> None:
    roles = [named.role for named in rig.receivers]
    if twice := _repeated(rig.receiver_names) or _repeated(roles):
        raise InputError(f"two receivers are called {twice}", "Give each its own name.")
    if (count := len(rig.receiver_names) * len(rig.top.frequencies)) > MAX_CHANNELS:
        raise InputError(
            f"the receivers and the band make {count:,} channels",
            f"Lower band.points, so that there are at most {MAX_CHANNELS:,}.",
        )
    if not rig.top.band:
        return
    for named in [*rig.receivers, *([rig.source] if rig.source else [])]:
        for edge in (rig.top.frequencies[0], rig.top.frequencies[-1]):
            with naming(f"band, for the {named.role}"):
                named.at(edge)
    listening = [named for named in rig.stepping if not named.device.transmits]
    if listening and not rig.source and not listening[0].is_from_python:
        raise InputError(
            f"band: the {listening[0].driver} receiver only listens, so nothing would move the "
            "transmitter through the band",
            "Add a [source] that irshw can tune, or remove the band.",
        )


def _playback_obstacle(rig: RigFile) -> str:
    if rig.in_process:
        return "`sim` devices do not play, but those of `irshw emulate --rig playback` do"
    if not isinstance(rig.surfaces[0].device, PlayingSurface):
        return f"the {rig.surfaces[0].driver} driver cannot play patterns, as the irshw driver can"
    if not isinstance(rig.receiver.device, PlaybackReceiver):
        return (
            f"the {rig.receiver.driver} driver cannot follow playback, as pluto, soapy and vna can"
        )
    if len(rig.surfaces) > 1 or len(rig.receiver_names) > 1 or rig.top.band:
        return "playback works with one board, one receiver and no band"
    return "it is not longer than settle" if rig.panel.settle >= (rig.panel.dwell or 0) else ""


def _repeated(names: Iterable[str]) -> str | None:
    listed = list(names)
    return next((name for name in listed if listed.count(name) > 1), None)
