"""Follows a receiver that moves in line of sight, from amplitudes alone.

    amplitude = gain·|Σ h_n·Γ[s_n]·exp(j·(u·x + v·y + p·x² + q·y²)) + direct·exp(j·phase)|

h is the calibrated wave. A move tilts and bends it, and turns the direct path against it. Each
guess at those few numbers and their speeds is an extended Kalman filter. A surprise scatters many
new guesses, and the readings soon leave a few.
"""

from collections.abc import Generator

import numpy as np

from irshw.arrays import Complex, Real, States
from irshw.estimation.earlier import Earlier
from irshw.estimation.model import Model
from irshw.estimation.observations import centred_table
from irshw.estimation.waves.dictionary import SEARCHED, Aperture
from irshw.estimation.waves.scores import plane_shape, plane_sums
from irshw.estimation.waves.wavefront import wavefront
from irshw.solvers import solve

_TILT, _SHAPE, _DIRECT, _GAIN, _PHASE, _MEAN = slice(2), slice(4), 4, 5, 6, 7
_MOVING, _SPEEDS = [0, 1, _PHASE], [8, 9, 10]
"""A guess is u, v, p, q, direct, log gain, phase, Im mean(Γ), and three changes per reading."""
_STEP = np.eye(11)
_STEP[_MOVING, _SPEEDS] = 1
_WANDER = np.array([0.004, 0.004, 0.01, 0.01, 0.001, 0.002, 0.01, 0, 0.0008, 0.0008, 0.004])
"""The deviation that one reading adds to each."""
_SCATTER = np.array([0.6, 0.6, 0, 0, 0, 0, 2, 0, 0.02, 0.02, 0.12])
"""Of new guesses about the last one."""
_DOUBT = np.array([0.25, 0.25, 0.05, 0.05, 0.02, 0.04, 0.5, 0.02, 0.015, 0.015, 0.07])
"""Of each new guess about itself."""
_GUESSES, _KEPT = 200, 6
_BATCH, _SCAN, _SCANS = 4, 32, 2
_SAME_LOBE = 12
"""Readings in doubt, after which a side lobe may pass for the main lobe in a shadow."""
_PATIENCE = 32
"""Readings in doubt before a scan, and again before giving up."""
_STILL = 80
"""Readings for which one pattern and one gain must serve before it is held."""


def follower_of(model: Model, gamma: Complex, aperture: Aperture) -> "Follower | None":
    """None without line of sight. Echoes move in ways of their own, and are left out."""
    earlier = Earlier(model, centred_table(gamma))
    for wave in earlier.waves(aperture):
        h = wave.field * np.linalg.norm(earlier.h.real) / np.linalg.norm(wave.field.real)
        if waves := wavefront(h, aperture):
            return Follower(earlier, h - waves.whole + waves.first, gamma, aperture)
    return None


