"""The problem with several channels: y[c] = h0[c] + Σ h[c, n]·table[c, n, state[n]]."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import Complex, Indices, Real, power_of
from irshw.errors import InputError, suggest
from irshw.solvers.link import Link, checked_link, finite
from irshw.solvers.objectives import ALL_OBJECTIVES, Objective, Ports, merit, objective_named


@dataclass(frozen=True, eq=False)
class Channels:
    """The served channels come first, and then those to be silenced."""

    base: Complex
    """(C,)"""
    terms: Complex
    """(N, K, C) what each element adds in each state."""
    served: int
    """How many are served."""
    objective: Objective

    @property
    def silenced(self) -> int:
        return len(self.base) - self.served

    def sums(self, states: Indices) -> Complex:
        """(R, N) patterns to (R, C) channels."""
        rows = np.arange(len(self.terms))
        return np.array([self.base + self.terms[rows, pattern].sum(axis=0) for pattern in states])

    def powers(self, sums: Complex) -> Real:
        return self.objective.powers(sums)

    def score(self, powers: Real) -> Real:
        """What the solver maximises, from (..., C) powers."""
        served, leak = powers[..., : self.served], powers[..., self.served :]
        if not self.silenced:
            return self.objective.level(served)
        if not self.served:
            return np.asarray(-leak.mean(axis=-1))
        return merit(self.objective.level(served), leak.mean(axis=-1))


def random_power(base: Complex, terms: Complex) -> Real:
    """(C,) the mean power of patterns drawn at random, for (N, K, C) terms."""
    return np.asarray(
        power_of(base + terms.mean(axis=1).sum(axis=0)) + terms.var(axis=1).sum(axis=0)
    )


def checked_links(h0: ArrayLike, h: ArrayLike, states: int | ArrayLike) -> list[Link]:
    """One link for each channel."""
    backgrounds, channels = finite("h0", h0), finite("h", h)
    if not backgrounds.ndim:
        return [checked_link(complex(backgrounds), channels, states)]
    if channels.ndim != 2 or backgrounds.shape != channels.shape[:1] or not len(channels):
        raise InputError(
            f"h0 has shape {backgrounds.shape} and h has shape {channels.shape}",
            "Give one complex number and (N,) for one channel, or (C,) and (C, N) for several.",
        )
    tables: list[int | ArrayLike] = [states] * len(channels)
    if (table := finite("states", states)).ndim == 3:
        count, elements = channels.shape
        if len(table) != count or table.shape[1] not in (1, elements):
            raise InputError(
                f"states has shape {table.shape}",
                f"For a table at each channel, give ({count}, 1, K) or ({count}, {elements}, K).",
            )
        tables = [each if len(each) > 1 else each[0] for each in table]
    elif table.ndim == 2 and len(table) == len(channels) != channels.shape[1]:
        raise InputError(
            f"states has shape {table.shape}, but a table with two axes has a row for each element",
            "For a table at each channel, give states[:, None, :].",
        )
    return [checked_link(*each) for each in zip(backgrounds, channels, tables, strict=True)]


def checked_mimo(h0: ArrayLike, h: ArrayLike) -> tuple[Complex, Complex, Ports]:
    """A MIMO link as a list of channels."""
    backgrounds, channels = finite("h0", h0), finite("h", h)
    if backgrounds.ndim not in (2, 3) or backgrounds.shape != channels.shape[:-1]:
        raise InputError(
            f"h0 has shape {backgrounds.shape} and h has shape {channels.shape}",
            "For a capacity, give (R, T) and (R, T, N), or over a band (R, T, F) and (R, T, F, N).",
        )
    flat = channels.reshape(backgrounds.size, channels.shape[-1])
    return backgrounds.ravel(), flat, (backgrounds.shape[0], backgrounds.shape[1])


def checked_null(null: ArrayLike, count: int) -> list[int]:
    indices = np.ravel(np.asarray(null, dtype=object)).tolist()
    if not all(np.asarray(i).dtype.kind in "iu" and 0 <= i < count for i in indices):
        raise InputError(f"null is {null!r}", f"List channels by number, from 0 to {count - 1}.")
    return sorted({int(index) for index in indices})


def checked_noise(objective: str, noise: ArrayLike | None, count: int) -> Real | None:
    """Each channel's noise power, where the objective needs it."""
    if objective not in ALL_OBJECTIVES:
        fix = suggest(str(objective), ALL_OBJECTIVES)
        raise InputError(f"there is no objective {objective!r}", fix)
    if objective not in ("rate", "capacity"):
        return None
    fix = "Give noise= as a power above 0, on the scale of |h0|²: one, or one for each channel."
    if noise is None:
        raise InputError(f"the objective {objective!r} needs the noise", fix)
    powers = finite("noise", noise)
    if powers.shape not in ((), (count,)) or powers.imag.any() or (powers.real <= 0).any():
        raise InputError(f"the noise is {noise!r:.60}", fix)
    return np.broadcast_to(powers.real, count)


def arrange(
    links: list[Link], null: list[int], objective: str, noise: Real | None, ports: Ports | None
) -> tuple[Channels, Real]:
    """The problem in units of random patterns' amplitude, and that unit for each channel."""
    served = [index for index in range(len(links)) if index not in null]
    base = np.array([links[index].h0 for index in served + null])
    terms = np.stack([links[index].terms() for index in served + null], axis=-1)
    units = np.ones(len(links))
    for part in (slice(len(served)), slice(len(served), None)):
        if base[part].size and (peak := max(abs(base[part]).max(), abs(terms[..., part]).max())):
            mean = random_power(base[part] / peak, terms[..., part] / peak).mean()
            units[part] = peak * (np.sqrt(mean) or 1)
    unit = float(units[0])
    scaled = None if noise is None else noise[served] / unit / unit
    measure = objective_named(objective, scaled, ports)
    return Channels(base / units, terms / units, len(served), measure), units
