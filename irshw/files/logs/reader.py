"""From a lab's log to patterns and readings, channel by channel."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irshw.arrays import Complex, Indices, Real, States
from irshw.errors import InputError
from irshw.files.array_files import Arrays
from irshw.files.cells import listed, words
from irshw.files.containers import Content, read_content
from irshw.files.logs import conditions
from irshw.files.logs.arrays import as_table
from irshw.files.logs.columns import Columns, is_header, number_column, pattern_columns, role_of
from irshw.files.logs.numbering import look_up
from irshw.files.logs.options import LogOptions
from irshw.files.logs.values import Values, read_values
from irshw.files.notation import decode
from irshw.files.pattern_lists import column_entries
from irshw.files.table import Table, find_table
from irshw.surface.geometry import Layout


@dataclass(frozen=True, eq=False)
class Log:
    patterns: States
    values: Complex | Real
    """(M,) complex amplitudes or linear powers, or (M, C), receiver by receiver."""
    unit: str
    frequencies: tuple[float, ...] = ()
    """Those of the rig's at which the log was read. Empty if it does not say."""
    receivers: tuple[str, ...] = ()
    """Likewise."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_log(
    source: Path | Arrays,
    layout: Layout,
    options: LogOptions | None = None,
    *,
    frequencies: Sequence[float] = (),
    receivers: Sequence[str] = (),
) -> Log:
    """Where the log names frequencies or receivers, the rig's are kept, as channels."""
    options = options or LogOptions()
    table, notes = _open(source, layout, options)
    table = _one_row_per_receiver(table, receivers, options)
    columns = Columns(table, options.columns, tuple(range(len(table.header))))
    columns = replace(columns, table=table.take(conditions.select(columns, options.where)))
    where = [number_column(columns)] if options.codebook else pattern_columns(columns, layout)
    columns = columns.without([*where, *map(columns.called, options.pool)])

    columns, channels = _split_channels(columns, frequencies, receivers)
    found = read_values(columns, options)
    good, skipped = _without_failed(columns.table, found, options.skip_failed)
    table = columns.table.take(good.tolist())
    if options.codebook:
        states, read_as = look_up(table, where[0], options.codebook, layout, options.count_from)
    else:
        states, read_as = decode(table.path, column_entries(table, where), layout)

    numbers: dict[bytes, int] = {}
    labels = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in states])
    unused = replace(columns.without(list(found.cells)), table=table)
    pooled, warnings = conditions.check_pooling(unused, labels)
    rows, dropped = _line_up(table, labels, channels.places[good], channels.count, options)
    values = found.values[good][rows]
    origins = table.cells(table.header.index("origin")) if "origin" in table.header else []
    return Log(
        states[rows[:, 0]],
        values if channels.count > 1 else values[:, 0],
        found.unit,
        channels.frequencies,
        channels.receivers,
        simulated="SIMULATED" in map(str.upper, origins),
        notes=(*notes, *channels.notes, *found.notes, *skipped, *read_as, *pooled, *dropped),
        warnings=tuple(warnings),
    )


def _open(source: Path | Arrays, layout: Layout, options: LogOptions) -> tuple[Table, list[str]]:
    def names_columns(cells: list[str]) -> bool:
        named = [words(name) for name in options.columns.values() if not name[:1].isdigit()]
        return is_header(cells) or any(words(cell) in named for cell in cells)

    if isinstance(source, Path):
        path, content = source, read_content(source, options.sheet)
    else:
        path, content = Path("the log"), Content(arrays=source)
    if content.arrays is not None:
        return as_table(path, content.arrays, layout, options, content.from_matlab)
    table = find_table(path, content.text, names_columns)
    elsewhere = " --sheet chooses another." if content.notes else ""
    notes = [note + elsewhere for note in content.notes]
    if table is None or not table.rows:
        raise InputError(
            f"{path} has {'a header and no rows' if table else 'no table in it'}",
            " ".join(["A log has a row for each reading, with its pattern and its level.", *notes]),
        )
    if {"element", "h_error", "origin"} <= set(table.header):
        raise InputError(
            f"{path} is an export of a calibration's elements, and holds no readings",
            "Export the run with --readings, or fit its folder.",
        )
    return table, notes


