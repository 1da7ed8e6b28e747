"""A data sheet in words, for the terminal and for the page."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import tomli_w

from irshw.config.metadata import Metadata
from irshw.datasheet import DataSheet, Fault, from_pairs
from irshw.report.summary import Rows

_REPAIRS = {
    "dead": "is dead, check the supply and the solder of the diode or switch",
    "weak": "is weak, look for a cold joint, or a wrong bias resistor",
    "inverted": "is inverted, a diode or a pair of lines is the wrong way round",
    "off-phase": "is off in phase, look for a wrong or misplaced part, or a solder bridge",
    "stuck-bit": "has a stuck bit, check that bit's line and its diode",
}
_WIRING = {
    "right": "as in the rig file",
    "wrong": "NOT as in the rig file",
    "unknown": "cannot tell",
}


def headline(sheet: DataSheet) -> str:
    count = len(sheet.elements)
    found = f"{count or 'No'} faulty element{'s' * (count != 1)} found"
    found += ", but this bench may miss some" * bool({"dead", "inverted"} & set(sheet.unseen))
    return found + ", and the wiring is wrong" * (sheet.wiring_verdict == "wrong")


def sheet_rows(sheet: DataSheet, at: Metadata) -> Rows:
    rows = [("wiring", _WIRING[sheet.wiring_verdict])]
    if sheet.least_phase_deg:
        rows.append(("phase errors", f"are found from {sheet.least_phase_deg}°"))
    if sheet.unseen:
        rows.append(("may be missed", f"{', '.join(sheet.unseen)}, on this bench"))
    rows += _state_rows(sheet, at)
    if sheet.settle:
        rows.append(("settles", f"within {sheet.settle * 1e3:.3g} ms"))
    rates = f"{sheet.patterns_per_second:,.0f}", f"{sheet.readings_per_second:,.0f}"
    rows.append(("speed", "{} patterns a second, or {} with a reading of each".format(*rates)))
    if beam := sheet.beam:
        gain = beam.gain_db[len(beam.gain_db) // 2]
        growth = f", and its power grows as N^{beam.exponent:.2f}" if beam.exponent else ""
        rows.append(("beam", f"{gain:.1f} dB over random patterns{growth}"))
    return rows


def fault_table(sheet: DataSheet, at: Metadata) -> list[list[str]]:
    """One row for each whole part, and then one for each other element."""
    has_tiles, table = len(at.rig["surface"]["tiles"]) > 1, []

    def key(fault: Fault) -> tuple[bool, str, int]:
        return not fault.part, fault.part or "", 0 if fault.part else fault.element

    for _, group in groupby(sorted(sheet.elements, key=key), key):
        faults = sorted(group, key=lambda fault: (fault.tile, fault.chain))
        first, last, (row, column) = (
            faults[0],
            faults[-1],
            divmod(faults[0].element, at.layout.columns),
        )
        where = f"element {first.element} (row {row}, column {column})"
        places = (
            f"{first.chain}, {faults[1].chain}, … {last.chain}" if first.part else str(first.chain)
        )
        tiles = f" of tile {' and '.join(map(str, sorted({f.tile for f in faults})))}" * has_tiles
        bit = "" if first.bit is None else f", bit {first.bit}"
        table.append([first.part or where, first.finding + bit, places + tiles])
    return [["where", "finding", "place in the chain"], *table] if table else []


def advice(sheet: DataSheet) -> list[str]:
    """Any lines after a text's first are for the rig file."""
    found = []
    if sheet.wiring:
        lines = tomli_w.dumps({"surface": {"wiring": sheet.wiring}}).strip()
        for index, tile in enumerate(sheet.tiles or ()):
            lines += f"\n# in tile {index}:\nat = {tile['at']}\nrotation = {tile['rotation']}"
        found.append(
            "Put these lines into the rig file, in place of any such keys or a `permutation`, and "
            "characterize again to confirm them. Elements are numbered here as they will be then:"
            f"\n{lines}"
        )
    for finding in dict.fromkeys(fault.finding for fault in sheet.elements if not fault.part):
        found.append(f"Where an element {_REPAIRS[finding]}.")
    if any(fault.part for fault in sheet.elements):
        found.append("Where a whole part is at fault, check the chip or the line that drives it.")
    skipped = (f"Skipped: {part}. {reason}" for part, reason in sheet.skipped.items())
    return [*found, *sheet.notes, *skipped]


def _state_rows(sheet: DataSheet, at: Metadata) -> Iterator[tuple[str, str]]:
    if not (states := sheet.states):
        return
    if states.absolute and states.gamma:
        gamma = from_pairs(states.gamma[len(states.gamma) // 2])
        each = (
            f"{20 * np.log10(abs(g) + 1e-9):.1f} dB at {np.angle(g, deg=True):.0f}°" for g in gamma
        )
        yield (
            "states",
            f"{', '.join(each)} against the plate, ±{max(states.error_deg or 0, 0.1):.1f}°",
        )
    if at.band:
        low, high = states.band
        edges = " (the whole band)" * ((low, high) == (at.band[0], at.band[-1]))
        antennas = "" if states.absolute else ", with the antennas' own response"
        yield "states stay apart", f"{low / 1e9:.4g} to {high / 1e9:.4g} GHz{edges}{antennas}"
    if sheet.bias:
        yield "best codes", f"{sheet.bias.best}, {sheet.bias.gain_db:+.1f} dB on the rig's"
