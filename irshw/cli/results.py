"""Commands that show results. They open no device."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.output import Output, command

if TYPE_CHECKING:
    from irshw.calibration import Calibration


def show_calibration(output: Output, calibration: "Calibration", rig: str | None) -> None:
    from irshw.errors import quote
    from irshw.report.summary import calibration_rows
    from irshw.store.format import encode_quality

    simulated = calibration.metadata.simulated
    output.title(f"Calibrated into {calibration.run}", simulated)
    output.rows(calibration_rows(calibration))
    for note in calibration.notes:
        output.say(note)
    output.answer(
        {
            "run": str(calibration.run),
            "method": calibration.method,
            "readings": calibration.readings,
            "kind": calibration.kind,
            "groups": len(calibration.model.steps),
            "quality": encode_quality(calibration.quality) | {"dead": calibration.dead.tolist()},
            "notes": calibration.notes,
            "faults": calibration.faults,
            "simulated": simulated,
        }
    )
    calibration.require_effect()
    if not output.as_json:
        same_rig = f" --rig {quote(rig)}" if rig else ""
        output.say(f"Next: irshw beamform {quote(calibration.run)}{same_rig}")


def runs(
    folder: Annotated[Path, Argument(help="Where the runs are.")] = Path("runs"),
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """List runs, with their state and gain."""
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
            gain = "" if run.get("gain_db") is None else f"{run['gain_db']:+.2f} dB"
            remark = run.get("error") or ("SIMULATED" if run["simulated"] else "")
            cells = [str(run.get(key, "")) for key in ("run", "state", "method", "readings")]
            table.append([*cells, gain, remark])
        output.rows(table)


def report(
    run: options.Run = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page. By default report.html in the run.")
    ] = None,
    figures: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Also save each figure beside the page: png, svg or pdf."),
    ] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a run up as one HTML page."""
    with command(as_json, verbose) as output:
        from irshw.report.page import write_report
        from irshw.store.run import find_run

        stored = find_run(run)
        page, *saved = write_report(stored, out or stored.path / "report.html", figures)
        simulated = stored.header.metadata.simulated
        output.title(f"Wrote {page}", simulated)
        output.rows([str(path)] for path in saved)
        files = {"report": str(page), "figures": list(map(str, saved))}
        output.answer(files | {"simulated": simulated})


def reproduce(
    out: Annotated[Path, Option(metavar="FOLDER", help="Where they go.")] = Path("figures"),
    trials: Annotated[
        int | None, Option(help="Channel draws per point. Fewer are quicker and rougher.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the channels and the noise.")] = 0,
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
