"""Finds the wiring, and the order and rotation of tiles, under which the wavefront is smooth.

A mirror image of a smooth wavefront is as smooth. On a square surface that includes the mirror
about a diagonal, which swaps rows and columns. Only the side on which the receiver stands tells
these apart.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from irshw.arrays import Complex, Indices
from irshw.config.panel import Mounting, places_of
from irshw.config.wiring import Wiring
from irshw.errors import InputError
from irshw.estimation.waves.dictionary import Aperture
from irshw.estimation.waves.wavefront import is_smooth, one_wave, share_of
from irshw.surface.geometry import SPEED_OF_LIGHT, Layout

_WALK = ("origin", "order", "serpentine")
_WALKS = [
    Wiring(origin=origin, order=order, serpentine=serpentine)
    for origin, order, serpentine in product(
        *(get_args(Wiring.model_fields[key].annotation) for key in _WALK[:2]), (False, True)
    )
]
_SIDES = {"right": 1, "left": -1, "below": 1j, "above": -1j}
_TILTS, _POLISHED = (0.2, 0, 1, 0, 0.2), 4
"""The weight of the tilt in each search, and how many results are polished by fits."""
_MARGIN, _DECISIVE = 0.1, 25
"""The log likelihood by which a wiring must beat another: for each element, and in all."""
_CLEAR_SIDE = 0.12
"""A change of the sine of the receiver's direction, beyond what a feed near the axis explains."""
_CURVED = 0.3
"""Radians at the edge."""
_MIRROR = (
    "A mirror image of the wiring cannot be told from one position{}. To settle it, put the feed "
    "on the axis and the receiver to one side and a little higher, and give --side, such as "
    "--side right,above."
)
_NO_WAVE = (
    "No wiring makes the wavefront smooth. Either the antennas have no line of sight to the "
    "surface, or the chain follows no usual walk and needs a `permutation`."
)
_TIED = (
    "Another wiring makes the wavefront as smooth. Move the receiver sideways and upward, away "
    "from the feed's mirror direction."
)


class _Layout(NamedTuple):
    """One walk for all tiles, and each one's place and quarter turns."""

    walk: int
    tiles: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class WiringCheck:
    verdict: Literal["right", "wrong", "unknown"]
    chains: Indices
    """(tiles, codes) the element that each code truly lands on."""
    moved: Indices
    """(N,) for each element, the one that the rig takes it for."""
    ranking: list[tuple[str, float]]
    remark: str
    walk: dict[str, Any] | None = None
    tiles: list[dict[str, Any]] | None = None


def side_vector(side: str | None) -> complex:
    """Right and down as the two parts. The first word counts the most."""
    words = side.lower().replace(",", " ").replace("-", " ").split() if side else []
    ways = [_SIDES.get(word, 0) for word in words]
    if not all(ways) or len(ways) > 2 or (len(ways) == 2 and (ways[0] / ways[1]).real):
        raise InputError(
            f"{side!r} is no side",
            "Give left, right, above or below, as seen from the front. Add a second for a smaller "
            "offset the other way: right,above.",
        )
    return complex(np.dot(ways, [1, 0.5][: len(ways)]))


def check_wiring(
    h: Complex, layout: Layout, frequency: float, mountings: Sequence[Mounting], side: complex = 0
) -> WiringCheck:
    """`h` is numbered as the rig's `mountings` have it."""
    search = _Search(h, layout, mountings)
    ranked = search.ranked()
    shown = [chains for rank, (_, chains) in enumerate(ranked) if rank < 4 or chains is search.own]
    ranking = [(search.describe(chains), round(search.share(chains), 3)) for chains in shown]
    (fit, best), own = ranked[0], search.own
    if not is_smooth(search.share(best), len(h)):
        return WiringCheck("unknown", own, np.arange(len(h)), ranking, _NO_WAVE)
    close = [chains for other, chains in ranked if other > fit - max(_MARGIN, _DECISIVE / len(h))]
    best = own if any(chains is own for chains in close) else best
    images = sorted(search.images(best), key=search.changes)
    leads = [search.lead(chains, frequency, side) for chains in images]
    chosen = next(
        c for c, lead in zip(images, leads, strict=True) if lead > max(leads) - _CLEAR_SIDE
    )
    is_settled = sum(lead > max(leads) - _CLEAR_SIDE for lead in leads) == 1
    remark = "" if is_settled else _MIRROR.format(", nor quite from that side" * bool(side))
    if np.array_equal(chosen, own):
        verdict: Literal["right", "unknown"] = "right" if len(close) == 1 else "unknown"
        return WiringCheck(
            verdict, own, np.arange(len(h)), ranking, remark if len(close) == 1 else _TIED
        )
    remark = remark if len(close) == 1 else f"{_TIED} {remark}".strip()
    return WiringCheck("wrong", chosen, search.moved(chosen), ranking, remark, *search.keys(chosen))


