"""How good a calibration is, and what to tell the user if it is poor."""

from dataclasses import replace

import numpy as np

from irshw.arrays import Complex, Real, States, to_db
from irshw.estimation.automatic_gain import automatic_step_db
from irshw.estimation.checks import Checks
from irshw.estimation.effect import find_effect
from irshw.estimation.model import Quality
from irshw.estimation.posterior import Posterior
from irshw.estimation.repeats import UNSTABLE_PHASE, has_unstable_phase, lag
from irshw.estimation.states import disagreement
from irshw.estimation.units import wrong_unit
from irshw.estimation.validation import losses_db

WORTHWHILE_DB = 0.025
"""What one more reading per group must promise, for a run without a budget to go on."""
_POOR_DB = 0.7
"""An expected loss that earns a warning: midway, by ratio, between harmless (0.3) and bad (1.5)."""
_GOOD_DB = 0.4
"""What the advised number of readings aims at."""
_FAILED_DB = 1.0
"""A prediction that misses by this much, and by more than its own error allows, has failed."""
_DOUBTFUL_DB = 0.35
"""If misfit adds more than this to the expected loss, no loss is stated."""
_LARGE_DRIFT_DB = 3.0
_MANY_OUTLIERS = 0.12
"""The share of readings set aside above which the others cannot be trusted to outvote them."""
_JUDGED = 16
"""How many of the latest checks count."""


def assess(
    posterior: Posterior, checks: Checks, choice: States | None = None, cause: str = ""
) -> Quality:
    """The quality of the best pattern, or of a method's own `choice`.

    `cause` is a warning that the caller has, which also explains a large loss.
    """
    seen, effect = posterior.seen, find_effect(posterior, checks)
    quality = _measured(posterior, checks, effect.found)
    readings = int(max(seen.times[-1], checks.times.max(initial=0))) + 1
    misleading = lag(seen, posterior.estimate.gain.drift) or (
        {"phase": UNSTABLE_PHASE} if has_unstable_phase(seen) else {}
    )
    if misleading:  # all else that could be said would follow from this
        return replace(quality, flaws=misleading, warnings=tuple(misleading.values()))
    if not effect.found:
        warning, needed = _no_effect(readings, effect.undecided)
        others = _disturbances(quality, readings).values()
        return replace(quality, warnings=(warning, *others), readings_needed=needed)
    modelled, loss = losses_db(posterior, checks, choice)
    doubts = _doubts(posterior, checks, modelled, loss)
    if "automatic gain" not in doubts and (unit := wrong_unit(posterior)):
        return replace(quality, flaws={"unit": unit}, warnings=(unit,), overload=None)
    warnings, needed = [cause] if cause else list(doubts.values()), None
    if loss > _POOR_DB and not warnings:
        warning, needed = _poor(posterior, readings, loss, choice)
        warnings.append(warning)
    found = ({} if doubts else _overcome(posterior)) | _disturbances(quality, readings)
    # In phase alone, what a pattern of another phase would gain is unknown.
    is_withheld = seen.in_phase or doubts or "outliers" in found
    return replace(
        quality,
        expected_loss_db=None if is_withheld else loss,
        flaws=found if cause else doubts | found,
        warnings=(*warnings, *found.values()),
        readings_needed=needed,
    )


def _measured(posterior: Posterior, checks: Checks, has_effect: bool) -> Quality:
    seen, estimate = posterior.seen, posterior.estimate
    gain, spoiled = estimate.gain, checks.outliers(posterior)
    is_timed = gain.drift.any() or seen.epochs is not None
    drift_db, drift_deg = gain.peak_to_peak() if is_timed else (None, None)
    power = np.abs(seen.values[~posterior.outliers]) ** 2
    latest = np.flatnonzero(~spoiled)[-_JUDGED:]
    plain_waves = [wave for wave in estimate.waves if wave.envelope is None and has_effect]
    return Quality(
        effect=has_effect,
        noise=float(np.sqrt(2 * estimate.noise.variance(power, seen.parts).mean())),
        phase_drift_deg=drift_deg if seen.parts == 2 else None,
        gain_drift_db=drift_db,
        prediction_error_db=level_error_db(checks.predicted[latest], checks.values[latest]),
        set_aside=tuple(np.union1d(seen.times[posterior.outliers], checks.times[spoiled]).tolist()),
        gain_steps=tuple(seen.times[gain.sudden].tolist()),
        waves=len(plain_waves) or None,
        wave_share=posterior.wave_share if plain_waves else None,
        overload=estimate.overload and estimate.overload.trusted * abs(gain.latest),
    )


def _doubts(posterior: Posterior, checks: Checks, modelled: float, loss: float) -> dict[str, str]:
    """Why no loss can be stated, if the model fails its tests. `loss` includes the misfit."""
    step = automatic_step_db(posterior.seen)
    beam = abs(posterior.forecast(posterior.best[None])[0][0])
    if failed_db := _failure_db(checks.in_hindsight(posterior), beam):
        finding = f"The model's predictions missed fresh readings by {failed_db:.1f} dB"
    elif loss > max(modelled + _DOUBTFUL_DB, 0 if step else 3 * modelled):
        finding = "The readings repeat themselves far better than they follow the model"
    else:
        return {}
    finding += ", so the pattern may be poor, and there is no telling how much better another is."
    if step or posterior.is_overloaded:
        steps = f" in steps of about {step:.0f} dB" if step else ""
        return {
            "automatic gain": f"The receiver seems to lower its own gain{steps} for strong "
            f"readings. {finding} Switch off its automatic gain, or lower the transmit power."
        }
    return {
        "misfit": f"{finding} The room may have changed during the run, some elements may be "
        "faulty, or the signal may meet the surface twice."
    }


