"""Joins the measuring loop to a run folder, for calibrations and sweeps alike."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from irshw.acquisition.hardware import Hardware
from irshw.acquisition.loop import Loop
from irshw.acquisition.moving import Move
from irshw.acquisition.progress import Progress, or_notebook
from irshw.arrays import power_of, to_db
from irshw.config.checked_rig import RigFile
from irshw.config.metadata import Metadata
from irshw.errors import InputError
from irshw.store.reading import Reading
from irshw.store.run import Run, how_to_resume
from irshw.store.writer import RunWriter, require_incomplete
from irshw.surface.places import Place


@contextmanager
def recording(
    hardware: Hardware,
    writer: RunWriter,
    budget: int | None,
    progress: Progress | None,
    expected: Callable[[], int],
) -> Iterator[Loop]:
    """A loop whose readings and faults go into the run."""

    def store(reading: Reading) -> None:
        writer.append(reading)
        if reading.role == "tie":
            writer.log.info("tie reading", epoch=reading.epoch)
        elif callable(show_level := getattr(shown, "level", None)):
            show_level(float(to_db(power_of(reading.value).mean())), writer.header.metadata.unit)
        if shown:
            shown(loop.taken + 1, max(loop.taken + 1, expected()))

    loop = Loop(hardware, store, budget)
    for cost in _costs(hardware.rig, expected()):
        warnings.warn(cost, stacklevel=2)
    writer.log.info("measuring", devices=hardware.rig.identities(), budget=budget)
    hardware.on_fault = lambda fault: writer.log.warning("fault", kind=fault.kind, cause=str(fault))
    try:
        label = {"sweep": "sweeping", "track": "tracking"}.get(writer.header.kind, "calibrating")
        with or_notebook(progress, label) as shown:
            yield loop
    finally:
        hardware.on_fault = lambda fault: None


@contextmanager
def at_place(place: Place, go: Move, loop: Loop, writer: RunWriter) -> Iterator[None]:
    """The readings within count only once the block has ended well."""
    go(place)
    loop.arrive(place.name)
    yield
    writer.finish_place(place.name)


def check_resumable(run: Run, kind: str, now: Metadata | None = None) -> None:
    require_incomplete(run)
    if run.header.kind != kind:
        raise InputError(f"{run.path} is a {run.header.kind}", how_to_resume(run.path, run.header))
    if now and (changes := run.header.metadata.changes(now)):
        raise InputError(
            f"the rig has changed since {run.path} began: {'; '.join(changes)}",
            "Put it back as it was, or start a new run.",
        )


def _costs(rig: RigFile, patterns: int) -> Iterator[str]:
    """What the user should hear before a run of several channels begins."""
    points = len(rig.top.frequencies)
    for named in rig.stepping:
        yield (
            f"The {named} cannot sweep, so it is tuned to each of the {points} frequencies for "
            f"every pattern. About {patterns:,} patterns will take {patterns * points:,} readings."
        )
    if rig.kind == "power" and any(named.device.kind == "complex" for named in rig.receivers):
        yield (
            "Not every channel has a phase that lasts from one pattern to the next, "
            "so this run uses powers alone."
        )
