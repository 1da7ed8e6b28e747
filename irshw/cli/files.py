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
    return Option(metavar="HEADER", help=f"The column of {what}.")


def fit(
    log: Annotated[Path, Argument(help="A table of patterns and readings, or a sweep's folder.")],
    rig: options.Rig = None,
    out: options.Out = None,
    pattern_column: Annotated[str | None, _column("patterns")] = None,
    level_column: Annotated[str | None, _column("levels in dB")] = None,
    phase_column: Annotated[str | None, _column("phases in degrees")] = None,
    real_column: Annotated[str | None, _column("real parts")] = None,
    imag_column: Annotated[str | None, _column("imaginary parts")] = None,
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
        }
        columns = {role: header for role, header in named.items() if header}
        show_calibration(output, irshw.fit(log, rig, out=out, columns=columns), rig)


def export(
    paths: Annotated[
        list[Path],
        Argument(metavar="[RUN] FILE", help="FILE ends in .csv, .npz or .mat."),
    ],
    readings: Annotated[
        bool, Option("--readings", help="In a CSV, list the readings and not the elements.")
    ] = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Save a run for a spreadsheet, NumPy or MATLAB."""
    with command(as_json, verbose) as output:
        from irshw.export import export
        from irshw.store.run import find_run

        if len(paths) > 2:
            raise InputError(f"{len(paths)} paths are given", "Give a file, or a run and a file.")
        stored = find_run(paths[0] if len(paths) == 2 else None)
        export(stored, paths[-1], readings=readings)
        simulated = stored.header.metadata.simulated
        output.title(f"Wrote {paths[-1]} from {stored.path}", simulated)
        output.answer({"run": str(stored.path), "file": str(paths[-1]), "simulated": simulated})
