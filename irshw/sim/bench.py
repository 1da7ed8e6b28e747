"""Puts a rig's devices into one room: the `sim` drivers directly, all others through emulators."""

import copy
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import tomli_w

from irshw.arrays import States
from irshw.config.named_device import NamedDevice
from irshw.config.panel import Chain
from irshw.config.rigfile import RigFile, RigName, Table, load_rig
from irshw.devices import Board
from irshw.errors import InputError
from irshw.files.text import read_text
from irshw.sim.devices import SimReceiver, SimSurface
from irshw.sim.emulator import Emulator, InstrumentEmulator, SurfaceEmulator
from irshw.sim.room import Room

_HEADING = "# Written by `irshw emulate`. These addresses last as long as it runs.\n"
_SELF_DESCRIBED = Board(rows=16, columns=16, bits=2)


@dataclass(frozen=True)
class Bench:
    """Running emulators, the room behind them and the rig file that reaches them."""

    path: Path
    room: Room
    surfaces: list[SurfaceEmulator[Any]]
    receiver: InstrumentEmulator[Any]
    source: InstrumentEmulator[Any] | None


def simulate(rig: RigFile) -> Room:
    """Connect a rig's `sim` devices to a new room."""
    layout, chains = rig.arrange()
    room = Room(rig.top.room, layout, rig.frequency)
    for named, chain in zip(rig.surfaces, chains, strict=True):
        cast(SimSurface, named.device).latch = _latch(room, chain)
    cast(SimReceiver, rig.receiver.device).room = room
    return room


@contextmanager
def emulate(rig: RigName, out: str | Path, *, paced: bool = False) -> Iterator[Bench]:
    """Stand in for every device of a rig file, and write the matching rig file to `out`."""
    rig_file, path = load_rig(rig), Path(out)
    if path.exists() and not read_text(path).startswith(_HEADING):
        raise InputError(f"{path} exists and is not from `irshw emulate`", "Choose another --out.")
    boards = [named.device.board or _SELF_DESCRIBED for named in rig_file.surfaces]
    layout, chains = rig_file.arrange(boards)
    room = Room(rig_file.top.room, layout, rig_file.frequency)
    with ExitStack() as stack:

        def start(named: NamedDevice[Any], *arguments: object) -> Any:
            if named.device.emulator is None:
                raise InputError(f"{named} has no emulator", "Choose a rig with other drivers.")
            emulator = pkgutil.resolve_name(named.device.emulator)
            return stack.enter_context(emulator(named.device.settings, *arguments, paced=paced))

        surfaces = [
            start(named, board, _latch(room, chain))
            for named, board, chain in zip(rig_file.surfaces, boards, chains, strict=True)
        ]
        receiver = start(rig_file.receiver, room)
        source = start(rig_file.source, room) if rig_file.source else None
        bench = Bench(path, room, surfaces, receiver, source)
        # Renamed into place, so that whoever waits for the file finds it whole.
        draft = path.with_name(f"{path.name}.new")
        draft.write_text(_HEADING + tomli_w.dumps(_redirect(rig_file, bench)), encoding="utf-8")
        draft.replace(path)
        yield bench


def _latch(room: Room, chain: Chain) -> Callable[[States], None]:
    return lambda codes: room.show(chain.decode(codes), chain.elements)


def _redirect(rig: RigFile, bench: Bench) -> Table:
    document: Table = copy.deepcopy(rig.document) | {"simulated": True}
    document.pop("room", None)
    surface = document["surface"]
    if rig.panel.states and rig.panel.states.touchstone:
        surface["states"]["touchstone"] = [str(path) for path in rig.panel.states.touchstone]
    tables = [*surface.get("tiles", [surface]), document["receiver"], document.get("source")]
    emulators: list[Emulator[Any] | None] = [*bench.surfaces, bench.receiver, bench.source]
    for table, emulator in zip(tables, emulators, strict=True):
        if table and emulator:
            table.update(emulator.keys)
    return document
