"""Holds the beam on a rig while the channel changes."""

import time
from collections.abc import Generator
from dataclasses import dataclass, field

from irshw.arrays import States, to_db
from irshw.calibration import Calibration
from irshw.errors import InputError
from irshw.estimation.tracking import Tracker
from irshw.rig import Rig


@dataclass(frozen=True, eq=False)
class Status:
    seconds: float
    readings: int
    level_db: float
    searching: bool
    searches: int
    states: States = field(repr=False)


def track(
    rig: Rig, calibration: Calibration, duration: float | None = None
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
    return _hold(rig, calibration, duration)


def _hold(
    rig: Rig, calibration: Calibration, duration: float | None
) -> Generator[Status, None, None]:
    groups, model = calibration.groups, calibration.model
    tracker = Tracker(model.near(model.best()), calibration.gamma)
    start, readings = time.monotonic(), 0
    try:
        while duration is None or readings == 0 or time.monotonic() - start < duration:
            batch = tracker.propose()
            tracker.update(batch, rig.measure(batch[:, groups]))
            readings += len(batch)
            yield Status(
                seconds=time.monotonic() - start,
                readings=readings,
                level_db=float(to_db(tracker.level)),
                searching=tracker.searching,
                searches=tracker.searches,
                states=tracker.best[groups],
            )
    except (KeyboardInterrupt, GeneratorExit):
        rig.apply(tracker.best[groups])
        raise
    rig.apply(tracker.best[groups])
