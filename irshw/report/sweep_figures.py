"""Figures of a sweep: a codebook's levels, their course in time, a band, and radiation patterns."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from irshw.acquisition.repeats import FEWEST_REFERENCES, steady_phases
from irshw.arrays import Real, power_of, to_db
from irshw.report import style
from irshw.report.coverage import coverage_map
from irshw.report.page import Exhibit
from irshw.report.sweeps import Sweep

_MOST_CURVES = 7
_MOST_NAMES = 40
_RANGE_DB = 35


def sweep_exhibits(sweep: Sweep) -> Iterator[Exhibit]:
    receivers = sweep.metadata.receivers
    if sweep.metadata.places:
        yield from _of_places(sweep)
        return
    if sweep.angles is None and len(sweep.labels) > 1:
        band = " Each level is the mean power over the band." if sweep.metadata.band else ""
        bars = " A bar is two standard errors to each side." * (sweep.repeats > 1)
        caption = f"The star marks the strongest pattern.{band}{bars}"
        yield Exhibit("patterns", _levels(sweep), caption)
    for place, receiver in enumerate(receivers):
        for exhibit in _of_receiver(sweep, place):
            yield exhibit.at(place, receiver) if len(receivers) > 1 else exhibit


def _of_places(sweep: Sweep) -> Iterator[Exhibit]:
    at, is_list = sweep.metadata, len(sweep.labels) > 1
    winners = [sweep.winner(place)[0] for place in range(len(at.places))]
    levels = np.array([winner.level_db for winner in winners])
    names = [f"pattern {sweep.name(winner.pattern)[:24]}" for winner in winners if is_list]
    title = "Coverage, with the best pattern for each place" if is_list else "Coverage"
    caption = "Each level is the mean of the readings that confirmed it."
    yield Exhibit("coverage", coverage_map(at.places, levels, at.unit, title, names), caption)
    if not is_list:
        return
    figure = style.new_figure(style.WIDE[0], 4.2)
    axes = figure.subplots()
    floor = max(levels.min() - _RANGE_DB, sweep.levels_db.min())
    image = axes.imshow(sweep.levels_db[0].T, aspect="auto", interpolation="nearest", vmin=floor)
    axes.plot([winner.pattern for winner in winners], range(len(winners)), "*", color=style.ORANGE)
    axes.set(title="Every pattern at every place", xlabel="pattern, counted from 0", ylabel="place")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(winners) <= _MOST_NAMES:
        axes.set_yticks(range(len(winners)), [style.literal(name[:24]) for name in at.receivers])
    figure.colorbar(image, label=style.literal(f"level ({at.unit})"))
    yield Exhibit("patterns", figure, "A star marks each place's strongest pattern.")


def _over_time(sweep: Sweep, place: int) -> Figure:
    """The strongest patterns if they were repeated, and the reference."""
    visit = sweep.visits[0]
    has_reference = len(visit.references) >= FEWEST_REFERENCES
    has_phase = has_reference and sweep.metadata.kind == "complex"
    figure = style.new_figure(style.WIDE[0], 3.6 + 1.4 * has_phase)
    panels = figure.subplots(1 + has_phase, sharex=True, height_ratios=[2, 1][: 1 + has_phase])
    axes, *others = np.atleast_1d(panels)
    strongest = np.argsort(-sweep.levels_db[0, :, place])[: _MOST_CURVES - 1]
    seconds = visit.times[: visit.own[..., 0, 0].size].reshape(sweep.repeats, -1) - visit.times[0]
    for rank, pattern in enumerate(strongest if sweep.repeats > 1 else ()):
        levels, at = to_db(visit.own[:, pattern, place].mean(axis=1)), seconds[:, pattern]
        kept, look = visit.listed.kept[:, pattern, place], style.line_style(rank)
        axes.plot(at[kept], levels[kept], marker=".", label=_legend(sweep, pattern), **look)
        floor = levels[kept].max() - _RANGE_DB
        axes.plot(at[~kept], np.maximum(levels[~kept], floor), "x", color=look["color"])
    if has_reference:
        at = np.array([time for time, _ in visit.references]) - visit.times[0]
        values = visit.reference_values[:, place]
        if len(sweep.labels) > 1:
            levels = to_db(power_of(values).mean(axis=1))
            levels = np.maximum(levels, np.median(levels) - _RANGE_DB)
            axes.plot(at, levels, ".", color=style.GREY, label="the reference")
        for panel in others:
            steady, phases, _ = steady_phases(values)
            panel.plot(at[steady], phases - phases[0], ".", color=style.GREY)
            panel.set_ylabel("phase drift (°)")
    axes.set(title="Levels over time", ylabel=style.literal(f"level ({sweep.units[place]})"))
    axes.ticklabel_format(useOffset=False)
    figure.axes[-1].set_xlabel("time (s)")
    style.legend_below(axes, 4)
    return figure


def _of_receiver(sweep: Sweep, place: int) -> Iterator[Exhibit]:
    if sweep.angles is not None:
        order = np.argsort(sweep.angles)
        cuts = _Cuts(sweep, place, sweep.angles[order], sweep.levels_db[order, :, place].T)
        yield from cuts.exhibits()
    elif sweep.repeats > 1 or len(sweep.visits[0].references) >= FEWEST_REFERENCES:
        caption = "The reference is one pattern of the list, read again and again to show drift."
        caption += " A cross marks a reading that was set aside." * (sweep.repeats > 1)
        yield Exhibit("time", _over_time(sweep, place), caption)
    if sweep.metadata.band:
        turned = "" if sweep.angles is None else ", each at the angle of its peak"
        yield Exhibit("band", _band(sweep, place), f"The strongest patterns{turned}.")


def _levels(sweep: Sweep) -> Figure:
    """Against the azimuth that a codebook aimed at, or else against the pattern's number."""
    figure = style.new_figure(*style.WIDE)
    axes = figure.subplots()
    azimuths, receivers = [label.azimuth for label in sweep.labels], sweep.metadata.receivers
    is_scan = None not in azimuths and len(set(azimuths)) == len(azimuths)
    x = np.array(azimuths if is_scan else range(len(azimuths)))
    order = np.argsort(x)
    for place, receiver in enumerate(receivers):
        levels, look = sweep.levels_db[0, :, place], style.line_style(place)
        levels, best = np.maximum(levels, levels.max() - 80), sweep.strongest(place)[0]
        look |= {"marker": "."} | ({} if is_scan else {"linestyle": ""})
        name = f"{receiver}: " if len(receivers) > 1 else ""
        axes.plot(x[order], levels[order], **look)
        if sweep.repeats > 1:
            bars = 2 * sweep.errors_db[0, :, place]
            axes.errorbar(x, levels, bars, fmt="none", color=look["color"], linewidth=0.8)
        label = style.literal(f"{name}pattern {sweep.name(best)} is strongest")
        axes.plot(x[best], levels[best], "*", color=look["color"], markersize=13, label=label)
    axes.set_xlabel("azimuth asked for (°)" if is_scan else "pattern, counted from 0")
    axes.set_ylabel(style.literal(f"level ({', '.join(dict.fromkeys(sweep.units))})"))
    if not is_scan and len(x) <= _MOST_NAMES and any(label.name for label in sweep.labels):
        names = [style.literal(sweep.name(pattern)[:24]) for pattern in range(len(x))]
        axes.set_xticks(x, names, rotation=45, ha="right", rotation_mode="anchor")
    elif not is_scan:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set_title("Level of each pattern")
    axes.grid(linewidth=0.3)
    style.legend_below(axes, 3)
    return figure


