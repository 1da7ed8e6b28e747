"""The problem that a solver is given: y = h0 + Σ h[n]·table[n, state[n]]."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Indices, even_states
from irshw.errors import InputError

MAX_TABLE_STATES = 4096
MAX_SUM = 1e300
NEGLIGIBLE = 1e-12
"""Differences below this share of a table's size are rounding errors."""


@dataclass(frozen=True, eq=False)
class Link:
    h0: complex
    h: Complex
    table: Complex
    """(N, K), or (1, K) where all elements share it."""

    def terms(self) -> Complex:
        """(N, K) what each element adds in each state."""
        return self.h[:, None] * self.table

    def channel(self, states: Indices) -> complex:
        return self.h0 + complex(self.h @ pick(self.table, states))


@dataclass(frozen=True, eq=False)
class EvenLink:
    """The paper's problem, where state k reflects exp(2πjk/K), fitted to a link's table."""

    h0: complex
    h: Complex
    count: int
    order: Indices
    """The table's state for each of the even ones, in the table's shape."""
    off_centre: bool
    """Whether the states have a common part, which is now in `h0`."""
    misfit: float
    """The fit's largest error, as a share of that element's largest reflection."""

    def restore(self, states: Indices) -> Indices:
        """The link's own states for these. An element that does nothing rests in state 0."""
        return np.where(self.h == 0, 0, pick(self.order, states))


def pick(rows: np.ndarray, columns: Indices) -> np.ndarray:
    """Each element's entry, from a row of its own or from the one row that all share."""
    return np.asarray(rows[0, columns] if len(rows) == 1 else rows[np.arange(len(rows)), columns])


def fit_even(link: Link) -> EvenLink:
    """Fit a regular polygon to each element's states. Any two states fit exactly."""
    count = link.table.shape[1]
    ideal = even_states(count)
    centre = link.table.mean(axis=1)
    spokes = link.table - centre[:, None]
    phases = np.angle(spokes)
    order = np.argsort((phases - phases[:, :1]) % (2 * np.pi), axis=1, kind="stable")
    spokes = spokes[np.arange(len(spokes))[:, None], order]
    radius = spokes @ ideal.conj() / count

    size = np.abs(link.table).max(axis=1) + np.finfo(float).tiny
    misfit = float((np.abs(spokes - radius[:, None] * ideal) / size[:, None]).max())
    off_centre = bool((np.abs(centre) > NEGLIGIBLE * size).any())
    h0 = link.h0 + complex((link.h * centre).sum()) if off_centre else link.h0
    return EvenLink(h0, link.h * radius, count, order, off_centre, misfit)


def checked_link(h0: complex, h: ArrayLike, states: int | ArrayLike) -> Link:
    background, channels = finite("h0", h0), finite("h", h)
    if background.ndim:
        raise InputError(f"h0 has shape {background.shape}", "Give one complex number.")
    if channels.ndim != 1 or not channels.size:
        raise InputError(
            f"h has shape {channels.shape}", "Give a flat array with one channel for each element."
        )
    link = Link(complex(background), channels, _table(states, len(channels)))
    largest = float(np.abs(channels).max()) * float(np.abs(link.table).max())
    if abs(link.h0) + len(channels) * largest > MAX_SUM:
        raise InputError("the channels are too large to add up", "Scale h0 and h down alike.")
    return link


def _table(states: int | ArrayLike, elements: int) -> Complex:
    if isinstance(states, Integral):
        _check_count(int(states))
        return even_states(int(states))[None]
    table = finite("states", states)
    if not table.ndim or table.shape[:-1] not in ((), (elements,)):
        raise InputError(
            f"states has shape {table.shape}" if table.ndim else f"states is {states!r}",
            f"Give an integer K, or a table of reflections of shape (K,) or ({elements}, K).",
        )
    _check_count(table.shape[-1])
    return np.atleast_2d(table)


def _check_count(count: int) -> None:
    if not 2 <= count <= MAX_TABLE_STATES:
        raise InputError(
            f"the number of states is {count}", f"Give from 2 to {MAX_TABLE_STATES} states."
        )


def finite(name: str, values: ArrayLike) -> Complex:
    try:
        array = np.asarray(values).astype(np.complex128, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is not numeric, or its rows differ in length", "Give real or complex numbers."
        ) from None
    usable = np.isfinite(array)
    if not usable.all():
        where = str(np.argwhere(~usable)[0].tolist()) if array.ndim else ""
        raise InputError(f"{name}{where} is NaN or infinite", "Give finite numbers only.")
    return array
