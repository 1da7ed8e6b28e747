"""A comparison's figures, sized for one column of a two-column paper."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irshw.beamforming.beam import gain_text
from irshw.report import style
from irshw.report.comparison.entry import Entry
from irshw.report.comparison.overlays import Curve, band_curves, radiation_curves
from irshw.report.page import Exhibit

_COLUMN_INCHES = 3.5
_FONT_POINTS = 8
_MARKERS = "osD^vPX"
_SHOWN_RANGE_DB = 40  # a first reading in a deep fade must not flatten the rest


def exhibits(entries: Sequence[Entry], comparable: bool) -> Iterator[Exhibit]:
    found = []
    with rc_context({"font.size": _FONT_POINTS}):
        caption = (
            "A line is the strongest reading so far, and a marker is the chosen beam, measured "
            "afterwards. A method that computes its beam from other patterns jumps at the end. "
            "Readings that were set aside as disturbed do not count."
        )
        found.append(Exhibit("levels", _levels(entries), caption))
        if any(entry.measured for entry in entries):
            caption = "The measured gain of each chosen beam, with one standard error."
            found.append(Exhibit("gains", _gains(entries), caption))
        if curves := list(radiation_curves(entries)):
            figure = _overlay(curves, "angle of the positioner (°)", _units(entries))
            found.append(Exhibit("radiation", figure, "The measured radiation patterns."))
        if curves := list(band_curves(entries)):
            caption = "Each measured beam, and each sweep's strongest pattern, across the band."
            figure = _overlay(curves, "frequency (GHz)", _units(entries))
            found.append(Exhibit("band", figure, caption))
    for exhibit in found:
        exhibit.figure.axes[0].tick_params(labelsize=_FONT_POINTS)
        if not comparable:  # a figure travels without its page
            exhibit.figure.suptitle("These runs may not be comparable", size=7, color=style.GREY)
        yield exhibit


def _units(entries: Sequence[Entry]) -> str:
    return style.literal(" or ".join(sorted({entry.run.header.metadata.unit for entry in entries})))


def _with_room_for(labels: Sequence[str]) -> tuple[Figure, int]:
    """A figure, and the columns of its legend."""
    columns = int(np.clip(50 // (max(map(len, labels)) + 5), 1, 3))
    return style.new_figure(_COLUMN_INCHES, 2.5 + 0.15 * -(-len(labels) // columns)), columns


def _overlay(curves: Sequence[Curve], across: str, unit: str) -> Figure:
    figure, columns = _with_room_for([curve.label for curve in curves])
    axes = figure.subplots()
    for index, (label, x, levels) in enumerate(curves):
        axes.plot(x, levels, label=style.literal(label), linewidth=1.2, **style.line_style(index))
    _limit_range(axes, min(curve.levels_db.max() for curve in curves))
    axes.set(xlabel=across, ylabel=f"level ({unit})")
    axes.ticklabel_format(useOffset=False)
    axes.grid(linewidth=0.3)
    style.legend_below(axes, columns)
    return figure


def _limit_range(axes: Axes, weakest: float) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, min(high - _SHOWN_RANGE_DB, weakest - 3)), high)


def _levels(entries: Sequence[Entry]) -> Figure:
    figure, columns = _with_room_for([entry.label for entry in entries])
    axes = figure.subplots()
    for index, entry in enumerate(entries):
        look, marker = style.line_style(index), _MARKERS[index % len(_MARKERS)]
        axes.step(entry.taken, entry.best_db, where="post", linewidth=1.2, **look)
        if entry.measured:
            jump = np.array([entry.best_db[-1], entry.measured.beam.measured_db])
            axes.plot([entry.readings] * 2, jump, color=look["color"], linewidth=0.5)
            axes.plot(entry.readings, jump[1], marker, color=look["color"], ms=5, mfc="none")
        label, shown = style.literal(entry.label), marker if entry.measured else ""
        axes.plot([], [], label=label, linewidth=1.2, marker=shown, ms=5, mfc="none", **look)
    _limit_range(axes, min(entry.best_db[-1] for entry in entries))
    axes.set(xlim=(0, None), xlabel="readings", ylabel=f"best level so far ({_units(entries)})")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(linewidth=0.3)
    style.legend_below(axes, columns)
    return figure


def _gains(entries: Sequence[Entry]) -> Figure:
    figure = style.new_figure(_COLUMN_INCHES, 0.8 + 0.38 * len(entries))
    axes = figure.subplots()
    beams = [entry.measured.beam if entry.measured else None for entry in entries]
    gains, errors = np.array([(b.gain_db, b.gain_error_db or 0) if b else (0, 0) for b in beams]).T
    colours = [style.line_style(index)["color"] for index in range(len(entries))]
    bars = axes.barh(np.arange(len(entries)), gains, 0.6, xerr=errors, color=colours)
    texts = [gain_text(b.gain_db, b.gain_error_db) if b else "not measured" for b in beams]
    texts = [text.replace(" dB", "") for text in texts]
    axes.bar_label(bars, texts, padding=2)
    names = [f"{style.literal(entry.label)}\n{entry.readings} readings" for entry in entries]
    axes.set_yticks(range(len(entries)), names)
    axes.invert_yaxis()
    axes.margins(x=0.55)
    axes.set_xlabel("gain over all-zero (dB)")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
