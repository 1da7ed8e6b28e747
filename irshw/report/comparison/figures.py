"""A comparison's figures, sized for one column of a two-column paper."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irshw.report import style
from irshw.report.comparison.entry import Entry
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
            caption = "The measured gain of each chosen beam, with the readings that it took."
            found.append(Exhibit("gains", _gains(entries), caption))
    for exhibit in found:
        exhibit.figure.axes[0].tick_params(labelsize=_FONT_POINTS)
        if not comparable:  # a figure travels without its page
            exhibit.figure.suptitle("These runs may not be comparable", size=7, color=style.GREY)
        yield exhibit


def _levels(entries: Sequence[Entry]) -> Figure:
    columns = int(np.clip(50 // (max(len(entry.label) for entry in entries) + 5), 1, 3))
    figure = style.new_figure(_COLUMN_INCHES, 2.5 + 0.15 * -(-len(entries) // columns))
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
    low, high = axes.get_ylim()
    weakest = min(entry.best_db[-1] for entry in entries)
    axes.set(xlim=(0, None), ylim=(max(low, min(high - _SHOWN_RANGE_DB, weakest - 3)), high))
    units = " or ".join(sorted({entry.run.header.metadata.unit for entry in entries}))
    axes.set(xlabel="readings", ylabel=style.literal(f"best level so far ({units})"))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(linewidth=0.3)
    style.legend_below(axes, columns)
    return figure


def _gains(entries: Sequence[Entry]) -> Figure:
    figure = style.new_figure(_COLUMN_INCHES, 0.8 + 0.38 * len(entries))
    axes = figure.subplots()
    gains = [entry.measured and entry.measured.beam.gain_db for entry in entries]
    colours = [style.line_style(index)["color"] for index in range(len(entries))]
    bars = axes.barh(np.arange(len(entries)), [gain or 0 for gain in gains], 0.6, color=colours)
    texts = ["not measured" if gain is None else f"{gain:+.2f}" for gain in gains]
    axes.bar_label(bars, texts, padding=2)
    names = [f"{style.literal(entry.label)}\n{entry.readings} readings" for entry in entries]
    axes.set_yticks(range(len(entries)), names)
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.set_xlabel("gain over all-zero (dB)")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
