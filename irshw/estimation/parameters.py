"""The few parameters that the regression fits beside the elements, as columns of its Jacobian.

They are the two parts of the anchor's sum, then each wave's amplitude and shape, then those of the
board and of the overload, then the gain's coefficients. Each is in units of its prior deviation,
and counted from its prior mean.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real
from irshw.estimation.estimate import Estimate
from irshw.estimation.likelihood import Expectation
from irshw.estimation.observations import Observations

_LONGEST_STEP = 0.6
"""Rms change of a wave's phase in one iteration, in radians. Beyond it the linearisation fails."""


class Parameters:
    values: Real

    def __init__(self, seen: Observations, estimate: Estimate, expected: Expectation) -> None:
        self._seen, self._estimate = seen, estimate
        self._centre_columns = 10 * seen.level * np.array([1, 1j])
        self._lay_out_waves()
        self.sum_columns = np.tile(self._centre_columns, (seen.distinct.count, 1))
        """(P, B) the derivatives of each pattern's sum."""
        if estimate.waves:
            waves = seen.sums(-seen.anchor @ self.wave_columns, self.wave_columns)
            self.sum_columns = np.hstack([self.sum_columns, waves])
        self.first_shared = len(self.values)
        if board := estimate.board:
            shared = board.columns(seen.patterns[seen.distinct.firsts], estimate.h, seen.incident)
            self.sum_columns = np.hstack([self.sum_columns, shared])
            self.values = np.append(self.values, board.values)
        if overload := estimate.overload:
            bends = (
                overload.columns(np.abs(expected.sums)) / (expected.turns * expected.slope)[:, None]
            )
            self.sum_columns = np.hstack([self.sum_columns, bends])
            self.values = np.append(self.values, overload.values)
        is_free = seen.parts == 1 and not np.any(estimate.prior_mean)
        turning = (expected.sums.conj() @ self.sum_columns).imag * is_free
        self.gauge = 1e5 * turning / (np.linalg.norm(turning) or 1)
        """A side row that holds the common phase, which amplitudes without a prior leave free."""
        self._lay_out_gain(expected)

    def _lay_out_waves(self) -> None:
        estimate, values = self._estimate, [np.zeros(2)]
        columns, sizes = [np.zeros((0, len(estimate.remainder)), dtype=np.complex128)], [np.ones(0)]
        for wave in estimate.waves:
            field, amplitude = wave.field, wave.amplitude
            columns += [np.array([field, 1j * field]), amplitude * field * wave.aperture.basis]
            size = np.sqrt(abs(amplitude) ** 2 + estimate.variance)
            sizes.append(np.concatenate([[size, size], wave.deviations]))
            # No tilt is preferred to another.
            values.append(
                np.concatenate([[amplitude.real, amplitude.imag, 0, 0], wave.shape[2:]]) / sizes[-1]
            )
        self._wave_sizes, self.values = np.concatenate(sizes), np.concatenate(values)
        self.wave_columns: Complex = np.vstack(columns).T * self._wave_sizes
        """(G, B − 2) the derivatives of h."""

    def _lay_out_gain(self, expected: Expectation) -> None:
        seen, estimate = self._seen, self._estimate
        labels = seen.distinct.labels
        # A sum that was fitted to its only reading would make any gain look too low.
        signal = (seen.distinct.total(estimate.predicted[None] + 0j)[0] / np.bincount(labels))[
            labels
        ]
        if seen.parts == 2:
            signal = signal * expected.turns[labels]
        self._signal = signal
        self._curves, self._gain_sizes = estimate.gain.columns(*seen.curves, seen.parts)
        turned = self._parts(np.array([[1], [1j]])[: seen.parts])
        columns = turned.transpose(0, 2, 1)[..., None] * (self._curves[:, None] * self._gain_sizes)
        self.gain_columns: Real = columns.reshape(seen.parts, len(seen), -1)
        """(parts, M, J)"""
        self.offsets = self._parts(estimate.gain.drift * (seen.epochs is not None))
        """(parts, M) what the present drift adds to the rows, since the fit gives it anew."""

    def _parts(self, log_gain: Complex) -> Real:
        change = self._signal * log_gain
        return np.array([change.real, change.imag])[: self._seen.parts]

    def _gain_coefficients(self, beta: Real) -> Real:
        return beta[len(self.values) :].reshape(self._gain_sizes.shape) * self._gain_sizes

    def gain_change(self, beta: Real) -> Real:
        """(parts, M) what the new gain adds to the rows."""
        return np.asarray(self.gain_columns @ beta[len(self.values) :] - self.offsets)

    def errors(self, remainder: Complex, beta: Real) -> tuple[Complex, Complex, Complex]:
        """Those of the centre, of h and of the latest log gain, from C columns of each."""
        seen, count = self._seen, len(self.values)
        h = remainder + self.wave_columns @ beta[2 : self.first_shared]
        latest = self._curves[self._estimate.gain.lasting].copy()
        latest[: len(seen.curves[1])] = seen.curves[0][-1]
        ending = np.array([[1], [1j]])[: seen.parts] * latest * self._gain_sizes
        centre = self._centre_columns @ beta[:2] - seen.anchor @ h
        return centre, h, ending.ravel() @ beta[count:]

    def applied(self, remainder: Complex, beta: Real, variances: Real) -> Estimate:
        """The estimate after a regression."""
        seen, old, count = self._seen, self._estimate, len(self.values)
        change, waves = beta[:count] - self.values, []
        if old.waves:
            steps = (change[2 : self.first_shared] * self._wave_sizes).reshape(len(old.waves), -1)
            turns = np.sqrt(
                np.mean(np.abs(steps[:, 2:] @ old.waves[0].aperture.basis) ** 2, axis=1)
            )
            steps *= _LONGEST_STEP / max(turns.max(), _LONGEST_STEP)
            for wave, step in zip(old.waves, steps, strict=True):
                amplitude = wave.amplitude + complex(*step[:2])
                waves.append(replace(wave, amplitude=amplitude, shape=wave.shape + step[2:]))
        shape = self._gain_sizes.shape
        gain = old.gain.updated(
            self._curves,
            seen.curves[1],
            self._gain_coefficients(beta),
            variances[count:].reshape(shape),
        )
        board, overload = None, old.overload and old.overload.moved(change[-2:])
        if old.board:
            board, share = old.board.moved(change[self.first_shared :][: len(old.board.values)])
            remainder = old.remainder + share * (remainder - old.remainder)
            change *= share
        new = replace(old, remainder=remainder, waves=tuple(waves), gain=gain)
        new = replace(new, board=board, overload=overload)
        moved = self._centre_columns @ change[:2] - seen.anchor @ (new.h - old.h)
        return replace(new, centre=complex(old.centre + moved))
