"""From the readings of random patterns to the wiring, and then to each element's fault."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from irshw.arrays import Complex, ReadingKind, Real, to_db
from irshw.characterizing.elements import elements_of
from irshw.characterizing.faults import Inspection, places_in
from irshw.characterizing.wiring import check_wiring
from irshw.config.panel import Mounting
from irshw.datasheet import DataSheet, Fault, Finding, Wavefront
from irshw.estimation.channels import fit_channels
from irshw.estimation.checks import Checks
from irshw.estimation.method import Problem, Readings
from irshw.estimation.summary import summarise
from irshw.estimation.waves.dictionary import Aperture
from irshw.estimation.waves.wavefront import is_smooth, one_wave, share_of, wavefront
from irshw.surface.geometry import Layout

_MOST_FAULTY = 0.3
"""With a larger share, it is the wavefront that is wrong."""
_ROUGH = (
    "Too many elements stray from one smooth wavefront, so only dead ones can be found. Give both "
    "antennas a clear line of sight, and check the wiring."
)


def inspect(
    readings: Readings,
    layout: Layout,
    frequency: float,
    mountings: Sequence[Mounting],
    side: complex = 0,
) -> DataSheet:
    """The part of a data sheet that one channel's readings give."""
    kind: ReadingKind = "complex" if np.iscomplexobj(readings.values) else "power"
    problem = Problem(
        layout.size, layout.gamma, kind, measure_states=layout.states > 2, layout=layout
    )
    (posterior,) = fit_channels(problem, readings, waves=False)
    elements = elements_of(posterior)
    wiring = check_wiring(elements.h, layout, frequency, mountings, side)
    if wiring.verdict == "wrong":  # coupling can be fitted only among the true neighbours
        readings = replace(readings, patterns=readings.patterns[:, wiring.moved])
        (posterior,) = fit_channels(problem, readings, waves=False)
        elements = elements_of(posterior)
    found = wiring.walk, wiring.tiles, wiring.verdict, wiring.ranking
    unseen = [f for f in get_args(Finding) if f != "stuck-bit" or layout.states > 2]
    sheet = DataSheet(
        "", False, [], unseen, None, *found, None, notes=[wiring.remark] * bool(wiring.remark)
    )
    aperture = Aperture.of(layout)
    if waves := wavefront(elements.h * _polarities(elements.h, aperture), aperture):
        codes = np.array(mountings[0].wiring.codes or range(layout.states))
        inspection = Inspection(elements, waves, codes, layout.columns)
        faults = inspection.faults(wiring.chains)
        if sum(fault.finding != "inverted" for fault in faults) <= _MOST_FAULTY * layout.size:
            ratios = inspection.ratios
            shown = to_db(np.abs(ratios) ** 2).round(2), np.angle(ratios, deg=True).round(1)
            return replace(
                sheet,
                elements=faults,
                unseen=inspection.unseen(),
                least_phase_deg=inspection.least_phase_deg(),
                wavefront=Wavefront(*(part.tolist() for part in shown)),
            )
    tile, chain = places_in(wiring.chains)
    dead = summarise(posterior, Checks()).quality.dead
    return replace(
        sheet,
        elements=[Fault(n, "dead", int(tile[n]), int(chain[n])) for n in dead],
        unseen=[finding for finding in unseen if finding != "dead" or not dead],
        skipped={"fault map": _ROUGH},
    )


def _polarities(h: Complex, aperture: Aperture) -> Real:
    """−1 where elements are inverted, found from h². A whole inverted tile would hide the wave."""
    squared = one_wave(h**2, aperture)
    if not is_smooth(share_of(squared, h**2), len(h)):
        return np.ones(len(h))
    root = np.sqrt(squared.amplitude) * np.exp(squared.shape @ aperture.basis / 2)
    signs = np.where((h / root).real < 0, -1.0, 1.0).reshape(aperture.rows, -1)
    for lines in (signs, signs.T):  # the root leaves open whether every second line is turned
        lines[1::2] *= -1 if np.sum(lines[1:] * lines[:-1]) < 0 else 1
    return np.asarray(signs.ravel() * (-1 if signs.sum() < 0 else 1))
