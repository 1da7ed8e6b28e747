"""Which of a playback's values belongs to which pattern, and whether that is sure.

Two markers, a strong pattern and a weak one, spell a code before the batch and again after it.
If both codes are found the right number of dwells apart, nothing was lost or added in between.
And if both halves of a dwell read alike, they are of one pattern.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irshw.arrays import Complex, Flags, Indices, Real
from irshw.errors import PlaybackError
from irshw.estimation.noise import MEDIAN_SQUARE

STRONG, WEAK = -2, -1
"""In a sequence, whose other entries count the batch's patterns."""

_CODE = np.array([STRONG if bit == "1" else WEAK for bit in "11100010010"])
"""Barker's, which is least like any shift of itself."""
_EDGE_EVERY = 32
"""Patterns after which both markers come, so that the clock shows even if all read alike."""
_PHASE_EVERY = 4
"""Patterns after which the strong one comes, where the phase wanders."""
_CLEAR = 6.0
"""The markers' difference over their scatter, which other patterns reach once in 200,000."""
_SPOILT = 30.0
"""The χ² of two halves that are not of one steady signal."""
_RIPPLE = 2e-3
"""A share of the level by which the halves may differ, whatever the noise."""
_MOST_SPOILT = 0.1
_STRETCH = 8
"""Dwells over which a local error of timing is sought."""
_HARMLESS_SHARE = 0.03
"""Of a neighbour's pattern, in one half of each dwell."""
_LEAST_JUMP = 0.02
"""In radians."""


def sequence(count: int, *, wanders: bool, mirrored: bool) -> Indices:
    """It ends on the last pattern, as single readings do. `mirrored` tells it from the last one."""
    code, entries = _CODE[::-1] if mirrored else _CODE, []
    for index in range(count):
        if index and index % _EDGE_EVERY == 0:
            entries += [STRONG, WEAK]
        elif index and wanders and index % _PHASE_EVERY == 0:
            entries.append(STRONG)
        entries.append(index)
    return np.concatenate([code, entries, code, [count - 1]])


def assign(halves: Complex, played: Indices, *, wanders: bool) -> Complex:
    """One value for each entry of a sequence, or NaN where it is spoilt.

    A phase that `wanders` is taken relative to the strong marker's.
    """
    start = _find_start(np.abs(halves.mean(axis=1)), played)
    halves = halves[start : start + len(played)]
    values, (misses, variances) = halves.mean(axis=1), _misses(halves)
    is_sound = np.sum(np.array([misses.real, misses.imag]) ** 2 / variances, axis=0) < _SPOILT
    _require_settled(values, misses, variances, is_sound)
    if np.mean(~is_sound) > _MOST_SPOILT:
        raise PlaybackError(
            "the signal changed within many of the dwells",
            "Raise settle in [surface], and look for interference.",
            kind="spoilt playback",
        )
    if wanders:
        values = values * np.exp(
            -1j * _phases(values, np.flatnonzero(is_sound & (played == STRONG)))
        )
    return np.where(is_sound, values, np.nan)


def _find_start(levels: Real, played: Indices) -> int:
    is_strong, apart = played[: len(_CODE)] == STRONG, len(played) - len(_CODE) - 1
    windows = sliding_window_view(levels, len(_CODE))
    strong, weak = windows[:, is_strong], windows[:, ~is_strong]
    squares = strong.shape[1] * strong.var(axis=1) + weak.shape[1] * weak.var(axis=1)
    contrast = strong.mean(axis=1) - weak.mean(axis=1)
    clarity = np.nan_to_num(contrast / (np.sqrt(squares / len(_CODE)) + 1e-300))
    both = np.minimum(clarity[:-apart], clarity[apart:])[: max(len(levels) - len(played) + 1, 0)]
    if len(both) and both.max() > _CLEAR:
        return int(both.argmax())
    if clarity.max() > 2 * _CLEAR:
        raise PlaybackError(
            "the played patterns did not all arrive in their places",
            "Samples or trigger pulses were lost or added. Check cables, and close busy programs.",
            kind="slipped playback",
        )
    raise PlaybackError(
        "the played patterns could not be found in the signal",
        "It may be too weak, or settle or dwell too short. `irshw doctor` advises.",
        kind="weak playback",
    )


def _misses(halves: Complex) -> tuple[Complex, Real]:
    """The differences between the halves, each turned by its own phase, and (2, K) their variances.

    Those are of the noise along a reading, and across it, where a phase that jitters adds to them.
    """
    values = halves.mean(axis=1)
    misses = (halves[:, 0] - halves[:, 1]) * np.exp(-1j * np.angle(values))
    squares, power = np.array([misses.real, misses.imag]) ** 2, np.abs(values) ** 2 + 1e-300
    noise = np.nanmedian(squares[0]) / MEDIAN_SQUARE[1] + _RIPPLE**2 * power
    along, across = np.nanmedian(squares / power, axis=1) / MEDIAN_SQUARE[1]
    return misses, np.array([noise, noise + max(across - along, 0) * power])


def _require_settled(values: Complex, misses: Complex, variances: Real, is_sound: Flags) -> None:
    """A share of a neighbour may be too small to see in one dwell, and still be in many."""
    used = is_sound & np.roll(is_sound, 1) & np.roll(is_sound, -1)
    for side, length in itertools.product((1, -1), (_STRETCH, len(values))):
        steps = (np.roll(values, side) - values) * np.exp(-1j * np.angle(values))
        parts = np.array([steps.real, steps.imag])
        terms = np.sum([parts * [misses.real, misses.imag], parts**2] / variances, axis=1)
        shown, weight = sliding_window_view(np.where(used, terms, 0), length, axis=1).sum(axis=2)
        if (np.abs(shown) > np.maximum(_HARMLESS_SHARE * weight, np.sqrt(_SPOILT * weight))).any():
            raise PlaybackError(
                "readings hold a part of their neighbours' patterns",
                "Raise settle in [surface], and dwell with it.",
                kind="unsettled playback",
            )


def _phases(values: Complex, known: Indices) -> Real:
    """Straight lines between those of the `known` dwells, or NaN where the phase jumped."""
    gaps, turns = np.diff(known), values[known[1:]] * values[known[:-1]].conj()
    if not (gaps == 1).any():
        return np.full(len(values), np.nan)
    rate = np.angle(turns[gaps == 1].sum())
    steps = rate * gaps + np.angle(turns * np.exp(-1j * rate * gaps))
    surprises = np.abs(steps - np.median(steps / gaps) * gaps)
    unwrapped = np.angle(values[known[0]]) + np.append(0, np.cumsum(steps))
    phases = np.interp(np.arange(len(values)), known, unwrapped, np.nan, np.nan)
    for jump in np.flatnonzero(surprises > max(8 * np.median(surprises), _LEAST_JUMP)):
        phases[known[jump] : known[jump + 1] + 1] = np.nan
    return np.asarray(phases)
