"""Commands that read a lab's files, or write files for its other programs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import irshw
from irshw.cli import options
from irshw.cli.output import command
from irshw.cli.results import show_calibration
from irshw.errors import InputError


def _column(what: str) -> Any:
    return Option(metavar="COLUMN", help=f"The header or the number of the column of {what}.")


def fit(
    log: Annotated[Path, Argument(help="A file of patterns and readings, or a run's folder.")],
    rig: options.Rig = None,
    out: options.Out = None,
    pattern_column: Annotated[str | None, _column("patterns, or a range such as 1-256")] = None,
    level_column: Annotated[str | None, _column("levels")] = None,
    phase_column: Annotated[str | None, _column("phases")] = None,
    real_column: Annotated[str | None, _column("real parts")] = None,
    imag_column: Annotated[str | None, _column("imaginary parts")] = None,
    frequency_column: Annotated[str | None, _column("frequencies")] = None,
    receiver_column: Annotated[str | None, _column("receivers' names")] = None,
    unit: Annotated[
        str | None,
        Option("--unit", help="Of the levels: dB, dBm, mW, W, V, or a linear power or amplitude."),
    ] = None,
    phase_unit: Annotated[str | None, Option(help="Of the phases: deg or rad.")] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Fit only such rows. It can be repeated."),
    ] = None,
    pool: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Fit rows together whatever this column holds."),
    ] = None,
    skip_failed: Annotated[
        bool, Option("--skip-failed", help="Leave out and count the rows that cannot be read.")
    ] = False,
    codebook: Annotated[
        Path | None,
        Option(metavar="FILE", help="The patterns that the log numbers, or follows in order."),
    ] = None,
    count_from: Annotated[
        int | None, Option(metavar="N", help="The log's number for the codebook's first pattern.")
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The sheet of a workbook. By default the fullest.")
    ] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Make a calibration from readings that you have already."""
    with command(as_json, verbose) as output:
        named = {
            "pattern": pattern_column,
            "level": level_column,
            "phase": phase_column,
            "real": real_column,
            "imag": imag_column,
            "frequency": frequency_column,
            "receiver": receiver_column,
        }
        calibration = irshw.fit(
            log,
            rig,
            out=out,
            columns={role: header for role, header in named.items() if header},
            unit=unit,
            phase_unit=phase_unit,
            where=_conditions(where or []),
            pool=pool or (),
            skip_failed=skip_failed,
            codebook=codebook,
            count_from=count_from,
            sheet=sheet,
        )
        show_calibration(output, calibration, rig)


def _conditions(texts: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in texts:
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals) or name in conditions:
            fix = "Give each column once, with one value, as in --where angle=30."
            raise InputError(f"--where {text} will not do", fix)
        conditions[name] = value
    return conditions


def export(
    paths: Annotated[
        list[Path],
        Argument(metavar="[RUN] FILE", help="FILE ends in .csv, .npz, .mat, .nc, or such as .s2p."),
    ],
    readings: Annotated[
        bool, Option("--readings", help="In a CSV, list the readings and not the elements.")
    ] = False,
    reading: Annotated[
        int | None,
        Option(metavar="N", help="In Touchstone, this reading, counted from 0, and not the beam."),
    ] = None,
    codebook: Annotated[
        bool, Option("--codebook", help="In a CSV, list each place's or receiver's own beam.")
    ] = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Save a run for a spreadsheet, NumPy, MATLAB, xarray or an RF simulator."""
    with command(as_json, verbose) as output:
        from irshw.store.run import find_run

        if len(paths) > 2:
            raise InputError(f"{len(paths)} paths are given", "Give a file, or a run and a file.")
        stored = find_run(paths[0] if len(paths) == 2 else None)
        path = irshw.export_run(
            stored, paths[-1], readings=readings, reading=reading, codebook=codebook
        )
        simulated = stored.header.metadata.simulated
        output.title(f"Wrote {path} from {stored.path}", simulated)
        if path.suffix.lower() == ".mat":
            output.say(
                "Elements run row by row, and MATLAB fills a matrix column by column. To see a "
                "pattern as the surface looks, use: reshape(patterns(1, :), columns, rows).'"
            )
        output.answer({"run": str(stored.path), "file": str(path), "simulated": simulated})
