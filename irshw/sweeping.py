"""Plays a list of patterns into a run, at each of some angles if the rig has a positioner."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irshw.acquisition.progress import Progress
from irshw.acquisition.recording import check_resumable, recording
from irshw.arrays import States
from irshw.errors import InputError
from irshw.limits import MAX_ROWS
from irshw.rig import Rig
from irshw.store.format import LABELS, PATTERNS, Header
from irshw.store.journal import write_json, write_whole
from irshw.store.run import Run, RunName, whole_lines
from irshw.store.writer import new_folder, now, writing
from irshw.surface.codebook import Label
from irshw.surface.patterns import as_patterns, parse_pattern, to_hex

_BATCH = 256


def sweep(
    rig: Rig,
    patterns: ArrayLike,
    *,
    out: RunName | None = None,
    progress: Progress | None = None,
    angles: ArrayLike | None = None,
    labels: Sequence[str | Label] | None = None,
) -> Path:
    """Read each of (M, N) patterns once, or once at each of `angles` in degrees.

    `labels` names the patterns. Returns the run folder, which `fit` accepts.
    """
    rig.check_ready(progress)
    states = as_patterns(patterns, rig.layout)
    if not len(states):
        raise InputError("there are no patterns to sweep", "Give at least one.")
    given = () if labels is None else labels
    named = [label if isinstance(label, Label) else Label(str(label)) for label in given]
    if named and len(named) != len(states):
        raise InputError(f"{len(states)} patterns have {len(named)} labels", "Give one each.")
    turns = () if angles is None else _angles(angles, len(states))
    if turns:
        rig.hardware.rig.positioner_for(turns)
    path = new_folder(out)
    write_whole(path / PATTERNS, (to_hex(pattern, rig.layout) for pattern in states))
    if named:
        write_json(path / LABELS, {"labels": [asdict(label) for label in named]})
    return _play(rig, path, Header("sweep", now(), rig.metadata, angles=turns), progress)


def resume_sweep(rig: Rig, run: RunName, *, progress: Progress | None = None) -> Path:
    """Continue an incomplete sweep."""
    stored = Run(run)
    check_resumable(stored, "sweep", rig.metadata)
    if not (stored.path / PATTERNS).exists():
        raise InputError(f"{stored.path} has lost its {PATTERNS}", "Start a new sweep.")
    if stored.header.angles:
        rig.hardware.rig.positioner_for(stored.header.angles)
    return _play(rig, stored.path, stored.header, progress)


def _angles(angles: ArrayLike, patterns: int) -> tuple[float, ...]:
    array = np.ravel(angles)
    if array.dtype.kind not in "iuf" or not 0 < len(array) * patterns <= MAX_ROWS:
        raise InputError(
            f"these angles will not do: {angles!r:.60}",
            f"Give a list of degrees, for 1 to {MAX_ROWS:,} readings in all.",
        )
    return tuple(map(float, array))


def _play(rig: Rig, path: Path, header: Header, progress: Progress | None) -> Path:
    count, angles = sum(1 for _ in whole_lines(path / PATTERNS)), header.angles or (None,)
    with (
        writing(path, header, rig.hardware.rig.name) as writer,
        recording(rig.hardware, writer, None, progress, lambda: count * len(angles)) as loop,
    ):
        done, last_angle = 0, None
        for reading in Run(path).readings():
            loop.recall(reading)
            done, last_angle = done + (reading.role == "pattern"), reading.angle
        if last_angle is not None:
            with rig.hardware.rig.positioner_for([last_angle]).use() as positioner:
                positioner.rejoin(last_angle)
        for turn, angle in enumerate(angles):
            for batch in _batches(rig, path, max(done - turn * count, 0)):
                loop.measure(batch, angle)
        writer.finish(loop.taken)
    return path


def _batches(rig: Rig, path: Path, skipped: int) -> Iterator[States]:
    """The list comes from the run's own copy, a batch at a time, so that memory stays flat."""
    lines = islice(whole_lines(path / PATTERNS), skipped, None)
    while batch := list(islice(lines, _BATCH)):
        yield np.array([parse_pattern(line.decode(errors="replace"), rig.layout) for line in batch])
