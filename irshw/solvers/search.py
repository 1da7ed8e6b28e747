"""The exhaustive searches, which serve to check the other solvers."""

import math
from itertools import pairwise

import numpy as np

from irshw.arrays import Complex, Indices, even_states
from irshw.errors import InputError
from irshw.solvers.channels import Channels
from irshw.solvers.link import EvenLink, Link
from irshw.solvers.rounding import sector_patterns, strongest

MAX_SEARCH_BITS = 28


def brute_force(link: Link, *, minimize: bool) -> Indices:
    """All K^N patterns."""
    _check_size("brute-force", link.table.shape[1], len(link.h))
    return _search(link.h0, link.terms(), -1 if minimize else 1)


def brute_force_channels(channels: Channels) -> Indices:
    """All K^N patterns, for several channels."""
    terms = channels.terms
    _check_size("brute-force", terms.shape[1], len(terms))
    head, tail = (all_sums(half) for half in np.split(terms, [len(terms) // 2]))
    tail += channels.base
    row = int(np.argmax([channels.score(channels.powers(value + tail)).max() for value in head]))
    column = int(np.argmax(channels.score(channels.powers(head[row] + tail))))
    return choices(row * len(tail) + column, terms)


def sector_search(link: EvenLink) -> Indices:
    """The paper's Proposition 1: the optimum mixes two neighbouring sector patterns."""
    reflections = even_states(link.count)
    winners = []
    for one, other in pairwise(sector_patterns(link)):
        free = one != other
        _check_size("sector-search", 2, int(free.sum()))
        terms = link.h[:, None] * reflections[np.stack((one, other), axis=1)]
        take_other = np.zeros_like(free)
        take_other[free] = _search(link.h0 + terms[~free, 0].sum(), terms[free], 1)
        winners.append(np.where(take_other, other, one))
    return strongest(link, winners)


def all_sums(terms: Complex) -> Complex:
    """Every sum of one term from each row. `choices` tells which terms made each."""
    sums = np.zeros((1, *terms.shape[2:]), dtype=np.complex128)
    for row in terms:
        sums = (sums[:, None] + row).reshape(-1, *terms.shape[2:])
    return sums


def choices(index: int, terms: Complex) -> Indices:
    """The columns behind `all_sums(terms)[index]`."""
    rows, count = terms.shape[:2]
    return np.array(np.unravel_index(index, (count,) * rows), dtype=np.intp)


def _search(h0: complex, terms: Complex, sign: int) -> Indices:
    """Maximise sign·|sum|. In two halves, so that memory goes with the root of the count."""
    head, tail = (all_sums(half) for half in np.split(terms, [len(terms) // 2]))
    row = int(np.argmax([(sign * np.abs(h0 + value + tail)).max() for value in head]))
    column = int(np.argmax(sign * np.abs(h0 + head[row] + tail)))
    return choices(row * len(tail) + column, terms)


def _check_size(method: str, count: int, elements: int) -> None:
    if elements * math.log2(count) > MAX_SEARCH_BITS:
        raise InputError(
            f"{method} would try {count}^{elements} patterns, and its limit is 2^{MAX_SEARCH_BITS}",
            "Use the default solver, 'exact', which takes any size.",
        )
