"""Commands that take readings."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import irshw
from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.output import Output, command
from irshw.cli.results import show_calibration
from irshw.errors import InputError

if TYPE_CHECKING:
    from irshw.config.checked_rig import RigFile
    from irshw.store.run import Run


def calibrate(
    rig: options.Rig = None,
    method: Annotated[
        str | None,
        Option(
            help="auto (default), hadamard, adaptive, sparse, random, on-off, greedy, "
            "csm or voting."
        ),
    ] = None,
    budget: Annotated[
        int | None,
        Option(metavar="READINGS", help="Take no more than this, in all or at each place."),
    ] = None,
    seed: Annotated[
        int | None, Option(help="The seed of the random patterns. By default 0.")
    ] = None,
    measure_states: Annotated[
        bool,
        Option(
            "--measure-states",
            help="Fit and print the state table even if it agrees with the rig's. By default "
            "the measured one is used where it differs.",
        ),
    ] = False,
    start_from: Annotated[
        Path | None,
        Option(
            "--from",
            metavar="RUN",
            help="Refresh this calibration, measuring only what has changed.",
        ),
    ] = None,
    places: options.Places = None,
    note: options.Note = "",
    out: options.Out = None,
    resume: options.Resume = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Measure every element's channel."""
    with command(as_json, verbose) as output:
        from irshw.calibrating import make_plan
        from irshw.estimation.planning import Plan
        from irshw.files.places import as_places

        given = method or seed is not None or measure_states or start_from or places or note
        if resume and (given or out):
            raise InputError(
                "a resumed run keeps its method, seed, places, note and folder",
                "With --resume, give only --rig or --budget.",
            )
        if method and method.endswith("()"):
            raise InputError(
                f"the command line cannot run {method}",
                "Pass a method of your own to irshw.calibrate in Python.",
            )
        rig_file = rig_for(rig, out, resume, "calibration")
        wish = Plan(method or "auto", budget, seed or 0, measure_states)
        stops = None if places is None else as_places(places)
        if rig_file.knows_size and not resume:  # so that a slip touches no instrument
            metadata = rig_file.describe(rig_file.arrange()[0]).at_places(stops or ())
            make_plan(wish, metadata, rig_file.panel.group, start_from)
        bar = progress_bar("calibrating", hidden=_asks(rig_file, places, resume))
        with irshw.open_rig(rig_file) as opened, bar as progress:
            if resume:
                calibration = irshw.resume(opened, resume, budget=budget, progress=progress)
            else:
                calibration = irshw.calibrate(
                    opened,
                    method=wish.method,
                    budget=budget,
                    seed=wish.seed,
                    measure_states=measure_states,
                    out=out,
                    progress=progress,
                    start_from=start_from,
                    places=stops,
                    note=note,
                )
        show_calibration(output, calibration, rig)


