"""Commands that take readings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import irshw
from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.output import command
from irshw.cli.results import show_calibration
from irshw.errors import InputError

if TYPE_CHECKING:
    from irshw.config.rigfile import RigFile


def calibrate(
    rig: options.Rig = None,
    method: Annotated[
        str | None,
        Option(help="auto (default), hadamard, adaptive, on-off, greedy, csm or voting."),
    ] = None,
    budget: Annotated[
        int | None, Option(metavar="READINGS", help="Take no more readings than this, in all.")
    ] = None,
    seed: Annotated[int | None, Option(help="Seeds the patterns. By default 0.")] = None,
    measure_states: Annotated[
        bool, Option("--measure-states", help="Measure each state; do not trust the table.")
    ] = False,
    out: options.Out = None,
    resume: options.Resume = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Measure every element's channel."""
    with command(as_json, verbose) as output:
        from irshw.estimation.planning import Plan, complete_plan

        if resume and (method or seed is not None or measure_states or out):
            raise InputError(
                "a resumed run keeps its method, seed and folder",
                "Give --resume with at most --rig and --budget.",
            )
        rig_file = _rig_for(rig, out, resume, "calibration")
        wish = Plan(method or "auto", budget, seed or 0, measure_states)
        if rig_file.knows_size and not resume:  # so that a slip presets no instrument
            kind = rig_file.receiver.device.kind
            complete_plan(wish, rig_file.arrange()[0], kind, rig_file.panel.group)
        with irshw.open_rig(rig_file) as opened, progress_bar("calibrating") as progress:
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
                )
        show_calibration(output, calibration, rig)


def sweep(
    patterns: Annotated[
        Path | None, Argument(help="Lines of hex or digits, a table, or a JSON codebook.")
    ] = None,
    rig: options.Rig = None,
    out: options.Out = None,
    resume: options.Resume = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Read each pattern of a list, into a run that `fit` accepts."""
    with command(as_json, verbose) as output:
        from irshw import sweeping
        from irshw.files.pattern_lists import read_patterns
        from irshw.report import summary
        from irshw.store.run import Run

        if (patterns is None) == (resume is None) or (resume and out):
            raise InputError("that is no sweep", "Give a list of patterns, or --resume RUN alone.")
        rig_file, states = _rig_for(rig, out, resume, "sweep"), None
        if patterns and rig_file.knows_size:  # so that a bad list switches no RF on
            states = read_patterns(patterns, rig_file.arrange()[0])
        with irshw.open_rig(rig_file) as opened, progress_bar("sweeping") as progress:
            if patterns:
                states = read_patterns(patterns, opened.layout) if states is None else states
                run = Run(irshw.sweep(opened, states, out=out, progress=progress))
            elif resume:
                run = Run(sweeping.resume_sweep(opened, resume, progress=progress))
        count, (index, level), faults = run.count(), sweeping.strongest(run), run.faults()
        output.title(f"Swept into {run.path}", opened.simulated)
        best = f"pattern {index + 1} of the list, at {level:.2f} {opened.unit}"
        output.rows([("readings", str(count)), ("strongest", best), *summary.fault_rows(faults)])
        output.answer(
            {
                "run": str(run.path),
                "readings": count,
                "strongest": index,
                "strongest_db": level,
                "faults": faults,
                "simulated": opened.simulated,
            }
        )


def track(
    run: options.Run = None,
    rig: options.Rig = None,
    duration: Annotated[
        str | None,
        Option(metavar="TIME", help='Stop after this long, such as 30 or "5 min". Else at Ctrl-C.'),
    ] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Hold the beam while the channel changes."""
    with command(as_json, verbose) as output:
        from contextlib import closing
        from dataclasses import asdict

        from irshw import tracking
        from irshw.report import summary
        from irshw.settings import parse_seconds

        seconds = None if duration is None else parse_seconds(duration)
        calibration, last, shown = irshw.load(run), None, -1.0
        try:
            with (
                irshw.open_rig(rig) as opened,
                closing(tracking.track(opened, calibration, seconds)) as statuses,
            ):
                output.title(f"Tracking from {calibration.run}; Ctrl-C stops", opened.simulated)
                for last in statuses:
                    if last.seconds >= shown + 1:
                        shown, doing = last.seconds, "searching" if last.searching else "holding"
                        output.say(f"{shown:7.0f} s  {last.level_db:7.2f} {opened.unit}  {doing}")
        finally:
            if last:
                faults = dict(opened.hardware.faults)
                counts = [("readings", str(last.readings)), ("searches", str(last.searches))]
                output.rows(counts + summary.fault_rows(faults))
                about = {"simulated": opened.simulated, "faults": faults}
                output.answer(asdict(last) | about | {"states": last.states.tolist()})


def _rig_for(rig: str | None, out: Path | None, resume: Path | None, kind: str) -> "RigFile":
    """The rig of a new or resumed run, with all checked that needs no device."""
    from irshw.acquisition.recording import check_resumable
    from irshw.config.rigfile import load_rig
    from irshw.store.run import Run
    from irshw.store.writer import check_free

    if resume is None:
        check_free(out)
        return load_rig(rig)
    check_resumable(run := Run(resume), kind)
    return load_rig(rig or run.header.metadata.rig_name)
