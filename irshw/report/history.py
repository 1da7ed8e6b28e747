"""The beams that were measured from a run, each with its date."""

from dataclasses import dataclass
from datetime import UTC, datetime

from irshw.beamforming import Beam, from_json
from irshw.store.run import Run


@dataclass(frozen=True)
class Measured:
    """What one `beamform` stored."""

    beam: Beam
    time: str
    unit: str
    simulated: bool

    @property
    def is_plain(self) -> bool:
        """Whether it is the calibration's own best pattern, with no option given."""
        return self.beam.solver == "exact" and not self.beam.minimize

    @property
    def what(self) -> str:
        return f"{'null' if self.beam.minimize else 'beam'}, {self.beam.solver}"


def measured_beams(run: Run) -> list[Measured]:
    """Oldest first."""
    return [
        Measured(from_json(record), record["time"], record["unit"], record["simulated"])
        for record in run.beams()
    ]


def main_beam(beams: list[Measured]) -> Measured | None:
    """The one that stands for the run: the first, since later ones also show how the room aged."""
    return min(beams, key=lambda m: (m.beam.minimize, not m.is_plain), default=None)


def history_table(beams: list[Measured]) -> list[list[str]]:
    rows = [["measured on", "pattern", "level", "over all-zero", ""]]
    for measured in beams:
        beam = measured.beam
        levels = [f"{beam.measured_db:.2f} {measured.unit}", f"{beam.gain_db:+.2f} dB"]
        remark = " ".join(["SIMULATED"] * measured.simulated + list(beam.warnings))
        rows.append([date(measured.time), measured.what, *levels, remark])
    return rows


def date(stored: str) -> str:
    return f"{datetime.fromisoformat(stored).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
