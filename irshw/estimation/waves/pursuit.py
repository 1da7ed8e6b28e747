"""Decides how many waves there are, and which, by the evidence for one more or one less."""

from dataclasses import dataclass, replace

import numpy as np

from irshw.estimation.estimate import Estimate, first_estimate
from irshw.estimation.infer import infer
from irshw.estimation.observations import Observations
from irshw.estimation.posterior import Posterior
from irshw.estimation.retrieval import near_strongest, nudged
from irshw.estimation.selection import DECISIVE
from irshw.estimation.waves.dictionary import MOST_WAVES, SMALL, Wave
from irshw.estimation.waves.search import first_waves, further_waves, plane_wave, rescaled

_CREDIBLE = 3.0
"""The log evidence that a wave needs. The evidence has already paid for the search."""
_DOMINANT = 0.7
"""With decisive evidence and this share of the power, no other first wave is sought."""
_RIVALS = 2
_NEARLY_PLANE = 1.5
"""A curvature in radians."""
_FEWEST_ELEMENTS = 24
"""For each wave."""


@dataclass(frozen=True, eq=False)
class Hypotheses:
    plain: Posterior
    """With no waves. Once they have settled, it is not fitted to further readings."""
    rivals: tuple[Posterior, ...]
    """With waves, the most credible first."""
    margin: float
    """The log evidence for the best waves over none."""

    def __len__(self) -> int:
        """The number of readings behind them."""
        return len(self.best.seen)

    @property
    def best(self) -> Posterior:
        return self.rivals[0] if self.margin > _CREDIBLE else self.plain

    @property
    def settled(self) -> bool:
        return self.margin > DECISIVE and self.best.wave_share > _DOMINANT


def with_waves(posterior: Posterior) -> Posterior:
    """With as many more waves as raise the evidence."""
    seen = posterior.seen
    while seen.aperture and len(posterior.estimate.waves) < _most(seen):
        if not (starts := further_waves(posterior, seen.aperture)):
            break
        larger = _fit(seen, starts[0], posterior)
        if larger.evidence < posterior.evidence + (0 if posterior.estimate.waves else DECISIVE):
            break
        posterior = larger
    return posterior


def pursue(
    seen: Observations, before: Hypotheses | None = None, hint: tuple[Wave, ...] = ()
) -> Hypotheses:
    """For readings that are too few to measure each element.

    `before` is the result for fewer of the same readings, and saves most of the work. `hint` holds
    waves that fitted similar readings: those of another frequency, or of an earlier day.
    """
    if before and before.settled:
        best = infer(seen, before.best.estimate, 2)
        if best.wave_share > _DOMINANT:
            is_news = len(seen) > 1.2 * len(before)
            return replace(before, rivals=(_revised(best) if is_news else best,))
    plain = _plain(seen, before)
    starts = [rival.estimate for rival in before.rivals] if before else []
    found = _ranked(plain, [])
    for start in [*starts, rescaled(plain, hint)] if hint else starts:
        found = _tried(found, start)
    if seen.aperture and seen.parts == 1 and seen.aperture.size <= SMALL and not found.settled:
        for start in plane_wave(plain, seen.aperture):
            found = _tried(found, start)
    search = further_waves if seen.parts == 2 else first_waves
    for envelope in [*(wave.envelope for wave in hint if wave.envelope is not None), None]:
        if seen.aperture and _most(seen) and not found.settled:
            for start in search(plain, seen.aperture, envelope)[:_RIVALS]:
                found = _tried(found, start)
    if found.margin < _CREDIBLE:
        return _ranked(plain, list(map(_reshaped, found.rivals)))
    return _ranked(plain, [_revised(found.best), *map(_reshaped, found.rivals[1:])])


def _most(seen: Observations) -> int:
    """How many waves the elements and the readings can tell apart. Each has 15 parameters."""
    by_readings = max(seen.parts * len(seen) // 20, 1)
    return min(MOST_WAVES, seen.patterns.shape[1] // _FEWEST_ELEMENTS, by_readings)


def _fit(seen: Observations, start: Estimate, rival: Posterior) -> Posterior:
    return infer(seen, start, 5, 10, rival.evidence)


def _tried(found: Hypotheses, start: Estimate) -> Hypotheses:
    if found.settled:
        return found
    return _ranked(found.plain, [*found.rivals, _fit(found.plain.seen, start, found.best)])


def _plain(seen: Observations, before: Hypotheses | None) -> Posterior:
    if before is None:
        return infer(seen, first_estimate(seen) if seen.parts == 2 else near_strongest(seen), 3)
    start = before.plain.estimate
    if seen.parts == 1:
        start = nudged(start, np.random.default_rng(len(seen)))
    return infer(seen, start, 2)


def _ranked(plain: Posterior, rivals: list[Posterior]) -> Hypotheses:
    """Keeps the best few that differ, unless they are far behind the fit with no waves."""
    kept: list[Posterior] = []
    for one in sorted(rivals, key=lambda posterior: -posterior.evidence):
        if one.evidence > plain.evidence - DECISIVE / 2 and not any(_alike(one, o) for o in kept):
            kept.append(one)
    margin = kept[0].evidence - plain.evidence if kept else -np.inf
    return Hypotheses(plain, tuple(kept[:_RIVALS]), margin)


def _alike(one: Posterior, other: Posterior) -> bool:
    a, b = (posterior.estimate.smooth for posterior in (one, other))
    mirrored = 0 if one.seen.parts == 2 else abs(a @ b)
    return bool(max(abs(np.vdot(a, b)), mirrored) > 0.8 * np.linalg.norm(a) * np.linalg.norm(b))


def _revised(posterior: Posterior) -> Posterior:
    return with_waves(_reshaped(_pruned(posterior)))


def _reshaped(posterior: Posterior) -> Posterior:
    """With a plane first wave in place of a nearly plane one or the reverse, if that pays."""
    first, *others = posterior.estimate.waves
    is_curved = np.abs(first.shape[2:4]).max() > _NEARLY_PLANE
    # A larger surface seldom lies in the far field of both antennas.
    is_large = first.aperture.size > SMALL
    if not first.is_plane and (first.envelope is not None or is_curved or is_large):
        return posterior
    shape = first.shape * (np.arange(len(first.shape)) < 2)
    waves = replace(first, shape=shape, is_plane=not first.is_plane), *others
    other = _fit(posterior.seen, replace(posterior.estimate, waves=waves), posterior)
    return max(posterior, other, key=lambda fit: fit.evidence)


def _pruned(posterior: Posterior) -> Posterior:
    """Without its weakest wave, if that is no stronger than the remainder and does not pay."""
    estimate = posterior.estimate
    *strong, weakest = sorted(estimate.waves, key=lambda wave: -abs(wave.amplitude))
    if not strong or abs(weakest.amplitude) ** 2 > 2 * estimate.variance:
        return posterior
    variance = estimate.variance + abs(weakest.amplitude) ** 2
    smaller = _fit(
        posterior.seen, replace(estimate, waves=tuple(strong), variance=variance), posterior
    )
    return max(posterior, smaller, key=lambda fit: fit.evidence)
