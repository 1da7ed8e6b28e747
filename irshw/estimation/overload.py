"""A receiver that clips or compresses, in Rapp's model of an amplifier.

    shown = level / (1 + (level / ceiling)^p)^(1/p)

A large p clips. Where the curve is flat, a reading says only that its level is high. The
logarithms of the ceiling and of p are parameters of the regression.
"""

from typing import NamedTuple, Self

import numpy as np

from irshw.arrays import Real

_SIZES = np.array([0.5, 1.0])
"""Their prior deviations."""
_SOFTEST, _USUAL_SHARPNESS, SHARPEST = 1.5, 6.0, 40.0
_LONGEST_STEPS = np.array([0.15, 0.5])


class Overload(NamedTuple):
    ceiling: float
    """An amplitude, at a gain of 1."""
    sharpness: float = _USUAL_SHARPNESS

    def gain(self, levels: Real) -> Real:
        """What is shown, over the level."""
        return np.asarray(np.exp(-self._bend(levels) / self.sharpness))

    def slope(self, levels: Real) -> Real:
        return np.asarray(np.maximum(self.gain(levels) * np.exp(-self._bend(levels)), 1e-3))

    def slope_to(self, levels: Real, read: Real) -> Real:
        """That of the chord down to a lower reading, which a flat tangent could not reach."""
        shown = levels * self.gain(levels)
        chord = (shown - read) / np.maximum(levels - self.undone(read), 1e-9 * self.ceiling)
        return np.asarray(np.maximum(self.slope(levels), np.minimum(chord, 1)))

    def undone(self, read: Real) -> Real:
        """The levels that are shown so."""
        ratio = np.clip(read / self.ceiling, 1e-9, 1 - 1e-9)
        return np.asarray(read * (1 - ratio**self.sharpness) ** (-1 / self.sharpness))

    @property
    def trusted(self) -> float:
        """The level at which the slope has fallen to about 0.8."""
        return float(self.ceiling * 0.2 ** (1 / self.sharpness))

    @property
    def values(self) -> Real:
        return np.asarray([0, np.log(self.sharpness / _USUAL_SHARPNESS)] / _SIZES)

    def columns(self, levels: Real) -> Real:
        """(P, 2) the derivatives of what is shown."""
        bend, p = self._bend(levels), self.sharpness
        share = -np.expm1(-bend)
        slopes = np.column_stack([share, bend / p - share * self._excess(levels)])
        return np.asarray(slopes * _SIZES * (levels * self.gain(levels))[:, None])

    def moved(self, change: Real) -> Self:
        ceiling, sharpness = self * np.exp((change * _SIZES).clip(-_LONGEST_STEPS, _LONGEST_STEPS))
        return type(self)(float(ceiling), float(np.clip(sharpness, _SOFTEST, SHARPEST)))

    def _excess(self, levels: Real) -> Real:
        return np.asarray(np.log(levels / self.ceiling + 1e-30))

    def _bend(self, levels: Real) -> Real:
        return np.asarray(np.logaddexp(0, self.sharpness * self._excess(levels)))
