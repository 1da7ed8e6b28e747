"""A vector network analyser, which measures S-parameters with its own source."""

import time
from contextlib import suppress
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from irshw.arrays import Complex, Real
from irshw.devices import BOARD_CLOCK_TOLERANCE, Playback, PlaybackReceiver
from irshw.errors import DeviceError, InputError, PlaybackError, TransientError
from irshw.settings import Dbm, Hertz
from irshw_drivers.visa import replies
from irshw_drivers.visa.dialects import fill, is_model, join
from irshw_drivers.visa.instrument import VisaSettings, Wanted
from irshw_drivers.visa.receiver import SweptReceiver
from irshw_drivers.visa.vna_dialects import DIALECTS

POINTS = 2
"""The fewest that every model sweeps. At one frequency, the reading is their mean."""
ZNLE_LOWEST_DBM = -10.0

_ONE_FREQUENCY = ("sweep", "frequency")
_BAND = ("band_sweep", "start", "stop")
_FOR_PLAYBACK = ("pulsed", "unpulsed", "arm", "swept", "points", "bandwidth")
_BANDWIDTHS = [step * 10**decade for decade in range(1, 8) for step in (1, 1.5, 2, 3, 5, 7)]
_FILTER_TIME = 1.15
"""How long a point is taken to measure, times the IF bandwidth."""
_ARMING_TIME = 1e-3

Parameter = Annotated[str, Field(pattern=r"^[Ss][1-9][1-9]$")]


class VnaSettings(VisaSettings):
    parameter: Parameter = "S21"
    """S-parameter from the transmit antenna to the receive antenna."""
    parameters: tuple[Parameter, ...] | None = Field(None, min_length=1, max_length=16)
    """Several S-parameters, such as ["S21", "S31"]. Each counts as a receiver of that name."""
    power_dbm: Dbm = Field(-20.0, ge=-150, le=30)
    """Source power."""
    bandwidth: Hertz = Field(1e3, ge=1, le=1e7)
    """IF bandwidth. A tenth of it gives 10 dB less noise and takes ten times as long."""

    @property
    def measured(self) -> tuple[str, ...]:
        return tuple(name.upper() for name in self.parameters or [self.parameter])

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if self.parameters and "parameter" in self.model_fields_set:
            raise ValueError("parameters replaces parameter. Remove one of the two")
        if len(set(self.measured)) < len(self.measured):
            raise ValueError("parameters names an S-parameter twice. Name each only once")
        return self


