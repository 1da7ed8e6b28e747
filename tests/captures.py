"""Captures of a playback that owe nothing to the emulators: an RC settling, and any flaw."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from irshw.acquisition import markers
from irshw.devices import Playback
from irshw.errors import PlaybackError
from irshw_drivers.sdr import cutting

RATE = 4e6
BLOCKS_PER_SECOND = RATE / cutting.BLOCK


@dataclass(frozen=True)
class Capture:
    snr_db: float = 25
    """The variance between patterns, over the noise of one whole dwell."""
    count: int = 100
    dwell: float = 250e-6
    settle: float = 10e-6
    settling: float = 10e-6
    """The true time, of five time constants."""
    direct: float = 0.5
    wanders: bool = False
    lost: int = 0
    """Blocks that go missing, somewhere among the batch's patterns."""
    bursts: int = 0
    contrast: float = 1.0
    """Of the batch's patterns. The markers keep theirs."""

    def errors(self, seed):
        """Of each value that is given, in deviations of the noise. None if the play is refused."""
        rng = np.random.default_rng(seed)
        gains = (
            self.direct
            + (rng.normal(size=self.count + 8) + 1j * rng.normal(size=self.count + 8)) / 2**0.5
        )
        weak, *_, strong = sorted(gains[-8:], key=abs)
        gains = np.append(self.direct + self.contrast * (gains[:-8] - self.direct), [strong, weak])
        played = markers.sequence(self.count, wanders=self.wanders, mirrored=seed % 2)
        frame = cutting.Frame.of(Playback(len(played), self.dwell, self.settle), RATE)
        try:
            halves = cutting.cut(self._blocks(gains[played], rng), frame, turning=self.wanders)
            values = markers.assign(halves, played, wanders=self.wanders)
        except PlaybackError:
            return None
        truth = gains[played] * (abs(strong) / strong if self.wanders else 1)
        return np.abs(values - truth)[played >= 0][:-1] * 10 ** (self.snr_db / 20)

    def _blocks(self, gains, rng):
        dwell = self.dwell * BLOCKS_PER_SECOND * rng.uniform(0.994, 1.006)
        lead = rng.uniform(2, 40) * dwell
        count = int(lead + (len(gains) + 4) * dwell + self.lost) // 8 * 8
        shown = np.clip((np.arange(count) - lead) // dwell + 1, 0, len(gains)).astype(int)
        kept = np.exp(-5 / (self.settling * BLOCKS_PER_SECOND))
        blocks = lfilter([1 - kept], [1, -kept], np.append(rng.normal(), gains)[shown])
        if self.wanders:
            blocks *= np.exp(
                1j * np.cumsum(rng.uniform(-0.05, 0.05) + 1e-3 * rng.normal(size=count))
            )
        noise = (rng.normal(size=count) + 1j * rng.normal(size=count)) * np.sqrt(dwell / 2)
        blocks += noise / 10 ** (self.snr_db / 20)
        for at in rng.integers(count - 60, size=self.bursts):
            blocks[at : at + 60] += 30 * (rng.normal(size=60) + 1j * rng.normal(size=60))
        at = int(lead + rng.uniform(11, len(gains) - 12) * dwell)
        blocks = np.delete(blocks, slice(at, at + self.lost))
        if self.wanders and self.lost:
            blocks[at:] *= np.exp(2j * np.pi * rng.random())
        return blocks[: len(blocks) // 8 * 8]
