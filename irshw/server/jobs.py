"""The commands that run as jobs: the options of each, its call, and its result in words."""

import math
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

import irshw
from irshw.errors import InputError
from irshw.limits import MAX_ROWS
from irshw.report import answers, datasheet, summary
from irshw.report.beam_summary import beam_rows
from irshw.rig import Rig
from irshw.server.messages import Body, Failure, JobProgress
from irshw.store.format import Json
from irshw.store.run import RUNS, Run, how_to_resume, run_folders


def listed_run(name: str) -> Path:
    """The name is looked up and never made into a path, so it cannot lead out of the folder."""
    for path in run_folders():
        if name in (path.name, str(path)):
            return path
    raise InputError(f"there is no run {name!r:.60} under {RUNS}/", "GET /api/runs lists them.")


_Run = Annotated[str, AfterValidator(lambda name: str(listed_run(name)))]
_Word = Annotated[str, Field(pattern=r"^[a-z,-]{1,40}$")]
_Budget = Annotated[int, Field(ge=0, le=MAX_ROWS)]


@dataclass
class Job(JobProgress):
    result: Json | None = None
    """What the command prints with --json."""
    error: Failure | None = None
    title: str = ""
    rows: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def advance(self, done: int, total: int) -> None:
        self.done, self.total = done, total


class Doctor(Body):
    job: Literal["doctor"]
    budget: _Budget | None = None

    def carry_out(self, rig: Rig, job: Job) -> None:
        diagnosis = irshw.diagnose(rig, budget=self.budget)
        job.result, job.title = diagnosis.as_json(), diagnosis.conclusion
        job.rows = [(f.check, f.text) for f in diagnosis.findings if f.verdict == "ok"]
        job.warnings = [f"{f.text} {f.fix}" for f in diagnosis.findings if f.verdict != "ok"]


class Calibrate(Body):
    job: Literal["calibrate"]
    method: _Word = "auto"
    budget: _Budget | None = None
    seed: int = Field(0, ge=0, lt=2**63)
    measure_states: bool = False
    start_from: _Run | None = None
    resume: _Run | None = None

    def carry_out(self, rig: Rig, job: Job) -> None:
        options = self.model_dump(exclude={"job", "resume"}, exclude_defaults=True)
        if self.resume is None:
            calibration = irshw.calibrate(rig, progress=job.advance, **options)
        elif (run := Run(self.resume)).header.places:  # it would wait for Enter, with RF on
            fix = how_to_resume(run.path, run.header)
            raise InputError("a run of several places needs someone at the terminal", fix)
        elif options.keys() <= {"budget"}:
            calibration = irshw.resume(rig, self.resume, progress=job.advance, **options)
        else:
            raise InputError("a resumed run keeps its method and seed", "Give only a budget.")
        job.result, job.title = answers.calibration_answer(calibration), "Calibrated"
        job.rows, job.notes = summary.calibration_rows(calibration), job.result["notes"]
        calibration.require_effect()


class Beamform(Body):
    job: Literal["beamform"]
    run: _Run | None = None
    solver: _Word = "exact"
    objective: _Word = "power"
    receivers: tuple[str, ...] = ()
    null: tuple[str, ...] = ()
    minimize: bool = False
    noise_db: float | None = None
    reference: _Run | None = None
    at: float | None = None
    budget: _Budget | None = None

    def carry_out(self, rig: Rig, job: Job) -> None:
        calibration = irshw.load(self.run)
        beam = irshw.beamform(rig, calibration, **self.model_dump(exclude={"job", "run"}))
        job.result = answers.beam_answer(beam, calibration, dict(rig.hardware.faults))
        job.title = f"The {'null' if beam.minimize else 'beam'} was measured"
        job.rows = [("from", str(calibration.run))]
        job.rows += beam_rows(beam, calibration.metadata.unit, beam.unit)
        job.notes = list(beam.notes)


class Track(Body):
    job: Literal["track"]
    run: _Run | None = None
    duration: float | None = Field(None, gt=0, description="Seconds. By default until stopped.")

    def carry_out(self, rig: Rig, job: Job) -> None:
        calibration = irshw.load(self.run)
        simulated = rig.simulated or calibration.metadata.simulated
        with closing(irshw.track(rig, calibration, self.duration)) as statuses:
            for status in statuses:
                job.advance(int(status.seconds), math.ceil(self.duration or 0))
                job.result = answers.track_answer(status, simulated, dict(rig.hardware.faults))
                job.rows = [
                    ("last level", f"{status.level_db:.2f} {rig.unit}"),
                    ("readings", str(status.readings)),
                    ("searches", str(status.searches)),
                ]


class Characterize(Body):
    job: Literal["characterize"]
    side: _Word | None = None
    plate: _Run | None = None
    empty: _Run | None = None
    resume: _Run | None = None

    def carry_out(self, rig: Rig, job: Job) -> None:
        sheet = irshw.characterize(rig, progress=job.advance, **self.model_dump(exclude={"job"}))
        job.result, job.title = asdict(sheet), datasheet.headline(sheet)
        faults = datasheet.fault_table(sheet, rig.metadata)[1:]
        job.rows = datasheet.sheet_rows(sheet, rig.metadata) + [(f[0], f[1]) for f in faults]
        job.notes = datasheet.advice(sheet)


Order = Doctor | Calibrate | Beamform | Track | Characterize
