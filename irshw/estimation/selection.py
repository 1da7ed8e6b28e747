"""Widens the model where the readings do not fit it: by the states, coupling or overload.

Each is kept only if it raises the evidence, and predicts withheld patterns better.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irshw.estimation.board import Board
from irshw.estimation.estimate import Estimate
from irshw.estimation.infer import infer
from irshw.estimation.overload import SHARPEST, Overload
from irshw.estimation.posterior import Posterior
from irshw.estimation.states import furthest_pair
from irshw.solvers.coupling import REACH, Coupling

DECISIVE = 15.0
"""A log evidence that chance does not give."""
_ITERATIONS = 14
_MOST_MISFIT = 0.25
"""Of the elements' power."""


def widened(
    posterior: Posterior, board: Board | None = None, *, measure_states: bool = False
) -> Posterior:
    """`board` fitted similar readings. With `measure_states`, the states are fitted in any case."""
    estimate = posterior.estimate
    if not (misfits(posterior) or measure_states or estimate.board or estimate.overload):
        return posterior
    # The narrower model must have converged for the comparison to be fair.
    best = posterior if posterior.converged else infer(posterior.seen, estimate, _ITERATIONS)
    for start in _narrower(best):
        best = max(best, _fit(best, start), key=lambda fit: fit.evidence)
    if board:
        best = _better(best, replace(best.estimate, board=board))
    for start in _other_states(best):
        is_due = measure_states and not best.estimate.board
        best = infer(best.seen, _unsure(start)) if is_due else _better(best, start)
    for propose in (_overloaded, _coupled):
        for start in propose(best) if misfits(best) else ():
            best = _better(best, start)
    return best


def misfits(posterior: Posterior) -> bool:
    """Whether the fit leaves more than the scatter of repeats, or there are too few to tell."""
    seen = posterior.seen
    if len(seen.distinct.pairs[0]) < 3:
        return seen.parts * seen.distinct.count > 2.4 * len(posterior.h)
    return posterior.misfit > 0 or int(np.sum(posterior.outliers[-8:])) > 3


def _narrower(posterior: Posterior) -> Iterator[Estimate]:
    """What fewer readings suggested may have been an imitation of something else."""
    estimate = posterior.estimate
    if estimate.overload:
        yield replace(estimate, overload=None)
    if board := estimate.board:
        is_table_left = board.coupling and len(board.table) > 2
        yield replace(estimate, board=Board(board.table, board.table) if is_table_left else None)


def _other_states(posterior: Posterior) -> Iterator[Estimate]:
    seen, estimate = posterior.seen, posterior.estimate
    used = [(seen.patterns == state).any() for state in range(len(seen.table))]
    if estimate.board or sum(used) < 3 or seen.in_phase:
        return
    yield replace(estimate, board=Board(seen.table, seen.table))
    if seen.parts == 2:
        # States that turn the other way are out of a fit's reach. Amplitudes cannot tell.
        one, other = seen.table[furthest_pair(seen.table)]
        mirrored = seen.table.conj() * (one - other) / (one - other).conj()
        yield replace(estimate, board=Board(mirrored, mirrored))
    elif len(used) == 4 and len(seen) > 2 * len(estimate.h):
        # From amplitudes, so are two states that have changed places.
        for order in ([0, 1, 3, 2], [0, 2, 1, 3]):
            other = seen.table[order]
            turn = np.exp(-1j * np.angle(np.vdot(seen.table, other)))
            yield replace(estimate, board=Board(other * turn, other * turn))


def _coupled(posterior: Posterior) -> Iterator[Estimate]:
    seen, estimate = posterior.seen, posterior.estimate
    has_spare = seen.distinct.count > len(posterior.h) * (1 if seen.parts == 2 else 1.5)
    # On a smaller surface the kernel has about as many entries as there are elements.
    is_large = len(posterior.h) > (2 * REACH + 1) ** 2
    if seen.grid and is_large and has_spare and not (seen.coupling or seen.in_phase):
        table = seen.table - seen.table.mean()
        centre = complex(estimate.centre + seen.table.mean() * estimate.h.sum())
        yield replace(
            estimate, centre=centre, board=Board(table, table, Coupling.none(seen.grid, table))
        )


def _overloaded(posterior: Posterior) -> Iterator[Estimate]:
    seen, estimate = posterior.seen, posterior.estimate
    if not (estimate.overload or seen.in_phase):
        levels = np.sort(np.abs(seen.values / estimate.gain.factor))
        highest = levels[-1 - min(len(levels) // 50, 3)]
        # Readings that pile up at the top show that it clips.
        is_hard = levels[-1 - max(len(levels) // 10, 4) :][0] > 0.99 * highest
        start = Overload(float(highest), SHARPEST) if is_hard else Overload(1.1 * float(highest))
        if highest:
            yield replace(estimate, overload=start)


def _better(posterior: Posterior, start: Estimate) -> Posterior:
    wider = _fit(posterior, start)
    # A ceiling above all readings explains nothing, so any gain came from further iterations.
    overload, sums = wider.estimate.overload, wider.seen.sums(wider.estimate.centre, wider.h)
    if overload and not posterior.estimate.overload and overload.trusted > np.abs(sums).max():
        plain = infer(wider.seen, replace(wider.estimate, overload=None), 1)
        return max(posterior, plain, key=lambda fit: fit.evidence)
    is_better = wider.evidence > posterior.evidence + DECISIVE
    # Where neither explains much, any further freedom helps, and shows nothing of the bench.
    is_better &= wider.misfit < _MOST_MISFIT * np.vdot(wider.h, wider.h).real
    return wider if is_better and _withheld_error(wider) < _withheld_error(posterior) else posterior


def _fit(rival: Posterior, start: Estimate) -> Posterior:
    return infer(rival.seen, _unsure(start), _ITERATIONS, rival=rival.evidence - DECISIVE)


def _unsure(start: Estimate) -> Estimate:
    """What the narrower model took for outliers may be ordinary in the wider one."""
    return replace(start, uncertainty=start.uncertainty + np.vdot(start.h, start.h).real)


def _withheld_error(posterior: Posterior) -> float:
    seen = posterior.seen
    errors = np.abs(seen.values - posterior.estimate.gain.factor * posterior.held_out)
    return float(np.mean(np.log(errors**2 + posterior.seen.level**2 * 1e-12)))
