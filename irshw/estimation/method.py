"""What a calibration method is: it proposes patterns and turns readings into a model.

Methods work on groups. A group is a set of elements that switch together, most often just one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Complex, Indices, ReadingKind, Real, States
from irshw.errors import InputError
from irshw.estimation.model import Model
from irshw.limits import MAX_ROWS
from irshw.surface.geometry import Layout

TIE_READINGS = 8
"""What the loop spends on tying a new phase reference to the old one, out of the same budget."""
MOST_STORED = 32 * 10**7
"""Of readings times groups in one run. Fitting that many takes about 3 GB."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a method knows before the first reading."""

    groups: int
    gamma: Complex
    """(K,) the state table. A state of magnitude 0 absorbs."""
    kind: ReadingKind
    budget: int | None = None
    seed: int = 0
    measure_states: bool = False
    """Measure each state's reflection and do not trust `gamma`."""
    receivers: tuple[int, ...] = (0,)
    """The receiver of each channel."""
    gammas: Complex | None = None
    """(C, K) each channel's state table, where they differ from `gamma`."""
    frequencies: tuple[float, ...] = ()
    """Of each channel, where they are known."""
    layout: Layout | None = None
    """The grid of the elements, or None if they are grouped."""
    earlier: tuple[Model, ...] = ()
    """Each channel's model from a calibration that this one refreshes."""
    chain: Indices | None = None
    """The groups in the order of a board that plays. It is quickest at shifts along that order."""

    @property
    def channels(self) -> int:
        """A channel is one receiver at one frequency."""
        return len(self.receivers)

    @property
    def tables(self) -> Complex:
        """(C, K) each channel's state table."""
        return np.tile(self.gamma, (self.channels, 1)) if self.gammas is None else self.gammas

    def only(self, channels: list[int]) -> "Problem":
        """As if these channels alone were measured."""
        return replace(
            self,
            receivers=tuple(self.receivers[channel] for channel in channels),
            gammas=None if self.gammas is None else self.gammas[channels],
            frequencies=self.frequencies and tuple(self.frequencies[c] for c in channels),
        )

    def bands(self) -> list[list[int]]:
        """The channels of each receiver."""
        return [
            [channel for channel, one in enumerate(self.receivers) if one == receiver]
            for receiver in sorted(set(self.receivers))
        ]


@dataclass(frozen=True, eq=False)
class Readings:
    """The readings so far, oldest first."""

    patterns: States
    """(M, groups)"""
    values: Complex | Real
    """(M,) or (M, C) complex amplitudes or linear powers, on any scale. Powers can be negative."""
    epochs: Indices | None
    """(M,) rises after a resume or a reconnect. Values are tied across it, to within noise.

    None for the rows of a log, which may be in any order.
    """

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Readings":
        epochs = None if self.epochs is None else self.epochs[rows]
        return Readings(self.patterns[rows], self.values[rows], epochs)


class Method(ABC):
    """A fresh instance must carry on from any stored readings, even from the middle of a batch.

    That is all there is to resuming. Between calls, `readings` only grows, so a method may cache.
    """

    kinds: ClassVar[tuple[ReadingKind, ...]] = ("complex", "power")
    """The readings that it can work from."""
    several_channels: ClassVar[bool] = False
    """Whether it can calibrate a band or several receivers."""
    measures_states: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        if (problem.gamma == problem.gamma[0]).all():
            raise InputError("all states reflect alike", "Correct the state table.")
        if problem.measure_states and len(problem.gamma) > 2 and not self.measures_states:
            raise InputError(
                "this method cannot measure the states",
                "Use the method auto, or trust the state table.",
            )
        self.problem = problem

    @abstractmethod
    def minimum(self) -> int:
        """The smallest budget that works, with `TIE_READINGS` to spare. Cheap to compute."""

    @abstractmethod
    def expected(self) -> int:
        """How many readings it expects to take in all, for the progress bar."""

    def require_feasible(self, budget: int | None) -> None:
        """Refuse, before any reading, what it cannot fit or what would not fit in memory."""
        problem = self.problem
        if problem.channels > 1 and not self.several_channels:
            raise InputError(
                "this method works on one receiver at one frequency, but the rig has "
                f"{problem.channels} channels",
                "Use the method auto, or a rig file with one receiver and no band.",
            )
        # A complex reading of a channel takes the room of about 100 groups' states in a fit.
        most = min(MOST_STORED // (problem.groups + 100 * problem.channels), MAX_ROWS)
        if self.minimum() > most:
            raise InputError(
                f"measuring each of {problem.groups:,} elements would need too much memory",
                f"Give a budget of at most {most:,} with the method auto, or let neighbours switch "
                "together with `group` in the rig file.",
            )
        if (budget or 0) > most:
            raise InputError(
                f"a budget of {budget:,} readings would need too much memory",
                f"Give at most {most:,}. Without a budget, the run ends when readings stop paying.",
            )

    def indispensable(self, readings: Readings) -> int:
        """How many more readings it needs before `fit` can work at all."""
        return max(0, self.minimum() - TIE_READINGS - len(readings))

    @abstractmethod
    def propose(self, readings: Readings, left: int | None) -> States:
        """The next patterns, (B, groups), or none when done. `left` is what the budget has left.

        The loop may stop anywhere in a batch, and takes no more than `left`.
        """

    @abstractmethod
    def _models(self, readings: Readings) -> list[Model]:
        """From readings that lack nothing indispensable."""

    def fit(self, readings: Readings) -> list[Model]:
        """One model for each channel, with its quality."""
        if missing := self.indispensable(readings):
            raise InputError(f"the calibration lacks {missing} readings", "Resume the run.")
        return self._models(readings)

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, *keys])


def interleave(rows: States, references: States, count: int) -> States:
    """Spread `count` readings of the references among the rows, with one at the end.

    They come at even steps but for two early ones. At even steps alone, a phase that turns quickly
    could pass for one that turns slowly.
    """
    turn = np.arange(max(count, 0))
    places = (turn + 1) * len(rows) // max(count, 1)
    if count > 6 and places[0] > 4:
        places[[1, 3]] += -3, 2
    return np.insert(rows, places, references[turn % len(references)], axis=0)
