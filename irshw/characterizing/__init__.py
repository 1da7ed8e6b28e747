"""From a newly built board to its data sheet.

The run is a calibration from random patterns, followed by a few probes: uniform patterns, beams of
more and more elements, and bias codes. A resumed run takes all its probes anew.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace

import numpy as np

from irshw.acquisition.hardware import Hardware
from irshw.acquisition.loop import Loop
from irshw.acquisition.progress import Progress
from irshw.acquisition.recording import check_resumable, recording
from irshw.calibrating import make_plan, measure_and_fit, start_method
from irshw.calibration import Calibration
from irshw.characterizing.bias import HALVES, bias_codes, halves
from irshw.characterizing.growth import growth_patterns
from irshw.characterizing.sheet import Probes, write_sheet
from irshw.characterizing.states import load_references, uniform_patterns
from irshw.characterizing.wiring import side_vector
from irshw.datasheet import DataSheet
from irshw.doctor import response
from irshw.doctor.probes import Probe
from irshw.errors import InputError
from irshw.estimation.planning import Plan
from irshw.rig import Rig
from irshw.store.format import PROBES, Header
from irshw.store.journal import write_json
from irshw.store.run import Run, RunName, how_to_resume
from irshw.store.writer import new_folder, now, writing
from irshw.surface.geometry import require_surface

_METHOD = "characterize"
_TIMING_READINGS = 200
"""About as many as show the speed. They are not stored."""


def characterize(
    rig: Rig | None,
    *,
    plate: RunName | None = None,
    empty: RunName | None = None,
    side: str | None = None,
    bias: tuple[int, int] | None = None,
    out: RunName | None = None,
    resume: RunName | None = None,
    progress: Progress | None = None,
    note: str = "",
) -> DataSheet:
    """Find a board's faults and wiring, and measure its states, its speed and its beam.

    `plate` and `empty` are runs of a metal plate in the surface's place, and of nothing there.
    `side` is where the receiver stands, such as "right,above". `bias` holds the lowest and the
    highest code of a varactor board. To `resume` a complete run only works out its sheet anew,
    and needs no `rig`.
    """
    way, stored = side_vector(side), None if resume is None else _own_run(resume, out)
    if stored and stored.complete:
        if bias:
            raise InputError(f"{stored.path} is complete", "Sweep the bias codes in a new run.")
        return write_sheet(stored, load_references(plate, empty, stored.header.metadata), way)
    if rig is None:
        raise InputError("there is no rig to measure with", "Give one from irshw.open_rig.")
    require_surface(rig.layout)
    references, codes = load_references(plate, empty, rig.metadata), _codes(rig, bias)
    if stored:
        check_resumable(stored, "calibration", rig.metadata)
    plan, total = _plan(rig), cost(rig, bias) - _TIMING_READINGS
    new = Header("calibration", now(), rig.metadata, plan, note=str(note))
    header = stored.header if stored else new
    method = start_method(plan, rig.metadata, (), None)
    rig.check_ready(progress)
    with _timed(rig.hardware) as probes:
        path = stored.path if stored else new_folder(out)
        with (
            writing(path, header, rig.hardware.rig.name) as writer,
            recording(rig.hardware, writer, None, progress, lambda: total) as loop,
        ):
            models = measure_and_fit(loop, writer, plan, method)
            write_json(path / PROBES, asdict(replace(probes, first=loop.taken)))
            groups = plan.groups(rig.layout)
            calibration = Calibration(tuple(models), groups, header.metadata, _METHOD, 0, path)
            _probe(loop, calibration.channel(len(header.metadata.frequencies) // 2), codes)
            run = writer.finish(loop.taken)
    return write_sheet(run, references, way)


def cost(rig: Rig, bias: tuple[int, int] | None = None) -> int:
    """How many readings it takes."""
    layout, survey = rig.layout, start_method(_plan(rig), rig.metadata, (), None).expected()
    growth = growth_patterns(layout, np.zeros(layout.size, dtype=np.uint8))
    probes = len(uniform_patterns(1, layout.states)) + len(growth) + HALVES * len(_codes(rig, bias))
    return _TIMING_READINGS + survey + probes


def _plan(rig: Rig) -> Plan:
    wish = Plan(_METHOD, measure_states=rig.layout.states > 2)
    return make_plan(wish, rig.metadata, None)[0]


def _codes(rig: Rig, bias: tuple[int, int] | None) -> list[int]:
    bits = min(named.device.board.bits for named in rig.hardware.rig.surfaces if named.device.board)
    return bias_codes(bias, bits, rig.layout.states)


def _own_run(name: RunName, out: RunName | None) -> Run:
    run = Run(name)
    if out is not None:
        raise InputError("a resumed run keeps its folder", "Leave `out` out.")
    if not (run.header.plan and run.header.plan.method == _METHOD):
        fix = "Start a new one." if run.complete else how_to_resume(run.path, run.header)
        raise InputError(f"{run.path} is no run of `characterize`", fix)
    return run


@contextmanager
def _timed(hardware: Hardware) -> Iterator[Probes]:
    """Measures the speed. Within the block, a slow surface gets the time that it needs."""
    probe, given, loop = Probe(hardware), hardware.settle, Loop(hardware)
    timing = loop.retry(probe.time_exchanges)
    span, warnings = loop.retry(lambda: response.settling_time(probe)), []
    if span:
        hardware.settle = math.ceil((given + response.MARGIN * span) * 1e3) / 1e3
        warnings.append(
            "The surface settles more slowly than the rig file says, so this run waited longer. "
            f'Set settle = "{hardware.settle * 1e3:.0f} ms" under [surface].'
        )
    settle = None if span is None else given + span + timing.read
    try:
        yield Probes(0, settle, 1 / (timing.write + hardware.settle - given), warnings)
    finally:
        hardware.settle = given


def _probe(loop: Loop, centre: Calibration, codes: list[int]) -> None:
    layout = centre.metadata.layout
    loop.measure(uniform_patterns(layout.size, layout.states), role="uniform")
    patterns = halves(centre)
    for code in codes:
        loop.measure(patterns, role="bias", code=code)
    # Last, so that the beam stays on the surface.
    loop.measure(growth_patterns(layout, centre.model.best()), role="aperture")
