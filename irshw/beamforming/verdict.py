"""Holds what was measured against what was predicted, and says what any difference means."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Real, States, power_of, to_db
from irshw.beamforming.beam import Beam
from irshw.beamforming.goal import Goal, noise_powers
from irshw.beamforming.prediction import holds_for, predicted_powers, with_modes
from irshw.beamforming.turns import ALL_ZERO, CHOSEN, PILOT, Turns
from irshw.beamforming.uncertainty import gain_error_db
from irshw.calibration import Calibration
from irshw.estimation.model import Model
from irshw.solvers.channels import random_power

TOLERANCE_DB = 1.0
SHALLOW_DB = 20.0
"""A null that lies less far under random patterns gets a warning."""

_SIGMAS = 3.0
_SURE = np.array([0.12, 0.03])
"""The relative errors at which the turns end: 0.5 dB for all-zero, and 0.13 dB for the beam."""
_PILOT_DB = 3.0
"""A pilot that is further from its prediction shows that the link is not what it was."""
_ALIKE_DB = 0.1
_BENT = 0.7
"""The least share of its power that a level shows where the overload begins."""
MISLEADING = {
    "late": "the readings are late",
    "smoothed": "the readings are smoothed",
    "unit": "the readings are declared in the wrong unit",
    "automatic gain": "the receiver changes its own gain",
    "phase": "the phase of the readings is unstable",
}
"""The flaws of a receiver that explain any disagreement."""


@dataclass(frozen=True)
class _Miss:
    where: str
    db: float
    is_shared: bool
    """Whether the all-zero pattern is off by as much, so that only the link's gain has changed."""


