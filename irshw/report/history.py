"""The beams that were measured from a run, each with its date."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

from irshw.beamforming import Beam, from_json
from irshw.beamforming.beam import gain_text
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
        return self.what == "beam"

    @property
    def what(self) -> str:
        """Such as "beam at desk, with a null at door"."""
        beam = self.beam
        text = "null" if beam.minimize else "beam"
        text += f" at {' and '.join(beam.receivers)}" if beam.receivers else ""
        text += f" for {beam.at / 1e9:.7g} GHz" if beam.at else ""
        text += f", with a null at {' and '.join(beam.null)}" if beam.null else ""
        text += f", for the objective {beam.objective}" if beam.objective != "power" else ""
        return text + (f", by the solver {beam.solver}" if beam.solver != "exact" else "")


def measured_beams(run: Run) -> list[Measured]:
    """Oldest first."""
    return [
        Measured(from_json(record), record["time"], record["unit"], record["simulated"])
        for record in run.beams()
    ]


def main_beam(beams: list[Measured]) -> Measured | None:
    """The one that stands for the run: the first, since later ones also show how the room aged."""
    return min(beams, key=lambda m: (m.beam.minimize, not m.is_plain), default=None)


def history_table(beams: list[Measured], said: Collection[str]) -> list[list[str]]:
    """Each with its own warnings, less those that have been `said` already."""
    rows = [["measured on", "pattern", "level", "over all-zero", ""]]
    for measured in beams:
        beam = measured.beam
        levels = [
            f"{beam.measured_db:.2f} {measured.unit}",
            gain_text(beam.gain_db, beam.gain_error_db),
        ]
        levels = ["at least " * beam.overloaded + level for level in levels]
        warnings = " ".join(warning for warning in beam.warnings if warning not in said)
        remark = ". ".join(filter(None, ["SIMULATED" * measured.simulated, warnings]))
        rows.append([date(measured.time), measured.what, *levels, remark])
    return rows


def date(stored: str) -> str:
    return f"{datetime.fromisoformat(stored).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
