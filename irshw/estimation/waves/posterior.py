"""Fits given waves to readings, with what they leave over treated as random.

    y_m = centre + Σ_n design[m, n]·(Σ_k wave_k[n] + r_n) + noise,    r_n ~ CN(0, remainder)

The remainder r is integrated out, so it becomes a covariance between readings of similar patterns,
and the cost grows with the readings and hardly with the elements. Each iteration takes a
Gauss-Newton step on the waves, and learns the variances by restricted maximum likelihood. The
evidence, in Laplace's approximation, says which set of waves to believe.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from irshw.arrays import Complex, Real, times
from irshw.estimation.waves.jumps import jump_price
from irshw.estimation.waves.observations import LEAST_NOISE, Estimate, Observations, Variances
from irshw.estimation.waves.rows import OUTLIER, LeftOut, Rows

_LEAST_REMAINDER = 0.005
"""Of the waves' power. No real channel is smoother, and a few readings could not show it."""
_MOST = Variances(np.inf, np.inf, 0.03, 1e-4, 0.1, 1e-3)
"""Jitter of 1.5 dB or 18°, and drift of 0.09 dB or 2° a reading. More could explain anything."""
_LONGEST_STEP = 0.6
"""Rms change of a wave's phase in one iteration, in radians. Beyond it the linearisation fails."""
_CONVERGED = 0.25
"""A change of the log evidence that is too small to go on for."""


