"""Runs a calibration method on a rig, from the start or from where it stopped."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irshw.acquisition.history import History
from irshw.acquisition.loop import Loop
from irshw.acquisition.moving import Move, mover
from irshw.acquisition.progress import Progress
from irshw.acquisition.recording import at_place, check_resumable, recording
from irshw.calibration import Calibration
from irshw.config.metadata import Metadata
from irshw.config.panel import played_chain
from irshw.errors import InputError, whole_number
from irshw.estimation.method import TIE_READINGS, Method
from irshw.estimation.methods.user import UserMethod, adapt, name_of
from irshw.estimation.model import Model
from irshw.estimation.planning import Group, Plan, block_of, complete_plan
from irshw.files.places import Places, as_places
from irshw.limits import MAX_STEPS
from irshw.rig import Rig
from irshw.store.format import EARLIER, Header
from irshw.store.run import Run, RunName, how_to_resume, load
from irshw.store.writer import RunWriter, new_folder, now, save_models, writing
from irshw.surface.geometry import require_surface


def calibrate(
    rig: Rig,
    *,
    method: str | UserMethod = "auto",
    budget: int | None = None,
    seed: int = 0,
    measure_states: bool = False,
    out: RunName | None = None,
    progress: Progress | None = None,
    start_from: RunName | Calibration | None = None,
    places: Places | None = None,
    move: Move | None = None,
    note: str = "",
) -> Calibration:
    """Measure the channel, into the folder `out` or a new one under runs/.

    `start_from` is an earlier calibration, of which only what has changed is measured again.
    Each of `places` is calibrated in turn, within the `budget`, and then counts as a receiver.
    `move` brings the receiver to one; without it, the user is asked to.
    """
    wish = Plan(
        method if isinstance(method, str) else name_of(method),
        None if budget is None else whole_number(budget, "budget"),
        whole_number(seed, "seed"),
        bool(measure_states),
    )
    metadata, stops = rig.metadata, () if places is None else as_places(places)
    go, group = mover(rig.hardware.rig, stops, move), rig.hardware.rig.panel.group
    plan, earlier = make_plan(wish, metadata.at_places(stops), group, start_from)
    own = None if isinstance(method, str) else method
    started = [start_method(plan, metadata, earlier, own) for _ in range(len(stops) or 1)]
    rig.check_ready(progress)
    path = new_folder(out)
    if earlier:
        save_models(path / EARLIER, earlier, {})
    header = Header("calibration", now(), metadata, plan, places=stops, note=str(note or ""))
    return _carry_out(rig, path, header, plan, started, plan.budget, progress, go)


def resume(
    rig: Rig,
    run: RunName,
    *,
    budget: int | None = None,
    progress: Progress | None = None,
    method: UserMethod | None = None,
    move: Move | None = None,
) -> Calibration:
    """Continue an incomplete calibration, within its own budget unless given a larger one.

    A run stores no code, so one that began with a `method` of your own needs it again.
    A place that it had not finished is begun anew.
    """
    stored, metadata = Run(run), rig.metadata
    check_resumable(stored, "calibration", metadata)
    plan = stored.header.plan
    if plan is None:
        raise InputError(f"{stored.path} has no plan", "Start a new run.")
    if plan.method == "characterize" or plan.method.endswith("()") != (method is not None):
        raise InputError(
            f"{stored.path} began with {plan.method}", how_to_resume(stored.path, stored.header)
        )
    budget = None if budget is None else whole_number(budget, "budget")
    # The method keeps the budget that it laid its patterns out for; only the loop's cap moves.
    cap = max(plan.budget, budget or 0) if plan.budget else budget
    places, earlier = stored.header.places, stored.earlier_models()
    then = replace(metadata, rig=stored.header.metadata.rig)  # whose patterns depend on `dwell`
    started = [start_method(plan, then, earlier, method) for _ in range(len(places) or 1)]
    started[0].require_feasible(cap)
    go = mover(rig.hardware.rig, places, move)
    rig.check_ready(progress)
    return _carry_out(rig, stored.path, stored.header, plan, started, cap, progress, go)


def make_plan(
    wish: Plan, metadata: Metadata, group: Group, start_from: RunName | Calibration | None = None
) -> tuple[Plan, tuple[Model, ...]]:
    """Settle a wish or refuse it, with no device open. Also gives the models to start from."""
    layout, channels = metadata.layout, len(metadata.channels)
    require_surface(layout)
    if metadata.places and start_from is not None:
        raise InputError("places cannot be refreshed", "Leave the earlier calibration out.")
    if (steps := channels * layout.size * layout.states) > MAX_STEPS:
        raise InputError(
            f"{channels:,} channels of {layout} are too many for one calibration",
            f"Use at most {MAX_STEPS * channels // steps:,} channels: lower band.points.",
        )
    plan = Plan(wish.method, wish.budget, wish.seed, wish.measure_states, block_of(group, layout))
    if start_from is None:
        if wish.method.endswith("()"):
            return plan, ()
        return complete_plan(wish, layout, metadata.kind, group, **_fields(metadata)), ()
    if wish.method != "auto":
        raise InputError(
            "refreshing an earlier calibration has a method of its own", "Leave the method out."
        )
    calibration = start_from if isinstance(start_from, Calibration) else load(start_from)
    calibration.require_same_surface(metadata)
    calibration.require_effect()
    earlier = calibration.regrouped(plan.groups(layout))
    wish = Plan("refresh", wish.budget, wish.seed, wish.measure_states)
    fields = _fields(metadata) | {"earlier": earlier}
    return complete_plan(wish, layout, metadata.kind, group, **fields), earlier


def _fields(metadata: Metadata) -> dict[str, Any]:
    """What a method is told of the channels."""
    channels = metadata.channels
    return {
        "receivers": tuple(metadata.receivers.index(channel.receiver) for channel in channels),
        "frequencies": tuple(channel.frequency for channel in channels),
        "gammas": np.array([channel.gamma for channel in channels]) if metadata.band else None,
    }


def start_method(
    plan: Plan, metadata: Metadata, earlier: tuple[Model, ...], own: UserMethod | None
) -> Method:
    if own is not None:
        return adapt(own, plan, metadata.layout, metadata.kind, _fields(metadata))
    fields = _fields(metadata) | {"earlier": earlier}
    if (surface := metadata.rig["surface"]).get("dwell") and plan.block == (1, 1):
        fields["chain"] = played_chain(surface["tiles"][0], metadata.layout)
    return plan.start(metadata.layout, metadata.kind, **fields)


def _carry_out(
    rig: Rig,
    path: Path,
    header: Header,
    plan: Plan,
    methods: list[Method],
    cap: int | None,
    progress: Progress | None,
    go: Move,
) -> Calibration:
    """`methods` has one for each place, or else one."""

    def expected() -> int:
        return sum(method.expected() for method in methods)

    with (
        writing(path, header, rig.hardware.rig.name) as writer,
        recording(rig.hardware, writer, cap, progress, expected) as loop,
    ):
        if header.places:
            _visit_places(loop, writer, plan, methods, go)
        else:
            measure_and_fit(loop, writer, plan, methods[0])
        return writer.finish(loop.taken).calibration()


def measure_and_fit(loop: Loop, writer: RunWriter, plan: Plan, method: Method) -> list[Model]:
    """Take the readings that the run still lacks, and store its models."""
    history = _new_history(writer, plan)
    for reading in Run(writer.path).readings():
        loop.recall(reading)
        history.extend([reading])
    _measure(loop, writer, plan, method, history)
    return _save(writer, plan, method.fit(history.readings))


def _visit_places(
    loop: Loop, writer: RunWriter, plan: Plan, methods: list[Method], go: Move
) -> None:
    """Every place is measured before any is fitted, so that nobody waits between them."""
    places, cap = writer.header.places, loop.budget
    histories = {place.name: _new_history(writer, plan) for place in places}
    for reading in Run(writer.path).readings():
        loop.recall(reading)
        histories[str(reading.place)].extend([reading])
    for place, history, method in zip(places, histories.values(), methods, strict=True):
        if not len(history.readings):
            with at_place(place, go, loop, writer):
                loop.budget = cap and loop.taken + cap
                _measure(loop, writer, plan, method, history)
    models, before = [], 0
    for history, method in zip(histories.values(), methods, strict=True):
        for model in method.fit(history.readings):
            counted: dict[str, Any] = {  # from the run's first reading, and not from the place's
                name: tuple(before + index for index in getattr(model.quality, name))
                for name in ("set_aside", "gain_steps")
            }
            models.append(replace(model, quality=replace(model.quality, **counted)))
        before += len(history.readings)
    _save(writer, plan, models)


def _new_history(writer: RunWriter, plan: Plan) -> History:
    at = writer.header.metadata
    return History(plan.groups(at.layout), at.kind, len(at.channels))


def _measure(loop: Loop, writer: RunWriter, plan: Plan, method: Method, history: History) -> None:
    groups = plan.groups(writer.header.metadata.layout)
    if needed := method.indispensable(history.readings):
        _check_budget(loop, writer, needed + TIE_READINGS * (len(history.readings) > 0))
    while loop.left != 0 and len(batch := method.propose(history.readings, loop.left)):
        history.extend(loop.measure(batch[:, groups]))
    if needed := method.indispensable(history.readings):
        _check_budget(loop, writer, needed + TIE_READINGS)


def _save(writer: RunWriter, plan: Plan, models: list[Model]) -> list[Model]:
    notes = [f"The method {plan.method} was chosen because {plan.reason}."] if plan.reason else []
    writer.save_model(models, plan.groups(writer.header.metadata.layout), plan.method, notes)
    return models


def _check_budget(loop: Loop, writer: RunWriter, needed: int) -> None:
    if loop.left is not None and needed > loop.left:
        advice = how_to_resume(
            writer.path, writer.header, loop.hardware.rig.name, loop.taken + needed
        )
        raise InputError(
            f"the budget of {loop.budget} is too small to finish, because some of it went on "
            "tying the new readings to the earlier ones",
            f"Raise it. {advice}",
        )
