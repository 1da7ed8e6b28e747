"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Rig = Annotated[
    str | None,
    Option(
        "--rig",
        metavar="RIG",
        help="A rig file, a Python file that defines `rig`, or the name of a bundled rig. "
        "By default irshw takes IRSHW_RIG, then rig.toml, then the simulated rig.",
    ),
]
Run = Annotated[
    Path | None, Argument(help="A run folder. By default the newest complete one under runs/.")
]
Out = Annotated[
    Path | None,
    Option(metavar="RUN", help="The folder for the run. By default a new one under runs/."),
]
Resume = Annotated[Path | None, Option(metavar="RUN", help="Continue this incomplete run.")]
Places = Annotated[
    Path | None,
    Option(metavar="FILE", help="Visit each place of a table with the columns name, x, y and z."),
]
Note = Annotated[str, Option(metavar="TEXT", help="Your own words, kept with the run.")]
Figures = Annotated[
    str | None,
    Option(metavar="FORMAT", help="Also save each figure beside the page, as png, svg or pdf."),
]
DryRun = Annotated[bool, Option("--dry-run", help="Show the pattern, and open no device.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show the traceback of a failure.")]
