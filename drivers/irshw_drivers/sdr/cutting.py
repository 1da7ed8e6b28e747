"""Cuts one long capture where a board's patterns change, with no wire to the board.

The difference between neighbouring stretches of the channel peaks at every change. So its
spectrum has a line at the board's rate, whose phase says where the changes are (Oerder and Meyr
1988). Lengths are in blocks, each the channel's mean over `BLOCK` samples.
"""

from typing import NamedTuple, Self

import numpy as np

from irshw.arrays import Complex, Real
from irshw.devices import BOARD_CLOCK_TOLERANCE, Playback
from irshw.errors import PlaybackError
from irshw_drivers.sdr.bursts import PERIOD
from irshw_drivers.sdr.tones import phasor

BLOCK = 16
_GRAIN = PERIOD // BLOCK
"""Only whole periods of a Pluto's sequence are free of its image and of the LO's leakage."""
_MARGIN = 0.03
"""Of a dwell, left out at either end for an error in timing."""
_BURST_DWELLS = 4
"""The highest peaks are cut off over this many dwells in all, so that bursts do not lead."""


class Frame(NamedTuple):
    """Where the two halves lie after a change. They may overlap a little."""

    dwell: float
    half: int
    starts: tuple[float, float]

    @classmethod
    def of(cls, playback: Playback, rate: float) -> Self:
        dwell, settle = (seconds * rate / BLOCK for seconds in (playback.dwell, playback.settle))
        # A change is seen somewhere within the settling, and most often early in it.
        margin = _MARGIN * dwell + 1
        first, end = settle + margin, dwell - settle / 2 - margin
        if end - first < 1.5 * _GRAIN:
            raise PlaybackError("too little of each dwell is left after settling", "Raise dwell.")
        half = round((end - first) / 2 / _GRAIN) * _GRAIN
        return cls(dwell, half, (first, end - half))


def cut(blocks: Complex, frame: Frame, *, turning: bool) -> Complex:
    """(K, 2) the halves of every dwell. Blocks may be NaN, and a carrier may still be `turning`."""
    if turning:
        periods = blocks.reshape(-1, _GRAIN).mean(axis=1)
        blocks = blocks * phasor(-_turn(periods[:-1], periods[1:]) / _GRAIN, len(blocks))
    means = _moving_mean(blocks, frame.half)
    changes = np.nan_to_num(np.abs(means[frame.half :] - means[: -frame.half]))
    first, dwell = _timing(changes, frame.dwell)
    edges = np.arange((first + frame.half) % dwell, len(means) - frame.starts[1] - 1, dwell)
    places = np.rint(np.add.outer(edges, frame.starts)).astype(int)
    halves = means[places]
    if turning:
        left = _turn(halves[:, 0], halves[:, 1]) / np.diff(places).mean()
        halves = halves * np.exp(-2j * np.pi * left * places)
    return np.asarray(halves)


def _moving_mean(blocks: Complex, length: int) -> Complex:
    sums, gaps = (np.append(0, np.cumsum(x)) for x in (np.nan_to_num(blocks), np.isnan(blocks)))
    is_whole = gaps[length:] == gaps[:-length]
    return np.where(is_whole, (sums[length:] - sums[:-length]) / length, np.nan)


def _timing(changes: Real, nominal: float) -> tuple[float, float]:
    """The place of one peak, and the distance between peaks."""
    highest = np.sort(changes)[-round(_BURST_DWELLS * nominal)]
    peaks = np.minimum(changes, highest) ** 2
    peaks -= np.median(peaks)
    size = 2 ** max(4 * len(peaks), round(2000 * nominal)).bit_length()
    low, high = (round(size / nominal * (1 + side * BOARD_CLOCK_TOLERANCE)) for side in (-1, 1))
    line = np.abs(np.fft.rfft(peaks, size)[low - 1 : high + 2])
    top = int(line[1:-1].argmax())
    below, at, above = line[top : top + 3]
    fraction = np.clip((above - below) / 2 / max(2 * at - below - above, 1e-300), -1, 1)
    rate = (low + top + fraction) / size
    return float(np.angle(peaks @ phasor(rate, len(peaks))) / (2 * np.pi * rate)), float(1 / rate)


def _turn(earlier: Complex, later: Complex) -> float:
    """In cycles. Each pair counts alike, so that a burst does not lead."""
    turns = np.nan_to_num(later * earlier.conj())
    return float(np.angle(np.sum(turns / (np.abs(turns) + 1e-300))) / (2 * np.pi))
