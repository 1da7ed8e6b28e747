"""Runs a calibration method on a rig, from the start or from where it stopped."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from irshw.acquisition.recording import Progress, check_resumable, recording
from irshw.arrays import Indices, ReadingKind
from irshw.calibration import Calibration
from irshw.errors import InputError, quote
from irshw.estimation.method import TIE_READINGS, Readings
from irshw.estimation.planning import Plan, complete_plan
from irshw.rig import Rig
from irshw.store.format import Header
from irshw.store.reading import Reading
from irshw.store.run import Run, RunName
from irshw.store.writer import new_folder, now, writing


def calibrate(
    rig: Rig,
    *,
    method: str = "auto",
    budget: int | None = None,
    seed: int = 0,
    measure_states: bool = False,
    out: RunName | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Measure the channel, into the folder `out` or a new one under runs/."""
    wish = Plan(method, budget, seed, measure_states)
    plan = complete_plan(wish, rig.layout, rig.kind, rig.hardware.rig.panel.group)
    header = Header("calibration", now(), rig.metadata, plan)
    return _carry_out(rig, new_folder(out), header, plan, progress)


def resume(
    rig: Rig, run: RunName, *, budget: int | None = None, progress: Progress | None = None
) -> Calibration:
    """Continue an incomplete calibration, within its own budget unless given a larger one."""
    stored = Run(run)
    check_resumable(stored, "calibration", rig.metadata)
    plan = stored.header.plan
    if plan is None:
        raise InputError(f"{stored.path} has no plan", "Start a new run.")
    # The method keeps the budget that it laid its patterns out for; only the loop's cap moves.
    cap = max(plan.budget, budget or 0) if plan.budget else budget
    return _carry_out(rig, stored.path, stored.header, plan, progress, cap)


def _carry_out(
    rig: Rig,
    path: Path,
    header: Header,
    plan: Plan,
    progress: Progress | None,
    cap: int | None = None,
) -> Calibration:
    groups, method = plan.groups(rig.layout), plan.start(rig.layout, rig.kind)
    history = _History(groups, rig.kind)

    def show(taken: int) -> None:
        if progress:
            progress(taken, max(taken, method.expected()))

    with (
        writing(path, header) as writer,
        recording(rig.hardware, writer, cap or plan.budget, show) as loop,
    ):
        for reading in Run(path).readings():
            loop.recall(reading)
            history.extend([reading])
        if needed := method.indispensable(history.readings):
            _check_budget(path, loop.taken, loop.budget, needed + TIE_READINGS * (loop.taken > 0))
        while loop.left != 0 and len(batch := method.propose(history.readings, loop.left)):
            history.extend(loop.measure(batch[:, groups]))
        if needed := method.indispensable(history.readings):
            _check_budget(path, loop.taken, loop.budget, needed + TIE_READINGS)
        notes = [f"{plan.method} was chosen because {plan.reason}."] if plan.reason else []
        writer.save_model(method.fit(history.readings), groups, plan.method, notes)
        return writer.finish(loop.taken).calibration()


def _check_budget(path: Path, taken: int, budget: int | None, needed: int) -> None:
    if budget is not None and taken + needed > budget:
        raise InputError(
            f"after tying to earlier readings, the budget of {budget} is too small to finish",
            f"Raise it: irshw calibrate --resume {quote(path)} --budget {taken + needed}",
        )


class _History:
    """The readings as a method sees them. Arrays double as they fill, so adding stays cheap."""

    def __init__(self, groups: Indices, kind: ReadingKind) -> None:
        self._first = np.unique(groups, return_index=True)[1]
        self._count = 0
        self._patterns = np.zeros((64, len(self._first)), dtype=np.uint8)
        self._values = np.zeros(64, dtype=complex if kind == "complex" else float)
        self._epochs = np.zeros(64, dtype=np.intp)

    @property
    def readings(self) -> Readings:
        used = slice(self._count)
        return Readings(self._patterns[used], self._values[used], self._epochs[used])

    def extend(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            if reading.role != "pattern":
                continue
            if self._count == len(self._values):
                self._patterns = np.concatenate([self._patterns] * 2)
                self._values = np.concatenate([self._values] * 2)
                self._epochs = np.concatenate([self._epochs] * 2)
            self._patterns[self._count] = reading.states[self._first]
            self._values[self._count] = reading.value
            self._epochs[self._count] = reading.epoch
            self._count += 1
