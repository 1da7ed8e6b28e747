"""The command that takes a newly built board to its data sheet."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import irshw
from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.measuring import rig_for
from irshw.cli.output import command
from irshw.errors import InputError


def characterize(
    rig: options.Rig = None,
    plate: Annotated[
        Path | None, Option(metavar="RUN", help="A run with a metal plate in the surface's place.")
    ] = None,
    empty: Annotated[
        Path | None, Option(metavar="RUN", help="A run with nothing in the surface's place.")
    ] = None,
    side: Annotated[
        str | None,
        Option(help="Where the receiver stands, seen from the front, such as right,above."),
    ] = None,
    bias: Annotated[
        str | None, Option(metavar="FROM:TO", help="Sweep these codes of a varactor board.")
    ] = None,
    out: options.Out = None,
    note: options.Note = "",
    resume: Annotated[
        Path | None,
        Option(metavar="RUN", help="Continue this run. Of a complete one, only redo the sheet."),
    ] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Find a board's faults and wiring, and measure its states, speed and beam."""
    with command(as_json, verbose) as output:
        from irshw.characterizing import cost
        from irshw.characterizing.wiring import side_vector
        from irshw.report import datasheet
        from irshw.report.next_steps import argument
        from irshw.store.run import Run

        side_vector(side)  # so that a slip opens no device
        codes, is_measured = _codes(bias), resume is not None and Run(resume).complete
        opening = (
            nullcontext()
            if is_measured
            else irshw.open_rig(rig_for(rig, out, resume, "calibration"))
        )
        with opening as opened:
            if opened:
                output.say(f"This takes about {cost(opened, codes):,} readings in all.")
            with progress_bar("characterizing") as progress:
                sheet = irshw.characterize(
                    opened,
                    plate=plate,
                    empty=empty,
                    side=side,
                    bias=codes,
                    out=out,
                    resume=resume,
                    progress=progress,
                    note=note,
                )
        at = Run(sheet.run).header.metadata
        output.title(f"{datasheet.headline(sheet)}, in {sheet.run}", sheet.simulated)
        output.rows(datasheet.sheet_rows(sheet, at))
        if table := datasheet.fault_table(sheet, at):
            output.table(table)
        for text in datasheet.advice(sheet):
            output.paragraph("", text)
        for warning in sheet.warnings:
            output.warn(warning)
        output.answer(asdict(sheet))
        if not as_json:
            output.say(f"Next: irshw report {argument(sheet.run)}")


def _codes(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        low, high = (int(part, 0) for part in text.split(":"))
    except ValueError as error:
        raise InputError(
            f"{text!r} is not a range of codes", "Give FROM:TO, such as 0:255."
        ) from error
    return low, high
