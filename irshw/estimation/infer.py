"""The one inference. It repeats four steps until the evidence stops changing:

1. Find outliers and steps of the gain (screening.py).
2. Linearise the readings about the estimate (likelihood.py), and pool repeats (pooling.py).
3. Regress for the elements, the centre, the waves and the gain together (regression.py).
4. Update the variances of the noise and of the priors, so that the readings become most likely.
"""

from dataclasses import replace

import numpy as np

from irshw.arrays import Matrix, Real
from irshw.estimation.estimate import Estimate
from irshw.estimation.likelihood import expect, linearise
from irshw.estimation.noise import LEAST_NOISE, Noise
from irshw.estimation.observations import Observations
from irshw.estimation.parameters import Parameters
from irshw.estimation.pooling import Pool, Scatter
from irshw.estimation.posterior import Posterior
from irshw.estimation.regression import Regression
from irshw.estimation.ridge import Exact, Features, MatrixFree, Moments
from irshw.estimation.screening import screen, trust_in, with_forecasts

_LEAST_REMAINDER = 0.005
"""Of the waves' power. No real channel is smoother, and a few readings could not show it."""
_SURPRISE = 50


def infer(
    seen: Observations,
    start: Estimate,
    iterations: int = 24,
    descents: int = 40,
    rival: float = -np.inf,
) -> Posterior:
    """`start` may have been fitted to fewer of the same readings, or to none.

    `descents` bounds the conjugate gradients of each iteration, where the fit is matrix-free. It
    gives up early on a start that falls far short of the evidence of a `rival`.
    """
    posterior = _step(seen, start, descents)
    evidences = [posterior.evidence]
    while len(evidences) < iterations and evidences[-1] >= rival - 6 / len(evidences):
        posterior = _step(posterior.seen, posterior.estimate, descents)
        # A doubtful outlier or step may come and go for ever, so the last but one counts too.
        if np.abs(posterior.evidence - np.array(evidences[-2:])).min() < 0.8 + len(seen) / 400:
            return replace(posterior, converged=True)
        evidences.append(posterior.evidence)
    return posterior


def _step(seen: Observations, start: Estimate, descents: int) -> Posterior:
    posterior = _Iteration(seen, start, descents).posterior()
    misfit, noise = posterior.estimate.noise.misfit, start.noise
    if misfit < _SURPRISE * (noise.misfit + noise.floor + noise.along * seen.level**2):
        return posterior
    # It trusted the readings far too much, and may have bent the gain to follow them.
    start = replace(start, noise=noise._replace(misfit=misfit))
    return _Iteration(seen, start, descents).posterior()


