"""Names each element's fault, by the explanation that makes its measured states most likely.

    measured[n, k] = wavefront[n] · a · table[taken[k]] + noise

A sound element takes the states that it is given, and a is 1 give or take the room's scatter. An
inverted one, or one with a stuck bit, takes others. A dead one has a = 0, and a weak one or one
that is off in phase has any a. Each fault has a price in log likelihood, for being rare.
"""

from typing import NamedTuple

import numpy as np

from irshw.arrays import Complex, Flags, Indices, Real
from irshw.characterizing.elements import Elements
from irshw.datasheet import Fault, Finding
from irshw.estimation.waves.wavefront import Waves

_PRICE, _PRICE_OF_ANY = 5.5, 7.0
_ANY = 0.5
"""The variance of any a."""
_LEAST_SCATTER = 0.18**2
"""No sound element is held closer to the wavefront than this."""
_CROSSTALK = 0.06**2
"""A dead element may still show this much of a sound one's power."""
_WEAK = 0.25
"""The weak element whose chance of being found is stated."""
_REGISTER = 8
"""Outputs of a shift register."""


class _Kind(NamedTuple):
    finding: Finding | None
    taken: Indices
    bit: int | None = None


class Inspection:
    def __init__(self, elements: Elements, wavefront: Waves, codes: Indices, columns: int) -> None:
        """`codes` are the states' own on the wire."""
        from scipy.ndimage import convolve

        self._table, self._kinds, self._columns = elements.table, _kinds(codes), columns
        self._states = elements.states / wavefront.whole[:, None]
        self._noise = elements.noise / np.abs(wavefront.whole) ** 2 + _CROSSTALK
        self.ratios: Complex = elements.h / wavefront.whole
        """(N,) each element's a."""
        # Where an echo weakens the wavefront, it leaves the scatter as it was.
        fading = np.abs(wavefront.first / wavefront.whole) ** 2
        spreads, is_edge = np.abs(self.ratios - 1) ** 2 / fading, np.ones(len(fading), dtype=bool)
        is_edge.reshape(-1, columns)[1:-1, 1:-1] = False

        def scatter(among: Flags) -> Real:
            spread = np.median(spreads[among]) / np.log(2) - np.median(self._noise)
            return np.asarray(fading * max(spread, _LEAST_SCATTER))

        self._scatter = scatter(np.ones_like(is_edge))
        findings = np.array([kind.finding for kind in self._named(self._costs(self._states))])
        is_stuck = (findings == "dead") | (findings == "stuck-bit")
        if (is_sound_edge := is_edge & ~is_stuck & (findings != "inverted")).any():
            self._scatter = np.maximum(self._scatter, is_sound_edge * scatter(is_sound_edge))
        # Through coupling, an element that stays in one state shifts its neighbours' steps.
        shifts = convolve(1.0 * is_stuck.reshape(-1, columns), elements.coupling, mode="constant")
        self._scatter += shifts.ravel() * ~is_stuck

    def faults(self, chains: Indices) -> list[Fault]:
        """`chains` holds the (tiles, codes) elements in the order of the wire."""
        costs, parts = self._costs(self._states), dict[int, str]()
        best = costs.argmin(axis=0)

        def shared(members: list[int]) -> tuple[int, int]:
            """Their most common fault, and by how many they have it, less twice those without."""
            counts = np.bincount(best[members], minlength=len(costs))[1:]
            return 1 + int(counts.argmax()), int(3 * counts.max() - 2 * len(members))

        candidates = _parts(chains, self._columns, len(self._table))
        for name, members in sorted(candidates, key=lambda part: -shared(part[1])[1]):
            common, lead = shared(members)
            if lead >= 0 and len(set(members) - parts.keys()) > max(len(members) / 2, 3):
                costs[common, members] -= 2 * _PRICE  # that fault is not rare there
                parts = {n: name for n in members if costs[:, n].argmin() == common} | parts
        tile, chain = places_in(chains)
        return [
            Fault(n, kind.finding, int(tile[n]), int(chain[n]), kind.bit, parts.get(n))
            for n, kind in enumerate(self._named(costs))
            if kind.finding
        ]

    def unseen(self) -> list[Finding]:
        trials = [(kind.finding, self._table[kind.taken]) for kind in self._kinds]
        trials += [("weak", _WEAK * self._table), ("off-phase", 1j * self._table)]
        return sorted({name for name, states in trials if name and not self._is_found(states)})

    def least_phase_deg(self) -> int | None:
        turned = ((d, self._table * np.exp(1j * np.radians(d))) for d in range(10, 125, 5))
        return next((degrees for degrees, states in turned if self._is_found(states)), None)

    def _is_found(self, states: Complex) -> bool:
        """Whether nine in ten elements with these states would be, in this scatter and noise."""
        noise, rng = self._noise[:, None], np.random.default_rng(0)
        draws = rng.standard_normal((len(noise), 2 * len(states) + 2)).view(np.complex128) / 2**0.5
        measured = states * (1 + np.sqrt(self._scatter[:, None]) * draws[:, :1])
        measured += np.sqrt(len(states) * noise) * draws[:, 1:]
        return bool(np.mean(self._costs(measured).argmin(axis=0) > 0) >= 0.9)

    def _costs(self, states: Complex) -> Real:
        """(kinds + 1, N) with their prices. The last row is for any a."""
        states, noise = states - states.mean(axis=1, keepdims=True), self._noise

        def cost(taken: Indices | slice, variance: Real) -> Real:
            """The negative log likelihood, with a ~ CN(1, variance) integrated out."""
            expected = self._table[taken] - self._table[taken].mean()
            errors, shown = states - expected, variance * np.mean(np.abs(expected) ** 2)
            along = np.abs(errors @ expected.conj() / len(expected)) ** 2
            squares = np.mean(np.abs(errors) ** 2, axis=1) - along * variance / (noise + shown)
            return np.asarray(squares / noise + np.log1p(shown / noise))

        costs = [cost(k.taken, self._scatter) + _PRICE * bool(k.finding) for k in self._kinds]
        return np.array([*costs, cost(slice(None), self._scatter + _ANY) + _PRICE_OF_ANY])

    def _named(self, costs: Real) -> list[_Kind]:
        kinds, logs = self._kinds, np.log(self.ratios + 1e-300)
        return [
            kinds[index] if index < len(kinds) else _Kind(_detuning(log), kinds[0].taken)
            for index, log in zip(costs.argmin(axis=0), logs, strict=True)
        ]