def _one_row_per_receiver(table: Table, receivers: Sequence[str], options: LogOptions) -> Table:
    """Unfold columns such as "desk (dBm)" and "door (dBm)", where the rig has those receivers."""
    if len(receivers) < 2 or options.columns.keys() & {"level", "real", "receiver"}:
        return table
    own: dict[str, dict[str, int]] = {name: {} for name in receivers}
    for column, header in enumerate(table.header):
        for name in receivers:
            if set(words(name)) <= set(found := words(header)):
                rest = " ".join(word for word in found if word not in words(name))
                is_a_part = role_of(rest) in ("real", "imag", "phase", "i", "q")
                own[name][rest if is_a_part else f"level {rest}".strip()] = column
    parts = list(own[receivers[0]])
    if not parts or any(found.keys() != set(parts) for found in own.values()):
        return table
    taken = {column for found in own.values() for column in found.values()}
    shared = [column for column in range(len(table.header)) if column not in taken]
    rows = [
        (line, [*(cells[i] for i in shared), name, *(cells[own[name][part]] for part in parts)])
        for line, cells in table.rows
        for name in receivers
    ]
    return replace(
        table, header=[*(table.header[i] for i in shared), "receiver", *parts], rows=rows
    )


@dataclass(frozen=True, eq=False)
class _Channels:
    places: Indices
    """Each row's channel."""
    frequencies: tuple[float, ...]
    receivers: tuple[str, ...]
    notes: list[str]

    @property
    def count(self) -> int:
        return (len(self.frequencies) or 1) * (len(self.receivers) or 1)


def _split_channels(
    columns: Columns, frequencies: Sequence[float], receivers: Sequence[str]
) -> tuple[Columns, _Channels]:
    """Keep the rows at the rig's frequencies and receivers, and tell each one's channel."""
    table, everywhere = columns.table, np.zeros(len(columns.table.rows), dtype=np.intp)
    at, kept, notes = everywhere, tuple[float, ...](), list[str]()
    if frequencies and (column := conditions.frequency_column(columns, frequencies)) is not None:
        at, kept, notes = conditions.by_frequency(table, column, frequencies)
        columns = columns.without([column])
    by, names = everywhere, tuple[str, ...]()
    for column in columns.candidates("receiver"):
        if found := conditions.by_receiver(table, column, receivers):
            by, names, notes = found[0], found[1], notes + found[2]
            columns = columns.without([column])
            break
    rows = np.flatnonzero((at >= 0) & (by >= 0))
    if not len(rows):
        raise InputError(
            f"{table.path} has no row for the rig's receivers at the rig's frequency",
            "Check the rig against the log.",
        )
    places = (by * (len(kept) or 1) + at)[rows]
    return replace(columns, table=table.take(rows.tolist())), _Channels(places, kept, names, notes)


def _without_failed(table: Table, found: Values, skip: bool) -> tuple[Indices, list[str]]:
    failed = np.flatnonzero(~np.isfinite(found.values))
    if not len(failed):
        return np.arange(len(table.rows)), []
    if not skip or len(failed) == len(table.rows):
        row = int(failed[0])
        column = next(i for i, numbers in found.cells.items() if np.isnan(numbers[row]))
        cause = (
            f"{table.rows[row][1][column][:40]!r} under {table.name(column)} is no usable reading"
        )
        if len(failed) == len(table.rows):
            raise table.fault(
                row, f"{cause}, and no row has one", "Check --level-column and --unit."
            )
        fix = f"Correct it, or add --skip-failed to leave out such rows. The log has {len(failed)}."
        raise table.fault(row, cause, fix)
    places = listed([table.place(row) for row in failed[:7].tolist()])
    note = f"Skipped {len(failed)} of {len(table.rows)} rows, whose readings had failed ({places})."
    return np.flatnonzero(np.isfinite(found.values)), [note]


def _line_up(
    table: Table, patterns: Indices, channels: Indices, count: int, options: LogOptions
) -> tuple[Indices, list[str]]:
    """(M, C) rows: a pattern's k-th reading in one channel joins its k-th in each of the others."""
    seen: Counter[tuple[int, int]] = Counter()
    joined: dict[tuple[int, int], dict[int, int]] = {}
    for row, (pattern, channel) in enumerate(
        zip(patterns.tolist(), channels.tolist(), strict=True)
    ):
        joined.setdefault((pattern, seen[pattern, channel]), {})[channel] = row
        seen[pattern, channel] += 1
    whole = [[rows[c] for c in range(count)] for rows in joined.values() if len(rows) == count]
    partial = [rows for rows in joined.values() if len(rows) < count]
    if partial and not (whole and options.skip_failed):
        raise table.fault(
            min(partial[0].values()),
            f"this pattern was read in only {len(partial[0])} of the {count} channels",
            "Add --skip-failed to leave out such patterns, or choose one channel with --where.",
        )
    note = f"Skipped {len(partial)} of {len(joined)} patterns, which some channel lacks."
    return np.array(whole), [note] * bool(partial)
