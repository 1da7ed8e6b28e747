"""The command that solves a calibration and measures the result."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import irshw
from irshw.cli import options
from irshw.cli.output import command

if TYPE_CHECKING:
    from irshw.beamforming import Beam


def beamform(
    run: options.Run = None,
    rig: options.Rig = None,
    solver: Annotated[
        str,
        Option(help="exact, binary, apx, cpp, semidefinite, sector-search or brute-force."),
    ] = "exact",
    objective: Annotated[
        str,
        Option(help="Over a band or several receivers: power (the mean), worst, rate or capacity."),
    ] = "power",
    receiver: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Serve this receiver. Repeat it for more. By default all."),
    ] = None,
    null: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Silence this receiver, and serve the others."),
    ] = None,
    minimize: Annotated[
        bool, Option("--minimize", help="Place a null, and serve no receiver.")
    ] = False,
    noise_db: Annotated[
        float | None,
        Option(
            help="The noise for a rate or a capacity, in the receiver's unit. By default the "
            "measured one."
        ),
    ] = None,
    budget: Annotated[
        int | None,
        Option(
            help="Readings for finishing a null: by default 100, or 384 from powers. "
            "0 presents it as it is computed."
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        Option(metavar="RUN", help="Also give the gain over this run, such as a metal plate's."),
    ] = None,
    at: Annotated[
        str | None,
        Option(metavar="FREQUENCY", help="Aim at one frequency, and measure the whole band."),
    ] = None,
    dry_run: options.DryRun = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Put the best pattern on the surface, and measure it."""
    with command(as_json, verbose) as output:
        from irshw import beamforming
        from irshw.beamforming.baselines import read_reference
        from irshw.beamforming.goal import checked_goal
        from irshw.beamforming.prediction import predict
        from irshw.report.answers import beam_answer
        from irshw.report.beam_summary import band_table, beam_rows, receiver_table
        from irshw.report.summary import fault_rows, withheld_rows
        from irshw.store.run import find_run, newer_incomplete

        stored = find_run(run, calibrated=True)
        calibration = stored.calibration()
        if run is None and (newer := newer_incomplete(stored)):
            output.warn(f"{newer} is newer than {stored.path}, but incomplete.")
        # Solved first, so that a calibration or an option that will not do opens no device.
        goal = checked_goal(
            calibration, solver, minimize, objective, receiver, null, noise_db, budget, at
        )
        baseline = read_reference(reference, calibration, goal) if reference else None
        beam = predicted = predict(calibration, replace(goal, budget=0) if dry_run else goal)
        faults = {}
        if not dry_run:
            with irshw.open_rig(rig) as opened:
                beam = beamforming.measure_beam(opened, calibration, goal, predicted, baseline)
            faults = dict(opened.hardware.faults)
        layout, where = calibration.metadata.layout, "not applied" if dry_run else "on the surface"
        name = _name(beam, calibration.coupled)
        output.title(f"The {name} from {stored.path} is {where}", beam.simulated)
        output.picture(beam.states.tolist(), layout.columns, layout.states)
        loss = _loss(beam) or (withheld_rows(calibration) if goal.served else [])
        output.rows(beam_rows(beam, predicted.unit, beam.unit) + loss + fault_rows(faults))
        for table in filter(None, (receiver_table(beam), band_table(beam))):
            output.table(table)
        for note in beam.notes:
            output.say(note)
        for warning in beam.warnings:
            output.warn(warning)
        output.answer(beam_answer(beam, calibration, faults))


def _name(beam: "Beam", is_coupled: bool) -> str:
    """Only a pattern that nothing speaks against is called the best."""
    if beam.minimize:
        return "null"
    is_heuristic = is_coupled or beam.null or beam.mimo or beam.bound_db is not None
    return "pattern" if beam.warnings or is_heuristic else "best pattern"


def _loss(beam: "Beam") -> list[tuple[str, str]]:
    if (loss := beam.expected_loss_db) is None:
        return []
    size = "less than 0.01 dB" if loss < 0.01 else f"about {loss:.2g} dB"
    return [("expected loss", f"{size}, from the errors of the calibration")]
