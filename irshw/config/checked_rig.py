"""A checked rig: its settings, and its drivers, made but not yet open."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from irshw.arrays import Complex, ReadingKind
from irshw.config.band import Band
from irshw.config.metadata import Metadata
from irshw.config.named_device import NamedDevice
from irshw.config.panel import Chain, Mounting, PanelSettings, arrange, state_table
from irshw.config.room import RoomSettings
from irshw.config.travel import Travel
from irshw.config.validation import naming
from irshw.devices import Board, Positioner, Receiver, Source, Surface, Tunable
from irshw.errors import InputError
from irshw.settings import Hertz, Settings
from irshw.surface.geometry import NO_SURFACE, Layout

Table = dict[str, Any]


class TopLevel(Settings):
    frequency: Hertz = Field(ge=1e6, le=1e13, examples=["5.53 GHz"])
    """The carrier: a number in Hz, or text with a unit such as "5.53 GHz"."""
    band: Band | None = None
    """Frequencies around the carrier, such as { span = "400 MHz", points = 11 }."""
    surface: Table | None = None
    receiver: list[Table] = Field(min_length=1)
    source: Table | None = None
    positioner: Table | None = None
    room: RoomSettings = RoomSettings()
    simulated: bool = False
    """Mark every result SIMULATED. `irshw emulate` sets it."""

    @field_validator("receiver", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return value if isinstance(value, list) else [value]

    @cached_property
    def frequencies(self) -> tuple[float, ...]:
        return self.band.around(self.frequency) if self.band else (self.frequency,)


@dataclass(frozen=True, eq=False)
class RigFile:
    name: str
    """What `--rig` takes to find it again."""
    document: Table
    top: TopLevel
    panel: PanelSettings
    mountings: list[Mounting]
    surfaces: list[NamedDevice[Surface[Any]]]
    receivers: list[NamedDevice[Receiver[Any]]]
    source: NamedDevice[Source[Any]] | None
    positioner: NamedDevice[Positioner[Any]] | None
    travel: Travel

    @property
    def frequency(self) -> float:
        return self.top.frequency

    @property
    def receiver(self) -> NamedDevice[Receiver[Any]]:
        """The first, and most often the only one."""
        return self.receivers[0]

    @property
    def receiver_names(self) -> tuple[str, ...]:
        """One for each input of each receiver."""
        names: list[str] = []
        for named in self.receivers:
            inputs, prefix = named.device.named_inputs, f"{named.name}." * (len(self.receivers) > 1)
            if len(inputs) > 1:
                names += [prefix + name for name in inputs]
            else:
                names.append(named.name or (inputs[0] if inputs else "receiver"))
        return tuple(names)

    @property
    def places(self) -> list[range]:
        """For each of `receivers`, where its inputs stand among `receiver_names`."""
        ends = np.cumsum([len(named.device.named_inputs) or 1 for named in self.receivers]).tolist()
        return [range(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def stepping(self) -> list[NamedDevice[Receiver[Any]]]:
        """The receivers that must be tuned to each frequency of a band in turn."""
        return [n for n in self.receivers if self.top.band and n.device.reads_band is not True]

    @property
    def kind(self) -> ReadingKind:
        """Complex only if every channel has a phase that lasts from one pattern to the next.

        Playback gives one to a radio on a clock of its own.
        """
        has_phase = all(named.device.kind == "complex" for named in self.receivers)
        keeps_it = all(named.device.coherent_tuning for named in self.stepping)
        return "complex" if (has_phase and keeps_it) or self.panel.dwell else "power"

    @property
    def devices(self) -> list[NamedDevice[Any]]:
        """In the order of opening, so that RF comes on last and goes off first."""
        devices: list[NamedDevice[Any] | None] = [self.positioner, *self.surfaces]
        return list(filter(None, [*devices, *self.receivers, self.source]))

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

    def receiver_at(self, place: int) -> NamedDevice[Receiver[Any]]:
        """The device behind one of `receiver_names`."""
        return next(r for r, at in zip(self.receivers, self.places, strict=True) if place in at)

    def positioner_for(self, angles: Sequence[float]) -> NamedDevice[Positioner[Any]]:
        """The positioner, if there is one and it may turn to all of these."""
        if self.positioner is None:
            raise InputError(
                f"{self.name} has no positioner, so nothing can turn to an angle",
                'Add [positioner] with a driver: "grbl", "manual" or "sim".',
            )
        self.travel.check(angles)
        return self.positioner

    def arrange(self, boards: Sequence[Board] | None = None) -> tuple[Layout, list[Chain]]:
        if not self.surfaces:
            return NO_SURFACE, []
        boards = boards or [named.device.board for named in self.surfaces if named.device.board]
        with naming(self.name):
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

    def state_tables(self, layout: Layout) -> Complex:
        """(F, K) the state table at each frequency."""

        def at(frequency: float) -> Complex:
            if self.panel.states:
                return self.panel.states.gamma(frequency)
            board = self.surfaces[0].at(frequency).board if self.surfaces else None
            if board is None or board.gamma is None:
                return layout.gamma
            return state_table(self.panel, self.mountings[0].wiring, board, frequency)

        if not self.top.band:
            return layout.gamma[None]
        with naming(f"{self.name}: band"):
            return np.array([at(frequency) for frequency in self.top.frequencies])

    def describe(self, layout: Layout) -> Metadata:
        units = [
            named.device.unit
            for named, places in zip(self.receivers, self.places, strict=True)
            for _ in places
        ]
        return Metadata(
            rig_name=self.name,
            rig=self.resolved(),
            devices=self.identities(),
            simulated=self.simulated,
            frequency=self.frequency,
            layout=layout,
            kind=self.kind,
            unit=units[0],
            receivers=self.receiver_names,
            other_units=tuple(units[1:]) if len(set(units)) > 1 else (),
            band=self.top.frequencies if self.top.band else (),
            band_gamma=self.state_tables(layout) if self.top.band else None,
            details={
                n.role: dict(n.device.run_details) for n in self.devices if n.device.run_details
            },
            power_dbm=self._power_dbm(),
        )

    def _power_dbm(self) -> float | None:
        if self.in_process:
            return self.top.room.power_dbm
        senders = (
            [self.source] if self.source else [n for n in self.receivers if n.device.transmits]
        )
        powers = {getattr(named.device.settings, "power_dbm", None) for named in senders}
        power = powers.pop() if len(powers) == 1 else None
        return float(power) if isinstance(power, int | float) else None

    def identities(self) -> dict[str, dict[str, str]]:
        """What each device has said of itself."""
        return {named.role: dict(named.device.identity) for named in self.devices}

    def resolved(self) -> Table:
        """Every setting, defaults included, as plain data."""

        def dump(named: NamedDevice[Any]) -> Table:
            tunable = isinstance(named.device, Tunable)
            keys = {"driver": named.driver} | (named.converter.model_dump() if tunable else {})
            return {**keys, **named.device.settings.model_dump(mode="json")}

        tiles = [
            dump(named) | mounting.model_dump(mode="json")
            for named, mounting in zip(self.surfaces, self.mountings, strict=True)
        ]
        receivers = {named.name: dump(named) for named in self.receivers}
        travel = self.travel.model_dump(mode="json")
        return {
            "frequency": self.frequency,
            "band": self.top.band and self.top.band.model_dump(mode="json"),
            "surface": self.panel.model_dump(mode="json") | {"tiles": tiles},
            "receiver": receivers if len(receivers) > 1 else dump(self.receiver),
            "source": dump(self.source) if self.source else None,
            "positioner": dump(self.positioner) | travel if self.positioner else None,
            "room": self.top.room.model_dump(mode="json") if self.in_process else None,
        }
