"""Reads the all-zero pattern and the chosen one in turns, so that drift hits both alike.

A reading far from the median of its own pattern is set aside, with all between two such in a row.
The turns go on while the result is in doubt, for long enough to outvote a passer-by.
Each turn of a beam begins with new random patterns, which are its second baseline.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irshw.arrays import Complex, Flags, Real, States, amplitudes, power_of
from irshw.estimation.noise import outlying

FEWEST_TURNS = 4
"""Of a null, whose budget pays for them."""
BEAM_TURNS, RANDOM_PER_TURN = 8, 2
"""The fewest of a beam. Fewer would leave its error too unsure."""
MOST_READINGS = 72
"""Beside the random ones. They hold a clean majority even if someone shadows 30 in a row."""
PILOT, ALL_ZERO, CHOSEN = 0, -2, -1
"""The order within a turn. Only a null has a pilot."""

_MAJORITY = 0.6
"""The share of each pattern's readings that must be kept: three of the first four."""


@dataclass(frozen=True, eq=False)
class Turns:
    values: Complex | Real
    """(turns, patterns, C)"""
    noise: Real
    """Each channel's noise power, or 0."""
    random: int
    """How many patterns at the start of each turn are random, and so have no repeats."""

    @cached_property
    def kept(self) -> Flags:
        # Only half of the noise moves an amplitude, but a calibration may put it 3 dB too low.
        is_far = outlying(amplitudes(self.values), np.sqrt(self.noise))
        is_far[:, : self.random] = False
        # A shadow shows in the stronger pattern's readings, even where noise hides it in others.
        lasts, aside = is_far[:-1] & is_far[1:], is_far.copy()
        for pattern in range(self.values.shape[1]):
            aside[:-1, pattern:] |= lasts[:, pattern, None]
            aside[1:, :pattern] |= lasts[:, pattern, None]
        return np.asarray(~aside | aside.all(axis=0))

    @property
    def powers(self) -> Real:
        """(patterns, C) the mean of those that are kept."""
        return np.asarray(power_of(self.values).mean(axis=0, where=self.kept))

    @property
    def set_aside(self) -> list[int]:
        return np.flatnonzero(~self.kept.all(axis=2)).tolist()

    def phases_deg(self) -> list[float | None]:
        """Of the chosen pattern, on each channel."""
        if not np.iscomplexobj(self.values):
            return [None] * self.values.shape[2]
        return list(
            map(float, np.angle(self.values.sum(axis=0, where=self.kept)[CHOSEN], deg=True))
        )

    def measure(self, level: Callable[[Real], Real]) -> tuple[Real, Real]:
        """A level from the channels' powers, and its standard error: all-zero's, then chosen's."""
        each = level(np.where(self.kept, power_of(self.values), self.powers))
        errors = each.std(axis=0, ddof=1) / np.sqrt(self.kept.sum(axis=0).min())
        return level(self.powers)[ALL_ZERO:], errors[ALL_ZERO:]


def take_turns(
    read: Callable[[States], Complex | Real],
    patterns: States,
    random: States,
    noise: Real,
    is_settled: Callable[[Turns], bool],
    fewest: int,
) -> Turns:
    """Each turn reads its row of `random`, then `patterns`. The last one stays on the surface."""
    plan = np.array([np.vstack([row, patterns]) for row in random])

    def more(part: States) -> Complex | Real:
        return read(np.concatenate(part)).reshape(*part.shape[:2], -1)

    values = more(plan[:fewest])
    while True:
        turns = Turns(values, noise, random.shape[1])
        is_enough = turns.kept.sum(axis=0).min() >= _MAJORITY * len(values)
        if len(values) == len(plan) or (is_enough and is_settled(turns)):
            return turns
        values = np.append(values, more(plan[len(values) :][:FEWEST_TURNS]), axis=0)
