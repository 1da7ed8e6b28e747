"""The report of a stored track: its level and the receiver's direction against time."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from pydantic import FiniteFloat, TypeAdapter

from irshw.errors import InputError
from irshw.report import markup, summary
from irshw.report.page import Exhibit, Findings
from irshw.report.style import BLUE, COLOURS, GREY, WIDE, line_style, literal, new_figure
from irshw.store.run import Run
from irshw.tracking import STATUSES

_MOST_POINTS = 20_000
_SHIFT = (
    " Below is the change of the unit vector toward the receiver since the calibration. In front "
    "of the surface, 0.1 is about 6°. A gap means that the readings did not tell."
)
_UNSIGNED = (
    " Powers of two states tell neither right from left nor up from down, so these are sizes. "
    "Calibrate from complex readings to see the signs."
)
_NO_SHIFT = (
    " No direction is shown. That takes line of sight, a calibration of single elements, and the "
    "surface's pitch in the rig file."
)


@dataclass(frozen=True)
class _Status:
    """What a run keeps of each `Status`."""

    seconds: FiniteFloat
    readings: int
    level_db: FiniteFloat
    searching: bool
    searches: int
    following: bool
    shift: tuple[FiniteFloat, FiniteFloat] | None
    signed: bool


def track_findings(run: Run) -> Findings:
    at, (statuses, last) = run.header.metadata, _thinned(run)
    rows = summary.setup_rows(at) + summary.fault_rows(run.faults())
    if not last:
        return Findings(f"A track of {run.count()} readings", summary=[markup.facts(rows)])
    low, middle = np.quantile([status.level_db for status in statuses], [0.05, 0.5])
    rows += [
        ("level", f"median {middle:.2f} {at.unit}, and above {low:.2f} in 95 % of batches"),
        ("searches", str(last.searches)),
    ]
    figure = _figure(statuses, at.unit)
    caption = "The level of the beam after each batch of readings."
    caption += _SHIFT + _UNSIGNED * (not last.signed) if len(figure.axes) > 1 else _NO_SHIFT
    return Findings(
        f"A track of {last.seconds:,.1f} s, with {last.readings:,} readings",
        summary=[markup.facts(rows)],
        exhibits=[Exhibit("track", figure, caption)],
    )


def _thinned(run: Run) -> tuple[list[_Status], _Status | None]:
    """Evenly spaced statuses, few enough to plot however long it ran, and the last."""
    parse = TypeAdapter(_Status).validate_python
    kept, every, last = list[_Status](), 1, None
    for number, record in run.records(STATUSES):
        try:
            last = parse(record)
        except ValueError as error:
            cause = f"{run.path / STATUSES}, line {number} is damaged"
            raise InputError(cause, "Restore it from a copy, or delete that line.") from error
        if (number - 1) % every == 0:
            kept.append(last)
        if len(kept) > _MOST_POINTS:
            kept, every = kept[::2], 2 * every
    return kept, last


def _figure(statuses: list[_Status], unit: str) -> Figure:
    seconds = [status.seconds for status in statuses]
    shifts = np.array([status.shift or (np.nan, np.nan) for status in statuses])
    panels = 1 + int(np.isfinite(shifts).any())
    figure = new_figure(WIDE[0], 1.2 + 1.8 * panels)
    axes = figure.subplots(panels, 1, sharex=True, squeeze=False)[:, 0]
    axes[0].plot(seconds, [status.level_db for status in statuses], color=BLUE, linewidth=1)
    axes[0].set(title="Track", ylabel=literal(f"level ({unit})"))
    for name, colour in (("following", GREY), ("searching", COLOURS[4])):
        if any(where := [getattr(status, name) for status in statuses]):
            style = {"color": colour, "alpha": 0.2, "linewidth": 0, "label": name}
            axes[0].fill_between(
                seconds, 0, 1, where, transform=axes[0].get_xaxis_transform(), **style
            )
            axes[0].legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0
            )
    if panels > 1:
        names = (
            ("to the right", "upward") if statuses[0].signed else ("right or left", "up or down")
        )
        for index, name in enumerate(names):
            axes[1].plot(seconds, shifts[:, index], label=name, **line_style(index))
        axes[1].set_ylabel("shift of direction (sine)")
        axes[1].legend(frameon=False)
    axes[-1].set_xlabel("time (s)")
    return figure