class Follower:
    """Amplitudes are in units of the calibrated beam's."""

    _covariances: Real
    _scores: Real
    """The log probability of each guess. The best comes first."""

    def __init__(self, earlier: Earlier, h: Complex, gamma: Complex, aperture: Aperture) -> None:
        unit, table = abs(earlier.beam), earlier.table
        self.best: States = earlier.best
        self.tilt: Real | None = np.zeros(2)
        """u and v, or None while they are in doubt."""
        self._h, self._aperture, self._rng = h / unit, aperture, np.random.default_rng(0)
        # What all states reflect alike is a mirror, whose lobes the receiver walks through.
        mean = gamma.mean() * len(table) / np.vdot(table, gamma)
        direct, self._table, self._mean = (earlier.centre - mean * h.sum()) / unit, table, mean.real
        self._guesses = np.zeros((1, len(_STEP)))
        self._guesses[0, [_DIRECT, _PHASE, _MEAN]] = abs(direct), np.angle(direct), mean.imag
        self._add(self._guesses[:0])
        self._terms = np.vstack([aperture.basis[_SHAPE], np.ones(len(h))]).T * self._h[:, None]
        self._noise = ((earlier.model.quality.noise or 0) / unit) ** 2 / 2
        self._random = float(np.vdot(self._h, self._h).real)
        """The power that a random pattern reflects."""
        self._misfit = 0.03 * self._random
        """The variance that grows with the gain: jitter, and what the model misses."""
        self._usual = 0.0
        """The log gain that the main lobe should have."""
        twin = plane_sums(aperture, self._h[None] ** 2).max() / self._random
        self._axes = np.array([aperture.columns, aperture.rows]) > 1
        self.is_confused = not self._axes.all()
        """Whether `tilt` serves the beam, but says too little of the direction."""
        self._has_twin = twin > 0.55 and not table.imag.any()
        """Two states send a nearly plane wave into twin lobes, which meet at the mirror's angle.
        After a scan or such a meeting, it is not known which of them serves the receiver."""

    def channel(self, guess: Real | None = None) -> tuple[complex, Complex]:
        """The mean over all patterns and h, of a guess or else of the best."""
        guess = self._guesses[0] if guess is None else guess
        h = self._h * np.exp(guess[_GAIN] + guess[_SHAPE] @ self._aperture.basis[_SHAPE])
        direct = guess[_DIRECT] * np.exp(guess[_GAIN] + 1j * guess[_PHASE])
        return direct + complex(self._mean, guess[_MEAN]) * h.sum(), h

    def follow(
        self, held: States, peak: float, level: float, noise: float
    ) -> Generator[States, Real, None]:
        """Yields patterns and is sent amplitudes, until the receiver rests or is lost.

        `held` used to read `peak`, and now reads `level` with a variance of `noise`.
        """
        if self.tilt is not None:
            self._usual = self._guesses[0, _GAIN] + np.log(peak / self._level(held))
        self.best, self.tilt, self._misfit = held, None, max(self._misfit, noise - self._noise)
        self._scatter(level / self._level(held))
        held_gain = self._guesses[0, _GAIN]
        age, still, doubt, scans, is_on_lobe = 0, 0, 0.0, 0, False
        while still < _STILL:
            expected, patterns = self._level(self.best), self._probes()
            levels = yield patterns
            is_dark = np.median(levels) ** 2 < 9 * self._noise
            if is_dark:  # The walker goes on unseen, and there is no hurry to look elsewhere.
                surprises, doubt = 0, doubt - 0.9 * _BATCH
                for _ in levels:
                    self._advance()
            else:
                surprises = sum(map(self._read, patterns, levels))
            self.best = self._pattern(self._guesses[0])
            age, still = age + _BATCH, still + _BATCH
            gain, h = self._guesses[0, _GAIN], self.channel()[1]
            # One who only comes nearer or goes away changes little but the gain.
            stale = 1 - self._level(held) / self._level(self.best) + abs(gain - held_gain) / 3
            if stale > self._probe**2 / 4:
                held, held_gain, still = self.best, gain, 0
            self.is_confused |= self._has_twin and (
                scans > 0 or abs(h @ h) > 0.4 * np.vdot(h, h).real
            )
            is_main = is_on_lobe or abs(gain - self._usual) < 0.4
            is_seen = not is_dark and np.sort(levels)[1] > 0.6 * self._level(self.best)
            if is_main and is_seen and surprises < 2 and self._spread() < self._probe:
                self.tilt, is_on_lobe = self._guesses[0, _TILT].copy(), True
                self._usual += 0.02 * (gain - self._usual)
                doubt, scans = max(doubt - _BATCH, 0), scans * (age < _STILL)
                continue
            self.tilt, doubt, still = None, doubt + _BATCH, 0
            is_on_lobe &= doubt <= _SAME_LOBE and not is_dark
            if doubt > _PATIENCE:
                if scans == _SCANS:
                    break
                yield from self._scan()
                age, doubt, scans = 0, 0, scans + 1
            elif surprises >= 2 and age >= 2 * _BATCH:
                self._scatter(levels[-2:].mean() / expected)
                age = 0
        self._guesses[:, _SPEEDS] = 0

    @property
    def _probe(self) -> float:
        """The tilt of a probe, which grows with the noise. 0.3 rad costs 0.13 dB."""
        variance = self._misfit + self._noise / np.exp(2 * self._guesses[0, _GAIN])
        return float(np.clip(1.4 * variance**0.2, 0.3, 0.7))

    def _pattern(self, guess: Real) -> States:
        return solve(*self.channel(guess), self._table).states.astype(np.uint8)

    def _level(self, pattern: States) -> float:
        centre, h = self.channel()
        return float(abs(centre + self._table[pattern] @ h))

    def _spread(self) -> float:
        """The deviation of the tilt, within and between the guesses."""
        apart = self._guesses[:, _TILT] - self._guesses[0, _TILT]
        variances = np.exp(self._scores) @ (apart**2 + self._covariances[:, [0, 1], [0, 1]])
        return float(np.sqrt(variances[self._axes].mean()))

    def _probes(self) -> States:
        """The best pattern, then three around it. A rival gets them as often as it is believed."""
        guesses = self._rng.choice(self._guesses, _BATCH - 1, p=np.exp(self._scores))
        guesses[:, _MOVING] += np.arange(2, _BATCH + 1)[:, None] * guesses[:, _SPEEDS]
        around = 2 * np.pi * (self._rng.random() + np.arange(len(guesses)) / len(guesses))
        guesses[:, _TILT] += self._probe * np.column_stack([np.cos(around), np.sin(around)])
        guesses[:, _PHASE] += self._probe * self._rng.choice([-1, 1], len(guesses))
        return np.array([self.best, *map(self._pattern, guesses)])

    def _advance(self) -> None:
        self._guesses = self._guesses @ _STEP.T
        self._covariances = _STEP @ self._covariances @ _STEP.T + np.diag(_WANDER**2)

    def _read(self, pattern: States, level: float) -> bool:
        """Update every guess by one reading, and drop the worst. Was the best one surprised?"""
        self._advance()
        guesses = self._guesses
        fields = self._aperture.fields(np.pad(guesses[:, _SHAPE], [(0, 0), (0, SEARCHED - 4)]))
        mirror = fields @ self._terms
        sums = fields @ (self._table[pattern, None] * self._terms)
        sums += (self._mean + 1j * guesses[:, [_MEAN]]) * mirror
        gain, turn = np.exp(guesses[:, _GAIN]), np.exp(1j * guesses[:, _PHASE])
        direct = guesses[:, _DIRECT] * turn
        total = sums[:, -1] + direct
        parts = [sums[:, :-1], turn, total, 1j * direct, 1j * mirror[:, -1], 0 * sums[:, :3]]
        slopes = (np.column_stack(parts) * (gain * np.exp(-1j * np.angle(total)))[:, None]).real
        pulls = np.einsum("gij,gj->gi", self._covariances, slopes)
        variances = np.sum(pulls * slopes, axis=1) + self._noise + self._misfit * gain**2
        errors = level - gain * np.abs(total)
        squares = errors**2 / variances
        # Student's t, so that a burst neither moves a guess far nor decides between them.
        scores = self._scores - np.log(variances) / 2 - 3.5 * np.log1p(squares / 6)
        steps = pulls / (variances * np.maximum(squares / 6, 1))[:, None]
        updated = guesses + steps * errors[:, None]
        covariances = self._covariances - steps[:, :, None] * pulls[:, None]
        square = squares[np.argmax(scores)]
        if square > 25 and level**2 > 9 * self._noise:  # A shadow may have begun or ended.
            shadowed = guesses[0].copy()
            shadowed[_GAIN] = np.log(level / abs(total[0]))
            updated, scores = np.vstack([updated, shadowed]), np.append(scores, scores.max())
            covariances = np.vstack([covariances, self._covariances[:1]])
            covariances[-1, _GAIN, _GAIN] += self._misfit + self._noise / level**2
        kept = np.argsort(-scores, kind="stable")[: max(int(0.85 * len(scores)), _KEPT)]
        self._guesses, self._covariances = updated[kept], covariances[kept]
        self._scores = scores[kept] - np.logaddexp.reduce(scores[kept])
        self._misfit *= 1 + 0.04 * (min(square, 5) - 0.8)
        self._misfit = float(np.clip(self._misfit, 0.01 * self._random, 0.1))
        return bool(square > 6)

    def _scatter(self, change: float) -> None:
        """New guesses, after the level changed by this factor. A third blame the gain for it."""
        guesses = np.tile(self._guesses[0], (_GUESSES, 1))
        # Powers of two states do not tell h from its conjugate, nor so the mean from its own.
        centre, h = self.channel()
        guesses[::2, _MEAN] *= -1
        direct = centre - (self._mean + 1j * guesses[:, _MEAN]) * h.sum()
        guesses[:, _DIRECT] = np.abs(direct) / np.exp(guesses[:, _GAIN])
        guesses[:, _PHASE] = np.angle(direct)
        offsets = _SCATTER * self._rng.standard_normal(guesses.shape)
        offsets[::3] /= 3
        offsets[::3, _GAIN] = np.log(np.clip(change, 1e-3, 1e3))
        guesses[1::3, _SPEEDS] = 0
        self._add(guesses + offsets)

    def _scan(self) -> Generator[States, Real, None]:
        """New guesses wherever a wave would explain random patterns, which also show the gain."""
        patterns = self._rng.integers(len(self._table), size=(_SCAN, len(self._h)), dtype=np.uint8)
        levels = yield patterns
        self._guesses[:, _MOVING] += _SCAN * self._guesses[:, _SPEEDS]
        gamma = self._table + complex(self._mean, self._guesses[0, _MEAN])
        sums = plane_sums(self._aperture, gamma[patterns] * self._h)
        power = self._random + self._guesses[0, _DIRECT] ** 2
        self._usual = float(np.log(max(np.mean(levels**2) - 2 * self._noise, 1e-12) / power) / 2)
        sums -= sums.mean(axis=0)
        likeliest = np.argsort(-(levels @ sums) / (sums.std(axis=0) + 1e-30))[:_GUESSES]
        guesses = np.tile(self._guesses[0], (len(likeliest), 1))
        guesses[:, _SHAPE] = [plane_shape(self._aperture, index)[_SHAPE] for index in likeliest]
        guesses[:, _GAIN], guesses[:, _SPEEDS] = self._usual, 0
        guesses[:, _PHASE] = self._rng.uniform(0, 2 * np.pi, len(guesses))
        self._add(guesses)
        self._misfit = min(self._misfit, self._random)

    def _add(self, guesses: Real) -> None:
        """Each is as credible as the best so far, which stay."""
        self._guesses = np.vstack([self._guesses[:_KEPT], guesses])
        self._covariances = np.tile(np.diag(_DOUBT**2), (len(self._guesses), 1, 1))
        self._scores = np.full(len(self._guesses), -np.log(len(self._guesses)))
