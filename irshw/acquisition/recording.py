"""Joins the measuring loop to a run folder, for calibrations and sweeps alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from irshw.acquisition.hardware import Hardware
from irshw.acquisition.loop import Loop
from irshw.config.metadata import Metadata
from irshw.errors import InputError
from irshw.store.reading import Reading
from irshw.store.run import Run, how_to_resume
from irshw.store.writer import RunWriter, require_incomplete

Progress = Callable[[int, int], None]
"""Called with the readings taken and the readings expected."""


@contextmanager
def recording(
    hardware: Hardware, writer: RunWriter, budget: int | None, on_reading: Callable[[int], None]
) -> Iterator[Loop]:
    """A loop whose readings and faults go into the run."""

    def store(reading: Reading) -> None:
        writer.append(reading)
        if reading.role == "tie":
            writer.log.info("tie reading", epoch=reading.epoch)
        on_reading(loop.taken + 1)

    loop = Loop(hardware, store, budget)
    writer.log.info("measuring", devices=hardware.rig.identities(), budget=budget)
    hardware.on_fault = lambda fault: writer.log.warning("fault", kind=fault.kind, cause=str(fault))
    try:
        yield loop
    finally:
        hardware.on_fault = lambda fault: None


def check_resumable(run: Run, kind: str, now: Metadata | None = None) -> None:
    require_incomplete(run)
    if run.header.kind != kind:
        raise InputError(f"{run.path} is a {run.header.kind}", how_to_resume(run.path, run.header))
    if now and (changes := run.header.metadata.changes(now)):
        raise InputError(
            f"the rig has changed since {run.path} began: {'; '.join(changes)}",
            "Put it back as it was, or start a new run.",
        )