class Vna(SweptReceiver[VnaSettings], PlaybackReceiver[VnaSettings]):
    settings_type = VnaSettings
    emulator = "irshw_drivers.visa.emulator.vna:VnaEmulator"
    dialects = DIALECTS
    kind = "complex"
    unit = "dB"
    transmits = True
    reads_band = True
    _pulsed: tuple[int, float] | None = None
    """The points and the bandwidth, while each point waits for a pulse."""
    _is_armed = False

    def __init__(self, settings: VnaSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        self.named_inputs = settings.measured if settings.parameters else ()

    def read(self) -> complex | float | Complex:
        self._unpulse()
        return super().read()

    def arm_playback(self, playback: Playback) -> float:
        self._require_open()
        if missing := [name for name in _FOR_PLAYBACK if name not in self._commands]:
            raise PlaybackError(
                "irshw knows no commands by which this model takes a point for each pulse",
                f"Set commands.{missing[0]} in the rig file to what its manual gives.",
            )
        bandwidth = self._bandwidth_for(playback)
        if self._is_armed:
            self._unpulse()
        with self._in_step():
            self._pulsed = 2 * playback.count, bandwidth
            try:
                self._adjust(["points", "bandwidth"], "pulsed")
            except TransientError:
                raise
            except DeviceError as refusal:
                self._set_up()
                raise PlaybackError(refusal.cause, f"{refusal.fix} Or raise dwell.") from refusal
            self._is_armed = True
            reply = self._scpi.ask(join("*CLS", self._commands["arm"]), "SYST:ERR?")
            if error := replies.error_text(reply):
                self._check_held([], error)
            if "armed" in self._commands and not self._poll("armed", 1, 1):
                raise PlaybackError(
                    "it did not get ready", "Look at its screen.", kind="late start"
                )
        return _ARMING_TIME

    def read_playback(self, playback: Playback, delay: float) -> Complex:
        time.sleep(delay + playback.duration)
        with self._in_step():
            if not self._poll("swept", *self._dialect.swept):
                self._unpulse()
                raise PlaybackError(
                    "it took fewer points than the board gave pulses",
                    "Check the trigger cable. If that is sound, raise dwell.",
                    kind="slipped playback",
                )
            self._is_armed = False
            self._sweep("")
            return np.reshape(self._decode([self._scpi.ask(self._commands["fetch"])]), (-1, 2))

    def recover(self) -> None:
        if self._pulsed:  # a sweep that waits for pulses would hold up the usual questions
            self._held = None
        super().recover()

    def close(self) -> None:
        try:
            with suppress(DeviceError):
                self._unpulse()
        finally:
            self._pulsed = None
            super().close()

    def _set_up(self) -> None:
        self._pulsed, self._is_armed = None, False
        super()._set_up()

    def _unpulse(self) -> None:
        if self._pulsed:
            with self._in_step():
                self._pulsed, self._is_armed = None, False
                self._adjust(["points", "bandwidth"], "unpulsed")

    def _bandwidth_for(self, playback: Playback) -> float:
        """The narrowest with which a point ends before the next pulse."""
        interval = (playback.dwell - playback.settle) / 2 * (1 - BOARD_CLOCK_TOLERANCE)
        fitting = (b for b in _BANDWIDTHS if _FILTER_TIME / b + self._dialect.point_gap < interval)
        if not (bandwidth := next(fitting, None)):
            raise PlaybackError("it cannot take two points in one dwell", "Raise dwell.")
        return max(bandwidth, self.settings.bandwidth)

    def _poll(self, name: str, bits: int, wanted: int) -> bool:
        """*OPC? would not do: if a pulse is lost, it is never answered."""
        deadline = time.monotonic() + self.settings.timeout
        while int(self._scpi.number(name, self._commands[name])) & bits != wanted:
            if time.monotonic() > deadline:
                return False
            time.sleep(_ARMING_TIME)
        return True

    @property
    def _points(self) -> int:
        return self._pulsed[0] if self._pulsed else max(len(self.rig_band), POINTS)

    @property
    def _power_dbm(self) -> float:
        """A ZNLE cannot go as low as our default, and a ZNL only with an option."""
        znl = self.identity and is_model(self.identity["instrument"], "ZNL")
        chosen = "power_dbm" in self.settings.model_fields_set
        return ZNLE_LOWEST_DBM if znl and not chosen else self.settings.power_dbm

    def _wanted(self) -> dict[str, Wanted]:
        band, slack = self.rig_band or (self.frequency,), 1e-6 * self.frequency
        bandwidth = self._pulsed[1] if self._pulsed else self.settings.bandwidth
        return {
            "frequency": Wanted(self.frequency, slack),
            "start": Wanted(band[0], slack),
            "stop": Wanted(band[-1], slack),
            "points": Wanted(self._points, 0),
            "bandwidth": Wanted(bandwidth, bandwidth / 2),
            "power_dbm": Wanted(self._power_dbm, 0.1),
        }

    def _placeholders(self, trace: int = 1) -> dict[str, str]:
        parameter = self.settings.measured[trace - 1]
        return super()._placeholders() | {"parameter": parameter, "trace": str(trace)}

    def _fill(self) -> dict[str, str]:
        commands = super()._fill()
        self._trace_queries = [commands["fetch"]]
        unused: tuple[str, ...] = _ONE_FREQUENCY if len(self.rig_band) > 1 else _BAND
        if len(self.named_inputs) < 2:
            unused += ("add_trace",)
        else:
            numbers = range(1, len(self.named_inputs) + 1)
            traces = [fill(self._table, self._placeholders(number)) for number in numbers]
            self._trace_queries = [join(each.get("select", ""), each["fetch"]) for each in traces]
            if len(set(self._trace_queries)) < len(traces):
                raise InputError(
                    "these commands would fetch the same trace for every parameter",
                    "Put {trace} or {parameter} into commands.select or commands.fetch.",
                )
            if "add_trace" in commands:
                commands["add_trace"] = join(*(each["add_trace"] for each in traces))
        return {name: command for name, command in commands.items() if name not in unused}

    def _fetches(self) -> list[str]:
        return self._trace_queries

    def _expected_time(self) -> float:
        source_ports = {parameter[2] for parameter in self.settings.measured}
        return len(source_ports) * self._points / self.settings.bandwidth

    def _rehearse(self) -> list[float]:
        super()._rehearse()
        corrected = self._optional_number("correction")
        state = "unknown" if corrected is None else "on" if corrected else "off"
        # Correction changes gain and phase, so readings with and without it do not match.
        self.epoch += state != self.run_details.get("error_correction", state)
        self.run_details |= {"error_correction": state, "source_power": f"{self._power_dbm:g} dBm"}
        if corrected is None:
            return []
        self._read_backs["correction"] = self._commands["correction"]
        return [corrected]

    def _reading(self, traces: list[Real]) -> complex | Complex | None:
        if any(len(trace) != 2 * self._points for trace in traces):
            return None
        parts = np.array(traces)
        # Bytes in the wrong order give absurd exponents.
        sizes = np.abs(parts)
        if sizes.max() >= 1e10 or sizes[sizes <= 1e-30].any():
            return None
        values: Complex = parts.view(np.complex128)
        if len(self.rig_band) > 1 or self._pulsed:
            return values
        values = values.sum(axis=1, keepdims=True) / POINTS
        return values if self.rig_band or len(values) > 1 else complex(values[0, 0])
