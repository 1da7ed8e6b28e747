"""Chooses a method and a grouping that fit the receiver and the budget."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from irshw.arrays import Indices, ReadingKind
from irshw.errors import InputError, suggest
from irshw.estimation.method import Method, Problem
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.baselines import ConditionalSampleMean, Greedy, Voting
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.on_off import OnOff
from irshw.estimation.methods.random_patterns import RandomPatterns, Survey
from irshw.estimation.methods.refresh import Refresh
from irshw.estimation.methods.sparse import Sparse
from irshw.surface.geometry import Layout

METHODS: dict[str, type[Method]] = {
    "hadamard": Hadamard,
    "adaptive": Adaptive,
    "sparse": Sparse,
    "random": RandomPatterns,
    "on-off": OnOff,
    "greedy": Greedy,
    "csm": ConditionalSampleMean,
    "voting": Voting,
}
"""The methods that a user may name."""
_STORED = METHODS | {"refresh": Refresh, "characterize": Survey}
"""A refresh is asked for by naming an earlier calibration, and a survey has its own command."""
_FEW_READINGS = "it can infer the elements from a few waves, to meet the budget"
_AUTO_HELPS = METHODS.keys() - {"sparse"}
_AUTO = {
    "complex": ("hadamard", "readings are complex, so each one can measure every element"),
    "power": ("adaptive", "readings are powers, so it learns around the best pattern so far"),
}
_SEVERAL_POWERS = "random", "readings are powers of several channels, which no one beam serves"

Group = Literal["rows", "columns"] | tuple[int, int] | None


@dataclass(frozen=True)
class Plan:
    """With the stored readings, all that is needed to carry a calibration on."""

    method: str = "auto"
    budget: int | None = None
    seed: int = 0
    measure_states: bool = False
    block: tuple[int, int] = (1, 1)
    """Rows and columns of the elements that switch together."""
    reason: str = ""

    def groups(self, layout: Layout) -> Indices:
        """(N,) the group of each element."""
        row, column = np.divmod(np.arange(layout.size), layout.columns)
        height, width = self.block
        return np.asarray(row // height * -(-layout.columns // width) + column // width)

    def start(self, layout: Layout, kind: ReadingKind, **fields: Any) -> Method:
        """A fresh instance of the method. `fields` are further fields of its `Problem`."""
        if self.method not in _STORED:
            fix = suggest(self.method, ["auto", *METHODS])
            raise InputError(f"there is no method {self.method!r}", fix)
        if kind not in _STORED[self.method].kinds:
            raise InputError(
                f"{self.method} cannot work from {kind} readings", f"Use {_AUTO[kind][0]}."
            )
        groups = int(self.groups(layout)[-1]) + 1
        problem = Problem(groups, layout.gamma, kind, self.budget, self.seed, self.measure_states)
        grid = layout if groups == layout.size else None
        return _STORED[self.method](replace(problem, layout=grid, **fields))


def complete_plan(
    wish: Plan, layout: Layout, kind: ReadingKind, group: Group, **fields: Any
) -> Plan:
    """Settle `auto`, and meet the budget or refuse it. Only `auto` groups of its own accord."""
    if wish.seed < 0:
        raise InputError(f"the seed is {wish.seed}", "Give 0 or more.")
    if wish.measure_states and layout.states == 2:
        raise InputError(
            "two states leave nothing to measure: their difference is part of every h_n",
            "Do not ask for the states to be measured.",
        )
    plan = replace(wish, block=block_of(group, layout))
    options = [plan]
    if wish.method == "auto":
        several = kind == "power" and len(fields.get("receivers", ())) > 1
        method, reason = _SEVERAL_POWERS if several else _AUTO[kind]
        options = [replace(plan, method=method, reason=reason)]
        if group is None:
            if wish.measure_states:  # sparse has to trust the state table
                options += [_grouped(options[0], block) for block in _coarser_blocks(layout)]
            else:
                options.append(replace(plan, method="sparse", reason=_FEW_READINGS))
    needs = []
    for option in options:
        started = option.start(layout, kind, **fields)
        needs.append(started.minimum())
        if wish.budget is None or wish.budget >= needs[-1]:
            started.require_feasible(wish.budget)
            return option
    raise InputError(
        f"a budget of {wish.budget} is too small for {options[0].method}",
        f"The smallest that works is {min(needs)}."
        + (
            " The method auto works with fewer." if wish.method in _AUTO_HELPS and not group else ""
        ),
    )


def block_of(group: Group, layout: Layout) -> tuple[int, int]:
    if isinstance(group, str):
        return (1, layout.columns) if group == "rows" else (layout.rows, 1)
    return group or (1, 1)


def _coarser_blocks(layout: Layout) -> Iterator[tuple[int, int]]:
    """Tall before wide: with both antennas at one height, phase varies least down a column."""
    for height in sorted({-(-layout.rows // parts) for parts in range(1, layout.rows)}):
        yield height, 1
    for width in sorted({-(-layout.columns // parts) for parts in range(1, layout.columns)}):
        yield layout.rows, width


def _grouped(plan: Plan, block: tuple[int, int]) -> Plan:
    reason = f"{plan.reason}; blocks of {block[0]}×{block[1]} switch together to meet the budget"
    return replace(plan, block=block, reason=reason)
