"""Choose the pattern for known channels. Importing this needs only NumPy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Indices, Real
from irshw.errors import InputError, suggest
from irshw.solvers import exact, rounding, search, tabu
from irshw.solvers.bound import upper_bound
from irshw.solvers.channels import arrange, checked_links, checked_mimo, checked_noise, checked_null
from irshw.solvers.link import NEGLIGIBLE, EvenLink, Link, finite, fit_even
from irshw.solvers.null import find_null
from irshw.solvers.objectives import Ports

__all__ = ["NULL_NOTE", "SOLVERS", "Solution", "solve"]

_EVEN_SOLVERS: dict[str, Callable[[EvenLink, int], Indices]] = {
    "binary": lambda link, _: exact.sweep_even(link),
    "apx": lambda link, _: rounding.approximate(link),
    "cpp": lambda link, _: rounding.closest_point(link),
    "semidefinite": lambda link, seed: rounding.semidefinite(link, np.random.default_rng(seed)),
    "sector-search": lambda link, _: search.sector_search(link),
}

SOLVERS = ("exact", *_EVEN_SOLVERS, "brute-force")
_ANY_PROBLEM = ("exact", "brute-force")
NULL_NOTE = "This null comes from a heuristic: a deeper one may exist."


@dataclass(frozen=True, eq=False)
class Solution:
    states: Indices
    """(N,) each element's state."""
    channel: Any
    """What those states give, with the table as it was passed: a complex number, or (C,)."""
    boost_db: float
    """The level over that of h0 alone; inf where that is 0."""
    method: str
    """The solver's name, or "heuristic" where the pattern is not known to be the best."""
    note: str = ""
    """What a user should know about this answer, if anything."""
    level_db: float | None = None
    """The objective over the served channels, as a power in dB. For nulls alone, their mean."""
    bound_db: float | None = None
    """No pattern has a higher `level_db`. None for nulls alone, and where none is proven."""

    def __repr__(self) -> str:
        bound = "" if self.bound_db is None else f", at most {self.bound_db:.2f} dB possible"
        level = "" if self.level_db is None else f", level {self.level_db:.2f} dB{bound}"
        return f"<Solution: {len(self.states)} elements, {self.method}{level}>"


def solve(
    h0: ArrayLike,
    h: ArrayLike,
    states: int | ArrayLike = 2,
    method: str = "exact",
    *,
    minimize: bool = False,
    seed: int = 0,
    objective: str = "power",
    null: ArrayLike = (),
    noise: ArrayLike | None = None,
) -> Solution:
    """Choose each element's state s[n] to maximise |h0 + Σ h[n]·Γ[n, s[n]]|.

    `states` is the table Γ, of shape (K,) or (N, K), or a count K for Γ[k] = exp(2πjk/K).
    `method` is one of `SOLVERS`. `minimize` seeks a null instead, by a heuristic unless the
    method is "brute-force". `seed` drives the heuristics and "semidefinite".

    For several channels, `h0` is (C,), `h` is (C, N), and Γ may also be (C, 1, K) or (C, N, K).
    `objective` is "power" for their mean, "worst" for the weakest, or "rate" for the mean of
    log2(1 + |y|² / noise). The channels listed in `null` are silenced, and the others served.

    For the "capacity" of a MIMO link, `h0` is (R, T) or (R, T, F), and `h` has a last axis of N.
    """
    if method not in SOLVERS:
        raise InputError(f"there is no solver {method!r}", suggest(str(method), SOLVERS))
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed is {seed!r}", "Give a whole number, 0 or more.")
    shape, ports = finite("h0", h0).shape, None
    if objective == "capacity":
        h0, h, ports = checked_mimo(h0, h)
    links = checked_links(h0, h, states)
    noise, null = checked_noise(objective, noise, len(links)), checked_null(null, len(links))
    if minimize and null:
        raise InputError("both minimize and null are given", "Use minimize to silence them all.")
    null = list(range(len(links))) if minimize else null
    if ports and null:
        raise InputError("a capacity has no null", "Choose another objective.")
    if len(links) > 1:
        if len(null) == len(links) and objective != "power":
            raise InputError(
                f"no channel is left to serve with the objective {objective!r}",
                "Leave the objective at its default: a null lowers the mean power.",
            )
        found = _solve_several(links, method, seed, null, objective, noise, ports)
    else:
        found = _solve_one(links[0], method, seed, minimize=bool(null))
    return replace(found, channel=np.reshape(found.channel, shape)) if shape else found


