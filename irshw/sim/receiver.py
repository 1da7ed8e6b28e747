"""What a misleading receiver does to readings: delay, overload, smoothing and a floor."""

from collections.abc import Callable
from functools import cache

import numpy as np

from irshw.arrays import Complex, Real
from irshw.config.room import Overload, RoomSettings, Smoothing


class ReceiverFlaws:
    """One receiver, with its memory of earlier readings. Arrays are (M, F), in order of time."""

    def __init__(self, settings: RoomSettings, top: Callable[[], float]) -> None:
        """`top` gives the best beam's amplitude, in √mW. It is asked once, if a level needs it."""
        self._settings, self._top = settings, cache(top)
        self._waiting: Complex | None = None
        self._last: Complex | None = None

    def delayed(self, gains: Complex) -> Complex:
        """The gains of `late` readings ago. The first ones stand in for those before them."""
        if not (late := self._settings.late):
            return gains
        if self._waiting is None:
            self._waiting = np.repeat(gains[:1], late, axis=0)
        queue = np.concatenate([self._waiting, gains])
        self._waiting = queue[-late:]
        return queue[:-late]

    def distorted(self, values: Complex) -> Complex:
        """What it reports of these amplitudes, in √mW."""
        settings = self._settings
        if overload := settings.overload:
            values = values * _gain(np.abs(values) / self._level(overload.level_db), overload)
        if settings.smoothing:
            values = np.array([self._smoothed(row, settings.smoothing) for row in values])
        if settings.floor_db is not None:
            values = _with_size(values, np.maximum(np.abs(values), self._level(settings.floor_db)))
        return values

    def _level(self, db: float) -> float:
        return float(self._top() * 10 ** (db / 20))

    def _smoothed(self, new: Complex, smoothing: Smoothing) -> Complex:
        last, share = new if self._last is None else self._last, smoothing.share
        if smoothing.of == "complex":
            self._last = share * last + (1 - share) * new
        else:
            power = share * np.abs(last) ** 2 + (1 - share) * np.abs(new) ** 2
            self._last = _with_size(new, np.sqrt(power))
        return self._last


def _gain(ratio: Real, overload: Overload) -> Real:
    """The factor on an amplitude that is `ratio` times the overload's level."""
    over = np.maximum(ratio, 1)
    if step := overload.step_db:
        return np.asarray(10 ** (-step * np.ceil(20 * np.log10(over) / step) / 20))
    if sharpness := overload.sharpness:
        return np.asarray((1 + ratio**sharpness) ** (-1 / sharpness))
    return np.asarray(1 / over)


def _with_size(values: Complex, sizes: Real) -> Complex:
    return np.asarray(sizes * np.exp(1j * np.angle(values)))