def places_in(chains: Indices) -> tuple[Indices, Indices]:
    """(N,) each element's tile, and its place in that tile's chain."""
    return np.divmod(np.argsort(chains.ravel()), chains.shape[1])


def _detuning(log: complex) -> Finding | None:
    """An element that is too strong lies in a hot spot of the room."""
    if abs(log.imag) > abs(log.real):
        return "off-phase"
    return "weak" if log.real < 0 else None


def _kinds(codes: Indices) -> list[_Kind]:
    """Sound first. A fault of a pin counts only if it leads to another state's code."""
    states, state_of = np.arange(len(codes)), {int(code): k for k, code in enumerate(codes)}
    kinds = [_Kind(None, states), _Kind("dead", 0 * states), _Kind("inverted", states[::-1])]
    for bit in range(int(codes.max()).bit_length() * (len(codes) > 2)):
        mask = 1 << bit
        changes: list[tuple[Finding, Indices]] = [("inverted", codes ^ mask)]
        for finding, sent in [*changes, ("stuck-bit", codes | mask), ("stuck-bit", codes & ~mask)]:
            if set(sent.tolist()) <= state_of.keys() and (sent != codes).any():
                kinds.append(_Kind(finding, np.array([state_of[c] for c in sent.tolist()]), bit))
    return kinds


def _parts(chains: Indices, columns: int, states: int) -> list[tuple[str, list[int]]]:
    """The rows and columns of the surface and of each tile, and then the shift registers."""
    row, column = np.divmod(np.arange(chains.size), columns)
    parts = []
    wholes = [("", np.arange(chains.size))]
    tiles = [(f" of tile {t}" * (len(chains) > 1), chain) for t, chain in enumerate(chains)]
    for where, members in wholes + tiles * (len(chains) > 1):
        for name, lines in (("row", row[members]), ("column", column[members])):
            parts += [
                (f"{name} {i}{where}", members[lines == i].tolist()) for i in np.unique(lines)
            ]
    count = max(_REGISTER // (states - 1).bit_length(), 1)
    for where, chain in tiles:
        for start in range(0, len(chain), count):
            parts.append(
                (f"shift register {start // count}{where}", chain[start : start + count].tolist())
            )
    return parts
