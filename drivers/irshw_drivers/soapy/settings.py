"""The rig-file keys of a radio behind SoapySDR."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from irshw.settings import Decibels, Hertz, Seconds, Settings
from irshw_drivers.sdr.settings import CaptureSettings

EMULATOR = "irshw_emulator"
"""The name under which the emulator's module registers with SoapySDR."""

_PAIR = re.compile(r" *(\w+) *= *([!-~](?:[ -~]*[!-~])?) *", re.ASCII)
_NAMING_KEYS = ("serial", "addr", "resource")
# Given only a serial number, these modules would look for it all over the network.
_NETWORK_MODULES = {"remote": ("remote",), "plutosdr": ("uri",), "uhd": ("addr", "resource")}
_USB_USRPS = ("b200", "b100", "usrp1")


def parse_device(device: str) -> dict[str, str]:
    """SoapySDR's arguments, or none if the text is not a list of them."""
    pairs = [_PAIR.fullmatch(part) for part in device.split(",")]
    arguments = {pair[1]: pair[2] for pair in pairs if pair}
    return arguments if len(arguments) == len(pairs) else {}


class SoapySettings(Settings):
    device: str = Field(examples=["driver=uhd,type=b200,serial=0000000"], max_length=500)
    """SoapySDR's arguments for one radio: its module as `driver`, and its `serial` or `addr`."""
    channel: int = Field(0, ge=0, le=63)
    """Which of the radio's channels the antenna is on, counted from 0."""
    antenna: str | None = Field(None, pattern=r"^[ -~]{1,40}$")
    """The connector of that channel, such as "RX2" or "TX/RX". Without it, the module chooses."""
    sample_rate: Hertz = Field(4e6, ge=2e6, le=10e6)
    """Samples per second. Change it only if the radio does not offer this rate."""
    timeout: Seconds = Field(1.0, ge=0.01, le=60)
    """How long to wait for samples to arrive or to leave."""

    @field_validator("device")
    @classmethod
    def _names_one_device(cls, device: str) -> str:
        arguments = parse_device(device)
        driver = arguments.get("driver")
        naming = _NETWORK_MODULES.get(driver or "", _NAMING_KEYS)
        if driver == "uhd" and arguments.get("type") in _USB_USRPS:
            naming = ("serial",)
        if not driver or not any(key in arguments for key in naming):
            raise ValueError(
                f"{device!r} does not name one radio, and the driver never searches. Write it like "
                '"driver=hackrf,serial=457863c8", "driver=uhd,type=b200,serial=31AB2CD" or '
                '"driver=uhd,addr=192.168.10.2"'
            )
        return ",".join(f"{key}={value}" for key, value in sorted(arguments.items()))


class SourceSettings(SoapySettings):
    gain_db: Decibels | None = Field(None, ge=-100, le=200)
    """The transmit gain, on the radio's own scale. Without it, the radio's lowest is used."""


class ReceiverSettings(CaptureSettings, SoapySettings):
    mode: Literal["power", "reference"] = "power"
    """In `power` mode it measures the power of a source's carrier. In `reference` mode it divides
    `channel` by a copy of the source on `reference_channel`, which gives complex readings."""
    reference_channel: int = Field(1, ge=0, le=63)
    """The channel that carries the copy of the source, in reference mode."""

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if self.mode == "reference" and self.channel == self.reference_channel:
            raise ValueError(
                f"channel and reference_channel are both {self.channel}. Give each its own"
            )
        return self
