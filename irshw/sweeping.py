"""Plays a list of patterns into a run: once or in turns, and at each of some angles or places."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irshw.acquisition.loop import Loop
from irshw.acquisition.moving import Move, mover
from irshw.acquisition.progress import Progress
from irshw.acquisition.recording import at_place, check_resumable, recording
from irshw.acquisition.repeats import Drift
from irshw.acquisition.visit import Visit, stored_visits
from irshw.arrays import Real, States
from irshw.errors import InputError, whole_number
from irshw.files.places import Places, as_places
from irshw.limits import MAX_ROWS
from irshw.rig import Rig
from irshw.store.format import LABELS, PATTERNS, Header
from irshw.store.journal import write_json, write_whole
from irshw.store.run import Run, RunName
from irshw.store.writer import RunWriter, new_folder, now, writing
from irshw.surface.codebook import Label
from irshw.surface.geometry import NO_SURFACE
from irshw.surface.patterns import as_patterns, parse_pattern, to_hex


def sweep(
    rig: Rig,
    patterns: ArrayLike | None = None,
    *,
    out: RunName | None = None,
    progress: Progress | None = None,
    angles: ArrayLike | None = None,
    labels: Sequence[str | Label] | None = None,
    repeats: int = 1,
    places: Places | None = None,
    move: Move | None = None,
    note: str = "",
) -> Path:
    """Read (M, N) patterns `repeats` times in turns, at each of `angles` in degrees or `places`.

    A rig with no surface takes no patterns. `labels` names them. `move` brings the receiver to a
    place; without it, the user is asked to. Returns the run folder, which `fit` accepts.
    """
    rig.check_ready(progress)
    if patterns is None:
        patterns = np.zeros((int(rig.layout is NO_SURFACE), rig.layout.size))
    states = as_patterns(patterns, rig.layout)
    given = () if labels is None else labels
    named = [label if isinstance(label, Label) else Label(str(label)) for label in given]
    if named and len(named) != len(states):
        raise InputError(f"{len(states)} patterns have {len(named)} labels", "Give one each.")
    turns = () if angles is None else _angles(angles)
    stops = () if places is None else as_places(places)
    repeats = whole_number(repeats, "number of repeats")
    check_sweep(len(states), repeats, len(turns), len(stops))
    if turns:
        rig.hardware.rig.positioner_for(turns)
    go = mover(rig.hardware.rig, stops, move)
    path = new_folder(out)
    write_whole(path / PATTERNS, (to_hex(pattern, rig.layout) for pattern in states))
    if named:
        write_json(path / LABELS, {"labels": [asdict(label) for label in named]})
    header = Header("sweep", now(), rig.metadata, None, turns, repeats, stops, str(note or ""))
    return _play(rig, path, header, len(states), progress, go)


def resume_sweep(
    rig: Rig, run: RunName, *, progress: Progress | None = None, move: Move | None = None
) -> Path:
    """Continue an incomplete sweep. A place that it had not finished is begun anew."""
    stored = Run(run)
    check_resumable(stored, "sweep", rig.metadata)
    if stored.header.angles:
        rig.hardware.rig.positioner_for(stored.header.angles)
    go = mover(rig.hardware.rig, stored.header.places, move)
    return _play(rig, stored.path, stored.header, stored.list_length(), progress, go)


def check_sweep(patterns: int, repeats: int, angles: int, places: int) -> None:
    """Refuse what needs no device to be seen."""
    if not patterns:
        raise InputError("there are no patterns to sweep", "Give at least one.")
    if repeats < 1:
        raise InputError(f"the number of repeats is {repeats}", "Give 1 or more.")
    if angles and places:
        raise InputError("a sweep visits either angles or places", "Leave one of them out.")
    if (count := patterns * repeats * (angles or places or 1)) > max(MAX_ROWS, patterns):
        raise InputError(f"this sweep would take {count:,} readings", f"Keep to {MAX_ROWS:,}.")


def _angles(angles: ArrayLike) -> tuple[float, ...]:
    fix = "Give a list with one number of degrees for each angle. Positions go under `places`."
    try:
        array = np.asarray(angles)
    except ValueError:  # its rows differ in length
        array = np.array([])
    # A single row or column is a list too, unless it could be one position.
    has_pairs = array.squeeze().ndim > 1 or array.shape[1:] in ((2,), (3,))
    if array.dtype.kind not in "iuf" or not array.size or has_pairs:
        raise InputError(f"these angles will not do: {angles!r:.60}", fix)
    return tuple(map(float, array.ravel()))


def _play(
    rig: Rig, path: Path, header: Header, count: int, progress: Progress | None, go: Move
) -> Path:
    with writing(path, header, rig.hardware.rig.name) as writer:
        player = _Player(writer, count)
        with recording(rig.hardware, writer, None, progress, lambda: player.expected) as loop:
            player.play(loop, go)
            writer.finish(loop.taken)
    for warning in Drift.worst(player.drifts).warnings:
        warnings.warn(warning, stacklevel=3)
    return path


class _Player:
    """Takes the readings that a run still lacks."""

    def __init__(self, writer: RunWriter, count: int) -> None:
        self._writer, self._count = writer, count
        self._run, self._header = Run(writer.path), writer.header
        self._record: Real | float = -np.inf
        self._stops = len(self._header.places or self._header.angles) or 1
        self.drifts: list[Drift] = []
        """One for each visit that is over."""
        self._visit = self._new_visit()
        self.expected = self._stops * (self._visit.size + len(self._visit.references_before))
        for visit in stored_visits(self._run):
            if self._visit.taken:
                self._leave()
            self._visit = visit
        if self._header.places and self._visit.taken:
            self._leave()

    def play(self, loop: Loop, go: Move) -> None:
        header, last_angle = self._header, None
        for reading in self._run.readings():
            loop.recall(reading)
            last_angle = reading.angle
            self.expected += reading.role in ("confirm", "tie")
        if last_angle is not None:
            with loop.hardware.rig.positioner_for([last_angle]).use() as positioner:
                positioner.rejoin(last_angle)
        for stop in range(len(self.drifts), self._stops):
            if header.places:
                with at_place(header.places[stop], go, loop, self._writer):
                    self._finish_visit(loop, None)
            else:
                self._finish_visit(loop, header.angles[stop] if header.angles else None)
            self._leave()

    def _finish_visit(self, loop: Loop, angle: float | None) -> None:
        visit = self._visit
        while visit.taken < visit.size:
            entries, roles = visit.next_of_list()
            for reading in loop.measure(self._patterns(entries), angle, role=roles):
                visit.add(reading)
        # Two at a time, so that with the list's own they outvote one that is disturbed.
        while (entry := visit.in_doubt(self._record)) is not None:
            self.expected += 2
            twice = self._patterns([entry, entry])
            for reading in loop.measure(twice, angle, role="confirm", entry=entry):
                visit.add(reading)

    def _leave(self) -> None:
        self.drifts.append(self._visit.drift())
        if self._header.angles:  # each place has its own winner, but all angles have one
            self._record = np.maximum(self._record, [w.level_db for w in self._visit.winners()])
        self._visit = self._new_visit()

    def _new_visit(self) -> Visit:
        return Visit(self._count, self._header.repeats, len(self._header.metadata.receivers), 1)

    def _patterns(self, entries: Iterable[int]) -> States:
        """From the run's own copy, whose lines are equally long, so that memory stays flat."""
        patterns, layout = [], self._header.metadata.layout
        with (self._run.path / PATTERNS).open("rb") as file:
            width = len(file.readline())
            for entry in entries:
                file.seek(entry * width)
                patterns.append(parse_pattern(file.read(width).decode(errors="replace"), layout))
        return np.array(patterns)
