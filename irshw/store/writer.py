"""Writing run folders."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import structlog
from pydantic_core import to_json

from irshw.arrays import Indices
from irshw.errors import InputError, IrshwError, RoomChangedError
from irshw.estimation.model import Model
from irshw.files.writing import saving
from irshw.store import format as fmt
from irshw.store import locks
from irshw.store.journal import Journal, write_json
from irshw.store.reading import Reading
from irshw.store.run import RUNS, Run, RunName, how_to_resume, lock_name, whole_lines


class RunWriter:
    def __init__(self, path: Path, header: fmt.Header, stack: ExitStack) -> None:
        self.path = path
        self.header = header
        self._readings = stack.enter_context(Journal(path / fmt.READINGS))
        self.log = structlog.wrap_logger(
            _LogFile(stack.enter_context(Journal(path / fmt.LOG))),
            processors=[
                structlog.processors.add_log_level,
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer(),
            ],
            wrapper_class=structlog.BoundLogger,
        )

    def append(self, reading: Reading) -> None:
        record = fmt.encode_reading(reading, self.header.metadata.layout)
        self._readings.append(to_json(record).decode())  # `json` is ten times slower for a band

    def finish_place(self, name: str) -> None:
        self._readings.sync()
        self.log.info("visited", place=name)

    def abandon_unfinished_place(self) -> None:
        """Its readings move to another file: nobody can put a receiver back to a millimetre."""
        run, size = Run(self.path), 0
        visited = {e["place"] for _, e in run.records(fmt.LOG) if e.get("event") == "visited"}
        places = [record.get("place") for _, record in run.records(fmt.READINGS)]
        if not places or places[-1] in visited:
            return
        with Journal(self.path / fmt.ABANDONED) as aside:
            for place, line in zip(places, whole_lines(self._readings.path), strict=True):
                if place == places[-1]:
                    aside.append(line.decode().rstrip())
                else:
                    size += len(line)
            aside.sync()
        self._readings.truncate(size)

    def save_model(
        self, models: Sequence[Model], groups: Indices, method: str, notes: list[str]
    ) -> None:
        """`models` has one for each channel."""
        document = {"method": method, "notes": notes, "cells": groups.tolist()}
        save_models(self.path / fmt.CALIBRATION, models, document)

    def finish(self, readings: int) -> Run:
        """Mark the run complete, once all else is on the disk."""
        self._readings.sync()
        run = Run(self.path)
        mark = {"finished": now(), "readings": readings, "faults": run.faults()}
        write_json(self.path / fmt.COMPLETE, mark)
        self.log.info("complete", readings=readings)
        return run


class _LogFile:
    """Where structlog's lines go. Losing one is no reason to stop, or to hide another error."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def info(self, line: str) -> None:
        with suppress(IrshwError):
            self._journal.append(line)

    warning = error = info


def save_models(path: Path, models: Sequence[Model], beside: fmt.Json) -> None:
    document = beside | {"models": [fmt.encode_model(model) for model in models]}
    write_json(path, document, indent=None)  # indenting a band's models would take seconds


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def check_free(out: RunName | None) -> None:
    """Refuse a folder that holds anything."""
    if out is None or not (path := Path(out)).exists():
        return
    if not path.is_dir() or any(path.iterdir()):
        with locks.hold(lock_name(path)):  # if it is being written, that is the better message
            raise InputError(
                f"{path} exists, and a run is never overwritten",
                "Choose another --out, or continue an incomplete run with --resume.",
            )


def new_folder(out: RunName | None) -> Path:
    check_free(out)
    if out is not None:
        with saving(Path(out)):
            Path(out).mkdir(parents=True, exist_ok=True)
        return Path(out)
    stamp, attempts = f"{datetime.now():%Y%m%d-%H%M%S}", count(2)
    path = RUNS / stamp
    with saving(path):
        RUNS.mkdir(exist_ok=True)
        while True:
            with suppress(FileExistsError):
                path.mkdir()
                return path
            path = RUNS / f"{stamp}-{next(attempts)}"


@contextmanager
def writing(path: Path, header: fmt.Header, rig_name: str | None = None) -> Iterator[RunWriter]:
    """Hold a new or incomplete run. Whatever stops it is logged, and told how to resume."""
    with ExitStack() as stack:
        stack.enter_context(locks.hold(lock_name(path)))
        # Checked under the lock: another process may have come between our look and now.
        if (path / fmt.HEADER).exists():
            require_incomplete(stored := Run(path))
            if stored.header.created != header.created:
                raise InputError(f"{path} holds another run", "Choose another --out.")
        write_json(path / fmt.HEADER, fmt.encode_header(header))
        writer = RunWriter(path, header, stack)
        try:
            if header.places:
                writer.abandon_unfinished_place()
            yield writer
        except BaseException as error:
            writer.log.error("stopped", exc_info=error)
            if not isinstance(error, RoomChangedError | InputError):
                advice = how_to_resume(path, header, rig_name)
                error.add_note(f"The readings so far are saved. {advice}")
            raise


def require_incomplete(run: Run) -> None:
    if run.complete:
        raise InputError(f"{run.path} is complete already", "There is nothing to resume.")


def record_beam(run: Path, record: fmt.Json) -> None:
    with Journal(run / fmt.BEAMS) as journal:
        journal.append(json.dumps({"time": now(), **record}))
