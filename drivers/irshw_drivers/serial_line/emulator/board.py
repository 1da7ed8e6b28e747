"""What emulated serial boards share."""

import numpy as np

from irshw.sim.emulator import SurfaceEmulator
from irshw_drivers.serial_line.emulator.device import S, SerialEmulator


class SerialBoardEmulator(SurfaceEmulator[S], SerialEmulator[S]):
    """A board that clears its pattern as it boots."""

    def reboot(self, unpowered: float = 0.0) -> None:
        """Shift registers keep their outputs through a reset, but not without power."""
        super().reboot(unpowered)
        code = np.min_scalar_type(2**self.board.bits - 1)
        dark = np.zeros(self.board.rows * self.board.columns, dtype=code)
        if unpowered or not self.boot_time:
            self.latch(dark)
        else:
            self.later(0.8 * self.boot_time, lambda: self.latch(dark))
