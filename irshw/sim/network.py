"""A surface as a loaded multiport: y = c − z_rs·(Z + diag(load[s]))⁻¹·z_st.

A state that reflects Γ has the load R·(1 + Γ)/(1 − Γ) − jX, where R + jX is an element's impedance
when all carry one current. That is infinite for Γ = 1, so the same sum is computed in waves:

    y = h0 + u·x,   x = Γ·(v + S·x),   S = 1 − 2R·(Z + R − jX)⁻¹

Here v = (1 − S)·z_st and u = z_rs·(1 − S)/2R, and h0 = c − u·z_st is the channel where all Γ are 0.
"""

import numpy as np

from irshw.arrays import Complex, States

_STARTS = 24
_FINALISTS = 4
_SHORT_SEARCH, _LONG_SEARCH = 400, 2000
"""Moves from each start, and then from each of the best few results."""


def scattering(impedances: Complex) -> Complex:
    """S from the (N, N) impedance matrix Z."""
    common, one = impedances.sum(axis=1).mean(), np.eye(len(impedances))
    return np.asarray(one - 2 * common.real * np.linalg.inv(impedances + common.conjugate() * one))


class Network:
    """S, the (N, K) reflections of the elements' states, and the wave v that falls on them."""

    def __init__(self, scattering: Complex, gamma: Complex, incident: Complex) -> None:
        self._ports = np.column_stack([scattering, incident])
        self._gamma, self._elements = gamma, np.arange(len(gamma))
        self._base, self._loaded = np.zeros(len(gamma), dtype=np.complex128), self._ports
        self._work = 0

    def reflected(self, patterns: States) -> Complex:
        """(M, N) x for each pattern, from a system only as large as its change from a base."""
        waves = self._gamma[self._elements, patterns]
        for gamma in waves:
            # A new base costs a few N³, so it waits until the changes have cost several times that.
            if self._work > 12 * len(gamma) ** 3:
                self._base, self._work = gamma.copy(), 0
                self._loaded = _loaded(self._ports, gamma)
            (changed,) = np.nonzero(gamma != self._base)
            self._work += len(changed) ** 3
            step, columns = (gamma - self._base)[changed], self._loaded[:, changed]
            system = np.eye(len(changed)) - step[:, None] * columns[changed]
            added = np.linalg.solve(system, step * self._loaded[changed, -1])
            gamma *= self._loaded[:, -1] + columns @ added
        return waves

    def best(self, h0: complex, outgoing: Complex) -> States:
        """The pattern of the largest |y| that tabu searches find. `outgoing` is u."""
        ports, rng = np.vstack([self._ports, np.append(outgoing, h0)]), np.random.default_rng(0)
        terms = (outgoing * self._ports[:, -1])[:, None] * self._gamma
        turns = np.exp(2j * np.pi * np.arange(_STARTS) / _STARTS)
        starts = np.multiply.outer(turns, terms).real.argmax(axis=2).astype(np.uint8)
        for moves in (_SHORT_SEARCH, _LONG_SEARCH):
            found = [self._search(ports, start, moves, rng) for start in starts]
            found.sort(key=lambda result: -result[0])
            starts = np.array([states for _, states in found[:_FINALISTS]])
        return np.asarray(starts[0])

    def _search(
        self, ports: Complex, start: States, moves: int, rng: np.random.Generator
    ) -> tuple[float, States]:
        """Make the best single change each time, but leave a changed element alone for a while."""
        from scipy.linalg.blas import zgeru

        states, gamma = start.copy(), self._gamma[self._elements, start]
        loaded = np.asfortranarray(_loaded(ports, gamma))
        steps = self._gamma.T - gamma
        best, free_at = (float(abs(loaded[-1, -1])), start), np.zeros(len(states))
        for move, tenure in enumerate(rng.integers(2, 5 + len(states) // 8, moves)):
            factors = steps / (1 - steps * loaded.diagonal()[:-1])
            levels = np.abs(loaded[-1, -1] + factors * (loaded[-1, :-1] * loaded[:-1, -1]))
            levels *= (steps != 0) & ((free_at <= move) | (levels > best[0]))
            state, n = divmod(int(levels.argmax()), len(states))
            column, row = loaded[:, n].copy(), loaded[n].copy()
            loaded = zgeru(factors[state, n], column, row, a=loaded, overwrite_a=True)
            states[n], free_at[n] = state, move + tenure
            steps[:, n] = self._gamma[n] - self._gamma[n, state]
            # The margin keeps rounding from passing a return to the best pattern for a new best.
            if levels[state, n] > best[0]:
                best = float(levels[state, n]) * (1 + 1e-9), states.copy()
        return best


def _loaded(ports: Complex, gamma: Complex) -> Complex:
    """[[S, v], [u, h0]] or its upper part, as it is once the elements reflect `gamma`."""
    size = len(gamma)
    system = np.eye(size) - gamma[:, None] * ports[:size, :size]
    return np.asarray(
        ports + ports[:, :size] @ np.linalg.solve(system, gamma[:, None] * ports[:size])
    )