class _Search:
    def __init__(self, h: Complex, layout: Layout, mountings: Sequence[Mounting]) -> None:
        self._h, self._layout, self._mountings = h, layout, mountings
        self._aperture, self._places = Aperture.of(layout), places_of(mountings)
        down, across = np.max(self._places, axis=0) + 1
        grid = np.arange(layout.size).reshape(down, layout.rows // down, across, -1)
        tiles = [grid[row, :, column] for row, column in self._places]
        self._own_turns = [mounting.rotation // 90 for mounting in mountings]
        self.own: Indices = np.array(
            [
                m.wiring.chain(np.rot90(t, m.rotation // 90))
                for m, t in zip(mountings, tiles, strict=True)
            ]
        )
        self._chains = np.array(
            [[[w.chain(np.rot90(t, turns)) for turns in range(4)] for t in tiles] for w in _WALKS]
        )
        """(walk, place, turns, codes)"""
        # One board's turn is just another walk, and only a square tile can take a quarter turn.
        step = 4 if len(tiles) == 1 else 1 if tiles[0].shape[0] == tiles[0].shape[1] else 2
        self._turns = [(self._own_turns[0] + turns) % 4 for turns in range(0, 4, step)]
        self._phasors = np.exp(1j * np.angle(h))

    def moved(self, chains: Indices) -> Indices:
        moved = np.empty(self._layout.size, dtype=np.intp)
        moved[chains] = self.own
        return moved

    def ranked(self) -> list[tuple[float, Indices]]:
        """The rig's own, and what the searches with each walk end on, less mirror images."""
        count, rng, layouts = len(self._places), np.random.default_rng(0), []
        is_few = 1 < count < 9
        for walk, tilt in product(range(len(_WALKS)), _TILTS[: None if is_few else 1]):
            tiles = zip(rng.permutation(count), rng.choice(self._turns, count), strict=True)
            start = _Layout(walk, tuple(tiles))
            layouts.append(self._climbed(start, partial(self._smoothness, tilt=tilt)))
        layouts = sorted(self._distinct(layouts), key=lambda layout: -self._fit(self._of(layout)))
        # Seams can be smooth by chance, and a faulty column makes them rough.
        polished = [self._climbed(layout, self._fit) for layout in layouts[: _POLISHED * is_few]]
        found = [self.own, *map(self._of, self._distinct(polished + layouts, self.own))]
        return sorted(zip(map(self._fit, found), found, strict=True), key=lambda pair: -pair[0])

    def _distinct(self, layouts: list[_Layout], *known: Indices) -> Iterator[_Layout]:
        seen = {chains.tobytes() for chains in known}
        for layout in layouts:
            images = {image.tobytes() for image in self._mirrored(self._of(layout))}
            if seen.isdisjoint(images):
                seen |= images
                yield layout

    def images(self, chains: Indices) -> list[Indices]:
        """It, and the mirror images that a rig file can express."""
        return [chains, *(m for m in self._mirrored(chains)[1:] if any(self._expressed(m)))]

    def changes(self, chains: Indices) -> int:
        """How many keys of the rig file it changes."""
        if np.array_equal(chains, self.own):
            return 0
        return min(map(self._changes, self._expressed(chains)))

    def lead(self, chains: Indices, frequency: float, side: complex) -> float:
        """How far the receiver would stand towards that side, as a sine."""
        if not side:
            return 0.0
        layout, shape = self._layout, one_wave(self._h[self.moved(chains)], self._aperture).shape
        widths = np.multiply(layout.spacing(frequency), (layout.columns, layout.rows))
        sines = shape[:2] * SPEED_OF_LIGHT / (np.pi * frequency * widths)
        # A wave from a point lags at the edges, which gives the sign that powers leave open.
        sign = -np.sign(shape[2:4].sum()) * (abs(shape[2:4].sum()) > _CURVED)
        return float(sign * (complex(*sines) * side.conjugate()).real)

    def keys(self, chains: Indices) -> tuple[dict[str, Any], list[dict[str, Any]] | None]:
        walk, tiles = min(self._expressed(chains), key=self._changes)
        placed = [{"at": list(self._places[p]), "rotation": 90 * int(turns)} for p, turns in tiles]
        return _WALKS[walk].model_dump(include={*_WALK}), placed if len(tiles) > 1 else None

    def describe(self, chains: Indices) -> str:
        if chains is self.own:
            return "as in the rig file"
        walk, tiles = self.keys(min(self.images(chains), key=self.changes))
        text = f"{walk['order']} from the {walk['origin']}" + ", serpentine" * walk["serpentine"]
        places = (f"{tile['at']} at {tile['rotation']}°" for tile in tiles or ())
        return "; ".join([text, *places])

    def _of(self, layout: _Layout) -> Indices:
        return np.array([self._chains[layout.walk, *tile] for tile in layout.tiles])

    def _climbed(self, layout: _Layout, score: Callable[[Indices], float]) -> _Layout:
        """Swaps and turns tiles for as long as that raises the score."""
        best, before, places = score(self._of(layout)), -np.inf, range(len(self._places))
        while best > before:
            before = best
            for one, other, turns in product(places, places, self._turns):
                tiles = list(layout.tiles)
                tiles[other] = layout.tiles[one][0], layout.tiles[other][1]
                tiles[one] = layout.tiles[other][0], turns
                if (found := score(self._of(trial := _Layout(layout.walk, tuple(tiles))))) > best:
                    best, layout = found, trial
        return layout

    def share(self, chains: Indices) -> float:
        h = self._h[self.moved(chains)]
        return share_of(one_wave(h, self._aperture), h)

    def _fit(self, chains: Indices) -> float:
        """The log likelihood of one wave, for each element. Faulty ones count only so much."""
        wave = one_wave(h := self._h[self.moved(chains)], self._aperture)
        errors = np.abs(h - wave.amplitude * wave.field) ** 2 / (np.mean(np.abs(h) ** 2) or 1)
        return -float(np.log(np.mean(np.minimum(errors, 0.5)) + 0.003))

    def _smoothness(self, chains: Indices, tilt: float = 0) -> float:
        """Second differences of the phase, which cost less than a fit.

        They show only the seams. `tilt` also rewards tiles whose phase slopes the same way.
        """
        image, total = self._phasors[self.moved(chains)].reshape(self._layout.rows, -1), 0.0
        for slopes in (image[1:] * image[:-1].conj(), image[:, 1:] * image[:, :-1].conj()):
            bends = np.vdot(slopes[1:], slopes[:-1]) + np.vdot(slopes[:, 1:], slopes[:, :-1])
            total += bends.real + tilt * abs(slopes.sum())
        return total

    def _mirrored(self, chains: Indices) -> list[Indices]:
        grid = np.arange(self._layout.size).reshape(self._layout.rows, -1)
        grids = [grid, grid.T][: 1 + (len(grid) == grid.shape[1])]
        return [
            g[::down, ::across].ravel()[chains]
            for g in grids
            for down in (1, -1)
            for across in (1, -1)
        ]

    def _expressed(self, chains: Indices) -> Iterator[_Layout]:
        for walk, table in enumerate(self._chains):
            known = {table[p, t].tobytes(): (p, t) for p in range(len(table)) for t in self._turns}
            if all(chain.tobytes() in known for chain in chains):
                yield _Layout(walk, tuple(known[chain.tobytes()] for chain in chains))

    def _changes(self, layout: _Layout) -> int:
        walk, own = _WALKS[layout.walk], self._mountings[0].wiring
        tiles = np.not_equal(layout.tiles, list(enumerate(self._own_turns))).sum()
        return int(tiles + sum(getattr(walk, key) != getattr(own, key) for key in _WALK))
