"""Phase retrieval that knows how sure it is: amplitude = gain(time) · |sum| + noise.

Near one pattern, amplitudes reveal only the part of each h along that pattern's sum. The part
across it is mostly unknown, and bends the amplitude. So each reading is weighted by how much that
doubt can move it, and the fit passes smoothly from a linear regression to full phase retrieval.
Doubt is kept group by group, as in approximate message passing, so no N×N matrix is formed.
"""

from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Complex, Real, States, times
from irshw.estimation.belief import Belief
from irshw.estimation.ridge import Matrix

_PASSES = 2
_ITERATIONS = 10
_NUDGE = 0.15
"""With two states, Im h = 0 is a saddle. A push of this many deviations gets the fit off it."""
_WARINESS = 0.04
"""Doubt kept group by group is too small for sums that point aside, so these count for less."""
_CAUTION = 16
"""How many groups' worth of weight the old leeway has against what the fit suggests."""
_DRIFT = 0.04
"""How far the gain is expected to ramp over the readings until more is seen, rms in nepers."""
_MOST_DRIFT = 4
"""The most of each shape of drift that is believed, over its expected size."""
_BENDS = 5


def refit(
    belief: Belief, patterns: States, amplitudes: Real, log_gain: Real, rng: np.random.Generator
) -> tuple[Belief, Real]:
    """Improve a belief and the (M,) drift in nepers, which ends at 0, from those given."""
    design = _Design.of(belief.table, patterns, np.hypot(_DRIFT, min(np.ptp(log_gain), 0.15)))
    nudge = _NUDGE * np.sqrt(belief.doubt - belief.along) * rng.standard_normal(len(belief.h))
    belief = replace(belief, h=belief.h + 1j * nudge)
    drift = np.asarray(np.linalg.lstsq(design.curves, log_gain)[0], dtype=np.float64)
    for _ in range(_PASSES):
        steady = amplitudes * np.exp(-design.curves @ drift)
        trust = _Trust.of(belief, design, steady)
        belief = _with_doubt(belief, design, trust)
        fitted, moved, residuals = _descend(belief, design, trust, steady, drift)
        if np.abs(moved).max() > _MOST_DRIFT:
            # Real drift builds up over rounds. This is a fit that has not converged, and blames
            # the gain: let it, and the level that it believes in runs away.
            still = replace(design, curves=0 * design.curves)
            belief, _, residuals = _descend(belief, still, trust, steady, drift)
        else:
            belief, drift = fitted, moved
    # Noise and leeway move towards what the fit itself suggests (MacKay 1992).
    misfit = trust.weights @ residuals**2 / np.sum(1 / (1 + trust.weights * trust.radial))
    used = np.sum((belief.h - belief.prior).real ** 2 / belief.leeway)
    known = np.sum(1 - belief.along / belief.leeway)
    leeway = belief.leeway * (used + _CAUTION) / (known + _CAUTION)
    # A belief in groups too weak to see would draw patterns at random, and never be corrected.
    leeway = np.maximum(leeway, belief.noise / len(leeway))
    belief = replace(belief, noise=belief.noise * min(float(misfit), 4), leeway=leeway)
    return belief.aimed(), design.curves @ drift


