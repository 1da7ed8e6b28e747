"""A run's readings in the order taken, and how they drifted."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irshw.arrays import Complex, Real, States, amplitudes, power_of, to_db
from irshw.report.style import BLUE, ORANGE, WIDE, literal, new_figure


def timeline(
    values: Complex | Real, expected: Complex | None, set_aside: Sequence[int], unit: str
) -> Figure:
    """Levels in order, and their drift against `expected`, which is 0 where nothing is."""
    aside = np.isin(np.arange(len(values)), set_aside)
    if expected is not None:
        expected = expected * ~aside if expected[~aside].any() else None
    panels = 1 if expected is None else 3 if np.iscomplexobj(values) else 2
    figure = new_figure(WIDE[0], 1.2 + 1.4 * panels)
    axes = figure.subplots(panels, 1, sharex=True, squeeze=False)[:, 0]
    levels = to_db(power_of(values))
    levels, index = np.maximum(levels, levels.max() - 80), np.arange(len(levels))
    axes[0].plot(index[~aside], levels[~aside], ".", color=BLUE, markersize=3)
    if aside.any():
        axes[0].plot(index[aside], levels[aside], "x", color="black", ms=4, label="set aside")
        axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    axes[0].set(title="Readings, in the order taken", ylabel=literal(f"level ({unit})"))
    axes[-1].set_xlabel("reading, counted from 0")
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if expected is not None:
        middles, drift = _drift(values, expected)
        axes[1].plot(middles, to_db(np.abs(drift) ** 2), ".-", color=ORANGE)
        axes[1].set_ylabel("gain drift (dB)")
        if panels == 3:
            axes[2].plot(middles, np.degrees(np.unwrap(np.angle(drift))), ".-", color=ORANGE)
            axes[2].set_ylabel("phase drift (°)")
    return figure


def repeats(patterns: States, values: Complex | Real) -> Complex | None:
    """The mean amplitude of the most repeated pattern wherever it was read, and 0 elsewhere."""
    commonest, count = Counter(map(bytes, patterns)).most_common(1)[0]
    same = np.array([bytes(pattern) == commonest for pattern in patterns])
    mean = values[same].mean() if np.iscomplexobj(values) else np.sqrt(abs(values[same].mean()))
    return np.asarray(same * complex(mean)) if count > 5 and mean else None


def _drift(values: Complex | Real, expected: Complex) -> tuple[Real, Complex]:
    """The factor between readings and expectation, by least squares in each stretch of the run."""
    if not np.iscomplexobj(values):
        values, expected = amplitudes(values), np.abs(expected).astype(complex)
    known = np.flatnonzero(expected)
    stretches = np.array_split(known, min(24, len(known)))
    factors = [
        np.vdot(expected[s], values[s]) / np.vdot(expected[s], expected[s]) for s in stretches
    ]
    return np.array([stretch.mean() for stretch in stretches]), np.array(factors)
