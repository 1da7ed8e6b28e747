"""What the tests of the Pluto drivers share."""

import pytest
from drivers.sdr.bench import SdrBench

from irshw_drivers.pluto.emulator import PlutoEmulator, PlutoSourceEmulator
from irshw_drivers.pluto.emulator.attributes import DDS, TX, TX_LO
from irshw_drivers.pluto.receiver import PlutoReceiver
from irshw_drivers.pluto.source import PlutoSource

MODES = ["sequence", "reference", "power"]
PATIENT = 5
"""A timeout that a loaded machine does not reach."""
_KEYS = {"uri": "ip:127.0.0.1:1", "timeout": PATIENT}


class Bench(SdrBench):
    def receiver(self, **keys):
        return self.add(PlutoReceiver, PlutoEmulator, _KEYS | keys)

    def source(self, **keys):
        return self.add(PlutoSource, PlutoSourceEmulator, _KEYS | keys)


def is_as_found(pluto, found):
    """Silent, and set as it was, to within the steps of its synthesisers."""
    steps = {key: 500 if key.startswith(DDS) else 5 for key in found if key.endswith(" frequency")}
    wanted = found | {key: pytest.approx(found[key], abs=step) for key, step in steps.items()}
    assert pluto.settings_now == wanted
    return not pluto.transmitting


def is_dark(pluto):
    number = pluto.attributes.number
    return (
        not pluto.transmitting
        and number(f"{TX_LO} powerdown") == 1
        and number(f"{TX[0]} hardwaregain") == -89.75
        and not any(number(f"{channel} scale") for channel in DDS)
    )
