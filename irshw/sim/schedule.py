"""When an emulated board that plays latches and triggers. Times are those of `time.monotonic`."""

from dataclasses import dataclass

import numpy as np

from irshw.arrays import Complex, Indices, Real


@dataclass
class Schedule:
    start: float
    dwell: float
    count: int
    """The patterns that will have latched in the end."""
    pulses: Real
    """Counted from the start."""
    settling: float
    """How long an element takes to reach its new state."""
    strength: float = 1.0
    """A factor on the whole channel meanwhile."""
    is_halted: bool = False

    @property
    def end(self) -> float:
        return self.start + self.count * self.dwell

    def latched(self, times: Real | float) -> Indices:
        """How many patterns have latched by then."""
        return np.asarray(np.clip((times - self.start) / self.dwell + 1, 0, self.count), np.intp)

    def halt(self, now: float) -> None:
        self.count, self.is_halted = int(self.latched(now)), True
        self.pulses = self.pulses[self.pulses <= now - self.start]

    def course(self, gains: Complex, times: Real, lingering: float) -> Complex:
        """`gains` has that of the pattern before the play, and then one for each of its own."""
        shown = self.latched(times - lingering)
        since = times - lingering - self.start - (shown - 1) * self.dwell
        old = np.clip(1 - since / self.settling, 0, 1) ** 3
        steps = np.diff(gains, prepend=gains[0])
        return np.asarray(self.strength * (gains[shown] - old * steps[shown]))