def _solve_one(link: Link, method: str, seed: int, *, minimize: bool) -> Solution:
    if method == "brute-force":
        found = _solution(link, search.brute_force(link, minimize=minimize), method)
    else:
        found = _minimize(link, method, seed) if minimize else _maximize(link, method, seed)
    is_best = method in _ANY_PROBLEM and not minimize
    return replace(found, bound_db=found.level_db) if is_best else found


def _solve_several(
    links: list[Link],
    method: str,
    seed: int,
    null: list[int],
    objective: str,
    noise: Real | None,
    ports: Ports | None,
) -> Solution:
    if method not in _ANY_PROBLEM:
        raise InputError(
            f"the solver {method!r} takes one channel, and there are {len(links)}",
            "Leave the solver at its default.",
        )
    channels, (unit, *_) = arrange(links, null, objective, noise, ports)
    judged, rng = slice(channels.served or None), np.random.default_rng(seed)

    def level_db(sums: Complex) -> float:
        powers = channels.powers(sums[judged])
        return _power_db(float(channels.objective.level(powers))) + _level_db(unit)

    exhaustive = method == "brute-force"
    states = search.brute_force_channels(channels) if exhaustive else tabu.search(channels, rng)
    level, direct = level_db(channels.sums(states[None])[0]), level_db(channels.base)
    bound, note = None, NULL_NOTE
    if exhaustive and not null:
        bound = level
    elif ports:
        note = "This pattern comes from a heuristic: a higher capacity may exist."
    elif channels.served:
        bound = _power_db(upper_bound(channels, rng)) + _level_db(unit)
        rival = "Even without the null, no pattern" if null else "No pattern"
        gap = math.ceil(100 * (bound - level)) / 100 if level > -math.inf else math.inf
        note = f"This pattern comes from a heuristic. {rival} is more than {gap:.2f} dB better."
    return Solution(
        states,
        np.array([link.channel(states) for link in links]),
        level - direct if direct > -math.inf else math.inf,
        method if exhaustive else "heuristic",
        "" if exhaustive else note,
        level,
        bound,
    )


def _minimize(link: Link, method: str, seed: int) -> Solution:
    if method != "exact":
        raise InputError(
            f"the solver {method!r} only maximises", "Leave the solver at its default for a null."
        )
    return _solution(link, find_null(link, np.random.default_rng(seed)), "heuristic", NULL_NOTE)


def _maximize(link: Link, method: str, seed: int) -> Solution:
    even = fit_even(link)
    if method == "exact":
        fits = even.misfit < NEGLIGIBLE
        states = even.restore(exact.sweep_even(even)) if fits else exact.sweep_any(link)
        return _solution(link, states, method)
    if method == "binary" and even.count != 2:
        raise InputError(
            f"the solver 'binary' takes 2 states, not {even.count}", "Use the solver 'exact'."
        )
    states = even.restore(_EVEN_SOLVERS[method](even, seed))
    return _solution(link, states, method, _uneven_note(even, method))


def _uneven_note(even: EvenLink, method: str) -> str:
    if even.misfit >= NEGLIGIBLE:
        return (
            f"'{method}' assumes evenly spaced states, so it solved for the nearest such table, "
            f"which is off by up to {100 * even.misfit:.2g} %. Its guarantee does not hold; "
            "'exact' uses the table as it is."
        )
    if even.off_centre:
        return (
            f"'{method}' assumes states evenly spaced around zero, so it counted their mean as "
            "part of the background. That is the same problem, and its guarantee holds."
        )
    return ""


def _solution(link: Link, states: Indices, method: str, note: str = "") -> Solution:
    channel = link.channel(states)
    boost_db = _level_db(channel) - _level_db(link.h0) if link.h0 else math.inf
    return Solution(states, channel, boost_db, method, note, _level_db(channel))


def _level_db(amplitude: complex) -> float:
    return 20 * math.log10(abs(amplitude)) if amplitude else -math.inf


def _power_db(power: float) -> float:
    return _level_db(power) / 2