class _Iteration:
    """The regression works in units of `seen.level`, since single precision has a short range."""

    def __init__(self, seen: Observations, start: Estimate, descents: int) -> None:
        seen = seen.on(start.board)
        if len(start.gain.drift) != len(seen):
            start = replace(start, gain=start.gain.extended(len(seen)))
        self.seen, self.expected = seen, expect(seen, start)
        self.start, excess = screen(seen, with_forecasts(seen, start, self.expected))
        self.rows = linearise(seen, self.start, self.expected)
        self.pool = Pool(seen.distinct, self.rows, self.start.noise, excess)
        self.parameters = Parameters(seen, self.start, self.expected)
        self._regress(descents)

    def _regress(self, descents: int) -> None:
        seen, start, parameters = self.seen, self.start, self.parameters
        directions = self.expected.directions / self.pool.deviations
        root = np.sqrt(start.prior_variances) / seen.level
        features = Features(seen.design, directions * seen.level, root)
        ridge: Exact | MatrixFree
        if seen.is_exact:
            ridge = Exact(features, circular=self.rows.circular)
        else:
            # Few descents are for a start that is near already, in its variances too.
            moments, steps = start.moments.scaled(seen.level**-2), 1 if descents < 20 else 16
            ridge = MatrixFree(features, seen.squares, moments, steps, is_real=seen.is_real)
        residuals = (self.rows.residuals + parameters.offsets)[..., None]
        rows, side = self.pool.split(np.dstack([residuals, parameters.gain_columns]))
        channel = (directions[..., None] * parameters.sum_columns).real.reshape(len(rows), -1)
        side_jacobian = np.zeros((len(side) + 1, channel.shape[1] + side.shape[1] - 1))
        side_jacobian[:-1, channel.shape[1] :] = side[:, 1:]
        side_jacobian[-1, : channel.shape[1]] = parameters.gauge
        self.regression = Regression(
            features, ridge, np.hstack([channel, rows[:, 1:]]), side_jacobian
        )
        targets = rows[:, :1] + (channel @ parameters.values)[:, None]
        side = np.append(side[:, 0], parameters.gauge @ parameters.values)[:, None]
        x = features.scaled(start.remainder[:, None] / seen.level, -1)
        found = self.regression.solve(targets, side, x, descents)
        self.x, self.beta = found.x[:, 0], found.beta[:, 0]
        side = (side[:, 0] - side_jacobian @ self.beta)[:-1]
        leverage = self.regression.side_leverage[:-1]
        self.residuals = self.pool.residuals(found.residuals, self.regression.kept, side, leverage)

    def posterior(self) -> Posterior:
        seen, regression, residuals = self.seen, self.regression, self.residuals
        remainder = seen.level * regression.features.scaled(self.x[:, None])[:, 0]
        estimate = self.parameters.applied(remainder, self.beta, np.sum(regression.root**2, axis=1))
        without_pattern, without_reading, uncertainty = self.pool.left_out(residuals)
        moments, used = self._errors()
        predicted = self._predicted(without_reading)
        estimate = replace(estimate, predicted=predicted, uncertainty=uncertainty, moments=moments)
        trust, shown = trust_in(seen, estimate), float(np.vdot(self.x, self.x).real)
        # Where the receiver overloads, it may have cut the noise off too.
        telling = trust * self.expected.slope[seen.distinct.labels]
        noise, scatter = self._noise(telling, (shown + 1) / (used + 1))
        estimate = replace(estimate, noise=noise)
        return Posterior(
            seen.on(estimate.board),
            replace(estimate, variance=_prior_variance(seen, estimate, shown, used)),
            self._evidence(),
            trust,
            scatter,
            self._predicted(without_pattern),
            regression,
            self.parameters,
            residuals.rows,
        )

    def _noise(self, trust: Real, ratio: float) -> tuple[Noise, Scatter]:
        """`ratio` is the remainder's variance as the fit shows it, over that of its prior."""
        seen, start, residuals = self.seen, self.start, self.residuals
        groups, kept = len(start.remainder), residuals.kept
        # A ratio above 1 explains large residuals, which are then no sign of noise. One below 1
        # means that the prior is at its bound, which should not pull the floor down.
        explained = np.maximum(ratio, 1 if start.noise.misfit else kept + (1 - kept) * ratio)
        residuals = residuals._replace(rows=residuals.rows / np.sqrt(explained))
        has_spare = seen.distinct.count > 1.05 * groups + 2
        noise, scatter = self.pool.learned_noise(residuals, trust, has_spare)
        # One or two repeats may agree by chance. Each further one allows ten times less noise.
        unproven = start.variance * groups * 10 ** (-2.5 - min(scatter.freedom, 12))
        least = max(start.noise.floor / 30, unproven, (LEAST_NOISE * seen.level) ** 2)
        # What far exceeds the change between repeats is no noise.
        (change, power), jitter = seen.repeatability, max(noise.along, noise.across)
        share = min(4 * change / (noise.floor + jitter * power + 1e-300), 1)
        misfit = noise.misfit + (1 - share) * (noise.floor + jitter * seen.level**2)
        floor, along = max(share * noise.floor, least), max(share * noise.along, seen.rounding)
        return Noise(floor, along, share * noise.across, misfit), scatter

    def _evidence(self) -> float:
        """In Laplace's approximation."""
        seen, gain = self.seen, self.start.gain
        whitened = self.x, self.beta, self.residuals.rows, self.residuals.side
        cost = sum(np.vdot(values, values).real for values in whitened)
        cost += self.regression.log_determinant + self.pool.log_determinant
        cost += 2 * seen.parts * (gain.drift + gain.steps).real.sum()  # the rows are at a gain of 1
        cost += 2 * np.log(len(seen)) * len(gain.cuts)  # for the choice of each step's time
        return float(-cost / 2)

    def _predicted(self, residuals: Real) -> Matrix:
        """(M,) the readings at a gain of 1, less these residuals."""
        labels = self.seen.distinct.labels
        change = self.rows.residuals - self.parameters.gain_change(self.beta) - residuals
        if self.seen.parts == 2:
            change = (change[0] + 1j * change[1]) * self.expected.turns[labels].conj()
        return np.asarray(self.expected.signal[labels] + change.ravel())

    def _errors(self) -> tuple[Moments, float]:
        """The moments of h, and the degrees of freedom that the remainder takes."""
        regression, level, waves = self.regression, self.seen.level, self.parameters.wave_columns
        variance, pseudo = regression.ridge.moments.scaled(level**2)
        mimics = regression.mimics @ regression.root
        used = np.sum(1 - regression.ridge.kept) - np.vdot(mimics, mimics).real
        shared = level * regression.features.scaled(mimics)
        if self.start.waves:
            shared -= waves @ regression.root[2 : 2 + waves.shape[1]]
        variance = variance + np.einsum("gb,gb->g", shared, shared.conj()).real
        return Moments(variance, pseudo + np.einsum("gb,gb->g", shared, shared)), max(used, 0)


def _prior_variance(seen: Observations, estimate: Estimate, shown: float, used: float) -> float:
    """The one that makes the readings most likely (MacKay 1992).

    The whitened remainder has the energy `shown`, and took `used` degrees of freedom.
    """
    noise = estimate.noise
    if estimate.waves:
        least = _LEAST_REMAINDER * np.mean(np.abs(estimate.smooth) ** 2)
    else:  # Groups that were taken for too weak to see would be read at random, and stay so.
        least = 0.6 * (noise.floor + noise.along * seen.level**2) / len(seen)
    # A misfit as large as the remainder would let the fit give up on the elements.
    least += (1 if estimate.waves else 4) * noise.misfit / len(estimate.remainder)
    # Amplitudes hide a part of each h until they have found its phase.
    inertia = 1 if seen.parts == 2 or estimate.waves else 16
    return float(max(estimate.variance * (shown + inertia) / (used + inertia), least))
