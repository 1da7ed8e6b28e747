"""The command that solves a calibration and measures the result."""

from typing import Annotated

from typer import Option

import irshw
from irshw.cli import options
from irshw.cli.output import command, warn


def beamform(
    run: options.Run = None,
    rig: options.Rig = None,
    solver: Annotated[
        str,
        Option(help="exact, binary, apx, cpp, semidefinite, sector-search or brute-force."),
    ] = "exact",
    minimize: Annotated[bool, Option("--minimize", help="Place a null (a heuristic).")] = False,
    dry_run: options.DryRun = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Put the best pattern on the surface, and measure it."""
    with command(as_json, verbose) as output:
        from irshw import beamforming
        from irshw.report import summary
        from irshw.store.run import find_run, newer_incomplete
        from irshw.surface.patterns import to_hex

        stored = find_run(run, calibrated=True)
        calibration = stored.calibration()
        if run is None and (newer := newer_incomplete(stored)):
            warn(f"{newer} is newer than {stored.path}, but incomplete.")
        at = calibration.metadata
        # Solved first, so that a calibration or solver that will not do opens no device.
        beam = beamforming.predict_beam(calibration, solver, minimize)
        simulated, unit, faults = at.simulated, at.unit, {}
        if not dry_run:
            with irshw.open_rig(rig) as opened:
                beam = irshw.beamform(opened, calibration, solver=solver, minimize=minimize)
            simulated, unit = simulated or opened.simulated, opened.unit
            faults = dict(opened.hardware.faults)
        what = "null" if minimize else "best pattern"
        where = "not applied" if dry_run else "on the surface"
        output.title(f"The {what} from {stored.path} is {where}", simulated)
        output.picture(beam.states.tolist(), at.layout.columns, at.layout.states)
        output.rows(summary.beam_rows(beam, at.unit, unit) + summary.fault_rows(faults))
        for note in beam.notes:
            output.say(note)
        for warning in beam.warnings:
            warn(warning)
        about = {"run": str(stored.path), "simulated": simulated, "unit": unit, "faults": faults}
        output.answer(beamforming.as_json(beam) | about | {"hex": to_hex(beam.states, at.layout)})
