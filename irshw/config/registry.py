"""Drivers, built in or not, are found through entry points."""

from importlib.metadata import entry_points
from typing import Any, Protocol, cast

from irshw.config.functions import driver_of
from irshw.devices import Device, Positioner, Receiver, Source, Surface
from irshw.errors import InputError, suggest

ROLES: dict[str, type] = {
    "surface": Surface,
    "receiver": Receiver,
    "source": Source,
    "positioner": Positioner,
}


class Port(Protocol):
    device: str
    description: str
    driver: str | None
    """The surface driver that it probably needs."""


def local_ports() -> list[Port]:
    return [port for point in entry_points(group="irshw.ports") for port in point.load()()]


def driver_names(role: str) -> list[str]:
    return sorted(entry_points(group=f"irshw.{role}s").names)


def load_driver(role: str, given: object) -> type[Device[Any]]:
    """From a name, or, in a rig given as a dict, from a class or a function."""
    if callable(given) and not isinstance(given, type):
        return driver_of(role, given)
    driver = _installed(role, given) if isinstance(given, str) else given
    if not (isinstance(driver, type) and issubclass(driver, ROLES[role])):
        raise InputError(
            f"{role}.driver: {given!r} is no {role}", f"Derive it from irshw.{role.title()}."
        )
    if missing := sorted(getattr(driver, "__abstractmethods__", ())):
        raise InputError(f"{role}.driver: {given!r} lacks {', '.join(missing)}", "Define it.")
    return cast(type[Device[Any]], driver)


def _installed(role: str, name: str) -> object:
    points = entry_points(group=f"irshw.{role}s")
    if name not in points.names:
        raise InputError(f"{role}.driver: there is no driver {name!r}", suggest(name, points.names))
    try:
        return points[name].load()
    except Exception as error:
        raise InputError(
            f"{role}.driver: {name!r} does not load ({error})", "Reinstall its package."
        ) from error
