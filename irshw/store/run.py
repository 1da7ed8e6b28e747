"""Reading run folders."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic import TypeAdapter

from irshw.calibration import Calibration
from irshw.config.metadata import FROM_PYTHON, is_python_file
from irshw.errors import InputError, quote
from irshw.estimation.model import Model
from irshw.files.text import read_text
from irshw.limits import MAX_RIG_BYTES
from irshw.store import format as fmt
from irshw.store import locks
from irshw.store.reading import Reading, RunReadings
from irshw.surface.codebook import Label

RUNS = Path("runs")

RunName = str | os.PathLike[str]
T = TypeVar("T")


class Run:
    def __init__(self, path: RunName) -> None:
        self.path = Path(path)
        if not (self.path / fmt.HEADER).is_file():
            raise InputError(f"{self.path} is not a run folder", "`irshw runs` lists them.")
        with self._document(fmt.HEADER) as data:
            if data["format"] > fmt.FORMAT:
                raise InputError(
                    f"{self.path} is in run format {data['format']}, and this irshw reads up to "
                    f"format {fmt.FORMAT}",
                    "Upgrade irshw.",
                )
            self.header = fmt.decode_header(data)

    @property
    def complete(self) -> bool:
        return (self.path / fmt.COMPLETE).exists()

    @property
    def state(self) -> str:
        if self.complete:
            return "complete"
        return "running" if locks.is_held(lock_name(self.path)) else "incomplete"

    @property
    def calibrated(self) -> bool:
        return self.complete and self.header.kind in ("calibration", "fit")

    def readings(self) -> Iterator[Reading]:
        """Oldest first, and never all in memory."""
        for number, record in self.records(fmt.READINGS):
            with _damage(self.path / fmt.READINGS, f", line {number}"):
                reading = fmt.decode_reading(record, self.header.metadata)
            yield reading

    def count(self) -> int:
        return sum(1 for _ in self.records(fmt.READINGS))

    def finished(self) -> str | None:
        """When, in ISO 8601."""
        if not self.complete:
            return None
        with self._document(fmt.COMPLETE) as mark:
            return str(mark["finished"])

    def list_length(self) -> int:
        """How many patterns a sweep's list has."""
        if not (count := sum(1 for _ in whole_lines(self.path / fmt.PATTERNS))):
            raise InputError(f"{self.path} has lost its {fmt.PATTERNS}", "Start a new sweep.")
        return count

    def beams(self) -> list[fmt.Json]:
        """What each `beamform` measured."""
        return [record for _, record in self.records(fmt.BEAMS)]

    def labels(self) -> list[Label]:
        """What a sweep's codebook said of each pattern, or nothing."""
        if not (self.path / fmt.LABELS).exists():
            return []
        with self._document(fmt.LABELS) as data:
            return [Label(**label) for label in data["labels"]]

    def earlier_models(self) -> tuple[Model, ...]:
        """Those of the calibration that this one refreshes, if any."""
        if not (self.path / fmt.EARLIER).exists():
            return ()
        with self._document(fmt.EARLIER) as data:
            return tuple(map(fmt.decode_model, data["models"]))

    def document(self, name: str, kind: type[T]) -> T | None:
        """One of the files that only some runs have, as the dataclass that it was written from."""
        if not (self.path / name).exists():
            return None
        with self._document(name) as data:
            return TypeAdapter(kind).validate_python(data)

    def faults(self) -> dict[str, int]:
        """Passing faults by kind, over every process that worked on the run."""
        events = (record for _, record in self.records(fmt.LOG))
        return dict(Counter(event["kind"] for event in events if event.get("event") == "fault"))

    def calibration(self) -> Calibration:
        if not self.complete:
            raise InputError(f"{self.path} is incomplete", how_to_resume(self.path, self.header))
        if not self.calibrated:
            raise InputError(
                f"{self.path} is a {self.header.kind}",
                f"Make a calibration of it: irshw fit {quote(self.path)}",
            )
        with self._document(fmt.COMPLETE) as mark:
            readings, faults = mark["readings"], mark["faults"]
        at = self.header.metadata.at_places(self.header.places)
        with self._document(fmt.CALIBRATION) as data:
            models = tuple(map(fmt.decode_model, data["models"]))
            groups, layout = np.array(data["cells"], dtype=np.intp), at.layout
            shapes = [(groups.max() + 1, layout.states)] * len(at.channels)
            if len(groups) != layout.size or shapes != [model.steps.shape for model in models]:
                raise ValueError("the model does not fit the surface")
            return Calibration(
                models=models,
                groups=groups,
                metadata=at,
                method=data["method"],
                readings=readings,
                run=self.path,
                notes=tuple(data["notes"]),
                faults=faults,
            )

    @contextmanager
    def _document(self, name: str) -> Iterator[fmt.Json]:
        with _damage(self.path / name):
            yield json.loads(read_text(self.path / name))

    def records(self, name: str) -> Iterator[tuple[int, fmt.Json]]:
        for number, line in enumerate(whole_lines(self.path / name), 1):
            with _damage(self.path / name, f", line {number}"):
                record = dict(json.loads(line))
            yield number, record


