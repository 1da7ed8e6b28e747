"""What the tests of all SDR drivers share."""

from contextlib import ExitStack

import numpy as np

from irshw.arrays import even_states, power_of, to_db
from irshw.config.room import RoomSettings
from irshw.sim.room import Room
from irshw.solvers import solve
from irshw.surface.geometry import Layout


class SdrBench(ExitStack):
    """A quiet room, and radios in it that are made but not opened."""

    def __init__(self):
        super().__init__()
        self.faults = []
        """The kind of each fault that a driver got over by itself."""
        self.move_to()

    def move_to(self, frequency=5.53e9, size=6, **room):
        """A new room for the radios that follow."""
        layout = Layout(size, size, even_states(2), (0.02, 0.013))
        self.room = Room(
            RoomSettings(**{"noise_dbm": -150, "scatter": 1} | room), layout, frequency
        )
        return self

    def add(self, driver, emulator, keys):
        radio = self.enter_context(emulator(driver.settings_type(**keys), self.room))
        device = driver(driver.settings_type(**keys | radio.keys), self.room.frequency)
        device.on_fault = lambda fault: self.faults.append(fault.kind)
        self.callback(device.close)
        return device, radio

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
