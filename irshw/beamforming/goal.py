"""What a pattern is to do: which channels it serves, by what measure, and which it silences."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real as Number

import numpy as np
from pydantic import TypeAdapter, ValidationError

from irshw.arrays import Complex, Real, power_of
from irshw.beamforming.mimo import as_matrix
from irshw.calibration import Calibration
from irshw.errors import InputError, suggest, whole_number
from irshw.settings import Hertz
from irshw.solvers.objectives import ALL_OBJECTIVES, Objective, Ports, objective_named

Names = str | Iterable[str] | None

SMALLEST_BUDGET = 60
"""For one short round of the search, and the measurement that ends it."""

_WIDEST_DB = 300


@dataclass(frozen=True, eq=False)
class Goal:
    solver: str
    objective: str
    receivers: tuple[str, ...]
    null: tuple[str, ...]
    served: list[int]
    """Indices of the calibration's channels, as `silenced` are."""
    silenced: list[int]
    noise: Real | None
    """(C,) the noise powers, for a rate or a capacity."""
    budget: int | None
    """The readings for a null, if the user set them. With 0 it is not finished on the bench."""
    at: float | None = None
    ports: Ports | None = None
    """For a capacity."""

    @property
    def judged(self) -> list[int]:
        """The channels that the result's one level speaks of."""
        return self.served or self.silenced

    def level(self, powers: Real) -> Real:
        """From the (..., C) `powers` of all channels."""
        return self._measure.level(np.maximum(powers[..., self.judged], 0))

    def powers(self, values: Complex | Real) -> Real:
        """Each channel's. For a capacity, those of the eigenmodes stand in for the served ones."""
        powers = power_of(values)
        if self.ports:
            powers[..., self.served] = self._measure.powers(
                values[..., self.served].astype(complex)
            )
        return powers

    def mean_power(self, powers: Real) -> Real:
        return np.asarray(powers[..., self.judged].mean(axis=-1))

    @property
    def _measure(self) -> Objective:
        noise = None if self.noise is None else self.noise[self.judged]
        return objective_named(self.objective, noise, self.ports)


def checked_goal(
    calibration: Calibration,
    solver: str = "exact",
    minimize: bool = False,
    objective: str = "power",
    receivers: Names = (),
    null: Names = (),
    noise_db: float | None = None,
    budget: int | None = None,
    at: float | str | None = None,
) -> Goal:
    if objective not in ALL_OBJECTIVES:
        fix = suggest(str(objective), ALL_OBJECTIVES)
        raise InputError(f"there is no objective {objective!r}", fix)
    known = calibration.metadata.receivers
    named, silent = _names(receivers, known), _names(null, known)
    if minimize and silent:
        raise InputError(
            "both `minimize` and `null` are given",
            "`null` silences some receivers and serves the others. `minimize` serves none.",
        )
    if minimize and objective != "power":
        raise InputError(
            f"`minimize` serves no receiver, so the objective {objective!r} has nothing to judge",
            "Leave the objective out: a null lowers the mean power.",
        )
    if silent and objective == "capacity":
        raise InputError("a capacity has no null", "Choose another objective.")
    if both := [name for name in named if name in silent]:
        raise InputError(f"{both[0]} is to be both served and silenced", "Name it only once.")
    chosen = named or [name for name in known if name not in silent]
    if not chosen:
        raise InputError("`null` leaves no receiver to serve", "Use `minimize` to silence all.")
    aim = None if at is None else _nearest(at, calibration.metadata.frequencies)
    channels = [(i, c) for i, c in enumerate(calibration.channels) if aim in (None, c.frequency)]
    wanted, unwanted = (
        [index for index, channel in channels if channel.receiver in names]
        for names in (chosen, silent)
    )
    served, silenced = ([], wanted) if minimize else (wanted, unwanted)
    served, ports = as_matrix(calibration, served) if objective == "capacity" else (served, None)
    noise = _noise(calibration, served, objective, noise_db)
    budget = None if budget is None else _budget(whole_number(budget, "budget"), silenced)
    return Goal(
        str(solver), str(objective), named, silent, served, silenced, noise, budget, aim, ports
    )


def noise_powers(calibration: Calibration) -> Real:
    """(C,) of one reading, or 0 where the calibration could not tell."""
    return np.array([(model.quality.noise or 0.0) ** 2 for model in calibration.models])


def _names(given: Names, known: tuple[str, ...]) -> tuple[str, ...]:
    """In the rig's order."""
    listed = isinstance(given, Iterable) and not isinstance(given, str)
    names = list(given or ()) if listed or given is None else [given]
    for name in names:
        if name not in known:
            fix = suggest(str(name), known)
            raise InputError(f"the calibration has no receiver named {name!r}", fix)
    return tuple(name for name in known if name in names)


def _nearest(given: float | str, frequencies: tuple[float, ...]) -> float:
    ends = sorted({frequencies[0], frequencies[-1]})
    fix = f"It has {' to '.join(f'{end / 1e9:.10g} GHz' for end in ends)}. Give the unit too."
    try:
        frequency = TypeAdapter(Hertz).validate_python(given)
    except ValidationError as error:
        raise InputError(f"{given!r:.40} is no frequency", 'Write it like "5.53 GHz".') from error
    if not ends[0] * (1 - 1e-6) <= frequency <= ends[-1] * (1 + 1e-6):
        raise InputError(f"the calibration does not reach {frequency / 1e9:.10g} GHz", fix)
    return min(frequencies, key=lambda each: abs(each - frequency))


def _budget(budget: int, silenced: list[int]) -> int:
    if not silenced:
        raise InputError("only a null takes a budget", "Ask for one, or leave the budget out.")
    if budget and budget < SMALLEST_BUDGET:
        raise InputError(
            f"a budget of {budget} is too small to finish a null",
            f"Give at least {SMALLEST_BUDGET}, or 0 for the null as it is computed.",
        )
    return budget


def _noise(
    calibration: Calibration, served: list[int], objective: str, noise_db: float | None
) -> Real | None:
    fix = f"Give the noise in {calibration.metadata.unit}, such as -90: --noise-db, or `noise_db`."
    if objective not in ("rate", "capacity"):
        if noise_db is not None:
            raise InputError("only a rate or a capacity takes a noise", "Choose such an objective.")
        return None
    if noise_db is None:
        if not (measured := noise_powers(calibration))[served].all():
            raise InputError(f"the calibration did not measure the noise for a {objective}", fix)
        return measured
    if not isinstance(noise_db, Number) or not math.fabs(noise_db) <= _WIDEST_DB:
        raise InputError(f"the noise is {noise_db!r:.40}", fix)
    return np.full(len(calibration.models), 10 ** (noise_db / 10))