def whole_lines(path: Path) -> Iterator[bytes]:
    """A journal's lines, less a torn end: an unfinished line, or the zeros of a power cut."""
    if not path.exists():
        return
    with path.open("rb") as file:
        for line in iter(lambda: file.readline(MAX_RIG_BYTES), b""):
            is_torn = not line.endswith(b"\n") or b"\0" in line
            if is_torn and not file.peek(1):
                return
            yield line


def load(run: RunName | None = None) -> Calibration:
    """The calibration in a run folder. By default the newest complete one under runs/."""
    return find_run(run, calibrated=True).calibration()


def load_readings(run: "RunName | Calibration | None" = None) -> RunReadings:
    """Any run's readings as arrays, without its ties. By default the newest complete run's."""
    stored = find_run(run.run if isinstance(run, Calibration) else run)
    return RunReadings.of(stored.readings(), stored.header.metadata)


def find_run(run: RunName | None, *, calibrated: bool = False) -> Run:
    """The run named, or the newest complete one. Failing that the newest, which will say why."""
    if run is not None:
        return Run(run)
    runs = _readable_runs()
    if not runs:
        raise InputError(f"there is no run under {RUNS}/", "Run `irshw calibrate`, or name a run.")

    def rank(each: Run) -> tuple[bool, bool, str]:
        """Programs that track and then export or report mean their calibration."""
        is_usable = each.calibrated if calibrated else each.complete
        return is_usable, each.header.kind != "track", each.header.created

    return max(runs, key=rank)


def newer_incomplete(run: Run) -> Path | None:
    newer = (other for other in _readable_runs() if other.header.created > run.header.created)
    return next((other.path for other in newer if not other.complete), None)


def _readable_runs() -> list[Run]:
    runs = []
    for folder in run_folders():
        with suppress(InputError):  # `irshw runs` shows the others, and why
            runs.append(Run(folder))
    return runs


def run_folders(parent: Path = RUNS) -> list[Path]:
    return sorted(header.parent for header in parent.glob(f"*/{fmt.HEADER}"))


def lock_name(path: Path) -> str:
    return f"the run {path.resolve()}"


def how_to_resume(
    path: Path, header: fmt.Header, rig_name: str | None = None, budget: int | None = None
) -> str:
    """`rig_name` is the rig now in use, which may not be the one that the run began with."""
    rig_name = rig_name or header.metadata.rig_name
    if header.kind == "fit":
        return "Run `irshw fit` again."
    if header.kind == "track":
        return "Run `irshw track` again."
    name = header.plan.method if header.plan else ""
    if name == "characterize" and rig_name == FROM_PYTHON:
        return f"Continue it with: irshw.characterize(rig, resume={str(path)!r})"
    if name.endswith("()") or rig_name == FROM_PYTHON:
        function = "resume_sweep" if header.kind == "sweep" else "resume"
        more = f", method=<your {name[:-2]}>" if name.endswith("()") else ""
        more += f", budget={budget}" if budget else ""
        return f"Continue it with: irshw.{function}(rig, {str(path)!r}{more})"
    command = "sweep" if header.kind == "sweep" else name if name == "characterize" else "calibrate"
    must_be_named = rig_name != header.metadata.rig_name or is_python_file(rig_name)
    more = f" --rig {quote(rig_name)}" if must_be_named else ""
    more += f" --budget {budget}" if budget else ""
    return f"Continue it with: irshw {command} --resume {quote(path)}{more}"


@contextmanager
def _damage(path: Path, place: str = "") -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        if isinstance(error, InputError) and not place:
            raise
        raise InputError(
            f"{path}{place} is damaged ({type(error).__name__}: {error})",
            "Restore it from a copy, or mend it: it is plain JSON.",
        ) from error
