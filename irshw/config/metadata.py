"""What readings were taken with, and whether a rig is still that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from irshw.arrays import Complex, ReadingKind
from irshw.surface.geometry import NO_SURFACE, Layout
from irshw.surface.places import Place

# How a device is reached may change, as when a USB port comes back under another name.
_LINK_KEYS = {"port", "uri", "resource", "baud", "timeout", "backend"}

FROM_PYTHON = "the rig's dict"
"""The name of a rig that was no file, and so cannot be found again."""


def is_python_file(rig_name: str) -> bool:
    return rig_name.lower().endswith(".py")


@dataclass(frozen=True, eq=False)
class Channel:
    """One receiver at one frequency."""

    receiver: str
    frequency: float
    unit: str
    gamma: Complex


@dataclass(frozen=True, eq=False)
class Metadata:
    rig_name: str
    rig: dict[str, Any]
    """Every setting of the rig file, defaults included."""
    devices: dict[str, dict[str, str]]
    """What each device said of itself."""
    simulated: bool
    frequency: float
    layout: Layout
    kind: ReadingKind
    unit: str
    """Of the first receiver, and of all others unless they have `other_units`."""
    receivers: tuple[str, ...] = ("receiver",)
    other_units: tuple[str, ...] = ()
    band: tuple[float, ...] = ()
    band_gamma: Complex | None = None
    """(F, K) the state table at each frequency of the band. By default the layout's."""
    details: dict[str, dict[str, str]] = field(default_factory=dict)
    """Other facts about each device, such as whether its readings were error-corrected."""
    power_dbm: float | None = None
    """What was transmitted, if the rig set it."""
    places: tuple[Place, ...] = ()
    """If there are any, the `receivers` are one receiver at each of these in turn."""

    @property
    def frequencies(self) -> tuple[float, ...]:
        return self.band or (self.frequency,)

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """Receiver by receiver, each from its lowest frequency to its highest."""
        units = (self.unit, *(self.other_units or [self.unit] * (len(self.receivers) - 1)))
        tables = self.band_gamma
        return tuple(
            Channel(name, frequency, unit, self.layout.gamma if tables is None else tables[index])
            for name, unit in zip(self.receivers, units, strict=True)
            for index, frequency in enumerate(self.frequencies)
        )

    def only(self, channel: Channel) -> "Metadata":
        """As if nothing but this channel had been measured."""
        return replace(
            self,
            frequency=channel.frequency,
            layout=replace(self.layout, gamma=channel.gamma),
            unit=channel.unit,
            receivers=(channel.receiver,),
            other_units=(),
            band=(),
            band_gamma=None,
        )

    def at_places(self, places: tuple[Place, ...]) -> "Metadata":
        """As if a receiver stood at each of them, if there are any."""
        names = tuple(place.name for place in places)
        return replace(self, receivers=names, places=places) if places else self

    def surface_changes(self, now: "Metadata") -> list[str]:
        """Why a calibration made then does not hold for the surface of `now`."""
        if now.layout is NO_SURFACE and self.layout is not NO_SURFACE:
            return ["this rig has no [surface]"]
        return list(_differences(self._surface(), now._surface()))

    def changes(self, now: "Metadata") -> list[str]:
        """Why readings taken `now` would not belong with those taken then."""
        return self.surface_changes(now) or list(_differences(self._whole(), now._whole()))

    def _surface(self) -> dict[str, Any]:
        keys = ("driver", "wiring", "at", "rotation")
        tiles = [{key: tile[key] for key in keys} for tile in self.rig["surface"]["tiles"]]
        several = len(self.receivers) > 1
        return {
            "frequency": f"{self.frequency / 1e9:.10g} GHz",
            "the band": self._band(),
            "the list of receivers": ", ".join(self.receivers) if several else "a single one",
            "the surface": str(self.layout),
            "surface": {"tiles": tiles},
            **self._identities("surface"),
        }

    def _band(self) -> str:
        if not self.band:
            return "none"
        return f"{len(self.band)} points, {self.band[0] / 1e9:.7g} to {self.band[-1] / 1e9:.7g} GHz"

    def _whole(self) -> dict[str, Any]:
        readings = f"{self.kind}, in {self.unit}"
        return (
            self.rig
            | {"room": None, "positioner": None, "each reading": readings}
            | {"surface": self.rig["surface"] | {"dwell": None}}  # it changes only the noise
            | self._identities("")
        )

    def _identities(self, role: str) -> dict[str, Any]:
        return {
            f"the {key} of the {name}": value
            for name, identity in self.devices.items()
            for key, value in identity.items()
            if name.startswith(role) and key not in ("firmware", "protocol")
        }


def _differences(then: Any, now: Any, key: str = "") -> Iterator[str]:
    """Only keys on both sides count, so that a release may add settings and still resume."""
    if key == "surface.tiles" and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(*pair, f"{key}.{index}" if len(then) > 1 else "surface")
    elif isinstance(then, Mapping) and isinstance(now, Mapping):
        for name in then:
            if name in now and name not in _LINK_KEYS:
                yield from _differences(then[name], now[name], f"{key}.{name}".lstrip("."))
    elif then != now:
        yield f"{key} was {_shown(then)} and is {_shown(now)}"


def _shown(value: Any) -> str:
    if value is None or isinstance(value, Mapping):
        return "left out" if value is None else "given"
    return text if len(text := str(value)) <= 60 else f"{text[:59]}…"
