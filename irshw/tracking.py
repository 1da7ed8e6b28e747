"""Holds the beam on a rig while the channel changes, and stores how that went."""

import json
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from irshw.acquisition.loop import Loop
from irshw.acquisition.recording import recording
from irshw.arrays import Indices, States, to_db
from irshw.calibration import Calibration
from irshw.errors import InputError, RoomChangedError
from irshw.estimation.tracking import Tracker
from irshw.estimation.waves.dictionary import Aperture
from irshw.rig import Rig
from irshw.store.format import READINGS, Header
from irshw.store.journal import Journal
from irshw.store.reading import values_of
from irshw.store.run import RunName, whole_lines
from irshw.store.writer import RunWriter, check_free, new_folder, now, writing
from irshw.surface.geometry import SPEED_OF_LIGHT

STATUSES = "track.jsonl"


@dataclass(frozen=True, eq=False)
class Status:
    seconds: float
    readings: int
    level_db: float
    searching: bool
    searches: int
    states: States = field(repr=False)
    following: bool = False
    shift: tuple[float, float] | None = None
    """How far the unit vector toward the receiver has moved since the calibration, to the right
    and upward. None where the readings do not tell."""
    signed: bool = field(default=False, repr=False)
    """Whether they tell right from left and up from down. If not, `shift` holds sizes."""
    run: str = field(default="", repr=False)


def track(
    rig: Rig, calibration: Calibration, duration: float | None = None, *, out: RunName | None = None
) -> Generator[Status, None, None]:
    """A status after each batch of readings. The best pattern stays on when it is stopped."""
    calibration.require_same_surface(rig.metadata)
    calibration.require_effect()
    if duration is not None and not duration > 0:
        raise InputError(f"the duration is {duration:g} s", "Give one above 0, or none.")
    if len(calibration.models) > 1:
        raise InputError(
            f"tracking follows one receiver at one frequency, but the rig has "
            f"{len(calibration.models)} channels",
            "Use a rig file with one receiver and no band, or refresh this calibration now and "
            "then: `calibrate --from`, which is `start_from` in Python.",
        )
    check_free(out)
    return _hold(rig, calibration, duration, out)


def _hold(
    rig: Rig, calibration: Calibration, duration: float | None, out: RunName | None
) -> Generator[Status, None, None]:
    rig.check_ready(None)
    groups, model = calibration.groups, calibration.model
    aperture = Aperture.of(rig.layout) if len(model.steps) == len(groups) else None
    tracker = Tracker(model.near(model.best()), calibration.gamma, aperture=aperture)
    stop: BaseException | None = None
    with (
        writing(new_folder(out), Header("track", now(), rig.metadata)) as writer,
        Journal(writer.path / STATUSES) as journal,
    ):
        try:
            with closing(_statuses(rig, tracker, groups, writer)) as statuses:
                for status in statuses:
                    stored = {k: v for k, v in vars(status).items() if k not in ("states", "run")}
                    journal.append(json.dumps(stored))
                    yield status
                    if duration is not None and status.seconds >= duration:
                        break
        except (KeyboardInterrupt, GeneratorExit) as error:
            stop = error  # This is how a track ends, so its run is complete.
        # Counted on the disk, as Ctrl-C may have come in the middle of a batch.
        writer.finish(sum(1 for _ in whole_lines(writer.path / READINGS)))
    rig.apply(tracker.best[groups])
    if stop:
        raise stop


def _statuses(
    rig: Rig, tracker: Tracker, groups: Indices, writer: RunWriter
) -> Generator[Status, None, None]:
    start, readings = time.monotonic(), 0
    with recording(rig.hardware, writer, None, lambda *_: None, lambda: 0) as loop:
        while True:
            batch = tracker.propose()
            try:
                taken = loop.measure(batch[:, groups])
            except RoomChangedError:
                # A receiver that has moved cannot be tied to its earlier readings, and need not be.
                loop = Loop(rig.hardware, loop.store)
                taken = loop.measure(batch[:, groups])
            tracker.update(batch, values_of(taken))
            readings += len(batch)
            yield Status(
                seconds=time.monotonic() - start,
                readings=readings,
                level_db=float(to_db(tracker.level)),
                searching=tracker.searching,
                searches=tracker.searches,
                states=tracker.best[groups],
                following=tracker.following,
                shift=_shift(tracker, rig),
                signed=tracker.signed,
                run=str(writer.path),
            )


def _shift(tracker: Tracker, rig: Rig) -> tuple[float, float] | None:
    """A tilt is the phase at the right or the lower edge, so it takes the pitch to interpret it."""
    if (tilt := tracker.tilt) is None or not (rig.layout.pitch or rig.simulated):
        return None
    sides = np.multiply(rig.layout.spacing(rig.frequency), [rig.layout.columns, -rig.layout.rows])
    shift = tilt * SPEED_OF_LIGHT / (np.pi * rig.frequency * sides)
    right, up = (shift if tracker.signed else np.abs(shift)).tolist()
    return right, up
