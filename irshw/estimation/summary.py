"""A posterior as the `Model` that a calibration stores."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.estimation.checks import Checks
from irshw.estimation.model import Model, ModelKind
from irshw.estimation.posterior import Posterior
from irshw.estimation.states import shown_table
from irshw.estimation.verdict import assess

_SILENT = 2.5
"""A step within this many standard errors of zero may be zero."""
_INFERRED = 0.3


def summarise(
    posterior: Posterior,
    checks: Checks,
    *,
    local: bool = False,
    choice: States | None = None,
    cause: str = "",
) -> Model:
    """A `local` fit of amplitudes holds only near its beam. For the rest, see `assess`."""
    seen, quality = posterior.seen, assess(posterior, checks, choice, cause)
    kind: ModelKind = "complex" if seen.parts == 2 else "relative"
    scale = posterior.estimate.gain.latest
    if seen.parts == 1 and (local or seen.in_phase):
        kind, choice = "in-phase", posterior.best if choice is None else choice
        scale *= 1 if seen.in_phase else np.exp(-1j * np.angle(posterior.beam))

    def kept(values: Complex) -> Complex:
        return np.asarray((scale * values).real + 0j if kind == "in-phase" else scale * values)

    centre, h, coupling = posterior.estimate.centre, posterior.h, seen.coupling
    if coupling and kind == "in-phase":
        h, coupling = posterior.tangent, None
        centre = posterior.beam - complex(seen.table[posterior.best] @ h)
    elif coupling and choice is None:
        choice = posterior.best
    first, change = seen.table[0], seen.table - seen.table[0]
    base = complex(kept(np.asarray(centre + first * h.sum())))
    steps, (centres, drawn) = kept(np.outer(h, change)), posterior.errors
    variance, pseudo = posterior.estimate.moments
    variances = np.outer(variance, np.abs(scale * change) ** 2)
    if kind == "in-phase":
        variances = np.maximum(variances + np.outer(pseudo, (scale * change) ** 2).real, 0) / 2
    # The draws also hold the error of the gain, and correct what a matrix-free fit approximates.
    total = np.sum(np.abs(kept(np.multiply.outer(drawn, change))) ** 2) / drawn.shape[1]
    variances *= total / (variances.sum() or 1)
    errors = np.sqrt(variances + np.outer(np.abs(scale * h) ** 2, posterior.table_variance))
    base_error, centre_error = (
        float(np.sqrt(np.mean(np.abs(kept(centres + reflection * drawn.sum(axis=0))) ** 2)))
        for reflection in (first, seen.table.mean())
    )
    if quality.effect:
        quality = replace(quality, inferred=_inferred(posterior))
    if quality.effect and kind != "in-phase":  # in phase alone, a group in quadrature looks dead
        quality = replace(
            quality,
            dead=_dead(posterior, np.sum(errors**2, axis=1) / np.sum(np.abs(scale * change) ** 2)),
        )
    is_measured = seen.board and len(change) > 2 and quality.effect
    gamma = shown_table(seen.table, seen.gamma) if is_measured and seen.gamma is not None else None
    return Model(
        kind, base, steps, errors, base_error, quality, choice, gamma, centre_error, coupling
    )


def _inferred(posterior: Posterior) -> tuple[int, ...]:
    """The groups that would still show a good part of the prior's h if they were dead."""
    estimate = posterior.estimate
    unknown = (estimate.moments.variance + np.abs(estimate.moments.pseudo)) / estimate.variance
    shown = unknown * np.abs(estimate.prior_mean + estimate.smooth)
    return tuple(np.flatnonzero(shown > _INFERRED * np.median(np.abs(posterior.h))).tolist())


def _dead(posterior: Posterior, variance: Real) -> tuple[int, ...]:
    """The groups whose h is zero within error, unless fading would explain them.

    Fading spreads h evenly over the complex plane near zero. So the groups in a ring around the
    silent ones tell how many live groups to expect among these.
    """
    estimate = posterior.estimate
    learned = 1 - variance / estimate.variance
    if np.median(learned) < 0.5:
        return ()
    # Without the prior, which would draw a dead group towards its neighbours.
    learned = np.maximum(learned, 1e-6)
    measured = posterior.h + estimate.remainder * (1 / learned - 1)
    clarity = np.abs(measured) / np.sqrt(variance / learned + 1e-300)
    silent = clarity < _SILENT
    rim = 0.0 if silent.all() else float(np.median(clarity[~silent])) / 2
    if rim < 2 * _SILENT:
        return ()
    faded = np.sum(clarity[~silent] < rim) * _SILENT**2 / (rim**2 - _SILENT**2)
    return tuple(np.flatnonzero(silent).tolist()) if faded < 0.02 * silent.sum() else ()
