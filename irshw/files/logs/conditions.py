"""The columns that say under which conditions a row was read: frequency, receiver, angle, …

One model holds for one set-up. So rows are selected, or become channels, or the user is told.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from irshw.arrays import Indices, Real
from irshw.errors import InputError
from irshw.files.cells import listed, quantity, same_value, words
from irshw.files.logs.columns import Columns, role_of
from irshw.files.logs.options import LogOptions
from irshw.files.logs.units import HERTZ
from irshw.files.table import Table

_OFFSET, _LEAST_OFFSET_HZ = 1e-5, 20e3
"""How far an analyser's marker may be from the carrier: 10 ppm, and never less than 20 kHz."""
_GROUPED = re.compile(r"\d{1,3}(?:[,.\s]\d{3}){2,}")
_SETUP_WORDS = {
    *("angle", "angles", "azimuth", "az", "elevation", "el", "theta", "phi", "tilt", "rotation"),
    *("position", "pos", "location", "place", "distance", "dist", "height", "x", "y", "z"),
    *("receiver", "rx", "user", "ue", "antenna", "port", "channel", "parameter"),
    *("tx", "ptx", "transmit", "transmitter", "source", "generator", "attenuation", "attenuator"),
    *("polarisation", "polarization", "pol", "bias", "setup", "scenario", "turntable"),
}
_HARMLESS_WORDS = {
    *("time", "times", "timestamp", "date", "origin", "name", "note", "notes", "comment", "status"),
    *("repeat", "repetition", "rep", "trial", "sample", "iteration", "index", "unit"),
}


def select(columns: Columns, where: Mapping[str, str]) -> list[int]:
    """The rows that have the wanted value in each of some columns."""
    table, rows = columns.table, list(range(len(columns.table.rows)))
    for name, wanted in where.items():
        cells = table.cells(column := columns.called(name))
        seen = list(dict.fromkeys(cells[row] for row in rows))
        matching = {cell for cell in seen if same_value(cell, wanted)}
        if not matching:
            raise InputError(
                f"{table.path} has no row in which {table.name(column)} is {wanted}",
                f"It holds {listed(seen, 12)}.",
            )
        rows = [row for row in rows if cells[row] in matching]
    return rows


def at_one_angle(run: Path, angles: list[float | None], options: LogOptions) -> list[int]:
    """The readings of a run that one model can hold for."""
    if {*options.where, *options.pool} - {"angle"}:
        raise InputError(
            f"{run} is a run, whose readings can be chosen only by their angle",
            "For other columns, export it with --readings and fit that file.",
        )
    table = Table(run, ["angle"], [(0, ["none" if a is None else f"{a:.12g}"]) for a in angles])
    rows, seen = select(Columns(table, {}, ()), options.where), list(dict.fromkeys(table.cells(0)))
    if len(seen) > 1 and not (options.where or options.pool):
        raise InputError(
            f"{run} was read at {len(seen)} angles ({listed(seen, 4)}), and one model cannot hold "
            "for several",
            f"Choose one with --where angle={seen[0]}.",
        )
    return rows


def frequency_column(columns: Columns, wanted: Sequence[float]) -> int | None:
    if (column := columns.find("frequency")) is not None:
        return column
    named = {columns.called(name) for role, name in columns.named.items() if role != "pattern"}
    unnamed = [i for i in columns.unnamed() if i not in named]
    found = [i for i in unnamed if _holds_frequencies(columns, i, wanted)]
    if len(found) > 1:
        raise columns.unclear("frequency", found)
    return found[0] if found else None


def by_frequency(
    table: Table, column: int, wanted: Sequence[float]
) -> tuple[Indices, tuple[float, ...], list[str]]:
    """Each row's place among the frequencies that are kept, or −1; those frequencies; and notes."""
    centre = wanted[0] if len(wanted) == 1 else round((wanted[0] + wanted[-1]) / 2, 3)
    hertz = _in_hertz(table, column, centre)
    found = _distinct(hertz)
    wanted = wanted if len(found) > 1 else (centre,)
    places = _nearest(hertz, wanted)
    span = f"{found[0] / 1e9:.7g} GHz"
    if len(found) > 1:
        span = f"{len(found)} frequencies from {found[0] / 1e9:.7g} to {found[-1] / 1e9:.7g} GHz"
    if missing := sorted(set(range(len(wanted))).difference(places.tolist())):
        raise InputError(
            f"{table.path} was read at {span}, and not at the rig's "
            f"{wanted[missing[0]] / 1e9:.7g} GHz",
            f"Set the rig's frequency to one of the log's.{_band_advice(found)} To fit all rows "
            f"as one frequency, add --pool {_handle(table, column)}.",
        )
    at = f"{centre / 1e9:.7g} GHz" if len(wanted) == 1 else f"{len(wanted)} frequencies"
    note = (
        f"The log holds {span}. Only the {(places >= 0).sum()} rows at the rig's {at} were fitted."
        f"{_band_advice(found)}"
    )
    return places, tuple(wanted), [note] * bool((places < 0).any())


def by_receiver(
    table: Table, column: int, wanted: Sequence[str]
) -> tuple[Indices, tuple[str, ...], list[str]] | None:
    """The same for receivers, or None if the column names none of the rig's."""
    cells = table.cells(column)
    seen = list(dict.fromkeys(cells))
    names = {cell: name for cell in seen for name in wanted if same_value(cell, name)}
    kept = tuple(name for name in wanted if name in names.values())
    if not kept:
        return None
    places = np.array([kept.index(names[cell]) if cell in names else -1 for cell in cells])
    others = listed([repr(cell) for cell in seen if cell not in names])
    note = f"The rig has no receiver called {others}, so those rows were left out."
    return places, kept, [note] * bool(others)


