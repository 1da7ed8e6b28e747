"""Puts a rig's devices into one room: the `sim` drivers directly, all others through emulators."""

import copy
import pkgutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w

from irshw.arrays import States
from irshw.config.checked_rig import RigFile, Table
from irshw.config.named_device import NamedDevice
from irshw.config.panel import Chain
from irshw.config.rigfile import RigName, named_rig
from irshw.config.room import RoomSettings
from irshw.devices import Board
from irshw.errors import InputError
from irshw.files.text import read_text
from irshw.files.writing import replacing
from irshw.sim.devices import SimPositioner, SimReceiver, SimSurface, SimSurfaceSettings
from irshw.sim.emulator import Emulator, InstrumentEmulator, PositionerEmulator, SurfaceEmulator
from irshw.sim.room import Room
from irshw.sim.schedule import Schedule
from irshw.surface.geometry import Layout

_HEADING = "# Written by `irshw emulate`. These addresses last as long as it runs.\n"
_SELF_DESCRIBED = Board(rows=16, columns=16, bits=2)
_RANGE_LENGTH = 5.0
"""On a turntable the receiver starts this many metres out on the normal, as on an antenna range."""
_OF_THE_BOARD = {"coupling", "dipoles", "dead", "stuck", "inverted", "detuned", "reflections"}


@dataclass(frozen=True)
class Bench:
    """Running emulators, the room behind them and the rig file that reaches them."""

    path: Path
    room: Room
    surfaces: list[SurfaceEmulator[Any]]
    receivers: list[InstrumentEmulator[Any]]
    source: InstrumentEmulator[Any] | None
    positioner: PositionerEmulator[Any] | None

    @property
    def receiver(self) -> InstrumentEmulator[Any]:
        return self.receivers[0]


@dataclass(frozen=True)
class _Pins:
    """What shows one board's codes in the room."""

    room: Room
    chain: Chain
    shift: int

    def latch(self, codes: States) -> None:
        self.room.show(self._states(codes), self.chain.elements)

    def play(self, schedule: Schedule, codes: States) -> None:
        self.room.play(schedule, self._states(codes), self.chain.elements)

    def _states(self, codes: States) -> States:
        settings = self.room.settings
        states = (
            (codes >> self.shift).astype(np.uint8) if settings.bias else self.chain.decode(codes)
        )
        return 0 * states if settings.plate else states


def simulate(rig: RigFile) -> Room:
    """Connect a rig's `sim` devices to a new room."""
    room, pins = _room(rig, [named.device.board or _SELF_DESCRIBED for named in rig.surfaces])
    for named, its in zip(rig.surfaces, pins, strict=True):
        cast(SimSurface, named.device).latch = its.latch
    for place, receiver in enumerate(cast(SimReceiver, named.device) for named in rig.receivers):
        receiver.room, receiver.place = room, place
    if rig.positioner:
        cast(SimPositioner, rig.positioner.device).room = room
    return room


@contextmanager
def emulate(rig: RigName, out: str | Path, *, paced: bool = False) -> Iterator[Bench]:
    """Stand in for every device of a rig file, and write the matching rig file to `out`."""
    rig_file, path = named_rig(rig), Path(out)
    if path.exists() and not read_text(path).startswith(_HEADING):
        raise InputError(f"{path} exists and is not from `irshw emulate`", "Choose another --out.")
    converters = {named.converter for named in (*rig_file.receivers, rig_file.source) if named}
    if len(converters) > 1 or rig_file.receiver.converter.if_inverted:
        raise InputError(
            "the emulators know only one converter, which does not invert",
            "To rehearse, give every device the same if_frequency, and leave out if_inverted.",
        )
    boards = [named.device.board or _SELF_DESCRIBED for named in rig_file.surfaces]
    room, pins = _room(rig_file, boards)
    with ExitStack() as stack:

        def start(named: NamedDevice[Any], *arguments: object, **attributes: object) -> Any:
            if named.device.emulator is None or named.is_from_python:
                raise InputError(f"{named} has no emulator", "Choose a rig with other drivers.")
            kind = pkgutil.resolve_name(named.device.emulator)
            emulator = kind(named.device.settings, *arguments, paced=paced)
            vars(emulator).update(attributes)
            return stack.enter_context(emulator)

        surfaces = [
            start(named, board, its.latch, on_play=its.play)
            for named, board, its in zip(rig_file.surfaces, boards, pins, strict=True)
        ]
        receivers = [
            start(named, room, places=tuple(places))
            for named, places in zip(rig_file.receivers, rig_file.places, strict=True)
        ]
        source = start(rig_file.source, room) if rig_file.source else None
        positioner = start(rig_file.positioner, room) if rig_file.positioner else None
        bench = Bench(path, room, surfaces, receivers, source, positioner)
        # Renamed into place, so that whoever waits for the file finds it whole.
        with replacing(path) as draft:
            draft.write_text(_HEADING + tomli_w.dumps(_redirect(rig_file, bench)), encoding="utf-8")
        yield bench


