"""A dialect is a table of the commands that one family of instruments understands."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from irshw.errors import DeviceError, InputError, suggest

NOT_SET_UP = (
    *("keep", "save", "reset", "rf_off", "correction", "duration"),
    *("trigger", "busy", "overload", "select", "fetch"),
    *("restore", "discard", "release"),
    *("pulsed", "unpulsed", "arm", "armed", "swept"),
)
"""Commands with a moment of their own. Set-up sends all others, in the order of the table."""
OPTIONAL = ("alignment", "correction", "busy")
"""Commands that are left out if the instrument refuses them."""
REGISTER = {"save": "*SAV 9", "restore": "*RCL 9"}
"""How an instrument without a disk holds its set-up."""

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class Dialect:
    models: str
    """A regular expression for the start of the model field of `*IDN?`."""
    commands: Mapping[str, str]
    """By name. An empty one is skipped."""
    overload_bits: int = -1
    """The bits that count in the reply to `overload`. By default, all."""
    maker: str = ""
    """A regular expression for the start of the maker field, where model names are too plain."""
    variants: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Commands that differ on some models, by a regular expression like `models`."""
    point_gap: float = 15e-6
    """Seconds that a triggered point takes besides its IF filter."""
    swept: tuple[int, int] = (1, 1)
    """The bits that count in the reply to `swept`, and their value once the sweep is complete."""

    def commands_for(self, identity: str) -> dict[str, str]:
        commands = dict(self.commands)
        for models, changes in self.variants.items():
            if is_model(identity, models):
                commands |= changes
        return commands


def is_model(identity: str, models: str) -> bool:
    return bool(re.match(models, identity.split(",")[1].strip(), re.IGNORECASE))


def state_file(store: str, load: str, name: str) -> dict[str, str]:
    """The commands that hold a set-up in a file on the instrument's own disk."""
    return {
        "save": f"{store}'{name}'",
        "restore": f"{load}'{name}'",
        "discard": f"MMEM:DEL '{name}'",
    }


def rohde_schwarz_file(extension: str) -> dict[str, str]:
    return state_file("MMEM:STOR:STAT 1,", "MMEM:LOAD:STAT 1,", "{file}" + extension)


def check_names(
    dialects: Mapping[str, Dialect], dialect: str | None, commands: Mapping[str, str]
) -> None:
    """Refuse a dialect or a command that a rig file names and the driver lacks."""
    if dialect is not None and dialect not in dialects:
        raise InputError(f"there is no dialect {dialect!r}", suggest(dialect, dialects))
    known = {name for table in dialects.values() for name in table.commands}
    for name, command in commands.items():
        if name not in known:
            raise InputError(f"there is no command {name!r}", suggest(name, known))
        if not (command.isascii() and command.isprintable()):
            raise InputError(
                f"commands.{name} is not one line of ASCII", "Join several commands with ';:'."
            )
        if name in ("trigger", "fetch", "rf_off") and not command.strip():
            raise InputError(f"commands.{name} is empty", "The driver cannot do without it.")


def recognise(dialects: Mapping[str, Dialect], identity: str) -> str:
    for name, dialect in dialects.items():
        if is_model(identity, dialect.models) and re.match(dialect.maker, identity, re.IGNORECASE):
            return name
    raise DeviceError(
        f"this driver has no dialect for {identity!r}",
        f"Set dialect in the rig file to the nearest of {', '.join(map(repr, dialects))}. "
        "If some commands differ on this model, replace them in its commands table.",
    )


def fill(commands: Mapping[str, str], values: Mapping[str, str]) -> dict[str, str]:
    """Put values in place of each {name}, and leave out empty commands."""

    def value(placeholder: re.Match[str]) -> str:
        if placeholder[1] not in values:
            raise InputError(
                f"a command has the unknown placeholder {placeholder[0]}",
                suggest(placeholder[1], values),
            )
        return values[placeholder[1]]

    filled = {name: _PLACEHOLDER.sub(value, text).strip() for name, text in commands.items()}
    return {name: text for name, text in filled.items() if text}


def query_for(command: str) -> str:
    """The query that reads back what a command set last."""
    return command.strip("; ").rpartition(";")[2].strip().partition(" ")[0] + "?"


def join(*commands: str) -> str:
    """One message, in which each command starts from the root. Empty ones are left out."""
    return ";".join(
        text if text.startswith(("*", ":")) else f":{text}" for text in commands if text
    )
