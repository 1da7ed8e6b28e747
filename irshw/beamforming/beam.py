"""What `beamform` returns and stores."""

import math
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
    gain_error_db: float | None = None


@dataclass(frozen=True)
class Mimo:
    """A MIMO link under one pattern, as means over the band."""

    capacity: float
    """In bit/s/Hz."""
    rank: float
    """The effective one: e to the entropy of the singular values' shares of their sum."""
    singular_db: list[float]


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
    """The noise at which the objective `rate` or `capacity` was taken, as a mean in dB."""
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
    gain_error_db: float | None = None
    """One standard error of `gain_db`, as each error here is of its gain."""
    receiver_errors_db: tuple[float, ...] = ()
    """Those of each receiver's gain in mean power over the band."""
    random_db: float | None = None
    """The measured mean power of random patterns. A null has `depth_db` instead."""
    random_gain_db: float | None = None
    """The pattern's mean power over that, whatever the objective."""
    random_error_db: float | None = None
    reference: str | None = None
    """The run whose mean power is `reference_db`."""
    reference_db: float | None = None
    reference_gain_db: float | None = None
    reference_error_db: float | None = None
    at: float | None = None
    """The one frequency that was aimed at."""
    mimo: tuple[Mimo, ...] = ()
    """For a capacity: the link under the all-zero pattern, and then under this one."""

    def __repr__(self) -> str:
        what = "null" if self.minimize else "beam"
        level = f"predicted {self.predicted_db:.2f} {self.unit}"
        if self.gain_db is not None:
            gain = gain_text(self.gain_db, self.gain_error_db)
            level = f"{self.measured_db:.2f} {self.unit}, {gain} over all-zero"
            level = "at least " * self.overloaded + level
        marks = ", SIMULATED" * self.simulated + ", with warnings" * bool(self.warnings)
        return f"<Beam: a {what}, {level}{marks}>"

    def _repr_html_(self) -> str:
        from irshw.report.notebook import beam_html

        return beam_html(self)


def gain_text(gain_db: float | None, error_db: float | None, digits: int = 2) -> str:
    """The error is rounded up, so that it never reads as 0. Earlier releases stored none."""
    text = f"{gain_db:+.{digits}f} dB"
    if error_db is None:
        return text
    return f"{text} ± {max(math.ceil(error_db * 10**digits), 1) / 10**digits:.{digits}f} dB"


def as_json(beam: Beam) -> Json:
    return asdict(beam) | {"states": beam.states.tolist()}


def from_json(record: Json) -> Beam:
    """A record of an earlier release lacks the later fields."""
    known = {field.name: record[field.name] for field in fields(Beam) if field.name in record}
    known |= {name: tuple(value) for name, value in known.items() if isinstance(value, list)}
    known["states"] = np.array(record["states"], dtype=np.uint8)
    known["channels"] = tuple(ChannelLevels(**each) for each in known.get("channels", ()))
    known["mimo"] = tuple(Mimo(**each) for each in known.get("mimo", ()))
    return Beam(**known)