def sweep(
    patterns: Annotated[
        Path | None,
        Argument(
            help="A file of patterns: a list, a table, an array or a codebook. "
            "A rig with no surface takes none."
        ),
    ] = None,
    rig: options.Rig = None,
    repeats: Annotated[
        int, Option(metavar="N", help="Read the list N times in turns, for means and their errors.")
    ] = 1,
    angles: Annotated[
        str | None,
        Option(metavar="FROM:TO:STEP", help="Turn the positioner to each of these, in degrees."),
    ] = None,
    places: options.Places = None,
    note: options.Note = "",
    out: options.Out = None,
    resume: options.Resume = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Read each pattern of a list and confirm the strongest, also at several angles or places."""
    with command(as_json, verbose) as output:
        from irshw.files.pattern_lists import read_codebook
        from irshw.files.places import as_places
        from irshw.report.next_steps import argument
        from irshw.store.run import Run
        from irshw.surface.geometry import require_surface
        from irshw.sweeping import check_sweep

        unclear = InputError(
            "a sweep needs either a list of patterns or a run to continue",
            "Give a file of patterns, or give --resume RUN with no other option but --rig.",
        )
        if resume and (patterns or out or angles or places or note or repeats != 1):
            raise unclear
        turns = None if angles is None else _angles(angles)
        stops = None if places is None else as_places(places)
        rig_file, book = rig_for(rig, out, resume, "sweep"), None
        if rig_file.surfaces and not (patterns or resume):
            raise unclear
        if turns:
            rig_file.positioner_for(turns)
        if patterns and rig_file.knows_size:  # so that a bad list switches no RF on
            require_surface(layout := rig_file.arrange()[0])
            book = read_codebook(patterns, layout)
        check_sweep(len(book.states) if book else 1, repeats, len(turns or ()), len(stops or ()))
        with irshw.open_rig(rig_file) as opened:
            if patterns:
                book = book or read_codebook(patterns, opened.layout)
            for remark in book.notes if book else ():
                output.say(remark)
            with progress_bar("sweeping", hidden=_asks(rig_file, places, resume)) as progress:
                if resume:
                    path = irshw.resume_sweep(opened, resume, progress=progress)
                else:
                    path = irshw.sweep(
                        opened,
                        book.states if book else None,
                        out=out,
                        progress=progress,
                        angles=turns,
                        labels=book.labels if book else None,
                        repeats=repeats,
                        places=stops,
                        note=note,
                    )
        _show_sweep(output, Run(path), book.notes if book else ())
        if not as_json:
            output.say(f"Next: irshw report {argument(path)}")


def _asks(rig: "RigFile", places: Path | None, resume: Path | None) -> bool:
    """Whether the user will be asked a question, which a live line would overwrite."""
    from irshw.store.run import Run

    walks = bool(places or (resume and Run(resume).header.places)) and not rig.in_process
    return walks or (rig.positioner is not None and rig.positioner.driver == "manual")


def _angles(text: str) -> list[float]:
    """Both ends count, and the sweep may run in either direction."""
    from irshw.limits import MAX_ROWS

    fix = "Give FROM:TO:STEP in degrees, such as -60:60:2."
    try:
        first, last, step = map(float, text.replace("−", "-").replace("°", "").split(":"))
    except ValueError as error:
        raise InputError(f"{text!r} is not a range of angles", fix) from error
    if not (math.isfinite(last - first) and 0 < abs(step) < math.inf):
        raise InputError(f"{text!r} needs finite angles and a step other than 0", fix)
    if (steps := abs((last - first) / step)) > MAX_ROWS:
        raise InputError(f"{text!r} has more than {MAX_ROWS:,} angles", "Use a larger step.")
    step = math.copysign(step, last - first)
    return [round(first + index * step, 9) for index in range(int(steps + 1e-9) + 1)]


def _show_sweep(output: Output, run: "Run", notes: tuple[str, ...]) -> None:
    from irshw.report import summary, sweeps

    swept = sweeps.read_sweep(run)
    assert swept is not None  # a complete sweep has readings
    answer = sweeps.sweep_answer(run, swept)
    checks = f", and {count} to check them" if (count := answer["check_readings"]) else ""
    readings = ("readings", f"{answer['readings']}{checks}")
    output.title(f"Swept into {run.path}", swept.metadata.simulated)
    output.rows([readings, *sweeps.sweep_rows(swept), *summary.fault_rows(answer["faults"])])
    if table := sweeps.sweep_table(swept):
        output.table(table)
    for note in answer["notes"]:
        output.paragraph("", note)
    output.answer(answer | {"notes": [*notes, *answer["notes"]]})


def rig_for(rig: str | None, out: Path | None, resume: Path | None, kind: str) -> "RigFile":
    """The rig of a new or resumed run, with all checked that needs no device."""
    from irshw.acquisition.recording import check_resumable
    from irshw.config.metadata import FROM_PYTHON
    from irshw.config.rigfile import load_rig, named_rig
    from irshw.store.run import Run, how_to_resume
    from irshw.store.writer import check_free

    if resume is None:
        check_free(out)
        return named_rig(rig)
    check_resumable(run := Run(resume), kind)
    is_own_method = run.header.plan is not None and run.header.plan.method.endswith("()")
    if is_own_method or (not rig and run.header.metadata.rig_name == FROM_PYTHON):
        raise InputError(f"{resume} was begun from Python", how_to_resume(resume, run.header))
    stored = run.header.metadata.rig_name
    usual = os.environ.get("IRSHW_RIG")
    if rig or (usual and str(Path(usual).expanduser().absolute()) == stored):
        return named_rig(rig)
    return load_rig(stored)
