"""What the tests of the Pluto drivers share."""

from contextlib import ExitStack
from functools import partial

import numpy as np

from irshw.arrays import even_states, power_of, to_db
from irshw.config.room import RoomSettings
from irshw.sim.room import Room
from irshw.solvers import solve
from irshw.surface.geometry import Layout
from irshw_drivers.pluto.emulator import PlutoEmulator, PlutoSourceEmulator
from irshw_drivers.pluto.emulator.attributes import DDS, TX, TX_LO
from irshw_drivers.pluto.receiver import PlutoReceiver
from irshw_drivers.pluto.settings import PlutoSettings, ReceiverSettings
from irshw_drivers.pluto.source import PlutoSource

MODES = ["sequence", "reference", "power"]
PLACEHOLDER = "ip:127.0.0.1:1"
PATIENT = 5
"""A timeout that a loaded machine does not reach."""


class Bench(ExitStack):
    """A quiet room, and Plutos in it that are made but not opened."""

    def __init__(self):
        super().__init__()
        self.move_to()

    def move_to(self, frequency=5.53e9, size=6, **room):
        """A new room for the Plutos that follow."""
        layout = Layout(size, size, even_states(2), (0.02, 0.013))
        self.room = Room(
            RoomSettings(**{"noise_dbm": -150, "scatter": 1} | room), layout, frequency
        )
        return self

    def receiver(self, **keys):
        return self._add(PlutoReceiver, PlutoEmulator, ReceiverSettings, keys)

    def source(self, **keys):
        return self._add(PlutoSource, PlutoSourceEmulator, PlutoSettings, keys)

    def _add(self, driver, emulator, settings, keys):
        settings = partial(settings, **{"timeout": PATIENT} | keys)
        pluto = self.enter_context(emulator(settings(uri=PLACEHOLDER), self.room))
        device = driver(settings(**pluto.keys), self.room.frequency)
        self.callback(device.close)
        return device, pluto

    def set_channel(self, gain):
        self.room.h0 += gain - self.room.response(self.room.states)

    def on_off_loss_db(self, receiver):
        """Calibrate a 1-bit surface one element at a time, and judge the pattern that follows."""

        def measure(states):
            self.room.show(states)
            return receiver.read()

        size = self.room.layout.size
        baseline = measure(np.zeros(size, np.uint8))
        h = np.array([baseline - measure(row) for row in np.eye(size, dtype=np.uint8)]) / 2
        return self.room.loss_db(solve(baseline - h.sum(), h, states=2).states)


def level_db(reading):
    return float(to_db(power_of(reading)))


def is_dark(pluto):
    number = pluto.attributes.number
    return (
        not pluto.transmitting
        and number(f"{TX_LO} powerdown") == 1
        and number(f"{TX[0]} hardwaregain") == -89.75
        and not any(number(f"{channel} scale") for channel in DDS)
    )
