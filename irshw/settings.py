"""What rig-file tables are made of: strict settings, and quantities with units."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from irshw.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Settings(BaseModel):
    """One table of a rig file. An unknown key is an error; a key's docstring is its help."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _quantity(units: Mapping[str, str], example: str) -> BeforeValidator:
    scales = {unit.casefold(): Decimal(scale) for unit, scale in units.items()} | {"": Decimal(1)}

    def parse(value: object) -> float:
        text = str(value).strip().replace("−", "-")
        match = _QUANTITY.fullmatch(text)
        if not match or match[2].casefold() not in scales:
            raise ValueError(
                f'{value!r} is not a number in {", ".join(units)}. Write it like "{example}"'
            )
        if _THOUSANDS.fullmatch(match[1]):
            raise ValueError(f"the comma in {value!r} is ambiguous. Use a decimal point or none")
        # Decimal keeps "5.53 GHz" and 5.53e9 the very same number.
        number = float(Decimal(match[1].replace(",", ".")) * scales[match[2].casefold()])
        if not math.isfinite(number):
            raise ValueError(f'{value!r} is too large. Write it like "{example}"')
        return number

    return BeforeValidator(parse)


Hertz = Annotated[
    float, _quantity({"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"}, "5.53 GHz")
]
Seconds = Annotated[
    float,
    Field(ge=0),
    _quantity(
        {
            "s": "1",
            "ms": "1e-3",
            "us": "1e-6",
            "µs": "1e-6",
            "ns": "1e-9",
            "min": "60",
            "h": "3600",
        },
        "2 ms",
    ),
]
Metres = Annotated[float, _quantity({"m": "1", "cm": "1e-2", "mm": "1e-3"}, "20 mm")]
Decibels = Annotated[float, _quantity({"dB": "1"}, "-30 dB")]
Dbm = Annotated[float, _quantity({"dBm": "1"}, "-10 dBm")]
Degrees = Annotated[float, _quantity({"deg": "1", "°": "1"}, "90 deg")]


def parse_seconds(text: str) -> float:
    try:
        return TypeAdapter(Seconds).validate_python(text)
    except ValidationError as error:
        raise InputError(f"{text!r} is no duration", 'Write it like 30 or "5 min".') from error