def _room(rig: RigFile, boards: list[Board]) -> tuple[Room, list[_Pins]]:
    settings = rig.top.room
    if rig.positioner and "receiver" not in settings.model_fields_set:
        x, y, z = settings.surface
        settings = settings.model_copy(update={"receiver": (x, y, z + _RANGE_LENGTH)})
    if wiring := settings.wiring:
        walk = wiring.model_dump(exclude={"codes", "invert"} - wiring.model_fields_set)
        mountings = [
            mounting.model_copy(update={"wiring": mounting.wiring.model_copy(update=walk)})
            for mounting in rig.mountings
        ]
        rig = replace(rig, mountings=mountings)
    layout, chains = rig.arrange(boards)
    # With a bias curve, the room has a state for each code, or for each of 256 steps.
    shift = max(boards[0].bits - 8, 0) if boards else 0
    if settings.plate or not boards:
        room = _without_board(settings, layout if boards else None, rig.frequency)
    elif settings.bias:
        codes, magnitudes, phases = np.transpose(sorted(settings.bias))
        steps = np.arange(2 ** boards[0].bits >> shift) << shift
        curve = np.interp(steps, codes, np.log(magnitudes + 1e-9) + 1j * np.radians(phases))
        room = Room(settings, replace(layout, gamma=np.exp(curve)), rig.frequency)
    else:
        tables = rig.top.frequencies, rig.state_tables(layout)
        room = Room(settings, layout, rig.frequency, tables)
    room.carrier.frequency = rig.receiver.tuned(rig.frequency)
    room.conversion = rig.frequency - room.carrier.frequency
    return room, [_Pins(room, chain, shift) for chain in chains]


def _without_board(settings: RoomSettings, layout: Layout | None, frequency: float) -> Room:
    """A plate or nothing, on the surface's grid, from which the direct path takes its size."""
    gamma, usual = np.full(2, -1.0 * settings.plate, dtype=np.complex128), SimSurfaceSettings()
    grid = replace(layout, gamma=gamma) if layout else Layout(usual.rows, usual.columns, gamma)
    sound = {key: RoomSettings.model_fields[key].default for key in _OF_THE_BOARD}
    return Room(settings.model_copy(update=sound), grid, frequency)


def _redirect(rig: RigFile, bench: Bench) -> Table:
    document: Table = copy.deepcopy(rig.document) | {"simulated": True}
    document.pop("room", None)
    surface, receiver = document.get("surface"), document["receiver"]
    if surface and rig.panel.states and rig.panel.states.touchstone:
        surface["states"]["touchstone"] = [str(path) for path in rig.panel.states.touchstone]
    tables = [
        *(surface.get("tiles", [surface]) if surface else ()),
        *(receiver if isinstance(receiver, list) else [receiver]),
        document.get("source"),
        document.get("positioner"),
    ]
    emulators: list[Emulator[Any] | None] = [*bench.surfaces, *bench.receivers]
    for table, emulator in zip(tables, [*emulators, bench.source, bench.positioner], strict=True):
        if table and emulator:
            table.update(emulator.keys)
    return document
