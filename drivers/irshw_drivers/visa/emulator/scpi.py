"""The instrument's side of SCPI syntax: messages, headers and parameters. No I/O."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

_MESSAGES = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -250: "Mass storage error",
    -256: "File name not found",
    -350: "Queue overflow",
    222: "Port 2 receiver overload",
}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_PREFIXES = {"HZ": {"K": 1e3, "M": 1e6, "G": 1e9}, "S": {"M": 1e-3, "U": 1e-6}}

Arguments = tuple[str, ...]


class ScpiError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, detail: str = "") -> None:
        text = _MESSAGES[code] + (f";{detail}" if detail else "")
        super().__init__('{},"{}"'.format(code, text.replace('"', '""')))
        self.code = code


def _split(text: str, separator: str) -> list[str]:
    """Split outside quotes."""
    parts = [""]
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


@lru_cache(maxsize=64)
def units(message: str) -> tuple[tuple[str, Arguments], ...]:
    """Each command's full header, with its question mark, and its arguments."""
    found, path = [], ""
    for text in filter(None, _split(message, ";")):
        header, *rest = text.split(maxsplit=1)
        if not header.startswith("*"):
            # Without a leading colon, a header continues from the branch of the one before.
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        found.append((header.upper(), tuple(_split(rest[0], ",")) if rest else ()))
    return tuple(found)


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


@cache
def grammar(notation: str) -> re.Pattern[str]:
    """Compile a header as manuals write it: `[:SENSe#]:BANDwidth|BWIDth[:RESolution]`.

    `#` is a suffix that must be 1 here, and `@` is the number of a trace.
    """
    signs = {"[": "(?:", "]": ")?", "#": r"(\d*)", "@": r"(?P<trace>\d*)"}

    def translate(token: re.Match[str]) -> str:
        if token[0][0].isalpha():
            forms = (f"{word.upper()}|{short_form(word)}" for word in token[0].split("|"))
            return f"(?:{'|'.join(forms)})"
        return signs.get(token[0], re.escape(token[0]))

    return re.compile(re.sub(r"[A-Za-z][A-Za-z0-9|]*|.", translate, notation))


def expect(arguments: Arguments, count: int) -> Arguments:
    if len(arguments) != count:
        raise ScpiError(-109 if len(arguments) < count else -108)
    return arguments


def unquote(argument: str) -> str:
    if len(argument) < 2 or argument[0] not in "'\"" or argument[-1] != argument[0]:
        raise ScpiError(-104, argument)
    return argument[1:-1]


def choose(argument: str, options: Sequence[str]) -> str:
    """The short form of the option that is meant."""
    for option in options:
        if grammar(option).fullmatch(argument.upper()):
            return short_form(option)
    raise ScpiError(-224, argument)


@dataclass(frozen=True)
class Number:
    name: str
    preset: float
    low: float
    high: float
    unit: str = ""
    steps: tuple[float, ...] = ()
    """The values that each decade offers. Others are rounded up."""
    clamps: bool = False
    """Whether a value out of range becomes the limit, in silence."""

    def parse(self, arguments: Arguments) -> float:
        number = _NUMBER.fullmatch(expect(arguments, 1)[0].upper())
        if not number:
            raise ScpiError(-104, arguments[0])
        scales = {f"{key}{self.unit}": x for key, x in _PREFIXES.get(self.unit, {}).items()}
        scales |= {"": 1, self.unit: 1}
        if number[2] not in scales:
            raise ScpiError(-131, arguments[0])
        value = float(number[1]) * scales[number[2]]
        if not self.clamps and not self.low <= value <= self.high:
            raise ScpiError(-222, arguments[0])
        value = min(max(value, self.low), self.high)
        offered = (step * 10**decade for decade in range(9) for step in self.steps)
        return next((step for step in offered if step >= value), value)


@dataclass(frozen=True)
class Switch:
    name: str
    preset: bool

    def parse(self, arguments: Arguments) -> bool:
        return choose(expect(arguments, 1)[0], ("ON", "OFF", "1", "0")) in ("ON", "1")


@dataclass(frozen=True)
class Choice:
    name: str
    options: tuple[str, ...]
    """The first is the preset. One with a comma takes two arguments."""
    quoted: bool = False

    @property
    def preset(self) -> str:
        return short_form(self.options[0])

    def parse(self, arguments: Arguments) -> str:
        if self.quoted:
            return choose(unquote(expect(arguments, 1)[0]), self.options)
        if not arguments:
            raise ScpiError(-109)
        return choose(",".join(arguments), self.options)


Setting = Number | Switch | Choice
