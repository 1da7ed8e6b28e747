"""How the beam grows with the number of elements that are aimed.

The others go through all their states in turn, so that their mean adds nothing that depends on the
count. Left in state 0, they would add a mirror's reflection.
"""

import numpy as np

from irshw.arrays import Complex, Real, States, power_of, signal_of, to_db
from irshw.calibration import Calibration
from irshw.datasheet import BeamGrowth
from irshw.surface.geometry import Layout

_TURNS = 2


def active_counts(size: int) -> list[int]:
    """None, and then from about 4 to all by doubling."""
    halvings = range(min(size.bit_length() - 3, 6), 0, -1)
    return [0, *(size >> halving for halving in halvings), size]


def growth_patterns(layout: Layout, best: States) -> States:
    """By turn, by count, and then by the state of the others."""
    distances = np.abs(layout.positions(1e9) / (*layout.spacing(1e9), 1)).max(axis=1)
    rank = np.argsort(np.argsort(distances, kind="stable"))
    is_active = rank < np.array(active_counts(layout.size))[:, None, None]
    others = np.random.default_rng(0).integers(layout.states, size=(_TURNS, 1, 1, layout.size))
    others = (others + np.arange(layout.states)[:, None]) % layout.states
    return np.where(is_active, best, others).reshape(-1, layout.size).astype(np.uint8)


def beam_growth(
    centre: Calibration, patterns: States, values: Complex | Real, random_powers: Real
) -> BeamGrowth:
    """From the (M, F) readings of `growth_patterns`. Powers take their phase from the model."""
    layout, counts = centre.metadata.layout, active_counts(patterns.shape[1])
    fields = signal_of(values[:, values.shape[1] // 2])
    if not np.iscomplexobj(fields):
        fields = fields * np.exp(1j * np.angle(centre.predict(patterns)))
    means = fields.reshape(_TURNS, len(counts), layout.states).mean(axis=(0, 2))
    levels = to_db(np.abs(means[1:] - means[0]) ** 2)
    sizes = np.array(counts[1:])
    exponent = (
        float(np.polyfit(to_db(sizes), levels, 1, w=sizes**0.5)[0]) if len(sizes) > 1 else None
    )
    whole = power_of(values).reshape(_TURNS, len(counts), layout.states, -1)[:, -1]
    gains = to_db(np.median(whole, axis=(0, 1))) - to_db(random_powers)
    return BeamGrowth(counts[1:], levels.tolist(), exponent, gains.tolist())