@dataclass(frozen=True, eq=False)
class _Design:
    """The patterns as offsets from the latest ones, whose sum is known far better than any h."""

    anchor: Matrix
    offsets: Matrix
    squares: Matrix
    curves: Real
    """The shapes of drift: a ramp and ever smaller bends, each as large as is expected."""

    @classmethod
    def of(cls, table: Matrix, patterns: States, ramp: float) -> "_Design":
        offsets = table[patterns]
        anchor = offsets[-max(16, len(patterns) // 16) :].mean(axis=0)
        offsets -= anchor
        squares = np.abs(offsets)
        squares *= squares
        time, harmonic = np.linspace(-1, 0, len(patterns))[:, None], np.arange(1, _BENDS + 1)
        curves = ramp * np.hstack([time, np.sin(np.pi * harmonic * time) / (2 * harmonic**2)])
        return cls(anchor, offsets, squares, curves)


@dataclass(frozen=True, eq=False)
class _Trust:
    """What the doubt means for each reading."""

    sums: Complex
    views: Complex
    """exp(2j·phase) of the sum, or 0 for complex states, which show each h from all sides."""
    radial: Real
    """The variance of the sum along itself."""
    blur: Real
    """Its variance across itself, with the noise: the amplitude is about √(|sum|² + blur)."""
    weights: Real

    @classmethod
    def of(cls, belief: Belief, design: _Design, amplitudes: Real) -> "_Trust":
        sums = belief.centre + design.anchor @ belief.h + times(design.offsets, belief.h)
        views = np.exp(2j * np.angle(sums)) * np.isrealobj(design.offsets)
        total = times(design.squares, belief.doubt).real
        radial = np.maximum(total + (times(design.squares, belief.skew) * views.conj()).real, 0) / 2
        blur = np.maximum(total - radial, 0) + belief.noise
        bending = blur**2 / (2 * (amplitudes**2 + blur))
        wariness = _WARINESS * blur * np.sin(np.angle(sums)) ** 2
        return cls(sums, views, radial, blur, 1 / (belief.noise + bending + wariness))


def _with_doubt(belief: Belief, design: _Design, trust: _Trust) -> Belief:
    """What a reading tells of one group is diluted by the doubt about all the others."""
    power = np.abs(trust.sums) ** 2
    worth = power / (power + trust.blur) / (1 / trust.weights + trust.radial)
    # Each group's 2×2 information matrix, as its trace and its lopsided part, is inverted.
    lopsided = times(design.squares.T, worth * trust.views)
    trace = np.maximum(times(design.squares.T, worth).real, 1.000001 * np.abs(lopsided))
    trace += 2 / belief.leeway
    determinant = (trace**2 - np.abs(lopsided) ** 2) / 4
    return replace(belief, doubt=trace / determinant, skew=-lopsided / determinant)


def _descend(
    belief: Belief, design: _Design, trust: _Trust, amplitudes: Real, drift: Real
) -> tuple[Belief, Real, Real]:
    """Minimise Σ weights·residuals² + |h − prior|²/leeway + |drift|² by conjugate gradients.

    The unknowns are h and, last, the weighted mean sum. The drift is solved for at each point.
    """
    weights, sums, h, ridge = trust.weights, trust.sums, belief.h, 1 / belief.leeway
    total = weights.sum()
    mean = times(design.offsets.T, weights) / total
    spread = np.maximum(times(design.squares.T, weights).real - total * np.abs(mean) ** 2, 0)
    scaling = np.append(1 / (ridge + spread / 2), 2 / total)
    slopes = np.sqrt(np.abs(sums) ** 2 + trust.blur)[:, None] * design.curves
    explain = np.linalg.solve(weights * slopes.T @ slopes + np.eye(len(drift)), weights * slopes.T)
    target = amplitudes + slopes @ drift
    direction = previous = np.zeros(len(scaling), dtype=np.complex128)
    norm = np.inf
    # Large surfaces converge slowly during the climb, when readings are few and iterations cheap.
    for _ in range(_ITERATIONS + min(len(h) // 300, 10 * len(h) // len(sums))):
        levels = np.sqrt(np.abs(sums) ** 2 + trust.blur)
        drift = explain @ (target - levels)
        residuals = target - levels - slopes @ drift
        pull = weights * residuals * sums / levels
        on_h = times(design.offsets.T, pull.conj()).conj() - pull.sum() * mean.conj()
        gradient = np.append(on_h - ridge * (h - belief.prior), pull.sum())
        downhill = scaling * gradient
        momentum = max(0, np.vdot(gradient - previous, downhill).real / norm)
        direction = downhill + momentum * direction
        previous, norm = gradient, np.vdot(gradient, downhill).real
        if norm < 1e-6:
            break
        change = direction[-1] - mean @ direction[:-1] + times(design.offsets, direction[:-1])
        rise = (sums.conj() * change).real / levels
        curvature = (weights * rise) @ (rise - slopes @ (explain @ rise))
        curvature += ridge @ np.abs(direction[:-1]) ** 2
        step = np.vdot(gradient, direction).real / max(curvature, 1e-30)
        h, sums = h + step * direction[:-1], sums + step * change
    centre = complex(weights @ sums / total - (design.anchor + mean) @ h)
    return replace(belief, centre=centre, h=h), drift, residuals
