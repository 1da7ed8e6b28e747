"""What readings were taken with, and whether a rig is still that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from irshw.arrays import ReadingKind
from irshw.surface.geometry import Layout

# How a device is reached may change, as when a USB port comes back under another name.
_LINK_KEYS = {"port", "uri", "resource", "baud", "timeout", "backend"}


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

    def surface_changes(self, now: "Metadata") -> list[str]:
        """Why a calibration made then does not hold for the surface of `now`."""
        return list(_differences(self._surface(), now._surface()))

    def changes(self, now: "Metadata") -> list[str]:
        """Why readings taken `now` would not belong with those taken then."""
        return self.surface_changes(now) or list(_differences(self._whole(), now._whole()))

    def _surface(self) -> dict[str, Any]:
        keys = ("driver", "wiring", "at", "rotation")
        tiles = [{key: tile[key] for key in keys} for tile in self.rig["surface"]["tiles"]]
        return {
            "frequency": f"{self.frequency / 1e9:.10g} GHz",
            "the surface": str(self.layout),
            "surface": {"tiles": tiles},
            **self._identities("surface"),
        }

    def _whole(self) -> dict[str, Any]:
        readings = f"{self.kind}, in {self.unit}"
        return self.rig | {"room": None, "readings": readings} | self._identities("")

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
        yield f"{key} was {str(then)[:60]} and is {str(now)[:60]}"
