"""What the methods share that fit once: their last readings check the result, near its beam."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irshw.arrays import Flags, States
from irshw.estimation.channels import fit_channels
from irshw.estimation.checks import Checks
from irshw.estimation.draws import redrawn
from irshw.estimation.method import Method, Problem, Readings
from irshw.estimation.model import Model
from irshw.estimation.posterior import Posterior
from irshw.estimation.summary import summarise
from irshw.estimation.validation import is_misfit_costly

_REDRAWN = (0.2, 0.06, 0.4, 0.12)
"""The shares of a check's groups that take a random state, in turn."""
_SAMPLED = 3
"""The frequencies of a band that choose the patterns. Fitting them all would hold up the bench."""


class Checked(Method):
    measures_states = True
    _in_phase = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._guides = [channel for band in problem.bands() for channel in _spread(band)]
        self._check_count = int(np.clip(problem.groups // 16, 4, 12))
        self._fitted: tuple[int, list[Posterior]] = 0, []

    def _used(self, readings: Readings) -> Flags | None:
        """The readings to fit, if not all."""
        return None

    def _fit(self, problem: Problem, readings: Readings) -> Iterator[Posterior]:
        return fit_channels(problem, readings, self._used(readings), in_phase=self._in_phase)

    def _posteriors(self, readings: Readings) -> list[Posterior]:
        """Of the guides."""
        if self._fitted[0] != len(readings):
            values = readings.values.reshape(len(readings), -1)[:, self._guides]
            found = self._fit(self.problem.only(self._guides), replace(readings, values=values))
            self._fitted = len(readings), list(found)
        return self._fitted[1]

    def _checks(self, readings: Readings, count: int) -> States:
        """Patterns near the beams of channels that are spread over all there are."""
        if count <= 0:
            return readings.patterns[:0]
        posteriors, rng = self._posteriors(readings), self._rng(len(readings))
        chosen = (2 * np.arange(count) + 1) * len(posteriors) // (2 * count)
        best = np.array([posteriors[channel].best for channel in chosen])
        return redrawn(best, len(self.problem.gamma), np.resize(_REDRAWN, count), rng)

    def _models(self, readings: Readings) -> list[Model]:
        return [summarise(*each) for each in self._checked(readings)]

    def _checked(
        self, readings: Readings, *, guides_only: bool = False
    ) -> Iterator[tuple[Posterior, Checks]]:
        """Each channel's fit without the last readings, and its forecasts of those."""
        count = max(len(readings) - self._check_count, 0)
        kept = readings[: min(count + self.indispensable(readings[:count]), len(readings))]
        kept = readings if self.indispensable(kept) else kept
        is_fitted = guides_only or len(self._guides) == self.problem.channels
        channels = self._guides if is_fitted else range(self.problem.channels)
        found = self._posteriors(kept) if is_fitted else self._fit(self.problem, kept)
        for channel, posterior in zip(channels, found, strict=True):
            checks = Checks().extended(posterior, readings, len(kept), channel)
            if len(kept) < len(readings) and is_misfit_costly(posterior, checks):
                # Only the checks may have been strong enough, or have had the states, to show why.
                values = readings.values.reshape(len(readings), -1)[:, channel]
                (whole,) = self._fit(self.problem.only([channel]), replace(readings, values=values))
                if _widenings(whole) > _widenings(posterior):
                    yield whole, checks.left_out(whole)
                    continue
            yield posterior, checks


def _widenings(posterior: Posterior) -> int:
    seen = posterior.seen
    return sum(map(bool, (seen.board, seen.coupling, posterior.estimate.overload)))


def _spread(band: list[int]) -> list[int]:
    count = min(len(band), _SAMPLED)
    return [band[(2 * turn + 1) * len(band) // (2 * count)] for turn in range(count)]
