"""The plain data of a wave fit: what was read, and one explanation of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from irshw.arrays import Complex, Real, signal_of
from irshw.estimation.noise import rounding
from irshw.estimation.ridge import Matrix
from irshw.estimation.waves.dictionary import Aperture, Wave

LEAST_NOISE = 1e-8
"""Of a typical reading's power. It keeps noise-free readings well conditioned."""


@dataclass(frozen=True, eq=False)
class Observations:
    aperture: Aperture
    design: Matrix
    """(M, N) each element's reflection, from the centred state table."""
    values: Complex | Real
    """(M,) complex readings, or the amplitudes of powers."""

    @classmethod
    def of(cls, aperture: Aperture, design: Matrix, readings: Complex | Real) -> Self:
        return cls(aperture, design, signal_of(readings))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_phase(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    @cached_property
    def level(self) -> float:
        """A typical reading's amplitude."""
        levels = np.abs(self.values)
        return float(np.median(levels) or levels.max() or 1)

    @cached_property
    def least_jitter(self) -> float:
        """A coarse receiver often repeats itself exactly, though it is no more exact for that."""
        return max(rounding(self.values), 1e-10)

    @cached_property
    def overlaps(self) -> Matrix:
        """(M, M) the covariance between readings that a remainder of variance 1 causes."""
        precise = self.design.astype(np.result_type(self.design, np.float64))
        return np.asarray(precise @ precise.conj().T)

    def comparable(self, sums: Complex) -> Complex | Real:
        """Predicted sums as the receiver would give them."""
        return sums if self.has_phase else np.abs(sums)

    def through(self, envelope: Complex) -> Self:
        """The same readings, in which a plain wave stands for one that carries `envelope`."""
        return replace(self, design=self.design * envelope.astype(np.complex64))


class Variances(NamedTuple):
    """The defaults are those of a quiet bench. Readings soon overrule them."""

    remainder: float
    """Of each element's channel about the waves."""
    noise: float
    """Of a reading's complex noise."""
    gain_jitter: float = 1e-4
    """Of a reading's log amplitude, drawn anew each time. Rounding to whole dB counts here."""
    gain_drift: float = 1e-6
    """Of the step that the log amplitude takes from one reading to the next."""
    phase_jitter: float = 1e-3
    phase_drift: float = 1e-4


@dataclass(frozen=True, eq=False)
class Estimate:
    centre: complex
    """The sum, averaged over all patterns."""
    waves: tuple[Wave, ...]
    remainder: Complex
    """(N,) what each element adds to the waves."""
    variances: Variances
    gains: tuple[complex, ...] = (1,)
    """The gain of the whole link at each reading. The last one holds for all that follow."""

    @classmethod
    def without_waves(cls, seen: Observations) -> Self:
        """A start from medians, which outliers hardly move."""
        values, size = seen.values, seen.aperture.size
        centre = complex(np.median(values.real), np.median(values.imag))
        # The factors turn the median square of one or two normal parts into the complex variance.
        spread = float(np.median(np.abs(values - centre) ** 2)) * (1.44 if seen.has_phase else 4.4)
        spread = max(spread, max(LEAST_NOISE, seen.least_jitter) * seen.level**2)
        if not seen.has_phase and abs(centre) ** 2 < 2 * spread:
            # Powers cannot tell a weak centre from none, and an overrated one misleads the climb.
            centre, spread = centre / 10, 1.44 * seen.level**2
        variances = Variances(spread / size, spread / 10)
        variances = variances._replace(gain_jitter=max(variances.gain_jitter, seen.least_jitter))
        return cls(centre, (), np.zeros(size, complex), variances)

    def smooth(self, aperture: Aperture) -> Complex:
        """(N,) the sum of the waves."""
        fields = (wave.amplitude * aperture.field(wave) for wave in self.waves)
        return sum(fields, np.zeros_like(self.remainder))

    def gains_of(self, count: int) -> Complex:
        gains = np.full(count, self.gains[-1], dtype=np.complex128)
        gains[: len(self.gains)] = self.gains[:count]
        return gains

    def with_wave(self, wave: Wave) -> Self:
        """The new wave takes its power out of the remainder, though never all of it."""
        before = self.variances
        variance = max(before.remainder - abs(wave.amplitude) ** 2, before.remainder / 8)
        noise = min(before.noise, variance * len(self.remainder))
        return replace(
            self,
            waves=(*self.waves, wave),
            remainder=np.zeros_like(self.remainder),
            variances=before._replace(remainder=variance, noise=noise),
        )
