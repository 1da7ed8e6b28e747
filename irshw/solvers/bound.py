"""A level that no pattern can exceed. It is the lesser of two bounds, each of them proven.

1. No channel can be stronger than the exact solver makes it alone.
2. The objective lies under any of its tangents, offset + Σ w[c]·|y[c]|². Enclose each element's
   terms in an ellipsoid, so that √w·y = Σ A[n]·x[n] with |x[n]| ≤ 1. Then for any d[n] > 0,

       Σ w[c]·|y[c]|² ≤ λmax(Σ A[n]·A[n]ᵀ / d[n]) · Σ d[n].

   The best w and d are the dual solution of the semidefinite relaxation. They are only sought
   roughly, because the inequality holds whatever they are.
"""

import numpy as np

from irshw.arrays import Complex, Real
from irshw.solvers.channels import Channels
from irshw.solvers.exact import sweep_any
from irshw.solvers.link import Link
from irshw.solvers.objectives import Objective

RANK = 12
"""Of the relaxed solution. A lower rank is quicker, and can only loosen the bound."""
ITERATIONS = 120
_ROUNDING = 1e-6
"""Relative room for rounding errors, and for axes that are left out as too short."""


def upper_bound(channels: Channels, rng: np.random.Generator) -> float:
    """For the served channels, whatever the pattern does at the silenced ones."""
    base, terms = channels.base[: channels.served], channels.terms[..., : channels.served]
    links = [Link(h0, np.ones(len(terms), complex), terms[..., c]) for c, h0 in enumerate(base)]
    alone = np.array([abs(link.channel(sweep_any(link))) ** 2 for link in links])
    bound = float(channels.objective.level(alone))
    if bound and len(links) > 1:
        bound = min(bound, _relaxed(_axes(base, terms), channels.objective, rng))
    return bound * (1 + _ROUNDING)


def _axes(base: Complex, terms: Complex) -> Real:
    """(N + 1, J, 2C) the axes of each element's ellipsoid. The last holds their centres' sum."""
    centres = terms.mean(axis=1)
    spokes = np.ascontiguousarray(terms - centres[:, None]).view(float)
    points, lengths, directions = np.linalg.svd(spokes, full_matrices=False)
    used = max(1, int((lengths > 1e-14 * lengths.max()).sum(axis=1).max()))
    # Any split of a length between point and axis is valid. An even one keeps a short axis, such
    # as noise makes, from inflating the long ones.
    roots = np.sqrt(lengths[:, :used])
    radii = np.linalg.norm(points[..., :used] * roots[:, None], axis=2).max(axis=1)
    axes = np.zeros((len(terms) + 1, used, spokes.shape[2]))
    axes[:-1] = (radii[:, None] * roots)[..., None] * directions[:, :used]
    axes[-1, 0] = (base + centres.sum(axis=0)).view(float)
    return axes


def _relaxed(axes: Real, objective: Objective, rng: np.random.Generator) -> float:
    """Each x[n] becomes a matrix of norm 1, and they climb together while the tangent settles."""
    flat = axes.reshape(-1, axes.shape[2])
    offset, weights = 0.0, np.zeros(flat.shape[1] // 2)
    x = rng.standard_normal((len(axes), axes.shape[1] * RANK))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    for turn in range(ITERATIONS):
        y = flat.T @ x.reshape(-1, RANK)
        touch, slopes = objective.tangent((y**2).reshape(len(weights), -1).sum(axis=1))
        share = 2 / (turn + 2)  # a mean of tangents lies over the objective too
        offset += share * (float(touch) - offset)
        weights += share * (slopes - weights)
        x = (flat @ (weights.repeat(2)[:, None] * y)).reshape(x.shape)
        d = np.linalg.norm(x, axis=1)
        d += 1e-9 * d.mean() + 1e-100
        x /= d[:, None]
    scaled = (axes * np.sqrt(weights.repeat(2) / d[:, None, None])).reshape(flat.shape)
    gram = scaled @ scaled.T if len(scaled) < scaled.shape[1] else scaled.T @ scaled
    return offset + float(np.linalg.eigvalsh(gram)[-1] * d.sum())
