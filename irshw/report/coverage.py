"""Levels at places, as a map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from irshw.arrays import Real
from irshw.report import style
from irshw.surface.places import Place

_MOST_NAMED = 30


def coverage_map(
    places: Sequence[Place], levels_db: Real, unit: str, title: str, remarks: Sequence[str] = ()
) -> Figure:
    """In the plane of the two axes along which the places spread most."""
    points = np.array([(place.x, place.y, place.z or 0.0) for place in places])
    across, up = sorted(np.argsort(-np.ptp(points, axis=0), kind="stable")[:2])
    figure = style.new_figure(style.WIDE[0], 5.4)
    axes = figure.subplots()
    size = min(500, 30_000 / len(places))
    floor = max(levels_db.min(), levels_db.max() - 60)
    dots = axes.scatter(points[:, across], points[:, up], size, levels_db, vmin=floor, zorder=2)
    for index, place in enumerate(places if len(places) <= _MOST_NAMED else ()):
        lines = [f"{place.name[:24]}: {levels_db[index]:.1f}".replace(": -", ": −")]
        text = "\n".join(map(style.literal, [*lines, *remarks[index : index + 1]]))
        spot = points[index, across], points[index, up]
        axes.annotate(
            text, spot, (0, -14), textcoords="offset points", ha="center", va="top", size="small"
        )
    axes.set(title=title, xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")
    if (across, up) == (0, 2):  # seen from above, z runs down the page
        axes.invert_yaxis()
    axes.grid(linewidth=0.3)
    figure.colorbar(dots, label=style.literal(f"level ({unit})"))
    return figure
