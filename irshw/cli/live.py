"""Commands that show the bench as it is now."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from irshw.acquisition.progress import progress_bar
from irshw.cli import options
from irshw.cli.output import Output, command

if TYPE_CHECKING:
    from irshw.acquisition.hardware import Hardware
    from irshw.watching import Level

_PAUSE = 0.05


def read(
    rig: options.Rig = None,
    watch: Annotated[
        bool, Option("--watch", help="Keep reading until Ctrl-C, and show the peak.")
    ] = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Read the level now, and leave the pattern alone."""
    with command(as_json, verbose) as output:
        from irshw.config.rigfile import named_rig
        from irshw.rig import open_receivers
        from irshw.watching import read_level

        with open_receivers(named_rig(rig)) as hardware:
            level = read_level(hardware)
            peak = level.level_db
            if watch:
                output.title("Reading. Press Ctrl-C to stop.", level.simulated)
                for latest in _watch(output, hardware):
                    level, peak = latest, max(peak, latest.level_db)
        text = _text(level) + f", peak {peak:.2f} {level.unit}" * watch
        output.title(text, level.simulated)
        output.answer(asdict(level) | ({"peak_db": peak} if watch else {}))


def _watch(output: Output, hardware: "Hardware") -> "Iterator[Level]":
    from irshw.watching import read_level

    began, logged = time.monotonic(), -1
    with suppress(KeyboardInterrupt), progress_bar("reading", " s") as meter:
        while True:
            yield (level := read_level(hardware))
            meter.level(level.level_db, level.unit)
            meter(seconds := int(time.monotonic() - began), 0)
            # A file gets a line each second. A terminal has the live line instead.
            if seconds > logged and not (sys.stdout.isatty() and sys.stderr.isatty()):
                output.say(f"{(logged := seconds):7} s  {_text(level)}")
            time.sleep(_PAUSE)


def _text(level: "Level") -> str:
    several = len(level.receivers) > 1
    return ", ".join(
        f"{each.level_db:.2f} {each.unit}" + f" at {each.name}" * several
        for each in level.receivers
    )


def serve(
    rig: options.Rig = None,
    port: Annotated[int, Option(metavar="N", help="The port. 0 takes any free one.")] = 8750,
    host: Annotated[
        str,
        Option(metavar="ADDRESS", help="This computer's address, to let other computers in."),
    ] = "127.0.0.1",
    idle: Annotated[
        str, Option(metavar="TIME", help="RF goes off after this long with no client and no job.")
    ] = "10 min",
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Serve the bench to a browser and to other programs, until Ctrl-C."""
    with command(as_json, verbose) as output:
        from irshw.server import serving
        from irshw.settings import parse_seconds

        with serving(rig, port, host, parse_seconds(idle)) as server:
            file, seconds = server.bench.rig.hardware.rig, server.bench.idle
            output.title(f"Serving {file.name} until Ctrl-C. Open this address:", file.simulated)
            output.say(f"\n  {server.url}\n")
            output.say(f"The devices are open, and close after {seconds:g} s without a client.")
            where = {"url": server.url, "address": server.address, "token": server.token}
            output.answer(where | {"simulated": file.simulated})
            server.bench.run()
