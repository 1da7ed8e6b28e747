"""The board as it truly is: its reflections, its stuck elements, and how its elements couple."""

from collections.abc import Sequence

import numpy as np

from irshw.arrays import Complex, States
from irshw.config.room import RoomSettings
from irshw.errors import InputError
from irshw.sim.coupling import coupled_sum, strongest
from irshw.sim.dipoles import Dipoles
from irshw.solvers import solve
from irshw.surface.geometry import Layout

Band = tuple[float, ...]


class TrueBoard:
    def __init__(
        self,
        settings: RoomSettings,
        layout: Layout,
        frequency: float,
        tables: tuple[Sequence[float], Complex] | None,
    ) -> None:
        self._layout, self._frequency, self._coupling = layout, frequency, settings.coupling
        gamma = layout.gamma
        if settings.reflections:
            gamma, tables = _true_table(settings.reflections, layout), None
        self._known = tables or ([frequency], gamma[None])
        self._tables: dict[Band, Complex] = {(frequency,): gamma[None]}
        self._free, self._high = _stuck_bits(settings, layout)
        self._is_inverted = np.zeros(layout.size, dtype=bool)
        self._is_inverted[_listed("inverted", settings.inverted, layout)] = True
        self._factors = np.ones(layout.size, dtype=np.complex128)
        for detuned in settings.detuned:
            factor = 10 ** (detuned.gain_db / 20) * np.exp(1j * np.radians(detuned.phase))
            self._factors[_listed("detuned", detuned.elements, layout)] *= factor
        feed = np.subtract(settings.transmitter, settings.surface)
        self._dipoles = Dipoles(layout, frequency, feed) if settings.dipoles else None

    def tables(self, band: Band) -> Complex:
        """(F, K) the reflections of a sound element."""
        if band not in self._tables:
            known, tables = self._known
            columns = [np.interp(band, known, column) for column in tables.T]
            self._tables[band] = np.column_stack(columns)
        return self._tables[band]

    def gamma(self, frequency: float) -> Complex:
        """(N, K) what each element reflects in each state that it is given."""
        taken = self._taken(np.arange(self._layout.states, dtype=np.uint8)[:, None])
        return np.ascontiguousarray(self.tables((frequency,))[0, taken.T] * self._factors[:, None])

    def sums(self, h: Complex, patterns: States, band: Band) -> Complex:
        """What the surface adds to h0: (P, F) for (P, F, N) h and one pattern.

        At one frequency it is also (M,) for (N,) h and (M, N) patterns.
        """
        if self._dipoles:
            rows = np.atleast_2d(patterns)
            each = [self._dipoles.reflections(rows, at, self.gamma(at)) for at in band]
            reflections = np.concatenate(each)
        else:
            tables, taken = self.tables(band), self._taken(patterns)
            reflections = tables[:, taken] if patterns.ndim == 1 else tables[0][taken]
            reflections = reflections * self._factors
        return coupled_sum(h, reflections, self._coupling, self._layout.columns)

    def strongest(self, h0: complex, h: Complex) -> float:
        """The largest |y| at the room's frequency."""
        gamma = self.gamma(self._frequency)
        if self._dipoles:
            return self._dipoles.strongest(h0, h, self._frequency, gamma)
        if self._coupling:
            return strongest(h0, h, gamma, self._coupling, self._layout.columns)
        return float(abs(solve(h0, h, states=gamma).channel))

    def _taken(self, states: States) -> States:
        states = np.where(self._is_inverted, self._layout.states - 1 - states, states)
        return states & self._free | self._high


def _true_table(reflections: Sequence[tuple[float, float]], layout: Layout) -> Complex:
    if len(reflections) != layout.states:
        raise InputError(
            f"room.reflections: there are {len(reflections)}, for {layout.states} states",
            "Give one [magnitude, phase] for each state.",
        )
    magnitudes, phases = np.transpose(reflections)
    return np.asarray(magnitudes * np.exp(1j * np.radians(phases)))


def _listed(key: str, elements: Sequence[int], layout: Layout) -> list[int]:
    if (last := max(elements, default=0)) >= layout.size:
        fix = f"Elements are numbered 0 to {layout.size - 1}."
        raise InputError(f"room.{key}: there is no element {last}", fix)
    return list(elements)


def _stuck_bits(settings: RoomSettings, layout: Layout) -> tuple[States, States]:
    """Masks of each element's bits that follow its state, and of those that stay 1."""
    free, high = np.full(layout.size, 255, dtype=np.uint8), np.zeros(layout.size, dtype=np.uint8)
    for stuck in settings.stuck:
        elements, mask = _listed("stuck", stuck.elements, layout), 1 << stuck.bit
        if layout.states % (2 * mask):
            raise InputError(
                f"room.stuck: bit {stuck.bit} does not pair up the {layout.states} states",
                "Choose a lower bit, counted from 0, or list the elements in room.dead.",
            )
        free[elements] &= 255 - mask
        high[elements] |= mask * stuck.value
    free[list(settings.dead)] = high[list(settings.dead)] = 0
    return free, high
