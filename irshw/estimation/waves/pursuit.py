"""Decides how many waves there are, and which, by adding and dropping one at a time."""

from dataclasses import dataclass, replace

import numpy as np

from irshw.estimation.waves.dictionary import MOST_WAVES, Wave
from irshw.estimation.waves.jumps import find_gains
from irshw.estimation.waves.observations import Estimate, Observations
from irshw.estimation.waves.posterior import Posterior
from irshw.estimation.waves.search import first_waves, further_waves, rescaled

_CREDIBLE = 3.0
"""The log evidence that waves need over none. The evidence has already paid for the search."""
_WORTH_A_WAVE = 1.0
"""The same for a further wave. A false one is weak, so it does little harm."""
_DECISIVE, _DOMINANT = 15.0, 0.7
"""With this much log evidence and this share of the power, no other first wave is sought."""
_RIVALS = 2
_JITTER = 0.01
"""Changes of the gain whose square is below this are left to jitter and drift."""


@dataclass(frozen=True, eq=False)
class Hypotheses:
    plain: Posterior
    """With no waves."""
    rivals: tuple[Posterior, ...]
    """With waves, the most credible first."""

    def __len__(self) -> int:
        """The number of readings behind them."""
        return len(self.plain.seen)

    @property
    def margin(self) -> float:
        """The log evidence for the best waves over none."""
        return self.rivals[0].evidence - self.plain.evidence if self.rivals else -np.inf

    @property
    def best(self) -> Posterior:
        return self.rivals[0] if self.margin > _CREDIBLE else self.plain

    @property
    def settled(self) -> bool:
        return self.margin > _DECISIVE and self.best.share > _DOMINANT


def pursue(
    seen: Observations, before: Hypotheses | None = None, hint: tuple[Wave, ...] = ()
) -> Hypotheses:
    """`before` is the result for fewer of the same readings, and saves most of the work.

    `hint` holds waves that fitted similar readings: those of another frequency, or an earlier day.
    """
    if before and before.settled:
        # The fit without waves only has to show that it is still far behind.
        plain = Posterior(seen, before.plain.estimate).converged(2)
        found = _ranked(plain, [_fit(seen, before.best.estimate)])
        if found.settled:
            return _ranked(plain, [_grown(_pruned(found.best))])
    starts = [before.plain.estimate] if before else []
    if not starts or not seen.has_phase:  # powers can leave the fit in a false optimum
        starts.append(Estimate.without_waves(seen))
    plain = max((_fit(seen, start) for start in starts), key=lambda fit: fit.evidence)
    starts = [rival.estimate for rival in before.rivals] if before else []
    if hint:
        starts.append(rescaled(plain, hint))
    found = _ranked(plain, [_fit(seen, start) for start in starts])
    for envelope in [*(wave.envelope for wave in hint if wave.envelope is not None), None]:
        if not found.settled:
            fresh = [_fit(seen, start) for start in first_waves(plain, envelope)[:_RIVALS]]
            found = _ranked(plain, [*found.rivals, *fresh])
    if found.margin < 0:
        return found
    return _ranked(plain, [_grown(_pruned(found.rivals[0])), *found.rivals[1:]])


def _fit(seen: Observations, start: Estimate) -> Posterior:
    """From this start, with jumps of the gain wherever they raise the evidence."""
    fit = Posterior(seen, start).converged()
    estimate, rows = fit.estimate, fit.rows
    predicted = rows.sums if seen.has_phase else rows.levels
    variances = estimate.variances
    usual = variances.remainder * seen.aperture.size + variances.noise
    gains = find_gains(seen.values, predicted, usual + _JITTER * np.abs(predicted) ** 2)
    if np.allclose(gains, estimate.gains_of(len(seen)), rtol=0.03):
        return fit
    other = Posterior(seen, replace(estimate, gains=tuple(gains.tolist()))).converged()
    return max(fit, other, key=lambda posterior: posterior.evidence)


def _ranked(plain: Posterior, rivals: list[Posterior]) -> Hypotheses:
    """Keeps the best few that differ."""
    kept: list[Posterior] = []
    for one in sorted(rivals, key=lambda posterior: -posterior.evidence):
        if not any(_alike(one, other) for other in kept):
            kept.append(one)
    return Hypotheses(plain, tuple(kept[:_RIVALS]))


def _alike(one: Posterior, other: Posterior) -> bool:
    a, b = one.smooth, other.smooth
    mirrored = 0 if one.seen.has_phase else abs(a @ b)
    return bool(max(abs(np.vdot(a, b)), mirrored) > 0.8 * np.linalg.norm(a) * np.linalg.norm(b))


def _grown(posterior: Posterior) -> Posterior:
    while len(posterior.estimate.waves) < MOST_WAVES and (starts := further_waves(posterior)):
        larger = _fit(posterior.seen, starts[0])
        if larger.evidence < posterior.evidence + _WORTH_A_WAVE:
            break
        posterior = larger
    return posterior


def _pruned(posterior: Posterior) -> Posterior:
    """Without its weakest wave, if later readings have not borne that one out."""
    *strong, weakest = sorted(posterior.estimate.waves, key=lambda wave: -abs(wave.amplitude))
    if not strong:
        return posterior
    variances = posterior.estimate.variances
    variances = variances._replace(remainder=variances.remainder + abs(weakest.amplitude) ** 2)
    start = replace(posterior.estimate, waves=tuple(strong), variances=variances)
    return max(posterior, _fit(posterior.seen, start), key=lambda fit: fit.evidence)
