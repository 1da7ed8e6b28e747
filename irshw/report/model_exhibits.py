"""Which figures a calibration gets, and their captions. None shows what was not measured."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States, power_of, to_db
from irshw.beamforming import Beam
from irshw.calibration import Calibration
from irshw.report import figures
from irshw.report.band import band_figure
from irshw.report.history import Measured
from irshw.report.page import Exhibit
from irshw.report.spectrum import angular_spectrum
from irshw.report.summary import is_inferred, middle_channels, neighbour_effects, percent
from irshw.report.timeline import repeats, timeline
from irshw.store.reading import RunReadings
from irshw.surface.patterns import to_hex

_NEAR = 0.15  # an in-phase model holds for patterns that differ from its own in fewer elements
_MOST_RECEIVERS = 4
_FEWEST_FOR_A_SPECTRUM = 8  # with fewer elements or groups, one lobe fills the figure


def model_exhibits(
    calibration: Calibration, beam: Beam, history: Sequence[Measured], readings: RunReadings
) -> Iterator[Exhibit]:
    at = calibration.metadata
    if at.band:
        caption = "Lines are the model's prediction, and dots were measured by `beamform`."
        caption += " A bar is one standard error."
        yield Exhibit("band", band_figure(calibration, beam), caption)
    pattern = Exhibit(
        "pattern", figures.pattern(at.layout, beam.states), to_hex(beam.states, at.layout)
    )
    values = readings.values.reshape(len(readings.patterns), -1)
    for place, (name, index) in enumerate(list(middle_channels(at).items())[:_MOST_RECEIVERS]):
        channel = calibration.channel(index)
        points = _beam_levels(history, index)
        found = list(_of_channel(channel, beam.states, points, readings.patterns, values[:, index]))
        if len(at.channels) == 1:
            found[-1:-1] = _solvers(calibration)
        else:
            where = f"{name}, {channel.metadata.frequency / 1e9:.7g} GHz"
            found = [exhibit.at(place, where) for exhibit in found]
        if place == 0:
            found.insert(sum(exhibit.name.startswith("channel") for exhibit in found), pattern)
        yield from found


def readings_exhibit(
    patterns: States, values: Complex | Real, set_aside: Sequence[int], unit: str
) -> Exhibit:
    """For a run that has no model to hold its readings against."""
    expected = repeats(patterns, values)
    caption = "" if expected is None else "The drift is that of the most repeated pattern."
    return Exhibit("readings", timeline(values, expected, set_aside, unit), caption)


def _of_channel(
    channel: Calibration, states: States, beams: Real, patterns: States, values: Complex | Real
) -> Iterator[Exhibit]:
    unit, quality, in_phase = channel.metadata.unit, channel.quality, channel.kind == "in-phase"
    if channel.kind != "complex":  # such a model says nothing of a reading's phase
        values = power_of(values)
    if not (quality.effect and channel.model.steps.any()):
        yield readings_exhibit(patterns, values, quality.set_aside, unit)
        return
    caption = "Each element's channel, seen from the front, as inferred through the state table."
    if is_inferred(quality):
        share = percent(quality.inferred_share or 0)
        caption += f" {share} of this follows from the fitted waves and was not measured."
    elif quality.inferred:
        caption += " A cross marks an element that is partly inferred, and could be dead."
    yield Exhibit("channel", figures.channel_maps(channel), caption)
    if coupling := channel.model.coupling:
        caption = (
            "By how much switching the element in the middle changes the field on each neighbour, "
            "as a share of the feed's own. The maps of the channel leave this out."
        )
        yield Exhibit("coupling", figures.coupling(neighbour_effects(coupling)), caption)
    yield from _spectrum(channel)
    caption = "How the paths add up before and after, on a scale where the chosen pattern gives 1."
    yield Exhibit("phasors", figures.phasors(channel, states), caption)
    expected = channel.predict(patterns)
    levels = to_db(power_of(expected)), to_db(power_of(values))
    caption = "The model was fitted to the calibration's readings, but not to those of `beamform`."
    if in_phase:
        caption += " An in-phase model is not meant to hold for patterns far from its own."
    yield Exhibit(
        "prediction", figures.prediction(*levels, quality.set_aside, beams, unit), caption
    )
    holds = np.full(len(patterns), True)
    if in_phase:
        holds = (patterns != channel.choose()[0]).mean(axis=1) < _NEAR
    if in_phase and (repeats(patterns, values) is not None or not holds.any()):
        yield readings_exhibit(patterns, values, quality.set_aside, unit)
    else:
        caption = "The drift is the ratio of the readings to the model, where the model holds."
        yield Exhibit(
            "readings", timeline(values, expected * holds, quality.set_aside, unit), caption
        )


def _spectrum(channel: Calibration) -> Iterator[Exhibit]:
    at = channel.metadata
    if len(channel.model.steps) < _FEWEST_FOR_A_SPECTRUM:
        return
    caption = (
        "A peak with its even side lobes is one wave, and speckle everywhere is rich "
        "scattering. Each axis adds up the sines of the two antennas' angles, so a mirror's "
        "reflection lies at 0."
    )
    if channel.kind == "in-phase":
        caption += " No phase was measured, so each wave shows twice, on opposite sides of 0."
    elif channel.kind == "relative" and at.layout.states == 2:
        caption += " Powers cannot tell a wave from the one on the opposite side of 0."
    if at.layout.pitch is None:
        caption += " The rig gives no pitch, so the axes assume half a wavelength."
    found = angular_spectrum(channel.h, at.layout, at.frequency)
    yield Exhibit("spectrum", figures.spectrum(found, at.layout), caption)


def _solvers(calibration: Calibration) -> Iterator[Exhibit]:
    if calibration.kind == "in-phase":
        return
    names = ["exact", "binary", "apx", "cpp", "semidefinite"]
    names = [name for name in names if name != "binary" or calibration.metadata.layout.states == 2]
    chosen = {name: calibration.choose(name)[0] for name in names}
    caption, reference = "These losses are predicted by the model, and were not measured.", "exact"
    if calibration.model.coupling:
        linear = replace(calibration.model, coupling=None, pattern=None)
        chosen = {"search": chosen["exact"]} | chosen | {"exact": linear.best()}
        reference = "the best of these"
        caption += (
            " The search, which is the default, is a heuristic on the coupled model. The others "
            "solve only its linear part."
        )
    levels = calibration.predict_db(np.array(list(chosen.values())))
    highest = levels.max() if calibration.model.coupling else levels[0]
    losses = dict(zip(chosen, (highest - levels).clip(0).tolist(), strict=True))
    yield Exhibit("solvers", figures.solvers(losses, reference), caption)


def _beam_levels(history: Sequence[Measured], index: int) -> Real:
    """(B, 2) what each beam was to read on one channel, and what it read."""
    # The first release had one channel, and stored no list of them.
    results = [m.beam.channels[index] if m.beam.channels else m.beam for m in history]
    pairs = [(r.predicted_db, r.measured_db) for r in results if r.predicted_db is not None]
    return np.array(pairs, dtype=float).reshape(-1, 2)
