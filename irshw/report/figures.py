"""Figures of a calibration's model, for one channel."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irshw.arrays import Complex, Real, States, to_db
from irshw.calibration import Calibration
from irshw.report.spectrum import Spectrum
from irshw.report.style import BLUE, GREY, HALF, ORANGE, WIDE, literal, new_figure
from irshw.report.summary import is_inferred
from irshw.surface.geometry import Layout

_THINNEST = 1 / 6  # a map's height over its width, or the reverse, below which it is stretched
_SPECTRUM_RANGE_DB = 30


def channel_maps(calibration: Calibration) -> Figure:
    layout, h = calibration.metadata.layout, calibration.h
    level = to_db(np.abs(h) ** 2)
    figure = map_figure(layout, WIDE[0])
    left, right = figure.subplots(1, 2)
    in_phase = calibration.kind == "in-phase"
    title = "Size of the part along the beam" if in_phase else "|$h_n$|"
    floor = np.clip(level.min(), level.max() - 30, level.max() - 6)  # noise is not to be magnified
    draw_map(left, layout, level, title, "dB", "viridis", (floor, level.max()))
    if in_phase:
        peak = np.abs(h).max() or 1.0
        title = "The same with its sign (no phase measured)"
        draw_map(right, layout, h.real / peak, title, "of the largest", "RdBu_r", (-1, 1))
    else:
        title = "Phase of $h_n$" + (" (relative only)" if calibration.kind == "relative" else "")
        draw_map(right, layout, np.angle(h, deg=True), title, "degrees", "twilight", (-180, 180))
    rows, columns = np.divmod(calibration.inferred, layout.columns)
    size = min(7, 110 / max(layout.rows, layout.columns))
    for axes in (left, right) if len(rows) and not is_inferred(calibration.quality) else ():
        axes.plot(columns, rows, "X", color="white", mec="black", mew=size / 12, ms=size)
    return figure


def coupling(effects: Real) -> Figure:
    figure, edge = new_figure(*HALF), len(effects) / 2
    axes = figure.subplots()
    shares = np.ma.masked_equal(100 * effects, 0)
    image = axes.imshow(shares, cmap="Blues", vmin=0, extent=(-edge, edge, edge, -edge))
    for row, column in np.argwhere(effects):
        share = shares[row, column]
        colour = "white" if share > 0.6 * shares.max() else "black"
        place = column - edge + 0.5, row - edge + 0.5
        axes.text(*place, f"{share:.0f}", ha="center", va="center", color=colour)
    axes.set(title="Coupling to the neighbours", xlabel="columns to the right", ylabel="rows down")
    figure.colorbar(image, label="change of the field (%)")
    return figure


def pattern(layout: Layout, states: States) -> Figure:
    figure = map_figure(layout, HALF[0])
    limits = (-0.5, layout.states - 0.5)
    draw_map(figure.subplots(), layout, states, "Chosen pattern", "state", "", limits)
    return figure


def phasors(calibration: Calibration, states: States) -> Figure:
    figure = new_figure(*HALF)
    axes = figure.subplots()
    scale = abs(calibration.predict(states)[0]) or 1.0
    for shown, label, colour in ((0 * states, "all-zero", GREY), (states, "chosen", BLUE)):
        if calibration.kind == "in-phase":
            parts = calibration.steps[np.arange(len(shown)), shown].real
            sums = np.cumsum([calibration.model.base.real, *parts]) / scale
            axes.plot(sums, color=colour, label=label)
        else:
            path = np.cumsum([0, *_paths(calibration, shown)]) / scale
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


def _paths(calibration: Calibration, states: States) -> Complex:
    """The direct path, and what each element adds to it."""
    if coupled := calibration.model.coupling:
        h0, h = calibration.model.channels(coupled.table)
        return np.append(h0, h * coupled.reflected(states[None])[0])
    return np.append(calibration.h0, calibration.h * calibration.gamma[states])


def spectrum(found: Spectrum, layout: Layout) -> Figure:
    """A map over both directions, or a curve for a surface that is one line of elements."""
    figure = new_figure(*HALF)
    axes = figure.subplots()
    level = np.maximum(found.level_db, -_SPECTRUM_RANGE_DB)
    share, names = "share of the power (dB)", ("$u$ (to the right)", "$v$ (upward)")
    if layout.rows == 1 or layout.columns == 1:
        across = layout.rows == 1
        axes.plot(found.u if across else found.v, level.max(axis=0 if across else 1), color=BLUE)
        axes.set(xlabel=names[not across], ylabel=share, ylim=(-_SPECTRUM_RANGE_DB, 1))
    else:
        mesh = axes.pcolormesh(
            found.u, found.v, level, vmin=-_SPECTRUM_RANGE_DB, vmax=0, rasterized=True
        )
        axes.set(xlabel=names[0], ylabel=names[1])
        figure.colorbar(mesh, label=share)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set_title("Angular spectrum")
    return figure


def prediction(
    predicted: Real, measured: Real, set_aside: Sequence[int], beams: Real, unit: str
) -> Figure:
    """`beams` is (B, 2): the predicted and the measured level of each."""
    figure = new_figure(*HALF)
    axes = figure.subplots()
    aside = np.isin(np.arange(len(measured)), set_aside)
    axes.plot(
        predicted[~aside], measured[~aside], ".", color=BLUE, ms=3, alpha=0.6, label="calibration"
    )
    if aside.any():
        axes.plot(predicted[aside], measured[aside], "x", color="black", ms=4, label="set aside")
    if len(beams):
        axes.plot(*beams.T, "*", color=ORANGE, markersize=11, label="beamform")
    levels = np.concatenate([measured, beams.ravel()])
    span = (max(levels.min(), levels.max() - 60) - 2, levels.max() + 2)
    axes.plot(span, span, color=GREY, linewidth=0.7, zorder=0)
    axes.set(xlim=span, ylim=span, title="Predicted against measured")
    axes.set(xlabel=literal(f"predicted ({unit})"), ylabel=literal(f"measured ({unit})"))
    axes.legend(frameon=False)
    return figure


def solvers(losses: dict[str, float], reference: str) -> Figure:
    figure = new_figure(*HALF)
    axes = figure.subplots()
    axes.bar_label(axes.barh(list(losses), list(losses.values()), color=BLUE), fmt=" %.2f")
    axes.invert_yaxis()
    axes.set(xlim=(0, max(1.0, 1.25 * max(losses.values()))), title="Solvers on this calibration")
    axes.set_xlabel(f"predicted loss against {reference} (dB)")
    return figure


def _shape(layout: Layout) -> float:
    """A map's height over its width."""
    across, down = layout.pitch or (1, 1)
    return float(np.clip(layout.rows * down / (layout.columns * across), _THINNEST, 1 / _THINNEST))


def map_figure(layout: Layout, width: float) -> Figure:
    return new_figure(width, min(HALF[1], 1.5 + 3.6 * _shape(layout)))


def draw_map(
    axes: Axes,
    layout: Layout,
    values: Real | States,
    title: str,
    unit: str,
    colours: str,
    limits: tuple[float, float],
) -> None:
    """The surface from the front. With no `colours`, one shade per state."""
    shape = _shape(layout)
    image = axes.imshow(
        values.reshape(layout.rows, layout.columns),
        cmap=colours or colormaps["cividis"].resampled(layout.states),
        vmin=limits[0],
        vmax=limits[1],
        aspect=shape * layout.columns / layout.rows,
        interpolation="nearest",
    )
    axes.set(title=title, xlabel="column", ylabel="row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ticks = None if colours else range(layout.states)
    # The bar lies along the map's longer side, and keeps its own thickness.
    place = "bottom" if shape < 0.5 else "right"
    axes.figure.colorbar(image, label=unit, ticks=ticks, location=place, shrink=0.8, aspect=25)
