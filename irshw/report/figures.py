"""The report's figures. Each shows only what was measured."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irshw.arrays import Complex, Real, States, amplitudes, power_of, to_db
from irshw.calibration import Calibration
from irshw.surface.geometry import Layout

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#777777"


def channel_maps(calibration: Calibration) -> Figure:
    layout, h = calibration.metadata.layout, calibration.h
    level = to_db(np.abs(h) ** 2)
    figure = _figure(9.6, 3.1)
    figure.set_layout_engine("compressed", wspace=0.1)
    left, right = figure.subplots(1, 2)
    in_phase = calibration.kind == "in-phase"
    title = "Size of the part along the beam" if in_phase else "|$h_n$|"
    floor = max(level.min(), level.max() - 30)
    _map(left, layout, level, title, "dB", "viridis", (floor, level.max()))
    if in_phase:
        peak = np.abs(h).max() or 1.0
        title = "The same with its sign (no phase measured)"
        _map(right, layout, h.real / peak, title, "of the largest", "RdBu_r", (-1, 1))
    else:
        title = "Phase of $h_n$" + (" (relative only)" if calibration.kind == "relative" else "")
        _map(right, layout, np.angle(h, deg=True), title, "degrees", "twilight", (-180, 180))
    return figure


def pattern(layout: Layout, states: States) -> Figure:
    figure = _figure(4.6, 3.6)
    limits = (-0.5, layout.states - 0.5)
    _map(figure.subplots(), layout, states, "Chosen pattern", "state", "", limits)
    return figure


def phasors(calibration: Calibration, states: States) -> Figure:
    figure = _figure(4.6, 3.6)
    axes = figure.subplots()
    h0, h = calibration.h0, calibration.h
    scale = abs(calibration.predict(states)[0]) or 1.0
    for shown, label, colour in ((0 * states, "all-zero", _GREY), (states, "chosen", _BLUE)):
        if calibration.kind == "in-phase":
            parts = calibration.steps[np.arange(len(shown)), shown].real
            sums = np.cumsum([calibration.model.base.real, *parts]) / scale
            axes.plot(sums, color=colour, label=label)
        else:
            path = np.cumsum([0, h0, *(h * calibration.gamma[shown])]) / scale
            axes.plot(path.real, path.imag, color=colour, label=label, linewidth=1.2)
            axes.plot(path[-1].real, path[-1].imag, "o", color=colour)
    if calibration.kind == "in-phase":
        axes.set(title="Sum along the beam", xlabel="elements added", ylabel="amplitude")
    else:
        axes.plot(0, 0, "+", color="black")
        axes.set(title="Phasor sum: $h_0$, then each element", xlabel="real", ylabel="imaginary")
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend(frameon=False)
    return figure


def prediction(
    predicted: Real, measured: Real, beams: list[tuple[float, float]], unit: str
) -> Figure:
    figure = _figure(4.6, 3.6)
    axes = figure.subplots()
    axes.plot(predicted, measured, ".", color=_BLUE, markersize=3, alpha=0.6, label="calibration")
    if beams:
        axes.plot(*zip(*beams, strict=True), "*", color=_ORANGE, markersize=11, label="beamform")
    levels = np.concatenate([measured, np.ravel(beams)])
    span = (max(levels.min(), levels.max() - 60) - 2, levels.max() + 2)
    axes.plot(span, span, color=_GREY, linewidth=0.7, zorder=0)
    axes.set(xlim=span, ylim=span, title="Predicted against measured")
    axes.set_xlabel(f"predicted ({unit})", parse_math=False)
    axes.set_ylabel(f"measured ({unit})", parse_math=False)
    axes.legend(frameon=False)
    return figure


def timeline(values: Complex | Real, expected: Complex | None, unit: str) -> Figure:
    """Levels in order, and their drift against `expected`, which is 0 where nothing is."""
    panels = 1 if expected is None else 3 if np.iscomplexobj(values) else 2
    figure = _figure(9, 1.2 + 1.4 * panels)
    axes = figure.subplots(panels, 1, sharex=True, squeeze=False)[:, 0]
    levels = to_db(power_of(values))
    axes[0].plot(np.maximum(levels, levels.max() - 80), ".", color=_BLUE, markersize=3)
    axes[0].set_title("Readings, in the order taken")
    axes[0].set_ylabel(f"level ({unit})", parse_math=False)
    axes[-1].set_xlabel("reading")
    if expected is not None:
        index, drift = _drift(values, expected)
        axes[1].plot(index, to_db(np.abs(drift) ** 2), ".-", color=_ORANGE)
        axes[1].set_ylabel("gain drift (dB)")
        if panels == 3:
            axes[2].plot(index, np.degrees(np.unwrap(np.angle(drift))), ".-", color=_ORANGE)
            axes[2].set_ylabel("phase drift (°)")
    return figure


def solvers(losses: dict[str, float]) -> Figure:
    figure = _figure(4.6, 3.6)
    axes = figure.subplots()
    axes.bar_label(axes.barh(list(losses), list(losses.values()), color=_BLUE), fmt=" %.2f")
    axes.invert_yaxis()
    axes.set(xlim=(0, max(1.0, 1.25 * max(losses.values()))), title="Solvers on this calibration")
    axes.set_xlabel("predicted loss against exact (dB)")
    return figure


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


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _map(
    axes: Axes,
    layout: Layout,
    values: Real | States,
    title: str,
    unit: str,
    colours: str,
    limits: tuple[float, float],
) -> None:
    """The surface from the front. With no `colours`, one shade per state."""
    across, down = layout.pitch or (1, 1)
    image = axes.imshow(
        values.reshape(layout.rows, layout.columns),
        cmap=colours or colormaps["cividis"].resampled(layout.states),
        vmin=limits[0],
        vmax=limits[1],
        aspect=down / across,
        interpolation="nearest",
    )
    axes.set(title=title, xlabel="column", ylabel="row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ticks = None if colours else range(layout.states)
    axes.figure.colorbar(image, label=unit, ticks=ticks, shrink=0.8)
