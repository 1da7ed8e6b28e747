"""Fits each channel to readings of any patterns, from the start that suits them.

The channels of one receiver share its outliers and its gain over time. Any weighted sum of their
complex readings is a channel too, so these are found once, in the strongest such sum.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Flags, Matrix
from irshw.estimation.board import Board
from irshw.estimation.estimate import first_estimate
from irshw.estimation.infer import infer
from irshw.estimation.method import Problem, Readings
from irshw.estimation.observations import Observations
from irshw.estimation.posterior import Posterior
from irshw.estimation.retrieval import retrieve
from irshw.estimation.selection import misfits, widened
from irshw.estimation.waves.dictionary import wave_growth
from irshw.estimation.waves.pursuit import pursue, with_waves

_MOST_SEARCHED = 8
"""Channels. To seek waves at each frequency of a wide band would take longer than the sweeps."""
_WIDENED = 7
"""Readings for each group."""
_MOST_PURSUED = 128
"""Amplitudes in which a first wave is sought on 256 elements. More would only cost time."""


def fit_channels(
    problem: Problem,
    readings: Readings,
    used: Flags | None = None,
    *,
    in_phase: bool = False,
    waves: bool = True,
) -> Iterator[Posterior]:
    """Each channel's posterior in turn, from the readings that are `used`.

    Powers are fitted by phase retrieval, or else `in_phase`. Without `waves`, no element is drawn
    towards its neighbours.
    """

    # So many readings leave a prior nothing to add, and its columns would fill the memory.
    waves &= len(readings) < 64 * max(problem.groups, 256) and problem.channels <= _MOST_SEARCHED

    def observed(channel: int) -> Observations:
        seen = Observations.of(problem, readings, channel)
        return replace(
            seen if used is None else seen[used],
            in_phase=in_phase,
            aperture=seen.aperture if waves else None,
        )

    for band in problem.bands():
        lead, near, board = None, None, None
        if len(band) > 1 and problem.kind == "complex":
            seen = observed(band[len(band) // 2])
            seen = replace(seen, values=_strongest_sum(readings.values[seen.times][:, band]))
            lead = infer(seen, first_estimate(seen))
        for channel in band:
            seen = observed(channel)
            if lead:
                seen = replace(seen, epochs=None, spoiled=lead.outliers)
                start, shared = first_estimate(seen, lead.estimate.gain), lead.estimate.noise
                noise = shared._replace(floor=min(shared.floor, start.noise.floor), misfit=0)
                posterior = infer(seen, replace(start, noise=noise))
            elif seen.parts == 2 or in_phase:
                posterior = infer(seen, first_estimate(seen))
            else:
                posterior = _from_amplitudes(seen, problem.seed, near)
                near = np.append(posterior.estimate.centre, posterior.h)
            posterior = _widened(posterior, board, problem.measure_states)
            board = posterior.estimate.board  # that of the next frequency is nearly the same
            # Coupled fits are slow, and waves add little to one that explains the readings.
            is_done = posterior.seen.coupling and posterior.misfit < posterior.estimate.variance * 8
            yield posterior if is_done else with_waves(posterior)


def _widened(posterior: Posterior, board: Board | None, measure_states: bool) -> Posterior:
    """Of very many readings, a wider model gets only the latest, to bound its time and memory."""
    seen, most = posterior.seen, _WIDENED * (len(posterior.h) + 64)
    if len(seen) < 3 * most or not (misfits(posterior) or measure_states):
        return widened(posterior, board, measure_states=measure_states)
    latest = replace(seen[np.arange(len(seen)) >= len(seen) - most], table=seen.table)
    fit = infer(latest, posterior.estimate.for_other_readings())
    fit = widened(fit, board, measure_states=measure_states)
    return fit if fit.estimate.board or fit.estimate.overload else posterior


def _from_amplitudes(seen: Observations, seed: int, near: Complex | None) -> Posterior:
    """Below four readings for each group, phase retrieval needs waves to start from."""
    if seen.aperture and len(seen) < 4 * seen.aperture.size:
        some = np.zeros(len(seen), dtype=bool)
        count = int(_MOST_PURSUED * wave_growth(seen.aperture.size))
        some[np.linspace(0, len(seen) - 1, count).astype(np.intp)] = True
        found = pursue(replace(seen[some], table=seen.table))
        # With fewer readings than unknowns it has no chance, so any likely wave does better.
        if found.settled or (found.margin > 0 and len(seen) <= 2 * seen.aperture.size):
            return infer(seen, found.rivals[0].estimate.for_other_readings())
    return infer(seen, retrieve(seen, seed, near))


def _strongest_sum(values: Matrix) -> Complex:
    """The readings along their principal axis. Each counts alike, so that bursts cannot turn it."""
    rows = values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)
    axis = rows.conj().T @ rows[:, np.abs(rows).sum(axis=0).argmax()]
    for _ in range(8):
        axis = rows.conj().T @ (rows @ axis)
        axis /= np.linalg.norm(axis) or 1
    return np.asarray(values @ axis)
