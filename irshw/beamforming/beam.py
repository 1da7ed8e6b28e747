"""What `beamform` returns and stores."""

from dataclasses import asdict, dataclass, fields

import numpy as np

from irshw.arrays import States
from irshw.store.format import Json


@dataclass(frozen=True)
class ChannelLevels:
    """One receiver at one frequency. What is not known is None."""

    receiver: str
    frequency: float
    unit: str
    predicted_db: float | None
    measured_db: float | None = None
    all_zero_db: float | None = None
    phase_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Beam:
    """Levels are in the receiver's dB. What was not measured is None.

    With several channels, a level is the `objective` over those that are served. With
    `minimize`, it is their mean power.
    """

    states: States
    solver: str
    minimize: bool
    predicted_db: float
    boost_db: float | None
    """Over the direct path alone. Inferred through the state table, never measured."""
    measured_db: float | None = None
    all_zero_db: float | None = None
    gain_db: float | None = None
    """Measured, over the all-zero pattern."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    objective: str = "power"
    receivers: tuple[str, ...] = ()
    """Those that were asked for by name."""
    null: tuple[str, ...] = ()
    """The receivers that are silenced while others are served."""
    channels: tuple[ChannelLevels, ...] = ()
    bound_db: float | None = None
    """For a heuristic's pattern: no other has a higher `predicted_db`."""
    expected_loss_db: float | None = None
    """What the calibration's errors are expected to cost."""
    noise_db: float | None = None
    """The noise at which the objective `rate` was taken, as a mean in dB."""
    depth_db: float | None = None
    """How far a null was measured to lie under the mean power of random patterns."""
    readings: int = 0
    set_aside: tuple[int, ...] = ()
    """The disturbed ones among the `readings`, counted from 0. The run keeps them all."""
    unit: str = ""
    simulated: bool = False
    shape: tuple[int, ...] = ()
    """The surface's rows and columns."""
    overloaded: bool = False
    """Whether the receiver shows too little, so that the level and the gain are lower bounds."""

    def __repr__(self) -> str:
        what = "null" if self.minimize else "beam"
        level = f"predicted {self.predicted_db:.2f} {self.unit}"
        if self.gain_db is not None:
            level = f"{self.measured_db:.2f} {self.unit}, {self.gain_db:+.2f} dB over all-zero"
            level = "at least " * self.overloaded + level
        marks = ", SIMULATED" * self.simulated + ", with warnings" * bool(self.warnings)
        return f"<Beam: a {what}, {level}{marks}>"

    def _repr_html_(self) -> str:
        from irshw.report.notebook import beam_html

        return beam_html(self)


def as_json(beam: Beam) -> Json:
    return asdict(beam) | {"states": beam.states.tolist()}


def from_json(record: Json) -> Beam:
    """A record of an earlier release lacks the later fields."""
    known = {field.name: record[field.name] for field in fields(Beam) if field.name in record}
    known |= {name: tuple(value) for name, value in known.items() if isinstance(value, list)}
    known["states"] = np.array(record["states"], dtype=np.uint8)
    known["channels"] = tuple(ChannelLevels(**each) for each in known.get("channels", ()))
    return Beam(**known)
