"""Commands that put a pattern on the surface without calibrating."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import irshw
from irshw.cli import options
from irshw.cli.output import Output, command
from irshw.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from irshw.arrays import States
    from irshw.config.checked_rig import RigFile
    from irshw.surface.geometry import Layout

_PLACE = "AZ[,EL] in degrees if far away, or X,Y,Z in metres."


def set_pattern(
    pattern: Annotated[
        str, Argument(help="Hex, digits, a file, or all-zero, all-one, stripes or checker.")
    ],
    rig: options.Rig = None,
    dry_run: options.DryRun = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Put one pattern on the surface."""
    with command(as_json, verbose) as output:
        from irshw.config.rigfile import named_rig
        from irshw.files.pattern_lists import one_pattern

        def read(layout: "Layout") -> "States":
            codebook = one_pattern(pattern, layout)
            for note in codebook.notes:
                output.say(note)
            return codebook.states.ravel()

        _apply(output, named_rig(rig), read, dry_run)


def steer(
    toward: Annotated[
        str, Option(metavar="PLACE", help=f"Where the beam goes: {_PLACE}", show_default=False)
    ] = "",
    feed: Annotated[str, Option(metavar="PLACE", help=f"The transmitter: {_PLACE}")] = "0,0",
    codebook: Annotated[
        str | None,
        Option(
            metavar="FROM:TO:STEP[,EL]",
            help="Write a pattern for each azimuth into --out, for `sweep`. Opens no device.",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The codebook.")] = Path("codebook.csv"),
    rig: options.Rig = None,
    dry_run: options.DryRun = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Point the beam by geometry alone.

    Seen from the front, x and azimuth grow to the right, y and elevation upward, z toward you.
    """
    with command(as_json, verbose) as output:
        from irshw import steering
        from irshw.config.rigfile import named_rig
        from irshw.surface.geometry import require_surface

        if bool(toward) == bool(codebook):
            raise InputError("the beam needs one target", "Give either --toward or --codebook.")
        rig_file, source = named_rig(rig), _place(feed)
        if codebook:
            layout, targets = rig_file.arrange()[0], _targets(codebook)
            require_surface(layout)
            steering.write_codebook(out, layout, rig_file.frequency, targets, source)
            output.title(f"Wrote {len(targets)} patterns into {out}", rig_file.simulated)
            output.answer({"file": str(out), "patterns": len(targets)})
            return

        def pattern(layout: "Layout") -> "States":
            return irshw.steer(layout, rig_file.frequency, _place(toward), source)

        _apply(output, rig_file, pattern, dry_run)


def _apply(
    output: Output, rig: "RigFile", pattern: "Callable[[Layout], States]", dry_run: bool
) -> None:
    from irshw.surface.geometry import require_surface
    from irshw.surface.patterns import to_hex

    if rig.knows_size:
        require_surface(rig.arrange()[0])
    if dry_run:
        layout = rig.arrange()[0]
        states = pattern(layout)
    else:
        from irshw.rig import open_surface

        with open_surface(rig) as opened:
            layout, states = opened.layout, pattern(opened.layout)
            opened.apply(states)
    output.title(f"This pattern is {'not applied' if dry_run else 'on the surface'}", rig.simulated)
    output.picture(states.tolist(), layout.columns, layout.states)
    output.rows([[text := to_hex(states, layout)]])
    output.answer({"states": states.tolist(), "hex": text, "simulated": rig.simulated})


def _numbers(text: str, separator: str, fix: str) -> list[float]:
    try:
        return [float(part) for part in text.replace("−", "-").split(separator)]
    except ValueError as error:
        raise InputError(f"{text!r} is not a list of numbers", fix) from error


def _place(text: str) -> list[float]:
    numbers = _numbers(text, ",", f"Give {_PLACE}")
    return [*numbers, 0.0] if len(numbers) == 1 else numbers


def _targets(text: str) -> list[tuple[float, float]]:
    fix = "Give FROM:TO:STEP in degrees, such as -60:60:5, with a step of 0.01 or more."
    azimuths, _, elevation = text.partition(",")
    *span, height = _numbers(f"{azimuths}:{elevation or 0}", ":", fix)
    if len(span) != 3 or not (-90 < span[0] <= span[1] < 90 and span[2] >= 0.01):
        raise InputError(f"{text!r} is no range of azimuths within ±90°", fix)
    start, stop, step = span
    return [(start + i * step, height) for i in range(int((stop - start) / step + 1e-9) + 1)]
