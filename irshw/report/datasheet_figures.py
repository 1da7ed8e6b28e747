"""The figures of a data sheet, each as wide as one column of a paper, or two."""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irshw.arrays import Complex, Indices, Real, to_db
from irshw.config.metadata import Metadata
from irshw.datasheet import BeamGrowth, BiasCurve, DataSheet, MeasuredStates, Wavefront, from_pairs
from irshw.report.figures import draw_map, map_figure
from irshw.report.page import Exhibit
from irshw.report.style import BLUE, GREY, HALF, ORANGE, WIDE, legend_below, line_style, new_figure

_MARKERS = {"dead": "X", "weak": "v", "inverted": "o", "off-phase": "D", "stuck-bit": "s"}
_UNDETERMINED = " Without references, a shift, a turn and the scale are not determined."


def sheet_exhibits(sheet: DataSheet, at: Metadata) -> Iterator[Exhibit]:
    gigahertz, states = np.array(at.frequencies) / 1e9, sheet.states
    if sheet.wavefront:
        caption = "Each element against a smooth wavefront, seen from the front. Marks are faults."
        yield Exhibit("faults", _faults(sheet, sheet.wavefront, at), caption)
    if states and states.gamma and states.absolute and at.band:
        figure = _reflections(gigahertz, from_pairs(states.gamma), "frequency (GHz)")
        legend_below(figure.axes[0], 8)
        yield Exhibit("states", figure, "The uniform surface's reflection, against a metal plate.")
    elif states and states.gamma:
        gamma = from_pairs(states.gamma[len(gigahertz) // 2])
        figure = _plane("States", gamma, np.arange(len(gamma)), range(len(gamma)), states.absolute)
        yield Exhibit(
            "states", figure, "Their reflections." + _UNDETERMINED * (not states.absolute)
        )
    if states and at.band:
        caption = (
            "The beam that the states allow. In the shaded band it is within 3 dB of its peak."
        )
        caption += " The antennas' own response is part of it." * (not states.absolute)
        yield Exhibit("contrast", _contrast(gigahertz, states), caption)
    if sheet.bias:
        yield _bias(sheet.bias, bool(states and states.absolute))
    if beam := sheet.beam:
        caption = "Central elements are aimed. The others and the direct path are averaged out."
        yield Exhibit(
            "growth",
            _growth(beam),
            caption + " Powers take their phase from the model." * (at.kind == "power"),
        )
    if beam and at.band:
        figure, axes = _half(
            "One beam across the band", "frequency (GHz)", "gain over random patterns (dB)"
        )
        axes.plot(gigahertz, beam.gain_db, color=BLUE)
        _span(axes, 4)
        yield Exhibit("beam_band", figure, "It is aimed at the centre frequency.")


def _half(title: str, across: str, up: str) -> tuple[Figure, Axes]:
    axes = (figure := new_figure(*HALF)).subplots()
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    return figure, axes


def _span(axes: Axes, least: float) -> None:
    """On a finer scale, noise would look like a response."""
    low, high = axes.get_ylim()
    lacking = max(least - (high - low), 0) / 2
    axes.set_ylim(low - lacking, high + lacking)


def _faults(sheet: DataSheet, wavefront: Wavefront, at: Metadata) -> Figure:
    layout = at.layout
    left, right = (figure := map_figure(layout, WIDE[0])).subplots(1, 2)
    draw_map(left, layout, np.array(wavefront.gain_db), "Level", "dB", "viridis", (-15, 5))
    draw_map(
        right,
        layout,
        np.array(wavefront.phase_deg),
        "Phase",
        "degrees",
        "twilight_shifted",
        (-180, 180),
    )
    size = min(6, 100 / max(layout.rows, layout.columns))
    for finding, marker in _MARKERS.items():
        rows, columns = np.divmod(
            [f.element for f in sheet.elements if f.finding == finding], layout.columns
        )
        for axes in (left, right) if len(rows) else ():
            axes.plot(
                columns,
                rows,
                marker,
                color="white",
                mec="black",
                mew=size / 8,
                ms=size,
                label=finding,
            )
    if sheet.elements:
        legend_below(left, len(_MARKERS))
    return figure


def _reflections(across: Real, gamma: Complex, label: str) -> Figure:
    """(X, K) in level and in phase."""
    level, phase = (figure := new_figure(*WIDE)).subplots(1, 2)
    for state, curve in enumerate(gamma.T):
        level.plot(across, to_db(np.abs(curve) ** 2), label=f"state {state}", **line_style(state))
        phase.plot(across, np.degrees(np.unwrap(np.angle(curve))), **line_style(state))
    level.set(xlabel=label, ylabel="reflection (dB)")
    phase.set(xlabel=label, ylabel="phase (degrees)")
    for axes, least in ((level, 2), (phase, 30)):
        axes.grid(alpha=0.3)
        _span(axes, least)
    return figure


def _plane(
    title: str, gamma: Complex, marked: Indices, names: Iterable[int], absolute: bool
) -> Figure:
    figure, axes = _half(title, "real", "imaginary")
    axes.plot(gamma.real, gamma.imag, ".", color=BLUE)
    axes.plot(gamma[marked].real, gamma[marked].imag, "o", color=ORANGE)
    for point, name in zip(gamma[marked], names, strict=True):
        axes.annotate(str(name), (point.real, point.imag), (5, 5), textcoords="offset points")
    if absolute:
        circle = np.exp(2j * np.pi * np.linspace(0, 1))
        axes.plot(circle.real, circle.imag, color=GREY, linewidth=0.7)
    else:
        axes.tick_params(labelleft=False, labelbottom=False)
    axes.margins(0.12)
    axes.set_aspect("equal", adjustable="datalim")
    return figure


def _contrast(gigahertz: Real, states: MeasuredStates) -> Figure:
    against = "ideal phases" if states.absolute else "its peak"
    figure, axes = _half(
        "Where the states stay apart", "frequency (GHz)", f"against {against} (dB)"
    )
    axes.plot(gigahertz, states.contrast_db, color=BLUE)
    _span(axes, 4)
    axes.axvspan(*np.divide(states.band, 1e9), color=BLUE, alpha=0.1, linewidth=0)
    return figure


def _bias(curve: BiasCurve, absolute: bool) -> Exhibit:
    codes, gamma = np.array(curve.codes, dtype=float), from_pairs(curve.gamma)
    caption = "The reflection at each bias code. The best codes are marked."
    if not absolute:
        figure = _plane("Bias codes", gamma, np.searchsorted(codes, curve.best), curve.best, False)
        return Exhibit("bias", figure, caption + _UNDETERMINED)
    figure = _reflections(codes, gamma[:, None], "bias code")
    for axes, code in product(figure.axes, curve.best):
        axes.axvline(code, color=ORANGE, linewidth=0.8)
    return Exhibit("bias", figure, caption)


def _growth(beam: BeamGrowth) -> Figure:
    figure, axes = _half(
        "Gain against active elements", "active elements N", "gain over a mean element (dB)"
    )
    ideal = to_db(np.square(beam.active))
    levels = np.array(beam.level_db)
    levels -= np.average(levels - ideal, weights=beam.active)
    axes.semilogx(beam.active, ideal, "--", color=GREY, label="$N^2$")
    axes.plot(beam.active, levels, "o", color=BLUE, label="measured")
    axes.set_xticks(beam.active, map(str, beam.active))
    axes.minorticks_off()
    axes.legend(frameon=False)
    return figure
