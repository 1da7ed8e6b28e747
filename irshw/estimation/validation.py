"""Tests the model against measurements, where it has to be right.

Whatever the model lacks, near the beam it acts as a further error of each h. Two things show the
size of that error: the misfit, which is what the fit leaves beyond the scatter of repeats, and
fresh patterns near the beam, which should read worse by as much as was forecast.
"""

import numpy as np

from irshw.arrays import States
from irshw.estimation.checks import Checks
from irshw.estimation.noise import trust
from irshw.estimation.posterior import Posterior

_NOTICEABLE_DB = 0.1
_SCATTERED = 32
"""How many of the latest checks show the scatter."""
_USUAL_JITTER = 0.04


def unmodelled(posterior: Posterior, checks: Checks) -> float:
    """The variance of that error, at a gain of 1."""
    seen = posterior.seen
    if seen.in_phase:  # such a fit is known to miss a part of each reading
        return 0.0
    energy = float(np.sum(np.var(seen.table[seen.patterns[-4096:]], axis=0))) or 1
    # A misfit has two parts, and a pair of elements shares it with each of the two.
    return max(4 * posterior.misfit / energy, _in_checks(posterior, checks))


def losses_db(
    posterior: Posterior, checks: Checks, choice: States | None = None
) -> tuple[float, float]:
    """The expected loss of the best pattern or of a `choice`, without that error and with it."""
    modelled = posterior.expected_loss_db if choice is None else posterior.loss_db(choice)
    variance = unmodelled(posterior, checks)
    return modelled, max(posterior.loss_db(choice, variance), modelled) if variance else modelled


def is_misfit_costly(posterior: Posterior, checks: Checks) -> bool:
    """Whether that error costs more than the noise does, and is worth further readings."""
    if not unmodelled(posterior, checks):
        return False
    modelled, loss = losses_db(posterior, checks)
    return loss - modelled > max(modelled, _NOTICEABLE_DB)


def _in_checks(posterior: Posterior, checks: Checks) -> float:
    checks = checks.only(slice(-_SCATTERED, None)).in_hindsight(posterior)
    if (count := len(checks.times)) < 4:
        return 0.0
    # An error that all checks share may be one of the gain. The verdict looks at that apart.
    errors = np.abs(checks.values) - np.abs(checks.predicted)
    # Repeats of weaker patterns bound the jitter of these strong ones, but cannot show it.
    change, power = posterior.seen.repeatability
    jitter = min(change / (4 * power + 1e-300), _USUAL_JITTER**2)
    weights = 1 / (checks.variance + jitter * np.abs(checks.predicted) ** 2 + 1e-300)
    weights *= trust((errors - np.median(errors)) ** 2 * weights, 1) > 0.5
    scatter = np.average((errors - np.average(errors, weights=weights)) ** 2, weights=weights)
    by_chance = (1 + 3 * np.sqrt(2 / count)) / weights[weights > 0].mean()
    changed = np.average(checks.changes, weights=weights) * abs(posterior.estimate.gain.latest) ** 2
    return float(2 * max(scatter - by_chance, 0) / max(changed, 1e-9))
