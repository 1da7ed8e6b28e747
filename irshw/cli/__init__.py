"""The command line: parse, call the library, print.

Commands import the library inside their bodies, so that `--help` and completion stay quick.
"""

import io
import sys
from typing import Annotated

import typer

from irshw import __version__
from irshw.cli import (
    beamform,
    bench,
    characterize,
    files,
    live,
    measuring,
    results,
    steering,
    tracking,
)

app = typer.Typer(
    help="Calibrate and beamform an intelligent reflecting surface.",
    epilog="Start with `irshw calibrate`, and then run `irshw beamform`. "
    "Without a rig file, both use a simulated bench.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    bench.init,
    bench.emulate,
    bench.doctor,
    live.read,
    live.serve,
    characterize.characterize,
    measuring.calibrate,
    beamform.beamform,
    tracking.track,
    steering.set_pattern,
    steering.steer,
    measuring.sweep,
    files.fit,
    results.runs,
    results.report,
    results.compare,
    files.export,
    results.reproduce,
):
    app.command(command.__name__.removesuffix("_pattern"))(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"irshw {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that stand before a command."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe lacks some of our characters
    app(prog_name="irshw")
