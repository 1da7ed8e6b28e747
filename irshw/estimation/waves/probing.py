"""Chooses the next patterns from what is believed so far.

Most are *partial beams*: each element takes the state that would be best if its channel were

    h_n + blur·rms(h)·CN(0, 1).

With a blur above 1 such a pattern is nearly as informative as a random one. Yet it is strong if
the belief is right, so it tests the belief, and it gives a power reading a phase.
"""

import numpy as np

from irshw.arrays import Complex, States
from irshw.estimation.ridge import Matrix
from irshw.estimation.waves.posterior import Posterior
from irshw.estimation.waves.pursuit import Hypotheses
from irshw.solvers import solve

CHECK_BLUR = 0.5
"""Checks lie near the best pattern, which is where the model has to be right."""
AIM = 0.8
"""Partial beams aim up to this many radians aside, so that powers see both parts of each h."""

_TESTING_BLUR = 1.2
_LEARNING_BLURS = (1.0, 3.0)
"""Strong and weak patterns together tell the surface's part from the direct path."""
_PLAUSIBLE = 8.0
"""Waves this far behind the best explanation, in log evidence, are still worth a test."""
_CLIMB_BLURS = (8, 4, 2.5, 1.8, 1.3, 1, 0.75, 0.55, 0.4)
_CLIMB_LEVEL = 2.2
"""A sum keeps its phase while it is this many times the rms that random patterns add."""


class Beam:
    """The best pattern of one channel, and patterns around it."""

    def __init__(self, centre: complex, h: Complex, table: Matrix) -> None:
        best = solve(centre, h, table)
        self.pattern: States = best.states.astype(np.uint8)
        self.turn = complex(np.exp(-1j * np.angle(best.channel)))
        """The factor that makes its sum real."""
        self._centre, self._h, self._table = centre, h, table

    @classmethod
    def of(cls, posterior: Posterior, table: Matrix) -> "Beam":
        return cls(posterior.estimate.centre, posterior.h, table)

    def partial(self, blur: float, rng: np.random.Generator, aim: float = 0) -> States:
        h = self._h * self.turn * np.exp(1j * aim * rng.uniform(-1, 1))
        spread = blur * np.sqrt(np.mean(np.abs(h) ** 2) / 2) or 1
        blurred = h + spread * rng.standard_normal(2 * len(h)).view(np.complex128)
        return np.asarray((blurred[:, None] * self._table).real.argmax(axis=1), dtype=np.uint8)

    def level(self, pattern: States) -> float:
        return float(abs(self._centre + self._table[pattern] @ self._h))


def probes(found: Hypotheses, table: Matrix, count: int, rng: np.random.Generator) -> States:
    """While the waves are in doubt, every other pattern tests one of the candidates."""
    best, has_phase = found.best, found.plain.seen.has_phase
    doubted = [] if found.settled else found.rivals
    tested = [rival for rival in doubted if rival.evidence > best.evidence - _PLAUSIBLE] or [best]
    beams = {belief: Beam.of(belief, table) for belief in {best, *tested}}
    patterns = rng.integers(len(table), size=(count, len(best.h)), dtype=np.uint8)
    for turn in range(count):
        belief = best if turn % 2 else tested[turn // 2 % len(tested)]
        if belief.estimate.waves:
            # Complex readings need no help with the phase, and random patterns tell the most.
            if not (has_phase and found.settled and turn % 4):
                blur = rng.uniform(*_LEARNING_BLURS) if found.settled else _TESTING_BLUR
                patterns[turn] = beams[belief].partial(blur, rng, AIM)
        elif not has_phase:
            patterns[turn] = _climbing(beams[belief], belief, rng)
    return patterns


def _climbing(beam: Beam, plain: Posterior, rng: np.random.Generator) -> States:
    """Without waves, powers are learned around the best pattern, as far out as its phase holds."""
    needed = _CLIMB_LEVEL * np.sqrt(plain.estimate.variances.remainder * len(plain.h))
    for blur in _CLIMB_BLURS:
        if beam.level(pattern := beam.partial(blur, rng)) > needed:
            break
    return pattern
