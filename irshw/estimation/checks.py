"""Readings that were predicted before the fit saw them, which test it where it has to be right."""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Flags, Indices, Matrix, Real, signal_of
from irshw.estimation.method import Readings
from irshw.estimation.noise import trust
from irshw.estimation.posterior import Posterior


class Checks(NamedTuple):
    times: Indices = np.zeros(0, dtype=np.intp)
    values: Matrix = np.zeros(0)
    """Complex readings or amplitudes."""
    predicted: Complex = np.zeros(0, dtype=np.complex128)
    variance: Real = np.zeros(0)
    """That of each amplitude about its prediction."""
    origins: Indices = np.zeros(0, dtype=np.intp)
    """The last reading that each forecast knew, whose gain it took."""
    changes: Real = np.zeros(0)
    """The energy of each pattern's changes to the best one, on a table of rms 1."""

    def extended(
        self, posterior: Posterior, readings: Readings, first: int, channel: int = 0
    ) -> "Checks":
        """With the readings from `first` on, which the posterior has not seen."""
        values = signal_of(readings.values.reshape(len(readings), -1)[first:, channel])
        values = values if posterior.seen.parts == 2 else np.abs(values)
        predicted, variance = posterior.forecast(patterns := readings.patterns[first:])
        # A step among the last few readings may have passed, or may never have happened.
        gain, table = posterior.estimate.gain, posterior.seen.table
        if len(values):
            options = predicted, predicted * gain.latest / gain.factor[-1]
            predicted = min(options, key=lambda some: np.median(abs(abs(some) - abs(values))))
        changes = np.sum(np.abs(table[patterns] - table[posterior.best]) ** 2, axis=1)
        return Checks(
            np.append(self.times, np.arange(first, len(readings))),
            np.append(self.values, values),
            np.append(self.predicted, predicted),
            np.append(self.variance, variance),
            np.append(self.origins, np.full(len(values), first - 1)),
            np.append(self.changes, changes),
        )

    def in_hindsight(self, posterior: Posterior) -> "Checks":
        """With the changes of gain that a later fit has found, and that repeats bear out."""
        seen = posterior.seen
        factor, times = posterior.estimate.gain.witnessed(seen.distinct.pairs).factor, seen.times
        now, then = (
            factor[np.searchsorted(times, t, side="right") - 1] for t in (self.times, self.origins)
        )
        return self._replace(predicted=self.predicted * now / then)

    def left_out(self, posterior: Posterior) -> "Checks":
        """As a posterior that has seen them predicts each from all the other readings."""
        estimate, rows = posterior.estimate, np.searchsorted(posterior.seen.times, self.times)
        gain = estimate.gain.factor[rows]
        predicted = gain * estimate.predicted[rows]
        unsure = np.abs(gain) ** 2 * estimate.uncertainty[0, rows]
        variance = estimate.noise.variance(np.abs(predicted) ** 2)[0] + unsure
        return self._replace(predicted=predicted, variance=variance, origins=self.times)

    def only(self, rows: Flags | slice) -> "Checks":
        return Checks._make(column[rows] for column in self)

    def outliers(self, posterior: Posterior) -> Flags:
        """A minority that is far off, as the fit found them or as their forecasts show."""
        errors = np.abs(self.values) - np.abs(self.predicted)
        flags = np.isin(self.times, posterior.seen.times[posterior.outliers])
        if (unseen := self.times > posterior.seen.times[-1]).any():
            variance = self.variance + posterior.estimate.noise.misfit
            flags[unseen] = trust((errors**2 / variance)[unseen], 1) < 0.3
        return flags