def check_pooling(columns: Columns, patterns: Indices) -> tuple[list[str], list[str]]:
    """Notes and warnings on the columns that vary and were not used.

    `patterns` numbers each row's pattern. If the same patterns were read again under another
    set-up, the log is several logs, and is refused.
    """
    table, notes, warnings = columns.table, [], []
    is_export = "origin" in table.header
    for column in columns.open:
        header, cells = table.header[column], table.cells(column)
        seen, found = list(dict.fromkeys(cells)), set(words(header))
        is_label = is_export and header in ("azimuth", "elevation")
        is_reading = role_of(header) in ("level", "decibels", "real", "imag", "phase")
        if len(seen) == 1 or is_label or is_reading:
            continue
        handle, few = _handle(table, column), 2 * len(seen) <= len(cells)
        cause = f"{table.name(column)} takes {len(seen)} values ({listed(seen, 4)})"
        choose = f"--where {handle}={seen[0].replace(' ', '')}"
        if not (found & _SETUP_WORDS or column in columns.candidates("receiver")):
            if 4 * len(seen) <= len(cells) and not found & _HARMLESS_WORDS:
                notes.append(
                    f"Rows were fitted together although {cause}. If that changes the set-up, "
                    f"choose one with {choose}."
                )
        elif few and _is_crossed(patterns, cells):
            as_channels = " Receivers that the rig names become channels."
            raise InputError(
                f"{table.path}: {cause}, and one model cannot hold for several set-ups",
                f"Choose one with {choose}, or add --pool {handle} if it makes no difference."
                + as_channels * (column in columns.candidates("receiver")),
            )
        else:
            warnings.append(
                f"Rows were fitted together although {cause}. If that changes the set-up, the "
                f"model is wrong, so choose one with {choose}. If not, add --pool {handle}."
                + f" If it is the phase, add --phase-column {handle}."
                * ("angle" in found)
            )
    return notes, warnings


def _is_crossed(patterns: Indices, cells: list[str]) -> bool:
    """Whether a good part of the patterns was read under more than one value."""
    values = defaultdict(set)
    for pattern, cell in zip(patterns.tolist(), cells, strict=True):
        values[pattern].add(cell)
    return 4 * sum(len(found) > 1 for found in values.values()) >= len(values)


def _handle(table: Table, column: int) -> str:
    """What to call a column on the command line, with no need for quotes."""
    name = "_".join(words(table.header[column]))
    return name if re.fullmatch(r"[a-z]\w*", name) else str(column + 1)


def _holds_frequencies(columns: Columns, column: int, wanted: Sequence[float]) -> bool:
    values, units = map(np.array, zip(*map(quantity, columns.sample(column)), strict=True))
    if np.isin(units, list(HERTZ)).all():
        return True
    if not (values > 0).all():
        return False
    is_a_clock = (np.diff(values) >= 0).all() and 0 < np.ptp(values) < 1e6
    repeats = 2 * len(set(values)) <= len(values)
    everywhere = columns.table.quantities(column)[0]
    for scale in HERTZ.values():
        is_near = (np.abs(np.log10(values * scale / wanted[0])) < 0.5).all()
        hits = (_nearest(everywhere * scale, wanted) >= 0).any()
        if is_near and ((hits and (repeats or scale == 1)) or (scale == 1 and not is_a_clock)):
            return True
    return False


def _in_hertz(table: Table, column: int, near: float) -> Real:
    # Only a number of hertz has two thousands separators, so they cannot be decimal marks.
    cells = [re.sub(r"\D", "", c) if _GROUPED.fullmatch(c) else c for c in table.cells(column)]
    values, units = map(np.array, zip(*map(quantity, cells), strict=True))
    usable = (values > 0) & np.isin(units, ["", *HERTZ])
    if not usable.all():
        row = int(usable.argmin())
        raise table.fault(row, f"{cells[row][:40]!r} under {table.name(column)} is not a frequency")
    stated = [HERTZ[word] for word in words(table.header[column]) if word in HERTZ]
    # Units are a factor of 1000 apart, so only one brings bare numbers near the rig's frequency.
    bare = min(HERTZ.values(), key=lambda scale: abs(np.log(np.median(values) * scale / near)))
    scales = HERTZ | {"": stated[0] if stated else bare}
    return np.asarray(values * np.array([scales[unit] for unit in units]))


def _tolerance(frequency: float) -> float:
    return max(_OFFSET * frequency, _LEAST_OFFSET_HZ)


def _nearest(hertz: Real, wanted: Sequence[float]) -> Indices:
    known = np.array(wanted)
    places = np.searchsorted((known[1:] + known[:-1]) / 2, hertz)
    return np.where(np.abs(hertz - known[places]) <= _tolerance(known[0]), places, -1)


def _distinct(hertz: Real) -> list[float]:
    """The frequencies that were meant, without the analyser's offset."""
    found: list[float] = []
    for value in np.unique(hertz).tolist():
        if not found or value - found[-1] > _tolerance(value):
            found.append(value)
    return [round(value, -4) for value in found]


def _band_advice(found: list[float]) -> str:
    steps = np.diff(found)
    if not len(steps) or np.ptp(steps) > _tolerance(found[0]):
        return ""
    centre, span = (found[0] + found[-1]) / 2e9, (found[-1] - found[0]) / 1e6
    return (
        f' To fit them all, give the rig frequency = "{centre:.9g} GHz" and '
        f'band = {{ span = "{span:.9g} MHz", points = {len(found)} }}.'
    )
