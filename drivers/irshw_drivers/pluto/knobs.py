"""The attributes of a Pluto that the drivers set."""

from typing import NamedTuple


class Knob(NamedTuple):
    """An attribute, by default of the transceiver. The channel "debug" holds debug attributes."""

    label: str
    channel: str
    output: bool
    attribute: str
    tolerance: float = 0.01
    device: str = "ad9361-phy"


RX_LO = Knob("RX frequency", "altvoltage0", True, "frequency", tolerance=16)
TX_LO = Knob("TX frequency", "altvoltage1", True, "frequency", tolerance=16)
TX_POWERDOWN = Knob("TX power-down", "altvoltage1", True, "powerdown")
SAMPLE_RATE = Knob("sample rate", "voltage0", False, "sampling_frequency", tolerance=8)
FIR_ENABLED = Knob("FIR filter", "out", False, "voltage_filter_fir_en")
LOOPBACK = Knob("loopback", "debug", False, "loopback")
QUADRATURE_TRACKING = Knob("quadrature tracking", "voltage0", False, "quadrature_tracking_en")
BANDWIDTHS = [
    Knob("RX bandwidth", "voltage0", False, "rf_bandwidth"),
    Knob("TX bandwidth", "voltage0", True, "rf_bandwidth"),
]
# Only a Pluto that was booted as 2R2T has the second of each of these.
TX_GAINS = [Knob(f"TX{n + 1} gain", f"voltage{n}", True, "hardwaregain") for n in (0, 1)]
RX_GAINS = [Knob(f"RX{n + 1} gain", f"voltage{n}", False, "hardwaregain") for n in (0, 1)]
RX_MODES = [Knob(f"RX{n + 1} gain mode", f"voltage{n}", False, "gain_control_mode") for n in (0, 1)]


def dds(index: int, attribute: str, tolerance: float = 0.01) -> Knob:
    """An attribute of one of the tone generators, of which each transmitter has four."""
    channel, device = f"altvoltage{index}", "cf-ad9361-dds-core-lpc"
    return Knob(f"tone {attribute}", channel, True, attribute, tolerance, device)
