"""The rig-file keys of a Pluto."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from irshw.settings import Dbm, Decibels, Seconds, Settings
from irshw_drivers.sdr.settings import CaptureSettings

DEFAULT_POWER_DBM = -20.0

# libiio searches when the host or the USB address is left out, so both are demanded.
_URI = re.compile(
    r"ip:(?:\w[\w.-]*|\[[\da-fA-F:.]+(?:%[\w.-]+)?\])(?::(?P<port>[1-9]\d{0,4}))?"
    r"|usb:\d{1,3}\.\d{1,3}(?:\.\d{1,3})?",
    re.ASCII,
)


class PlutoSettings(Settings):
    uri: str = Field(examples=["ip:192.168.2.1"], max_length=300)
    """Where the Pluto is: `ip:HOST`, `ip:HOST:PORT` or `usb:BUS.DEVICE.INTERFACE`."""
    power_dbm: Dbm = Field(DEFAULT_POWER_DBM, ge=-80, le=0)
    """The nominal transmit power. A Pluto is not calibrated, so the true one differs."""
    timeout: Seconds = Field(0.4, ge=0.01, le=60)
    """How long to wait for a reply."""

    @field_validator("uri")
    @classmethod
    def _names_one_device(cls, uri: str) -> str:
        match = _URI.fullmatch(uri)
        if not match or int(match["port"] or 0) > 65535:
            raise ValueError(
                f"{uri!r} does not name one device, and the driver never searches. "
                'Write it like "ip:192.168.2.1" or "usb:1.4.5"'
            )
        return uri


class ReceiverSettings(CaptureSettings, PlutoSettings):
    mode: Literal["sequence", "reference", "power"] = "sequence"
    """In `sequence` mode the Pluto transmits too. In `reference` mode it divides RX1 by a copy of
    the source at RX2. In `power` mode it measures the power of a source's carrier."""
    gain_db: Decibels | None = Field(None, ge=-10, le=73, multiple_of=1)
    """A fixed gain for RX1. Without it, the first reading chooses one, and clipping lowers it."""

    @model_validator(mode="after")
    def _power_needs_a_transmitter(self) -> Self:
        if self.mode != "sequence" and self.power_dbm != DEFAULT_POWER_DBM:
            raise ValueError(
                f"the Pluto does not transmit in {self.mode} mode. Move power_dbm to [source]"
            )
        return self