class Verdict:
    def __init__(
        self, calibration: Calibration, goal: Goal, beam: Beam, shown: States, units: list[str]
    ) -> None:
        """`shown` are the patterns of a turn, and `units` those of the rig that measures."""
        self._calibration, self._goal, self._beam, self._units = calibration, goal, beam, units
        self._channels = channels = calibration.channels
        self._is_comparable = units == [channel.unit for channel in channels]
        self.noise = noise_powers(calibration) * self._is_comparable
        expected = calibration.predict(shown).reshape(len(shown), -1)
        self._predicted = goal.powers(expected)
        each = [model.quality for model in calibration.models]
        ceiling = np.array([quality.overload or np.inf for quality in each]) ** 2
        self._is_clipped = power_of(expected) > ceiling
        self._least = np.where(self._is_clipped, _BENT * ceiling, self._predicted)
        """What the receiver shows of each prediction, at the least."""
        found = {flaw for index in goal.served + goal.silenced for flaw in each[index].flaws}
        self._flaw = next((flaw for flaw in MISLEADING if flaw in found), "")

    def is_settled(self, turns: Turns) -> bool:
        """Whether further readings would change nothing that is reported."""
        turns = replace(turns, values=self._goal.powers(turns.values))
        levels, errors = turns.measure(self._goal.level)
        is_sure = not self._goal.served or bool((errors <= _SURE * levels).all())
        return is_sure and not any(self._misses(turns)) and not self._has_moved(turns)

    def judged(self, turns: Turns, computed: States) -> Beam:
        """The beam as measured, with all that should be said. `computed` is the solver's."""
        beam, goal = self._with_channels(turns), self._goal
        turns = replace(turns, values=goal.powers(turns.values))
        powers = turns.powers[ALL_ZERO:]
        all_zero, measured = to_db(goal.level(powers)).tolist()
        misses = list(self._misses(turns))
        warnings = [*self._wrong_way(turns), *map(self._explain, misses[:1])]
        notes, boost, depth = list(self._in_the_noise(powers)), beam.boost_db, self._depth(turns)
        if goal.silenced:
            warnings += self._poor_null(turns, depth, computed)
        # An unstable phase spoils no level that is measured here, but the other flaws do.
        is_spoiled = self._flaw not in ("", "phase")
        if is_spoiled or (self._flaw and warnings):
            warnings = [self._misled(is_spoiled)]
        if overloaded := bool(self._is_clipped[CHOSEN, goal.served].any()):
            notes.append("The receiver overloads, so the level and the gain are only lower bounds.")
        is_belied = any(not miss.is_shared for miss in misses) or any(self._wrong_way(turns))
        if boost is not None and (is_belied or self._null_failed(powers)):
            boost = None
            notes.append("The SNR boost is withheld, because the measurement contradicts it.")
        return replace(
            with_modes(beam, goal, powers),
            measured_db=measured,
            all_zero_db=all_zero,
            gain_db=measured - all_zero,
            gain_error_db=float(gain_error_db(turns, goal.level)),
            boost_db=None if is_spoiled else boost,
            depth_db=None if is_spoiled else depth,
            overloaded=overloaded,
            unit=self._units[goal.judged[0]],
            notes=(*beam.notes, *notes),
            warnings=(*beam.warnings, *self._other_units(), *warnings),
        )

    def _with_channels(self, turns: Turns) -> Beam:
        levels, errors = to_db(turns.powers[ALL_ZERO:]).tolist(), gain_error_db(turns, np.asarray)
        columns = self._units, *levels, turns.phases_deg(), errors.tolist()
        channels = tuple(
            replace(each, unit=u, all_zero_db=zero, measured_db=db, phase_deg=deg, gain_error_db=e)
            for each, u, zero, db, deg, e in zip(self._beam.channels, *columns, strict=True)
        )
        bands = np.arange(len(channels)).reshape(len(self._calibration.metadata.receivers), -1)
        of_receivers = (float(gain_error_db(turns, _mean_over(own))) for own in bands.tolist())
        return replace(self._beam, channels=channels, receiver_errors_db=tuple(of_receivers))

    def _misled(self, is_spoiled: bool) -> str:
        finding = "The measured levels and the gain cannot be trusted"
        if not is_spoiled:
            finding = "The pattern does not measure as it should"
        return (
            f"{finding}: the calibration found that {MISLEADING[self._flaw]}. Put that right, and "
            "calibrate again."
        )

    def _parts(self) -> Iterator[tuple[str, list[int], Callable[[Real], Real]]]:
        """The objective, and then each served receiver, which the objective could hide."""
        served = self._goal.served
        names = list(dict.fromkeys(self._channels[index].receiver for index in served))
        if names:
            yield "", served, self._goal.level
        for name in names if len(names) > 1 and not self._goal.ports else ():
            own = [index for index in served if self._channels[index].receiver == name]
            yield f" at {name}", own, _mean_over(own)

    def _misses(self, turns: Turns) -> Iterator[_Miss]:
        for where, own, level in self._parts() if self._is_comparable else ():
            measured, errors = turns.measure(level)
            # Some receivers add their noise to a level, and others take it off.
            low, high = (
                level(self._least[ALL_ZERO:]),
                level(self._predicted[ALL_ZERO:] + self.noise),
            )
            nearest = np.clip(measured, low, high)
            zero_db, db = (to_db(measured) - to_db(nearest)).tolist()
            if abs(db) <= TOLERANCE_DB or abs(measured - nearest)[1] <= _SIGMAS * errors[1]:
                continue
            if db < 0 or all(holds_for(self._calibration, i, self._beam.states) for i in own):
                is_shared = abs(db - zero_db) < TOLERANCE_DB / 2 and self._knows_all_zero(own)
                predicted_db = to_db(level(self._predicted[CHOSEN]))
                yield _Miss(where, float(to_db(measured[1]) - predicted_db), is_shared)

    def _knows_all_zero(self, own: list[int]) -> bool:
        models = [self._calibration.models[index] for index in own]
        variance = np.mean([model.base_error**2 for model in models])
        is_whole = all(model.kind != "in-phase" for model in models)
        return is_whole and bool(variance < _SURE[0] ** 2 * self._predicted[ALL_ZERO, own].mean())

    def _explain(self, miss: _Miss) -> str:
        start = f"Measured and predicted disagree by {miss.db:+.1f} dB{miss.where}."
        if self._is_clipped[CHOSEN, self._goal.served].any():
            return (
                f"{start} The receiver overloaded during the calibration. Lower its gain or the "
                "transmit power, and calibrate again."
            )
        if miss.is_shared:
            return (
                f"{start} The all-zero pattern is off by as much, so the link's gain has changed "
                "and the pattern still holds. Check the transmit power and the cables."
            )
        if (self._beam.expected_loss_db or 0) > TOLERANCE_DB / 2:
            return (
                f"{start} The calibration was too noisy to predict its own pattern. Raise the "
                "transmit power, or calibrate again with a larger budget."
            )
        return (
            f"{start} Something has moved since the calibration, or it was too noisy: calibrate "
            "again, with a larger budget if need be."
        )

    def _wrong_way(self, turns: Turns) -> Iterator[str]:
        levels, errors = turns.measure(self._goal.level)
        gain = float(np.diff(to_db(levels))[0])
        if abs(gain) < _ALIKE_DB or abs(levels[1] - levels[0]) < _SIGMAS * np.hypot(*errors):
            return
        if self._goal.served and gain < 0:
            cause = "the calibration missed the best pattern, or the room has changed since"
            if self._goal.silenced:
                cause = f"the null costs that much, {cause}"
            yield (
                f"The chosen pattern measures {-gain:.1f} dB below the all-zero pattern, so it is "
                f"not the best: {cause}. Calibrate again, with the method `auto`."
            )
        elif not self._goal.served and gain > 0:
            yield (
                f"The null measures {gain:.1f} dB above the all-zero pattern. Keep the room "
                "still, calibrate again, and give `beamform` a larger budget."
            )

    def _pilot_db(self, turns: Turns) -> float:
        """How far the pilot reads above its prediction, at the silenced channels."""
        level = _mean_over(self._goal.silenced)
        read = level(turns.powers[PILOT])
        nearest = np.clip(read, level(self._least[PILOT]), level(self._predicted[PILOT]))
        return float(to_db(read) - to_db(nearest))

    def _has_moved(self, turns: Turns) -> bool:
        is_checked = self._is_comparable and bool(self._goal.silenced)
        return is_checked and abs(self._pilot_db(turns)) > _PILOT_DB

    def _depth(self, turns: Turns) -> float | None:
        if not self._goal.silenced or not self._is_comparable or self._has_moved(turns):
            return None
        return self._under_random(turns.powers[CHOSEN]) + self._pilot_db(turns)

    def _under_random(self, powers: Real) -> float:
        own = self._goal.silenced
        random = np.mean([_random_power(self._calibration.models[index]) for index in own])
        return float(to_db(random) - to_db(powers[own].mean()))

    def _null_failed(self, powers: Real) -> bool:
        expected = 10 ** (self._beam.predicted_db / 10) + self._goal.level(self.noise)
        return not self._goal.served and bool(self._goal.level(powers[1]) > _SIGMAS**2 * expected)

    def _poor_null(self, turns: Turns, depth: float | None, computed: States) -> Iterator[str]:
        own = self._goal.silenced
        if self._has_moved(turns):
            yield (
                f"Measured and predicted disagree by {self._pilot_db(turns):+.1f} dB for a strong "
                "pattern, so there is no telling how far the null lies under random patterns. "
                "The link or the room has changed: calibrate again."
            )
        if depth is None or depth >= SHALLOW_DB:
            return
        if self._is_noise(turns.powers[CHOSEN], own):
            cause = "the receiver's noise hides the rest. Raise the power, or average longer"
        elif self._under_random(predicted_powers(self._calibration, computed)) > SHALLOW_DB + 10:
            cause = "the room does not follow the model closely enough. Raise the budget"
        elif len(own) > 1:
            cause = "one pattern cannot silence so many channels. Try a narrower band"
        else:
            cause = "the surface is too weak or too coarse to cancel the direct path. Shield that"
        yield f"The null lies only {depth:.1f} dB under random patterns, because {cause}."

    def _in_the_noise(self, powers: Real) -> Iterator[str]:
        if self._goal.silenced and self._is_noise(powers[1], self._goal.silenced):
            yield "The null is down in the receiver's noise, so it may be deeper than it reads."
        if self._goal.served and self._is_noise(powers[0], self._goal.served):
            yield "The all-zero pattern is in the noise, so the gain may be more than it reads."

    def _is_noise(self, powers: Real, own: list[int]) -> bool:
        return bool(powers[own].mean() < 3 * self.noise[own].mean())

    def _other_units(self) -> Iterator[str]:
        pairs = zip(self._channels, self._units, strict=True)
        for then, now in dict.fromkeys((c.unit, unit) for c, unit in pairs if c.unit != unit):
            yield f"The prediction is in {then} and the reading in {now}: they may differ."


def _random_power(model: Model) -> float:
    """The mean power of random patterns."""
    if model.coupling:
        groups, states = model.steps.shape
        patterns = np.random.default_rng(0).integers(states, size=(512, groups), dtype=np.uint8)
        return float(power_of(model.predict(patterns)).mean())
    power = float(random_power(np.array([model.base]), model.steps[..., None])[0])
    # An in-phase model lacks the part of each step in quadrature, which is as large on average.
    return power + (model.kind == "in-phase") * float(model.steps.var(axis=1).sum())


def _mean_over(channels: list[int]) -> Callable[[Real], Real]:
    return lambda powers: np.asarray(powers[..., channels].mean(axis=-1))