def _band(sweep: Sweep, place: int) -> Figure:
    figure = style.new_figure(*style.WIDE)
    axes = figure.subplots()
    levels, gigahertz = sweep.levels_db[..., place], np.array(sweep.metadata.band) / 1e9
    for rank, pattern in enumerate(np.argsort(-levels.max(axis=0))[:_MOST_CURVES]):
        powers = sweep.powers[levels[:, pattern].argmax(), pattern, place]
        curve = np.maximum(to_db(powers), levels.max() - 80)
        axes.plot(gigahertz, curve, label=_legend(sweep, pattern), **style.line_style(rank))
    axes.set(title="Level against frequency", xlabel="frequency (GHz)")
    axes.set_ylabel(style.literal(f"level ({sweep.units[place]})"))
    axes.ticklabel_format(useOffset=False)
    axes.grid(linewidth=0.3)
    style.legend_below(axes, 4)
    return figure


def _legend(sweep: Sweep, pattern: int) -> str:
    azimuth = sweep.labels[pattern].azimuth
    aim = "" if azimuth is None else f", aimed at {azimuth:g}°"
    return style.literal(f"pattern {sweep.name(pattern)}{aim}")


class _Cuts:
    """One receiver's (P, A) levels, over rising angles."""

    def __init__(self, sweep: Sweep, place: int, angles: Real, levels: Real) -> None:
        self._sweep, self._angles = sweep, angles
        self._lobes, self._unit = sweep.lobes[place], style.literal(sweep.units[place])
        self._top = float(levels.max())
        self._levels = np.maximum(levels, self._top - _RANGE_DB)
        count = min(len(levels), _MOST_CURVES)
        self._shown = np.linspace(0, len(levels) - 1, count).round().astype(int).tolist()

    def exhibits(self) -> Iterator[Exhibit]:
        count, shown = len(self._levels), len(self._shown)
        some = f" Only {shown} of the {count} patterns are drawn." if shown < count else ""
        aimed = any(label.azimuth is not None for label in self._sweep.labels)
        marks = "A dot marks each peak" + (
            ", and a triangle the direction asked for." if aimed else "."
        )
        yield Exhibit(
            "polar", self._polar(), f"Levels are in dB below the strongest. {marks}{some}"
        )
        yield Exhibit("cartesian", self._cartesian(), f"{marks}{some}")
        if shown < count:
            yield Exhibit("codebook", self._map(), f"Every pattern at every angle. {marks}")

    def _polar(self) -> Figure:
        is_front = bool(np.abs(self._angles).max() <= 90)
        figure = style.new_figure(style.WIDE[0], 5.4)
        axes = cast(PolarAxes, figure.add_subplot(projection="polar"))
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(-1)
        if is_front:
            axes.set_thetalim(-np.pi / 2, np.pi / 2)
            # A half disc is drawn in the middle of a square, which reaches past the figure.
            figure.set_layout_engine("none")
            axes.set_position((0.05, -0.2, 0.9, 1.5))
        else:
            axes.set_thetalim(-np.pi, np.pi)
        axes.set_thetagrids(range(-90, 91, 15) if is_front else range(-150, 181, 30))
        for rank, pattern in enumerate(self._shown):
            look, lobes = style.line_style(rank), self._lobes[pattern]
            levels, label = self._levels[pattern] - self._top, _legend(self._sweep, pattern)
            axes.plot(np.radians(self._angles), levels, label=label, **look)
            peak = max(lobes.peak_db - self._top, -_RANGE_DB)
            axes.plot(np.radians(lobes.peak_deg), peak, "o", color=look["color"], markersize=4)
            if (azimuth := self._sweep.labels[pattern].azimuth) is not None:
                inward = (3, 0, 180 - azimuth)
                axes.plot(np.radians(azimuth), 2, marker=inward, color=look["color"], markersize=8)
        axes.set_rlim(-_RANGE_DB, 3)
        axes.set_rticks(
            range(-30, 1, 10), [f"{db} dB".replace("-", "−") for db in range(-30, 1, 10)]
        )
        axes.grid(linewidth=0.4)
        style.legend_below(axes, 3)
        return figure

    def _cartesian(self) -> Figure:
        figure = style.new_figure(style.WIDE[0], 4.2)
        axes = figure.subplots()
        for rank, pattern in enumerate(self._shown):
            look, lobes = style.line_style(rank), self._lobes[pattern]
            label = _legend(self._sweep, pattern)
            axes.plot(self._angles, self._levels[pattern], label=label, **look)
            axes.plot(lobes.peak_deg, lobes.peak_db, "o", color=look["color"], markersize=4)
            if (azimuth := self._sweep.labels[pattern].azimuth) is not None:
                axes.plot(azimuth, self._top + 2, "v", color=look["color"])
        axes.set(title="Radiation patterns", xlabel="angle of the positioner (°)")
        axes.set(ylabel=f"level ({self._unit})", ylim=(self._top - _RANGE_DB, self._top + 3))
        axes.grid(linewidth=0.3)
        style.legend_below(axes, 3)
        return figure

    def _map(self) -> Figure:
        figure = style.new_figure(style.WIDE[0], 4.2)
        axes = figure.subplots()
        patterns = np.arange(len(self._levels))
        mesh = axes.pcolormesh(self._angles, patterns, self._levels, rasterized=True)
        asked = np.array([label.azimuth for label in self._sweep.labels], dtype=float)
        axes.plot(asked, patterns, "v", color="white", markeredgecolor="black", scalex=False)
        axes.plot([lobes.peak_deg for lobes in self._lobes], patterns, ".", color=style.ORANGE)
        axes.set(title="The whole codebook", xlabel="angle of the positioner (°)")
        axes.set_ylabel("pattern, counted from 0")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        figure.colorbar(mesh, label=f"level ({self._unit})")
        return figure
