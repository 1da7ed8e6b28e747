"""The smooth wavefront that sound elements show in line of sight, fitted past the faulty ones."""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex
from irshw.estimation.waves.dictionary import SEARCHED, Aperture, Wave
from irshw.estimation.waves.scores import linear_scores, shortlist

_LINE_OF_SIGHT = 0.45
"""The share of the elements' power that one wave must explain."""
_BEYOND_LUCK = 25.0
"""A log likelihood that the search and 15 parameters do not reach by chance."""
_ECHOES = 3


class Waves(NamedTuple):
    """At each element."""

    first: Complex
    whole: Complex
    """With its echoes."""


def one_wave(h: Complex, aperture: Aperture) -> Wave:
    """The best of the grid, refined by Gauss-Newton steps that discount outlying elements."""
    pairs = np.vstack([aperture.curvatures, -aperture.curvatures])
    shape = np.zeros(len(aperture.basis))
    shape[:SEARCHED] = shortlist(aperture, linear_scores(aperture, h.conj(), pairs), 1)[0]
    weights, prior = np.ones(len(h)), np.diag(np.append([0, 0], aperture.deviations**-2))
    for _ in range(10):
        field = np.exp(shape @ aperture.basis)
        amplitude = complex(np.vdot(field, weights * h) / np.vdot(field, weights * field))
        errors = h - amplitude * field
        variance = np.median(np.abs(errors) ** 2) + 1e-4 * abs(amplitude) ** 2 + 1e-300
        weights = 1 / (1 + (np.abs(errors) ** 2 / (6 * variance)) ** 2)
        slopes = (
            amplitude * field * np.vstack([np.ones(len(h)), np.full(len(h), 1j), aperture.basis])
        )
        weighted = slopes.conj() * weights / variance
        pull = (weighted @ errors).real - prior[:, 2:] @ shape
        normal = (weighted @ slopes.T).real + prior + 1e-9 * np.eye(len(prior))
        shape = shape + np.linalg.solve(normal, pull)[2:]
    return Wave(aperture, amplitude, shape)


def share_of(wave: Wave, h: Complex) -> float:
    """Of the power of h, along the wave."""
    return float(abs(np.vdot(wave.field, h)) ** 2 / (_energy(wave.field) * _energy(h) or 1))


def is_smooth(share: float, elements: int) -> bool:
    return share > max(_LINE_OF_SIGHT, 1 - np.exp(-_BEYOND_LUCK / elements))


def wavefront(h: Complex, aperture: Aperture) -> Waves | None:
    """None without line of sight."""
    wave = one_wave(h, aperture)
    if not is_smooth(share_of(wave, h), len(h)):
        return None
    first, echoes = wave.amplitude * wave.field, 0 * h
    for _ in range(_ECHOES):
        # A faulty row or column is the sum of many weak waves, and must not pass for an echo.
        left = h - first - echoes
        left *= np.abs(left) < 3 * np.median(np.abs(left))
        echo = one_wave(left, aperture)
        if share_of(echo, left) < max(0.25, 1 - np.exp(-_BEYOND_LUCK / len(h))):
            break
        echoes += echo.amplitude * echo.field
        wave = one_wave(h - echoes, aperture)
        first = wave.amplitude * wave.field
    return Waves(first, first + echoes)


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)
