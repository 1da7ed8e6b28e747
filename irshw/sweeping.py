"""Plays a list of patterns into a run."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irshw.acquisition.recording import Progress, check_resumable, recording
from irshw.arrays import power_of, to_db
from irshw.errors import InputError
from irshw.rig import Rig
from irshw.store.format import PATTERNS, Header
from irshw.store.journal import write_whole
from irshw.store.run import Run, RunName, whole_lines
from irshw.store.writer import new_folder, now, writing
from irshw.surface.patterns import as_patterns, parse_pattern, to_hex

_BATCH = 256


def sweep(
    rig: Rig, patterns: ArrayLike, *, out: RunName | None = None, progress: Progress | None = None
) -> Path:
    """Read each of (M, N) patterns once. Returns the run folder, which `fit` accepts."""
    states = as_patterns(patterns, rig.layout)
    if not len(states):
        raise InputError("there are no patterns to sweep", "Give at least one.")
    path = new_folder(out)
    write_whole(path / PATTERNS, (to_hex(pattern, rig.layout) for pattern in states))
    return _play(rig, path, Header("sweep", now(), rig.metadata), progress)


def resume_sweep(rig: Rig, run: RunName, *, progress: Progress | None = None) -> Path:
    stored = Run(run)
    check_resumable(stored, "sweep", rig.metadata)
    if not (stored.path / PATTERNS).exists():
        raise InputError(f"{stored.path} has lost its {PATTERNS}", "Start a new sweep.")
    return _play(rig, stored.path, stored.header, progress)


def _play(rig: Rig, path: Path, header: Header, progress: Progress | None) -> Path:
    """The list comes from the run's own copy, a batch at a time, so that memory stays flat."""
    total = sum(1 for _ in whole_lines(path / PATTERNS))

    def show(taken: int) -> None:
        if progress:
            progress(taken, max(taken, total))

    with writing(path, header) as writer, recording(rig.hardware, writer, None, show) as loop:
        lines: Iterator[bytes] = whole_lines(path / PATTERNS)
        for reading in Run(path).readings():
            loop.recall(reading)
            if reading.role == "pattern":
                next(lines, None)
        while batch := list(islice(lines, _BATCH)):
            texts = (line.decode(errors="replace") for line in batch)
            loop.measure(np.array([parse_pattern(text, rig.layout) for text in texts]))
        writer.finish(loop.taken)
    return path


def strongest(run: Run) -> tuple[int, float]:
    """Which pattern of a sweep's list read highest, and its level."""
    readings = (reading for reading in run.readings() if reading.role == "pattern")
    power, index = max((float(power_of(r.value)), -i) for i, r in enumerate(readings))
    return -index, float(to_db(power))
