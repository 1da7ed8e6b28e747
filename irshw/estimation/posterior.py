"""What the readings say of one channel: its mean, its errors, and how well it predicts them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irshw.arrays import Complex, Flags, Real, States, times
from irshw.estimation.estimate import Estimate
from irshw.estimation.observations import Observations
from irshw.estimation.parameters import Parameters
from irshw.estimation.pooling import Scatter
from irshw.estimation.regression import Regression
from irshw.estimation.ridge import Squares
from irshw.solvers import solve

_DIRECTIONS = 16
"""In which a drawn channel's best sum is sought. The nearest is at most 0.05 dB short."""


@dataclass(frozen=True, eq=False)
class Posterior:
    seen: Observations
    estimate: Estimate
    evidence: float
    """The log likelihood of the readings, with all but the variances integrated out."""
    trust: Real
    """(M,) from 1 for an ordinary reading down to 0 for a gross outlier."""
    scatter: Scatter
    held_out: Complex | Real
    """(M,) each reading at a gain of 1, as the readings of other patterns predict it."""
    regression: Regression
    parameters: Parameters
    residuals: Real
    """(parts, P) of the regression's whitened rows."""
    converged: bool = False

    @property
    def h(self) -> Complex:
        """(G,) at a gain of 1."""
        return self.estimate.h

    @cached_property
    def best(self) -> States:
        centre, seen = self.estimate.centre, self.seen
        best = solve(centre, self.h, seen.table).states.astype(np.uint8)
        if not seen.coupling:
            return best
        strongest = seen.patterns[np.abs(seen.values * self.trust).argmax()]
        return seen.coupling.search(centre, self.h, np.array([best, strongest]))

    @cached_property
    def tangent(self) -> Complex:
        """(G,) the h of the plain sum that holds near the best pattern."""
        if not (coupling := self.seen.coupling):
            return self.h
        changes = coupling.table - coupling.table[self.best, None]
        steps = coupling.steps(self.best, self.h)
        return np.asarray(
            np.sum(steps * changes.conj(), axis=1) / np.sum(np.abs(changes) ** 2, axis=1)
        )

    @cached_property
    def beam(self) -> complex:
        """The sum of the best pattern."""
        return complex(self.sums(self.best[None])[0])

    @property
    def misfit(self) -> float:
        """That of the noise model, less what a chance agreement of the repeats could explain."""
        seen, estimate = self.seen, self.estimate
        usual = estimate.noise.variance(np.array([seen.level**2]), seen.parts).max()
        usual /= abs(estimate.gain.latest) ** 2
        chance = np.exp(3 * np.sqrt(2 / max(seen.parts * len(seen.distinct.pairs[0]), 2))) - 0.5
        return float(max(estimate.noise.misfit - chance * usual, 0))

    @property
    def is_overloaded(self) -> bool:
        """Whether the beam lies well above what the receiver can show."""
        return bool(
            (overload := self.estimate.overload) and abs(self.beam) > 1.3 * overload.ceiling
        )

    @property
    def outliers(self) -> Flags:
        return self.trust < 0.5

    @property
    def wave_share(self) -> float:
        """The part of the channel's power that is in the waves."""
        power = float(np.mean(np.abs(self.estimate.smooth) ** 2))
        return power / (power + self.estimate.variance)

    @property
    def unknown_share(self) -> float:
        """The part of the channel's power that is in its errors."""
        unknown = self.estimate.moments.variance.sum()
        return float(unknown / (unknown + np.vdot(self.h, self.h).real))

    def sums(self, patterns: States) -> Complex:
        return np.asarray(self.estimate.centre + times(self.seen.reflections(patterns), self.h))

    def forecast(self, patterns: States) -> tuple[Complex, Real]:
        """The next readings, and the variance of their amplitudes if the model holds."""
        estimate, seen = self.estimate, self.seen
        sums, gain = self.sums(patterns), estimate.gain.factor[-1]
        squares = Squares(seen.reflections(patterns) - seen.anchor)
        unsure = estimate.moments.along(squares, np.exp(-2j * np.angle(sums)) * seen.is_real)
        if overload := estimate.overload:
            levels = np.abs(sums)
            sums, unsure = sums * overload.gain(levels), unsure * overload.slope(levels) ** 2
        sums = sums * np.maximum(seen.lowest / (np.abs(gain * sums) + 1e-300), 1)
        noise = estimate.noise.variance(np.abs(gain * sums) ** 2)[0]
        return gain * sums, noise + abs(gain) ** 2 * unsure

    @cached_property
    def errors(self) -> tuple[Complex, Complex]:
        """(D,) and (G, D): draws of the errors of the centre and of h, at the latest gain."""
        count = 32 if self.seen.is_exact else int(np.clip(400_000 // len(self.seen), 4, 12))
        x, beta = self.regression.draw(count, np.random.default_rng(len(self.seen)))
        remainder = self.seen.level * self.regression.features.scaled(x)
        centre, h, gain = self.parameters.errors(remainder, beta)
        return centre + gain * self.estimate.centre, h + gain * self.h[:, None]

    @property
    def table_variance(self) -> Real:
        """(K,) of each state's difference from the first, where the states were fitted."""
        if not (board := self.seen.board):
            return np.zeros(len(self.seen.table))
        changes = board.changes_of_table(self.regression.root[self.parameters.first_shared :])
        return np.asarray(np.sum(np.abs(changes - changes[0]) ** 2, axis=1))

    @cached_property
    def expected_loss_db(self) -> float:
        """Of the best pattern, if the model holds."""
        return self.loss_db()

    def loss_db(self, pattern: States | None = None, unmodelled: float = 0.0) -> float:
        """Expected of a pattern or else the best, against the optimum of each drawn channel.

        `unmodelled` is the variance of a further error of each h.
        """
        table, (centres, errors) = self.seen.table, self.errors
        further = np.random.default_rng(0).standard_normal((len(errors), 2 * len(centres)))
        further = np.sqrt(unmodelled / 2) * further.view(np.complex128)
        # Readings near the beam have shown its level, so these errors leave it as it is.
        centre = self.beam - table[self.best] @ self.tangent
        centres = centre + centres - table[self.best] @ further
        h = self.tangent[:, None] + errors + further
        if pattern is None and self.seen.coupling:  # the search has seen through other phases
            pattern = solve(centre, self.tangent, table).states.astype(np.uint8)
        reached = centres + table[self.best if pattern is None else pattern] @ h
        if self.seen.in_phase:  # nothing is known of other phases
            optima = centres.real + (h[..., None] * table).real.max(axis=-1).sum(axis=0)
            reached.imag = 0
        else:
            own = np.exp(-1j * np.angle(centres + table[self.best] @ h))
            optima = _optima(centres * own, h * own, table)
        ratios = np.abs(optima) / np.maximum(np.abs(reached), 1e-3 * np.abs(optima) + 1e-300)
        return float(np.mean(20 * np.log10(np.maximum(ratios, 1))))


def _optima(centres: Complex, h: Complex, table: Complex) -> Real:
    """(D,) the largest amplitude of each of the (G, D) channels."""
    scale = np.abs(h).max() or 1
    parts = (np.stack([h.real, -h.imag]) / scale).astype(np.float32).reshape(2, -1)
    turns = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
    reach = np.full((len(turns), h.size), -np.inf, dtype=np.float32)
    for state in np.outer(table, turns):
        np.maximum(
            reach, np.column_stack([state.real, state.imag]).astype(np.float32) @ parts, out=reach
        )
    totals = reach.reshape(len(turns), *h.shape).sum(axis=1, dtype=float)
    return np.asarray((np.outer(turns, centres).real + scale * totals).max(axis=0))
