"""Reads and checks a rig file. No device is touched."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from irshw.config.named_device import NamedDevice
from irshw.config.panel import Chain, Mounting, PanelSettings, arrange
from irshw.config.registry import driver_names, load_driver
from irshw.config.room import RoomSettings
from irshw.config.validation import validate
from irshw.devices import Board, Receiver, Source, Surface
from irshw.errors import InputError, suggest
from irshw.files.toml import read_toml
from irshw.settings import Hertz, Settings
from irshw.surface.geometry import Layout

RigName = str | os.PathLike[str] | None
Table = dict[str, Any]


class TopLevel(Settings):
    frequency: Hertz = Field(ge=1e6, le=1e13, examples=["5.53 GHz"])
    """The carrier: a number in Hz, or text with a unit such as "5.53 GHz"."""
    surface: Table
    receiver: Table
    source: Table | None = None
    room: RoomSettings = RoomSettings()
    simulated: bool = False
    """Mark every result SIMULATED. `irshw emulate` sets it."""


@dataclass(frozen=True, eq=False)
class RigFile:
    """A checked rig file, with its drivers made and not yet open."""

    name: str
    """What `--rig` takes to find it again."""
    document: Table
    top: TopLevel
    panel: PanelSettings
    mountings: list[Mounting]
    surfaces: list[NamedDevice[Surface[Any]]]
    receiver: NamedDevice[Receiver[Any]]
    source: NamedDevice[Source[Any]] | None

    @property
    def frequency(self) -> float:
        return self.top.frequency

    @property
    def devices(self) -> list[NamedDevice[Any]]:
        """In the order of opening, so that RF comes on last and goes off first."""
        return [*self.surfaces, self.receiver, *([self.source] if self.source else [])]

    @property
    def in_process(self) -> bool:
        return self.receiver.driver == "sim"

    @property
    def simulated(self) -> bool:
        return self.in_process or self.top.simulated

    @property
    def knows_size(self) -> bool:
        """Whether the surface can be arranged before any board has been asked."""
        return all(named.device.board for named in self.surfaces)

    def arrange(self, boards: Sequence[Board] | None = None) -> tuple[Layout, list[Chain]]:
        boards = boards or [named.device.board for named in self.surfaces if named.device.board]
        with _naming(self.name):
            if len(boards) < len(self.surfaces):
                raise InputError(
                    "surface: only the board knows its size, and this command opens no device",
                    "Add rows, columns and bits to [surface].",
                )
            layout, chains = arrange(self.panel, self.mountings, boards, self.frequency)
            if (last := max(self.top.room.dead, default=0)) >= layout.size:
                fix = f"Elements are numbered 0 to {layout.size - 1}."
                raise InputError(f"room.dead: there is no element {last}", fix)
            return layout, chains

    def identities(self) -> dict[str, dict[str, str]]:
        """What each device has said of itself."""
        return {named.role: dict(named.device.identity) for named in self.devices}

    def resolved(self) -> Table:
        """Every setting, defaults included, as plain data."""

        def dump(named: NamedDevice[Any]) -> Table:
            return {"driver": named.driver, **named.device.settings.model_dump(mode="json")}

        tiles = [
            dump(named) | mounting.model_dump(mode="json")
            for named, mounting in zip(self.surfaces, self.mountings, strict=True)
        ]
        return {
            "frequency": self.frequency,
            "surface": self.panel.model_dump(mode="json") | {"tiles": tiles},
            "receiver": dump(self.receiver),
            "source": dump(self.source) if self.source else None,
            "room": self.top.room.model_dump(mode="json") if self.in_process else None,
        }


def bundled_rigs() -> dict[str, Path]:
    # A wheel holds them inside the package, a checkout beside it.
    package = Path(__file__).parent.parent
    folder = package / "rigs" if (package / "rigs").is_dir() else package.parent / "rigs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_rig(rig: RigName = None) -> RigFile:
    """From a path or a bundled name. By default IRSHW_RIG, then ./rig.toml, then `sim`."""
    name, path = _find(rig)
    document = read_toml(path)
    with _naming(name):
        rig_file = _build(name, document, path.parent)
        _check_devices(rig_file)
    if rig_file.knows_size:
        rig_file.arrange()
    return rig_file


def _find(rig: RigName) -> tuple[str, Path]:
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


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.cause = f"{name}: {error.cause}"
        raise


def _build(name: str, document: Table, folder: Path) -> RigFile:
    top = validate(TopLevel, document, "", folder)
    shared = dict(top.surface)
    tiles = shared.pop("tiles", [{}])
    if not (isinstance(tiles, list) and tiles and all(isinstance(t, dict) for t in tiles)):
        raise InputError("surface.tiles is no list of tables", "Begin each with [[surface.tiles]].")
    panel = validate(PanelSettings, _take(shared, PanelSettings), "surface", folder)
    mountings, surfaces = [], []
    for index, tile in enumerate(tiles):
        place = f"surface.tiles.{index}" if "tiles" in top.surface else "surface"
        table = shared | tile
        mountings.append(validate(Mounting, _take(table, Mounting), place, folder))
        surfaces.append(_device("surface", place, table, top.frequency, folder))
    receiver = _device("receiver", "receiver", top.receiver, top.frequency, folder)
    source = None
    if top.source is not None:
        source = _device("source", "source", top.source, top.frequency, folder)
    return RigFile(name, document, top, panel, mountings, surfaces, receiver, source)


def _take(table: Table, model: type[Settings]) -> Table:
    """Move a model's keys out of a table."""
    return {key: table.pop(key) for key in model.model_fields if key in table}


def _device(
    role: str, place: str, table: Table, frequency: float, folder: Path
) -> NamedDevice[Any]:
    keys = dict(table)
    name = keys.pop("driver", None)
    if not isinstance(name, str):
        drivers = ", ".join(driver_names(role))
        raise InputError(f"{place}.driver: missing", f'Add driver = "…", one of: {drivers}.')
    driver = load_driver(role, name)
    beside = [*PanelSettings.model_fields, *Mounting.model_fields, "tiles"]
    settings = validate(
        driver.settings_type, keys, place, folder, beside if role == "surface" else ()
    )
    with _naming(place):
        return NamedDevice(place, name, driver(settings, frequency))


def _check_devices(rig: RigFile) -> None:
    mixed = any((named.driver == "sim") != rig.in_process for named in rig.surfaces)
    if mixed or (rig.in_process and rig.source):
        raise InputError(
            "`sim` devices cannot share a room with real ones",
            "Use `sim` for both surface and receiver, or real drivers with `irshw emulate`.",
        )
    if rig.source and rig.receiver.device.transmits:
        raise InputError(
            f"source: the {rig.receiver.driver} receiver makes its own signal",
            'Remove [source], or make it only listen, as mode = "power" does a Pluto.',
        )
    addresses = [named.device.address for named in rig.devices if named.device.address]
    if twice := {address for address in addresses if addresses.count(address) > 1}:
        raise InputError(f"two devices are at {twice.pop()}", "Give each its own address.")
