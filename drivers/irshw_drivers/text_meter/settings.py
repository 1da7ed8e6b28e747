"""The rig-file keys of a text meter, and presets of them for known devices."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from irshw.settings import Decibels, Seconds
from irshw_drivers.serial_line.link import SerialSettings

Text = Annotated[str, Field(max_length=1024)]

_QUECTEL = {"query": "AT+QRSRP", "ending": "\r", "done": "OK", "range": (-140, -44), "timeout": 0.5}
_PRESETS: dict[str, dict[str, Any]] = {
    # A modem on both networks answers with a line for each, so the pattern must name one.
    "quectel-5g": _QUECTEL | {"pattern": r"^\+QRSRP: ?(-\d+),.*,NR5G$"},
    "quectel-lte": _QUECTEL | {"pattern": r"^\+QRSRP: ?(-\d+),.*,LTE$"},
    "esp32": {"baud": 921_600, "lag": 0.1, "pattern": r"^CSI_DATA,[^,]*,[^,]*,(-?\d+),"},
}


class TextMeterSettings(SerialSettings):
    port: str = Field(max_length=1024, examples=["/dev/ttyUSB2"])
    """The meter's serial port, or socket://HOST:PORT for TCP."""
    preset: Literal["quectel-5g", "quectel-lte", "esp32"] | None = None
    """Changes the defaults of the other keys: "quectel-5g", "quectel-lte" or "esp32"."""
    query: Text = ""
    """What to send for a level. Without it, irshw listens to the lines that the meter sends."""
    ending: Literal["\n", "\r", "\r\n"] = "\n"
    """What ends the query."""
    reply_ending: Literal["\n", "\r"] = "\n"
    """The last character of each line from the meter."""
    pattern: Text = r"^([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?) ?(?:dBm?)?$"
    """A regular expression for the line with the level. Its one group is the level in dB."""
    done: Text = ""
    """The line that closes a reply, such as "OK", if there is one."""
    lag: Seconds = Field(1.0, le=60)
    """How long the meter takes to show a change. Each reading waits this long."""
    average: int = Field(1, ge=1, le=10_000)
    """How many levels are averaged, as powers, for one reading."""
    range: tuple[Decibels, Decibels] | None = None
    """The lowest and the highest level that the meter can show."""
    unit: str = Field("dBm", pattern=r"^dB\w{0,8}$")
    """What the level is in, such as "dBm" or "dB"."""

    @model_validator(mode="before")
    @classmethod
    def _under_its_preset(cls, keys: Any) -> Any:
        return _PRESETS.get(str(keys.get("preset")), {}) | keys if isinstance(keys, dict) else keys

    @field_validator("pattern")
    @classmethod
    def _has_one_group(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"this is no regular expression ({error}). Correct it") from error
        if groups != 1:
            raise ValueError(
                f"it has {groups} groups. Put parentheses around the level alone, as in "
                r"'RSSI=(-?\d+)', and write any other group as (?:...)"
            )
        return pattern

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("the range does not rise. Give the lower level first")
        if self.done and not self.query:
            raise ValueError("`done` closes a reply, but nothing is asked. Add `query`")
        if not self.query.isprintable():
            raise ValueError("the query holds a control character. Put its line end in `ending`")
        return self
