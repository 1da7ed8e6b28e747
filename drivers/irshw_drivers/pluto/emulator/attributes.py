"""The IIO attributes of an emulated Pluto. Each is named as on the wire, after READ or WRITE."""

import errno
import math
import re
from collections import defaultdict
from dataclasses import dataclass

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
RX = (f"{PHY} INPUT voltage0", f"{PHY} INPUT voltage1")
TX = (f"{PHY} OUTPUT voltage0", f"{PHY} OUTPUT voltage1")
RX_LO, TX_LO = f"{PHY} OUTPUT altvoltage0", f"{PHY} OUTPUT altvoltage1"
DDS = tuple(f"{DAC} OUTPUT altvoltage{n}" for n in range(8))
RATE = f"{RX[0]} sampling_frequency"
_FIR, _FIR_ON = f"{PHY} filter_fir_config", f"{PHY} INPUT out voltage_filter_fir_en"

_DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_CHANNEL_NAMES = {RX_LO: "RX_LO", TX_LO: "TX_LO"} | {
    channel: f"TX{n // 4 + 1}_{'IQ'[n // 2 % 2]}_F{n % 2 + 1}" for n, channel in enumerate(DDS)
}
_SECOND_CHAIN = tuple(f"{channel} " for channel in (RX[1], TX[1], *DDS[4:]))
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_AT_BOOT: dict[str, dict[str, float | str]] = {
    PHY: {
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "calib_mode": "auto",
        "tx_path_rates": "BBPLL:983040002 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 "
        "TXSAMP:30720000",
    },
    f"{PHY} DEBUG": {"loopback": 0},
    f"{PHY} INPUT out": {"voltage_filter_fir_en": 0},
    RX[0]: {
        "sampling_frequency": 30_720_000,
        "rf_bandwidth": 18_000_000,
        "quadrature_tracking_en": 1,
        "gain_control_mode": "slow_attack",
        "hardwaregain": 71,
        "hardwaregain_available": "",
    },
    RX[1]: {"gain_control_mode": "slow_attack", "hardwaregain": 71, "hardwaregain_available": ""},
    TX[0]: {"rf_bandwidth": 18_000_000, "hardwaregain": -10},
    TX[1]: {"hardwaregain": -10},
    RX_LO: {"frequency": 2_400_000_000, "frequency_available": ""},
    TX_LO: {"frequency": 2_450_000_000, "frequency_available": "", "powerdown": 0},
    **{channel: {"frequency": 9_279_985, "phase": 0, "scale": 0, "raw": 1} for channel in DDS},
}

# libiio validates the description, and complains on the console if it has no DTD.
_DTD = """<!DOCTYPE context [
<!ELEMENT context ANY><!ATTLIST context name CDATA #REQUIRED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device ANY><!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel ANY>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>
]>"""


@dataclass(slots=True)
class Traits:
    """How one Pluto differs from the next. Set them before a driver opens it."""

    serial: str = "emulated"
    stock: bool = False
    """An AD9363 as shipped, which stops at 3.8 GHz."""
    dual: bool = False
    """Booted as 2R2T."""
    iiod: str = "0.25"
    """From 0.25 on, iiod acknowledges a buffer count that it could not apply."""
    clock_ppm: float = 0.0
    delay: float = 37.3
    """From its DAC to its ADC, in samples."""
    echo: complex = 0.1j
    """A second path in the cables, 0.4 samples later."""
    reference_db: float = -20.0
    """How much of the source's carrier reaches RX2."""
    ignores_buffer_count: bool = False
    """It keeps four kernel buffers whatever it is told, so captures are stale."""
    ignores_gain: bool = False
    """It acknowledges an RX gain and keeps the old one."""


def refusal(code: int) -> OSError:
    return OSError(code, errno.errorcode[code])


