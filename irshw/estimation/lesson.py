"""What rounds of power readings have taught, and how far to trust it.

Every round is forecast before it is fitted, so the checks cost no readings of their own.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Indices, Real, States, amplitudes
from irshw.estimation.belief import STEADINESS, Belief
from irshw.estimation.distinct import DistinctRows
from irshw.estimation.drift import track
from irshw.estimation.method import Readings
from irshw.estimation.model import Model, ModelKind, Quality
from irshw.estimation.quality import dead_groups, exceeds_noise, level_error_db
from irshw.estimation.refit import refit
from irshw.estimation.ridge import Matrix

FEW_GROUPS = 32
"""Up to here readings are cheap, and a fit can be caught far from the truth."""

MOST_ENTRIES = 10**8
"""Of readings times groups in one fit. Older readings are left out, to bound the memory."""
_CHECKS = 16
"""How many of the latest forecasts are judged."""
_FAR = 0.35
"""A pattern is far from the best one if more than this share of their groups differ."""


@dataclass(frozen=True, eq=False)
class Lesson:
    belief: Belief
    unit: float
    """The amplitude that counts as 1."""
    patterns: States
    levels: Real
    """(M,) the amplitudes read."""
    forecasts: Real
    """(M,) the amplitudes as predicted before their round. NaN in the opening."""
    agreement: Real
    """(M,) how each reading's deviation within its round agrees with that of its forecast."""
    log_gain: Real

    def __len__(self) -> int:
        return len(self.levels)

    @classmethod
    def opening(cls, table: Matrix, readings: Readings, end: int) -> "Lesson":
        """From the first `end` readings, which are of random patterns."""
        patterns, levels = readings.patterns[:end], amplitudes(readings.values[:end])
        unit = float(levels.max()) or 1.0
        levels = levels / unit
        belief = _first_belief(table, patterns, levels)
        blank = np.zeros(end)
        return cls(belief, unit, patterns, levels, blank * np.nan, blank, blank)

    def extended(self, readings: Readings, end: int, rng: np.random.Generator) -> "Lesson":
        """With the readings up to `end`, as one more round."""
        patterns = readings.patterns[len(self) : end]
        levels = amplitudes(readings.values[len(self) : end]) / self.unit
        forecasts = np.abs(self.belief.sums(patterns))
        lesson = replace(
            self,
            patterns=readings.patterns[:end],
            levels=np.append(self.levels, levels),
            forecasts=np.append(self.forecasts, forecasts),
            agreement=np.append(self.agreement, _agreement(patterns, forecasts, levels)),
            log_gain=np.pad(self.log_gain, (0, len(levels))),
        )._refitted(rng)
        unexplained = lesson.belief.noise > 3 * _noise(lesson.patterns, lesson.levels)
        if unexplained and len(lesson.belief.h) <= FEW_GROUPS:
            return min(lesson, lesson._restarted(rng), key=Lesson._misfit)
        return lesson

    def _restarted(self, rng: np.random.Generator) -> "Lesson":
        """Fitted again from a random channel."""
        belief = _first_belief(self.belief.table, self.patterns, self.levels)
        h = np.sqrt(belief.leeway) * rng.standard_normal(2 * len(belief.h)).view(np.complex128)
        belief = replace(belief, h=h, centre=complex(self.levels.mean()))
        lesson = replace(self, belief=belief, log_gain=np.zeros(len(self)))
        return lesson._refitted(rng)._refitted(rng)

    def _misfit(self) -> float:
        fitted = np.abs(self.belief.sums(self.patterns)) * np.exp(self.log_gain)
        return float(np.mean((self.levels - fitted) ** 2))

    def _refitted(self, rng: np.random.Generator) -> "Lesson":
        noise = max(self.belief.noise, _noise(self.patterns, self.levels))
        recent, log_gain = slice(-MOST_ENTRIES // len(self.belief.h), None), self.log_gain.copy()
        belief, log_gain[recent] = refit(
            replace(self.belief, noise=noise),
            self.patterns[recent],
            self.levels[recent],
            log_gain[recent],
            rng,
        )
        return replace(self, belief=belief, log_gain=log_gain)

    def has_effect(self) -> bool:
        """Whether new patterns move the level more than repeats do, or forecasts come true."""
        repeats = _repeats(self.patterns)
        jumps, noise = np.diff(self.levels)[~repeats], _noise(self.patterns, self.levels)
        # Neighbouring jumps share a reading, which leaves them 2/3 of their degrees of freedom.
        scattered = len(jumps) > 0 and exceeds_noise(
            np.mean(jumps**2) / 2, len(jumps) * 2 / 3, noise, max(repeats.sum(), 1)
        )
        return scattered or bool(self.agreement.sum() > 4 * np.linalg.norm(self.agreement))

    def doubt_share(self) -> float:
        """The share of the groups' power that is still unknown."""
        doubt = self.belief.doubt.sum()
        return float(doubt / (doubt + np.vdot(self.belief.h, self.belief.h).real))

    def model(self, epochs: Indices) -> Model:
        belief, effect = self.belief, self.has_effect()
        far = (self.patterns != belief.best).mean(axis=1) > _FAR
        everywhere = effect and self._holds_for(far)
        change = (belief.table - belief.table[0]).astype(np.complex128)
        base = self.unit * complex(belief.centre + belief.table[0] * belief.h.sum())
        steps = self.unit * np.outer(belief.h, change)
        if everywhere:
            errors = self.unit * np.outer(np.sqrt(belief.doubt), np.abs(change))
        else:
            base, steps = complex(base.real), steps.real + 0j
            errors = self.unit * np.sqrt(belief.variance(change))
        judged = np.flatnonzero(~far & ~np.isnan(self.forecasts))[-_CHECKS:]
        # The fit's own drift also soaks up some of its errors. Repeated patterns have none.
        repeated = track(self.levels, DistinctRows(self.patterns).labels, epochs)
        quality = Quality(
            effect=effect,
            noise=None
            if np.isnan(repeated.noise)
            else self.unit * float(np.sqrt(2) * repeated.noise),
            gain_drift_db=repeated.peak_to_peak()[0],
            prediction_error_db=level_error_db(self.forecasts[judged], self.levels[judged] ** 2),
            # In phase alone, a live group in quadrature looks dead.
            dead=dead_groups(steps, errors) if everywhere else (),
        )
        base_error = float(np.linalg.norm(errors[np.arange(len(errors)), belief.best]))
        kind: ModelKind = "relative" if everywhere else "in-phase"
        return Model(kind, base, steps, errors, base_error, quality, belief.best)

    def _holds_for(self, far: NDArray[np.bool_]) -> bool:
        """Whether both parts of each h are known, and the latest far patterns read as forecast."""
        misses = (self.forecasts - self.levels)[far][-_CHECKS:]
        if len(misses) < _CHECKS or self.doubt_share() > 0.05:
            return False
        allowed = 0.015 * np.vdot(self.belief.h, self.belief.h).real
        return bool(np.mean(misses**2) < allowed + 2 * _noise(self.patterns, self.levels))


def _first_belief(table: Matrix, patterns: States, levels: Real) -> Belief:
    """No group is known yet. The scatter of random patterns tells how strong they are."""
    groups, best, noise = patterns.shape[1], patterns[levels.argmax()], _noise(patterns, levels)
    scatter = max(float(levels.var(ddof=1)) - noise, noise / 4)
    # Amplitudes vary by half the groups' power beside a strong centre, and by a quarter without.
    weakness = float(np.clip(2 * scatter / (levels.mean() ** 2 / 2 + scatter), 0, 1))
    leeway = np.full(groups, scatter * (1 + weakness) / groups)
    belief = Belief.before_readings(table, best, 1.0, np.zeros(groups, dtype=np.complex128), leeway)
    # Without a strong centre, the strongest pattern owes its level to the groups.
    h = weakness * (1 - levels.mean() / 2) * table[best].conj().astype(np.complex128) / groups
    return replace(belief, h=h, centre=complex(1 - table[best] @ h))


def _repeats(patterns: States) -> NDArray[np.bool_]:
    return np.asarray((patterns[1:] == patterns[:-1]).all(axis=1))


def _noise(patterns: States, levels: Real) -> float:
    """The variance of an amplitude, from the patterns that were read twice in a row."""
    jumps = np.diff(levels)[_repeats(patterns)]
    floor = STEADINESS**2 * max(float(np.mean(levels**2)), 1e-6)
    return max(float(jumps @ jumps) / 2 / max(len(jumps), 1), floor)


def _agreement(patterns: States, forecasts: Real, levels: Real) -> Real:
    """Products that average zero if the surface does nothing. Repeats count once."""
    fresh = np.append(True, ~_repeats(patterns))
    foreseen = (forecasts - forecasts[fresh].mean()) * fresh
    return np.asarray(foreseen / (foreseen.std() or 1) * (levels - levels[fresh].mean()))
