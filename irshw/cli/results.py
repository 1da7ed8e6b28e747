"""Commands that show results. They open no device."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.output import Output, command

if TYPE_CHECKING:
    from irshw.calibration import Calibration


def show_calibration(output: Output, calibration: "Calibration", rig: str | None) -> None:
    from irshw.report.answers import calibration_answer
    from irshw.report.next_steps import beamform_command
    from irshw.report.summary import calibration_notes, calibration_rows

    output.title(f"Calibrated into {calibration.run}", calibration.metadata.simulated)
    output.rows(calibration_rows(calibration))
    for note in calibration_notes(calibration):
        output.paragraph("", note)
    for warning in calibration.warnings:
        output.warn(warning)
    output.answer(calibration_answer(calibration))
    calibration.require_effect()
    if not output.as_json:
        output.say(f"Next: {beamform_command(calibration, rig)}")


def runs(
    folder: Annotated[Path, Argument(help="The folder that holds the runs.")] = Path("runs"),
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """List the runs, with their state and their measured gain."""
    with command(as_json, verbose) as output:
        from irshw.report.summary import describe_run
        from irshw.store.run import run_folders

        found = [describe_run(path) for path in run_folders(folder)]
        output.answer({"runs": found})
        if not found:
            output.say(f"There is no run under {folder}. `irshw calibrate` makes one.")
            return
        table = [["run", "state", "method", "readings", "gain", ""]]
        for run in found:
            cells = [str(run.get(key, "")) for key in ("run", "state", "method", "readings")]
            remarks = [run.get("error", ""), "SIMULATED" if run.get("simulated") else ""]
            gain, later = _gains(run.get("beams", []))
            table.append([*cells, gain, " ".join(filter(None, [*remarks, later]))])
        output.rows(table)


def _gains(beams: list[dict[str, Any]]) -> tuple[str, str]:
    """The gain that stands for a run, and a remark on the latest one if that is another."""
    from irshw.beamforming.beam import gain_text
    from irshw.report.history import date

    main = next((beam for beam in beams if beam["main"]), None)
    if main is None:
        return "", ""
    last = beams[-1]
    gain, latest = (gain_text(beam["gain_db"], beam["gain_error_db"]) for beam in (main, last))
    later = f"(latest {last['what']}: {latest} on {date(last['time'])})"
    return gain, "" if last is main else later


def report(
    run: options.Run = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Where to write the page. By default report.html in the run."),
    ] = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a run up as one HTML page."""
    with command(as_json, verbose) as output:
        from irshw.report.page import figure_format
        from irshw.report.run_report import build_report
        from irshw.store.run import find_run

        extension, stored = figure_format(figures), find_run(run)
        written = build_report(stored.path)
        page, *saved = written.save(out or stored.path / "report.html", extension)
        output.title(f"Wrote {page}", written.simulated)
        output.rows([str(path)] for path in saved)
        files = {"report": str(page), "figures": list(map(str, saved))}
        output.answer(files | {"simulated": written.simulated})


def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Two or more run folders.")],
    label: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="A run's name in the figures. Give one for each run, or none."),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the page.")] = Path(
        "comparison.html"
    ),
    figures: options.Figures = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Compare runs by their readings, time and gain, and overlay their bands and beams."""
    with command(as_json, verbose) as output:
        from irshw.report.comparison import compare

        comparison = compare(runs, labels=label or None)
        page, *saved = comparison.save(out, figures)
        output.title(comparison.headline, comparison.simulated)
        output.table(comparison.rows)
        for note in comparison.notes:
            output.say(note)
        for warning in comparison.warnings:
            output.warn(warning)
        output.say(f"Wrote {page}")
        output.rows([str(path)] for path in saved)
        output.answer(
            {
                "runs": comparison.table,
                "comparable": comparison.comparable,
                "notes": comparison.notes,
                "warnings": comparison.warnings,
                "report": str(page),
                "figures": list(map(str, saved)),
                "simulated": comparison.simulated,
            }
        )


def reproduce(
    out: Annotated[Path, Option(metavar="FOLDER", help="The folder for the figures.")] = Path(
        "figures"
    ),
    trials: Annotated[
        int | None,
        Option(help="How many random channels make each point. Fewer are quicker, but rougher."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of the channels and the noise.")] = 0,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Draw the result figures of the paper behind the solvers."""
    with command(as_json, verbose) as output:
        from irshw.reproduce import TRIALS, reproduce

        with progress_bar("simulating") as progress:
            count = TRIALS if trials is None else trials
            paths = reproduce(out, trials=count, seed=seed, progress=progress)
        output.title(f"Wrote into {out}", simulated=True)
        output.rows([path.name] for path in paths)
        output.answer({"files": list(map(str, paths)), "simulated": True})
