"""The gain over random patterns, and over a stored run. Both compare mean powers."""

from dataclasses import dataclass, replace

import numpy as np

from irshw.arrays import Flags, Real, States, amplitudes, power_of, to_db
from irshw.beamforming.beam import Beam
from irshw.beamforming.goal import Goal
from irshw.beamforming.turns import CHOSEN, Turns
from irshw.beamforming.uncertainty import DB_PER_NEPER, gain_error_db, widening
from irshw.calibration import Calibration
from irshw.config.metadata import Metadata
from irshw.errors import InputError
from irshw.estimation.noise import outlying
from irshw.solvers.channels import random_power
from irshw.store.run import Run, RunName

_FEWEST_RANDOM = 6
_JITTER = 0.05
"""The least scatter of a random pattern's amplitude about the model, as a share of the median."""


def over_random(
    beam: Beam, calibration: Calibration, goal: Goal, turns: Turns, patterns: States
) -> tuple[Beam, list[int]]:
    """With the gain over the random patterns that begin each turn, and the disturbed ones' indices.

    The mean power of 16 such patterns scatters by 1 dB. But the model tells how much stronger than
    average these happen to be, and that is taken out as far as the readings bear the model out.
    """
    count, width, _ = turns.values.shape
    read = goal.mean_power(power_of(turns.values[:, : turns.random]))
    expected, mean = _expected(calibration, goal, patterns[:count])
    kept = turns.kept[:, : turns.random, goal.judged].all(axis=2)
    if kept.sum() < _FEWEST_RANDOM:
        return beam, []
    heard, due = amplitudes(read[kept]), amplitudes(expected[kept])
    least = np.maximum(np.sqrt(goal.mean_power(turns.noise)), _JITTER * np.median(heard))
    is_far = np.zeros_like(kept)
    is_far[kept] = outlying(heard - due * np.median(heard / due), least)
    kept &= ~is_far

    def level(used: Flags) -> float:
        x, y = expected[used], np.maximum(read[used], 1e-300)
        relative = x / x.mean() - 1
        slope = relative @ (y / y.mean()) / (relative @ relative + 1e-12)
        return float(y.mean() * (mean / x.mean()) ** np.clip(slope, 0, 1))

    others = np.array([level(kept & (np.arange(count) != turn)[:, None]) for turn in range(count)])
    random_db = float(to_db(level(kept)))
    beam = replace(
        beam,
        random_db=random_db,
        random_gain_db=_mean_db(goal, turns) - random_db,
        random_error_db=float(gain_error_db(turns, goal.mean_power, others)),
    )
    return beam, (np.argwhere(is_far) @ [width, 1]).tolist()


def _expected(calibration: Calibration, goal: Goal, patterns: States) -> tuple[Real, float]:
    """The power of these patterns by the model's linear part, and its mean over all patterns."""
    elements, powers, means = np.arange(patterns.shape[-1]), [], []
    for alone in map(calibration.channel, goal.judged):
        base, steps = alone.model.base, alone.steps
        powers.append(power_of(base + steps[elements, patterns].sum(axis=-1)))
        means.append(random_power(np.array([base]), steps[..., None]))
    return np.mean(powers, axis=0) + 1e-100, float(np.mean(means)) + 1e-100


def _mean_db(goal: Goal, turns: Turns) -> float:
    return float(to_db(goal.mean_power(turns.powers[CHOSEN])))


@dataclass(frozen=True, eq=False)
class Reference:
    run: Run
    powers: Real
    """Of its undisturbed readings, each as a mean over the channels that are judged."""
    is_mixed: bool
    """Whether they are of several patterns, angles or places."""

    def require_same_scale(self, now: Metadata) -> None:
        then = self.run.header.metadata
        scales = [
            ", ".join(channel.unit for channel in at.channels[:: len(at.frequencies)])
            + " (simulated)" * at.simulated
            for at in (then, now)
        ]
        _require_same(self.run, *(f"in {scale}" for scale in scales))

    def compared(self, beam: Beam, goal: Goal, turns: Turns, now: Metadata) -> Beam:
        power, count, error = max(float(self.powers.mean()), 1e-30), len(self.powers), None
        if count > 1:
            own = DB_PER_NEPER / 2 * self.powers.std(ddof=1) / power / np.sqrt(count)
            ours = gain_error_db(turns, goal.mean_power, power)
            error = float(np.hypot(own * widening(count), ours))
        notes = ["The reference is a mean over several patterns, angles or places."] * self.is_mixed
        notes += ["The reference has one reading, so its error is unknown."] * (count == 1)
        changes = "; ".join(bench_changes(self.run.header.metadata, now))
        warning = f"The gain over the reference may be wrong, because the rig changed: {changes}."
        return replace(
            beam,
            reference=str(self.run.path),
            reference_db=float(to_db(power)),
            reference_gain_db=_mean_db(goal, turns) - float(to_db(power)),
            reference_error_db=error,
            notes=(*beam.notes, *notes),
            warnings=(*beam.warnings, warning) if changes else beam.warnings,
        )


def read_reference(name: RunName | Calibration, calibration: Calibration, goal: Goal) -> Reference:
    run = Run(name.run if isinstance(name, Calibration) else name)
    then, now = run.header.metadata, calibration.metadata
    _require_same(run, _channels(then), _channels(now))
    powers, settings = [], set()
    for reading in run.readings():
        if reading.role == "pattern":
            powers.append(goal.mean_power(power_of(reading.value).ravel()))
            settings.add(hash((reading.states.tobytes(), reading.angle, reading.place)))
    if not powers:
        raise InputError(f"the reference {run.path} has no readings", "Record it again.")
    return Reference(run, np.array(powers)[~outlying(amplitudes(powers))], len(settings) > 1)


def bench_changes(then: Metadata, now: Metadata) -> list[str]:
    """How two rigs differ, apart from their surfaces."""
    rig = then.rig | {"surface": now.rig.get("surface")}
    devices = {role: said for role, said in then.devices.items() if not role.startswith("surface")}
    return replace(then, rig=rig, devices=devices, layout=now.layout).changes(now)


def _channels(at: Metadata) -> str:
    ends = " to ".join(
        f"{end / 1e9:.10g}" for end in sorted({at.frequencies[0], at.frequencies[-1]})
    )
    points = f" in {len(at.band)} points" * bool(at.band)
    by = ", ".join(at.receivers) if len(at.receivers) > 1 else "one receiver"
    return f"at {ends} GHz{points}, by {by}"


def _require_same(run: Run, then: str, now: str) -> None:
    if then != now:
        raise InputError(
            f"the reference {run.path} was read {then}, and the beam is read {now}",
            "Record the reference with the same frequencies and receivers as the beam.",
        )