class Posterior:
    """The linear Gaussian model around one estimate.

    Its parameters are the centre's two parts and, for each wave, its amplitude's two and its shape.
    """

    def __init__(
        self, seen: Observations, estimate: Estimate, left_out: LeftOut | None = None
    ) -> None:
        from scipy.linalg.lapack import dpotrf, dpotri

        self.seen, self.estimate = seen, estimate
        self.smooth, self._slopes = self._waves_and_slopes()
        self.rows = rows = Rows(seen, estimate, self.smooth, left_out)
        covariance = rows.disturbance() + estimate.variances.remainder * rows.linear
        factor = dpotrf(covariance, lower=True)[0]
        lower = dpotri(factor, lower=True)[0]
        self._inverse: Real = lower + lower.T
        self._inverse.flat[:: len(lower) + 1] /= 2
        changes = times(seen.design, self._slopes)
        changes[:, :2] = self._centre_slopes
        self._jacobian = rows.of(changes)
        self._weighted = self._inverse @ self._jacobian
        deviations, to_prior = self._priors()
        scales = np.outer(deviations, deviations)
        information = scales * (self._jacobian.T @ self._weighted) + np.eye(len(scales))
        self._covariance = scales * np.linalg.inv(information)
        self._step = self._covariance @ (rows.residuals @ self._weighted + to_prior / deviations**2)
        self.weights: Real = self._inverse @ (rows.residuals - self._jacobian @ self._step)
        """What the fit leaves of the rows, over their covariance."""
        misfit = rows.residuals @ self._inverse @ rows.residuals
        misfit += np.sum((to_prior / deviations) ** 2) + np.linalg.slogdet(information)[1]
        misfit += 2 * jump_price(len(seen)) * np.count_nonzero(np.diff(estimate.gains))
        self.evidence = float(-misfit / 2 - np.log(np.diag(factor)).sum() - rows.log_gain)

    def converged(self, iterations: int = 10) -> "Posterior":
        posterior = self
        for _ in range(iterations):
            before, posterior = posterior, posterior._improved()
            if abs(posterior.evidence - before.evidence) < _CONVERGED:
                break
        return posterior

    @cached_property
    def h(self) -> Complex:
        """(N,) the posterior mean of the channel."""
        return self.smooth + self._remainder(self.weights)

    @cached_property
    def precision(self) -> Real:
        """The inverse covariance of the rows, with the parameters left free."""
        return np.asarray(self._inverse - self._weighted @ self._covariance @ self._weighted.T)

    @property
    def trust(self) -> Real:
        """(M,) from 1 for an ordinary reading down to 0 for a gross outlier."""
        usual = self._left_out_variances[: len(self.seen)]
        return np.asarray(usual / (usual + self.rows.left_out.excess))

    @property
    def share(self) -> float:
        """The part of the channel's power that is in the waves."""
        power = float(np.mean(np.abs(self.smooth) ** 2))
        return power / (power + self.estimate.variances.remainder)

    def draw_errors(self, count: int, rng: np.random.Generator) -> tuple[Complex, Complex]:
        """(count,) and (N, count): draws of how far the truth lies from the centre and from h."""
        white = rng.standard_normal((self.seen.aperture.size, 2 * count)).view(np.complex128)
        remainder = np.sqrt(self.estimate.variances.remainder / 2) * white
        rows = self.rows.of(times(self.seen.design, remainder))
        rows += np.linalg.cholesky(self.rows.disturbance()) @ rng.standard_normal(rows.shape)
        scales = np.sqrt(np.diag(self._covariance))[:, None]
        spectrum, axes = np.linalg.eigh(self._covariance / scales / scales.T)
        steps = scales * axes * np.sqrt(spectrum.clip(0)) @ rng.normal(size=(len(axes), count))
        remainder -= self._remainder(self._inverse @ rows + self._weighted @ steps)
        return self._centre_slopes @ steps[:2], self._slopes @ steps + remainder

    def _improved(self) -> "Posterior":
        estimate, basis = self.estimate, self.seen.aperture.basis
        parts = self._step[2:].reshape(-1, 2 + len(basis))
        turns = np.sqrt(np.mean(np.abs(parts[:, 2:] @ basis) ** 2, axis=1))
        length = _LONGEST_STEP / turns.max(initial=_LONGEST_STEP)
        weights = self._inverse @ (self.rows.residuals - length * self._jacobian @ self._step)
        waves = tuple(
            replace(
                wave,
                amplitude=wave.amplitude + _unit(wave.amplitude) * complex(*part[:2]),
                shape=wave.shape + part[2:],
            )
            for wave, part in zip(estimate.waves, length * parts, strict=True)
        )
        centre = estimate.centre + length * complex(self._centre_slopes @ self._step[:2])
        better = Estimate(centre, waves, self._remainder(weights), self._learned(), estimate.gains)
        return Posterior(self.seen, better, self._left_out(weights))

    @property
    def _centre_slopes(self) -> Complex:
        return np.asarray(_unit(self.estimate.centre) * np.array([1, 1j]))

    def _waves_and_slopes(self) -> tuple[Complex, Complex]:
        """(N,) the sum of the waves, and (N, parameters) its derivatives."""
        aperture = self.seen.aperture
        smooth = np.zeros(aperture.size, dtype=np.complex128)
        slopes = [np.zeros((2, aperture.size), dtype=np.complex128)]
        for wave in self.estimate.waves:
            field = aperture.field(wave)
            smooth += wave.amplitude * field
            slopes.append(np.outer([1, 1j], _unit(wave.amplitude) * field))
            slopes.append(wave.amplitude * field * aperture.basis)
        return smooth, np.concatenate(slopes).T

    def _priors(self) -> tuple[Real, Real]:
        """Each parameter's prior deviation, and the way from its value to its prior mean."""
        estimate, aperture = self.estimate, self.seen.aperture
        deviations = [np.full(2, 2 * max(self.seen.level, abs(estimate.centre)))]
        to_prior = [np.array([-abs(estimate.centre), 0])]
        for wave in estimate.waves:
            size = np.sqrt(abs(wave.amplitude) ** 2 + estimate.variances.remainder)
            shape = aperture.deviations if wave.envelope is None else aperture.small_deviations
            deviations += [np.full(2, size), shape]
            to_prior += [np.array([-abs(wave.amplitude), 0, 0, 0]), -wave.shape[2:]]
        if not self.seen.has_phase:  # powers leave a common phase free, so one is held still
            deviations[min(len(estimate.waves), 1)][1] *= 1e-6
        return np.concatenate(deviations), np.concatenate(to_prior)

    def _remainder(self, weights: Real) -> Complex:
        """The remainder that these weights of the rows stand for."""
        back = self.rows.per_reading((weights.T * self.rows.directions).T)
        size = np.abs(back).max() or 1  # single precision has a short range
        image = times(self.seen.design.T, back / size).conj()
        return np.asarray(self.estimate.variances.remainder / 2 * size * image)

    @cached_property
    def _left_out_variances(self) -> Real:
        """Of each row as the other rows predict it, were it no outlier."""
        rows, diagonal = self.rows, np.diag(self.precision).clip(1e-300)
        variances = 1 / diagonal - rows.left_out.excess[rows.readings]
        return np.asarray(np.maximum(variances, self.estimate.variances.noise * rows.noise))

    def _left_out(self, weights: Real) -> LeftOut:
        rows, own = self.rows, np.diag(self._inverse)
        errors = (self.weights / np.diag(self.precision).clip(1e-300)) ** 2
        excess = (errors / OUTLIER - self._left_out_variances).reshape(-1, len(self.seen))
        excess = excess.max(axis=0).clip(0)
        if self.seen.has_phase:
            misses = rows.per_reading(rows.directions.conj() * weights / own)
            return LeftOut(rows.values - misses - rows.sums, rows.left_out.spreads, excess)
        variance, overlaps = self.estimate.variances.remainder, self.seen.overlaps
        shared = variance / 2 * overlaps * rows.directions.conj()
        gains = shared.real @ self._inverse + 1j * (shared.imag @ self._inverse)
        learned = (gains * shared.conj()).real.sum(axis=1) - np.abs(np.diag(gains)) ** 2 / own
        spreads = 1 - learned / (variance * np.diag(overlaps).real.clip(1e-9))
        offsets = shared @ weights - np.diag(gains) / own * weights
        # Half steps, since each reading's phase depends on all the others'.
        return LeftOut((offsets + rows.left_out.offsets) / 2, spreads.clip(0, 1), excess)

    def _learned(self) -> Variances:
        """Each variance grows by how much of it the residuals show, over how much they should."""
        rows, weights, precision = self.rows, self.weights, self.precision
        diagonal, kernel, powers = np.diag(precision), rows.remainder, rows.levels**2
        shown = [weights @ kernel @ weights, weights**2 @ rows.noise]
        due = [np.vdot(precision, kernel), diagonal @ rows.noise]
        for block in rows.blocks:
            shown += [weights[block] ** 2 @ powers, weights[block] @ rows.walk @ weights[block]]
            due += [diagonal[block] @ powers, np.vdot(precision[block, block], rows.walk)]
        variances, size = np.array(self.estimate.variances), self.seen.aperture.size
        now = variances[: len(shown)]
        # Where readings cannot tell the causes apart, one imagined reading blames the surface.
        usual = np.array(Variances(np.inf, now[0] * size / 10))[: len(now)]
        pull = (now > usual) / now
        ratios = (shown + pull * np.minimum(usual / now, 1)) / np.maximum(due + pull, 1e-300)
        now *= ratios.clip(0.2, 5)
        noise = LEAST_NOISE * self.seen.level**2
        remainder = max(_LEAST_REMAINDER * np.mean(np.abs(self.smooth) ** 2), noise / size)
        least = [remainder, noise, self.seen.least_jitter, *[1e-10] * 3]
        return Variances(*variances.clip(least, _MOST).tolist())


def _unit(value: complex) -> complex:
    return value / abs(value) if value else 1