def _overcome(posterior: Posterior) -> dict[str, str]:
    """What the fit has allowed for, and the user should still put right."""
    seen, overload, found = posterior.seen, posterior.estimate.overload, {}
    if seen.board and seen.gamma is not None:
        found["states"] = disagreement(seen.table, seen.gamma, is_coupled=bool(seen.coupling))
    if overload and (excess := 20 * np.log10(abs(posterior.beam) / overload.trusted)) > 0:
        found["overload"] = (
            f"The receiver {'clips' if overload.sharpness > 12 else 'compresses'} strong readings, "
            "so the pattern was learnt from weaker ones, and a gain that is measured is only a "
            f"lower bound. Lower the receiver's gain or the transmit power by {excess + 3:.0f} dB."
        )
    return {flaw: warning for flaw, warning in found.items() if warning}


def level_error_db(predicted: Complex | Real, values: Complex | Real) -> float | None:
    """Rms error of predicted amplitudes, over the readings that have a level in dB."""
    errors = (to_db(np.abs(predicted) ** 2) - to_db(np.abs(values) ** 2))[values != 0]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


def _no_effect(readings: int, undecided: bool) -> tuple[str, int | None]:
    if not undecided:
        return (
            "The surface did not change the readings by more than noise does. Aim both antennas "
            "at it, check its power and connectors, and raise the transmit power if you can."
        ), None
    needed = _rounded(16 * readings)
    return (
        f"The signal is too weak to tell from {readings} readings whether the surface has an "
        f"effect. Raise the transmit power, average longer, or try a budget of {needed}."
    ), needed


def _poor(
    posterior: Posterior, readings: int, loss: float, choice: States | None
) -> tuple[str, int | None]:
    opening = f"The best pattern is expected to fall about {loss:.1f} dB short of the optimum"
    if choice is not None and loss > 2 * posterior.expected_loss_db:
        return (
            f"The pattern that the method chose is expected to fall about {loss:.1f} dB short of "
            "the optimum. Its readings point to a better one, which `irshw fit` finds."
        ), None
    noise, power = posterior.estimate.noise, np.abs(posterior.seen.values) ** 2
    usual = float(np.median(noise.variance(power, posterior.seen.parts).mean(axis=0)))
    if noise.misfit > usual:
        cause = (
            "the readings do not follow the model well. Keep the room still, check that the "
            "surface has time to settle"
        )
    elif usual > 2 * noise.floor:
        cause = (
            "strong readings jitter in level or phase, or come in coarse steps. More power will "
            "not help. Average longer, give source and receiver one reference clock"
        )
    else:
        cause = "the signal is too weak for so few readings. Raise the power, average longer"
    # The power that is lost falls as 1 / readings.
    needed = _rounded(readings * (10 ** (min(loss, 10) / 10) - 1) / (10 ** (_GOOD_DB / 10) - 1))
    return f"{opening}, because {cause}, or calibrate with a budget of about {needed}.", needed


def _failure_db(checks: Checks, beam: float) -> float:
    """How badly the latest forecasts failed, or 0 if they did not. A minority does not count.

    Errors are measured against the amplitude of the beam, since those of weak patterns cost little.
    """
    errors = np.abs(np.abs(checks.values) - np.abs(checks.predicted))[-_JUDGED:]
    if len(errors) < 3:
        return 0.0
    size = float(20 * np.log10(1 + np.median(errors) / max(beam, 1e-150)))
    is_beyond_chance = np.median(errors - 2.5 * np.sqrt(checks.variance[-_JUDGED:])) > 0
    return size if size > _FAILED_DB and is_beyond_chance else 0.0


def _disturbances(quality: Quality, readings: int) -> dict[str, str]:
    warnings = {}
    if (quality.gain_drift_db or 0) > _LARGE_DRIFT_DB and quality.effect:
        warnings["drift"] = (
            f"The link's gain drifted by {quality.gain_drift_db:.1f} dB during the run. The fit "
            "allows for drift, but this much can spoil it. Let the instruments warm up, fix the "
            "cables in place, and switch off any automatic gain control."
        )
    if len(quality.set_aside) > max(_MANY_OUTLIERS * readings, 4):
        warnings["outliers"] = (
            f"{len(quality.set_aside)} of {readings} readings were set aside as outliers, which is "
            "too many to be sure of the rest. Look for interference, such as Wi-Fi on this "
            "frequency, and for loose connectors."
        )
    return warnings


def _rounded(count: float) -> int:
    """Up, to two significant digits."""
    step = 10 ** max(int(np.log10(max(count, 1))) - 1, 0)
    return int(np.ceil(count / step) * step)
