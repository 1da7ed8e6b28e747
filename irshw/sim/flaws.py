"""What a real room does to readings over time: drift, steps, passers-by, jitter and dropouts."""

import numpy as np

from irshw.arrays import Complex, Indices
from irshw.config.room import RoomSettings


class Flaws:
    def __init__(self, settings: RoomSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        # Away from 0, since the path around a person is never as long as the one through.
        self._passer_by_phase = rng.uniform(45, 315)

    def gains(self, times: Indices) -> Complex:
        """The factor on the whole channel at each of these readings."""
        settings, rng = self._settings, self._rng
        db, degrees = settings.gain_drift_db * times, settings.phase_drift * times
        if person := settings.passer_by:
            passing = (person.at <= times) & (times < person.at + person.readings)
            db, degrees = db - person.loss_db * passing, degrees + self._passer_by_phase * passing
        if step := settings.step:
            after = times >= step.at
            db, degrees = db + step.gain_db * after, degrees + step.phase * after
        if settings.gain_jitter_db or settings.phase_jitter:
            db = db + settings.gain_jitter_db * rng.standard_normal(len(times))
            degrees = degrees + settings.phase_jitter * rng.standard_normal(len(times))
        gains = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
        if settings.dropouts:
            gains *= rng.random(len(times)) >= settings.dropouts
        if settings.sign_flips:
            gains[rng.random(len(times)) < settings.sign_flips] *= -1
        return np.asarray(gains)
