"""The command that holds a beam."""

import math
import sys
from typing import Annotated

from typer import Option

import irshw
from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.output import command


def track(
    run: options.Run = None,
    rig: options.Rig = None,
    duration: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help='Stop after this long, such as 30 or "5 min". By default it runs until Ctrl-C.',
        ),
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Hold the beam while the receiver moves or the channel changes."""
    with command(as_json, verbose) as output:
        from contextlib import closing

        from irshw.report import summary
        from irshw.report.answers import track_answer
        from irshw.settings import parse_seconds

        seconds = None if duration is None else parse_seconds(duration)
        calibration, last, logged = irshw.load(run), None, -1.0
        try:
            with (
                irshw.open_rig(rig) as opened,
                closing(irshw.track(opened, calibration, seconds, out=out)) as statuses,
            ):
                simulated = opened.simulated or calibration.metadata.simulated
                output.title(f"Tracking from {calibration.run}. Press Ctrl-C to stop.", simulated)
                with progress_bar("tracking", " s") as meter:
                    for last in statuses:
                        meter.remark = "following" if last.following else "holding"
                        meter.remark = "searching" if last.searching else meter.remark
                        meter.level(last.level_db, opened.unit)
                        meter(int(last.seconds), math.ceil(seconds or 0))
                        # A file gets a line each second. A terminal has the live line instead.
                        if last.seconds >= logged + 1 and not (
                            sys.stdout.isatty() and sys.stderr.isatty()
                        ):
                            logged, level = last.seconds, f"{last.level_db:7.2f} {opened.unit}"
                            output.say(f"{logged:7.0f} s  {level}  {meter.remark}")
        finally:
            if last:
                faults = dict(opened.hardware.faults)
                counts = [
                    ("last level", f"{last.level_db:.2f} {opened.unit}"),
                    ("readings", str(last.readings)),
                    ("searches", str(last.searches)),
                    ("stored in", last.run),
                ]
                output.rows(counts + summary.fault_rows(faults))
                output.answer(track_answer(last, simulated, faults))
