"""A beam across the band, at each receiver."""

import numpy as np
from matplotlib.figure import Figure

from irshw.beamforming import Beam
from irshw.calibration import Calibration
from irshw.report import style


def band_figure(calibration: Calibration, beam: Beam) -> Figure:
    at = calibration.metadata
    shape, gigahertz = (len(at.receivers), len(at.band)), np.array(at.band) / 1e9
    found = [(c.predicted_db, c.measured_db, c.all_zero_db, c.gain_error_db) for c in beam.channels]
    chosen, read, read_zero, errors = np.array(found, dtype=float).T.reshape(4, *shape)
    zero = calibration.predict_db(0 * beam.states).reshape(shape)
    if calibration.kind == "in-phase":  # it holds only near its own pattern
        zero = np.full(shape, np.nan)
    figure = style.new_figure(style.WIDE[0], 3.9)
    levels, gains = figure.subplots(1, 2)
    dots = {"marker": ".", "linestyle": "", "markevery": max(1, len(at.band) // 40)}
    for place, name in enumerate(at.receivers):
        colour = style.line_style(place)["color"]
        who = style.literal(f"{name}: ") if len(at.receivers) > 1 else ""
        levels.plot(gigahertz, chosen[place], color=colour, label=f"{who}chosen pattern")
        levels.plot(gigahertz, zero[place], ":", color=colour, label=f"{who}all-zero pattern")
        gains.plot(gigahertz, chosen[place] - zero[place], color=colour)
        levels.plot(gigahertz, read[place], color=colour, **dots)
        levels.plot(gigahertz, read_zero[place], color=colour, fillstyle="none", **dots)
        measured, every = read[place] - read_zero[place], dots["markevery"]
        gains.errorbar(gigahertz, measured, errors[place], color=colour, errorevery=every, **dots)
    units = ", ".join(dict.fromkeys(channel.unit for channel in at.channels))
    levels.set(title="Level against frequency", ylabel=style.literal(f"level ({units})"))
    gains.set(title="Gain against frequency", ylabel="gain over all-zero (dB)")
    for axes in (levels, gains):
        axes.set_xlabel("frequency (GHz)")
        axes.ticklabel_format(useOffset=False)
        axes.grid(linewidth=0.3)
    style.legend_below(levels, 4)
    return figure