class Attributes:
    """The settings of one boot. A refusal is an `OSError` with the code that iiod would send."""

    def __init__(self, traits: Traits) -> None:
        self._traits = traits
        self._values = {
            f"{owner} {name}": value
            for owner, values in _AT_BOOT.items()
            for name, value in values.items()
        }

    def number(self, key: str) -> float:
        return float(self._values[key])

    def settings(self) -> dict[str, float | str]:
        """All that a program can set and read back."""
        return {key: self._values[key] for key in self._values if self._exists(key) and key != _FIR}

    def limits(self, key: str) -> tuple[float, float]:
        owner, name = key.rsplit(" ", 1)
        stock = self._traits.stock
        if name == "hardwaregain" and owner in RX:
            lo = self.number(f"{RX_LO} frequency")
            return (-1, 73) if lo <= 1.3e9 else (-3, 71) if lo <= 4e9 else (-10, 62)
        if name == "frequency" and owner in DDS:
            return 0, self.number(RATE) / 2
        return {
            "frequency": (325e6, 3.8e9) if stock else (70e6, 6e9),
            "hardwaregain": (-89.75, 0),
            "sampling_frequency": (520_833 if self.number(_FIR_ON) else 2_083_333, 61.44e6),
            "rf_bandwidth": (200e3, 20e6 if stock else 56e6),
            "phase": (0, 360_000),
            "loopback": (0, 2),
        }.get(name, (0, 1))

    def read(self, key: str) -> str:
        value = self._value(key)
        if key.endswith("_available"):
            return "[{:.0f} 1 {:.0f}]".format(*self.limits(key.removesuffix("_available")))
        if isinstance(value, str):
            return value
        if key.endswith("hardwaregain"):
            return f"{value:f} dB"
        return f"{value:f}" if key.endswith("scale") else f"{value:.0f}"

    def write(self, key: str, text: str) -> None:
        self._value(key)
        owner, name = key.rsplit(" ", 1)
        if name.endswith(("_available", "_rates")):
            raise refusal(errno.EACCES)
        if key == _FIR:
            taps = len(re.findall(r"^-?\d+,-?\d+$", text, re.MULTILINE))
            self._demand(taps in range(16, 129, 16))
            self._values[key] = f"FIR Rx: {taps},4 Tx: {taps},4"
        elif name == "calib_mode":  # the last two run a calibration, and leave the mode as it is
            self._demand(text in ("auto", "manual", "tx_quad", "rf_dc_offs"))
            if text in ("auto", "manual"):
                self._values[key] = text
        elif name == "gain_control_mode":
            self._demand(text in _GAIN_MODES)
            self._values[key] = text
        elif name == "hardwaregain" and owner in RX:
            self._demand(self.read(f"{owner} gain_control_mode") == "manual")
            gain = self._parse(key, text)
            if not self._traits.ignores_gain:
                self.set_rx_gain(owner, gain)
        else:
            self._store(key, self._parse(key, text))

    def set_rx_gain(self, receiver: str, gain: float) -> None:
        low, high = self.limits(f"{receiver} hardwaregain")
        self._values[f"{receiver} hardwaregain"] = min(max(math.floor(gain), low), high)

    def xml(self) -> str:
        chip = "ad9363a" if self._traits.stock else "ad9361" if self._traits.dual else "ad9364"
        said = {
            "hw_model": "Emulated PlutoSDR Rev.C",
            "hw_serial": self._traits.serial,
            "fw_version": "v0.38",
            "ad9361-phy,model": chip,
        }
        body = [f'<context-attribute name="{k}" value="{v}"/>' for k, v in said.items()]
        for device, name in _DEVICE_NAMES.items():
            body.append(f'<device id="{device}" name="{name}">{self._describe(device)}</device>')
        return f'<?xml version="1.0"?>{_DTD}<context name="network">{"".join(body)}</context>'

    def _describe(self, device: str) -> str:
        children: dict[str, str] = defaultdict(str)
        if device != PHY:
            direction, bits = ("INPUT", 12) if device == ADC else ("OUTPUT", 16)
            for n in range(4 if self._traits.dual else 2):
                element = f'<scan-element index="{n}" format="le:S{bits}/16&gt;&gt;0"/>'
                children[f"{device} {direction} voltage{n}"] = element
        for key in filter(self._exists, self._values):
            owner, name = key.rsplit(" ", 1)
            if owner.startswith(device):
                tag = "debug-attribute" if owner.endswith("DEBUG") else "attribute"
                children[owner.removesuffix(" DEBUG")] += f'<{tag} name="{name}"/>'
        text = children.pop(device, "")
        for owner, inside in children.items():
            _, direction, channel = owner.split()
            named = f' name="{_CHANNEL_NAMES[owner]}"' if owner in _CHANNEL_NAMES else ""
            text += f'<channel id="{channel}" type="{direction.lower()}"{named}>{inside}</channel>'
        return text

    def _store(self, key: str, number: float) -> None:
        owner, name = key.rsplit(" ", 1)
        if key == _FIR_ON:
            self._demand(not number or self.read(_FIR) != _AT_BOOT[PHY]["filter_fir_config"])
        if name == "raw":  # one switch for the whole DDS core
            self._values.update({f"{channel} raw": number for channel in DDS})
        elif name == "frequency":  # synthesisers have steps
            step = self.number(RATE) / 0xFFFF if owner in DDS else 4.77
            self._values[key] = round(number / step) * step
        else:
            self._values[key] = round(4 * number) / 4 if name == "hardwaregain" else number
        if owner == RX_LO:  # each band has its own gain table
            for receiver in RX:
                self.set_rx_gain(receiver, self.number(f"{receiver} hardwaregain"))

    def _parse(self, key: str, text: str) -> float:
        self._demand(re.fullmatch(r"-?\d+(\.\d*)?", text) is not None)
        low, high = self.limits(key)
        self._demand(low <= float(text) <= high)
        return float(text)

    def _exists(self, key: str) -> bool:
        return key in self._values and (self._traits.dual or not key.startswith(_SECOND_CHAIN))

    def _value(self, key: str) -> float | str:
        if not self._exists(key):
            raise refusal(errno.ENOENT)
        return self._values[key]

    @staticmethod
    def _demand(valid: bool) -> None:
        if not valid:
            raise refusal(errno.EINVAL)
