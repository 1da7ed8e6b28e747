"""Emulated network analysers. The room lies between the ports that the rig file measures."""

import re
from typing import Any

import numpy as np

from irshw.arrays import Complex
from irshw.sim.room import Room
from irshw_drivers.visa.emulator.pulsed import PulsedEmulator
from irshw_drivers.visa.emulator.scpi import Arguments, Number, ScpiError, choose, expect, unquote
from irshw_drivers.visa.emulator.vna_models import MODELS
from irshw_drivers.visa.vna import VnaSettings

OVERLOAD_DBM = 15.0
_ROHDE_SCHWARZ = ("znb", "zvl")
_TRACE_NUMBER = Number("trace", 1, 1, 16)


class VnaEmulator(PulsedEmulator[VnaSettings]):
    """`state["traces"]` maps each trace's name to its S-parameter."""

    models = MODELS

    def __init__(self, settings: VnaSettings, room: Room, *, paced: bool = False) -> None:
        super().__init__(settings, room, paced=paced)
        ports = max(int(port) for parameter in settings.measured for port in parameter[1:])
        fitting = (
            name
            for name, model in MODELS.items()
            if model.dialect == self._dialect and model.ports >= ports
        )
        self.model = next(fitting, self.model)
        self._inputs = {name: index for index, name in enumerate(settings.measured)}

    def calibrate(self) -> None:
        """What an owner does with a calibration kit. Readings stay the same."""
        self.state |= {"calibrated": True, "correction": True}

    @property
    def frequencies(self) -> list[float]:
        """Of each point, or just one if all are the same."""
        state = self.state
        if state["sweep"] not in ("LIN", "LOG"):
            return [state["frequency"]]
        if state["start"] == state["stop"]:
            return [state["start"]]
        spacing = np.linspace if state["sweep"] == "LIN" else np.geomspace
        return list(spacing(state["start"], state["stop"], int(state["points"])).tolist())

    @property
    def _dialect(self) -> str:
        return self.models[self.model].dialect

    def sweep_time(self) -> float:
        source_ports = {parameter[2] for parameter in self.state["traces"].values()}
        return float(len(source_ports) * self.state["points"] / self.state["bandwidth"])

    def _point_time(self) -> float:
        gap = 150e-6 if self._dialect in ("ena", "cmt") else 10e-6
        return float(
            1 / self.state["bandwidth"] + gap + (not self.state.get("low_latency", 1)) / 1e3
        )

    def _averaged_sweeps(self) -> int:
        return int(self.state["count"]) if self.state["averaging"] else 1

    def _restore(self) -> None:
        super()._restore()
        name = "CH1_S11_1" if self._dialect == "pna" else "TRC1"
        self.state |= {
            "traces": {name: "S21" if self._dialect in _ROHDE_SCHWARZ else "S11"},
            "selected": None if self._dialect == "pna" else name,
            "calibrated": False,
        }

    def _assign(self, name: str, value: Any) -> None:
        state = self.state
        if name == "correction" and value and not state["calibrated"]:
            raise ScpiError(-221, "there is no calibration")
        if (name, value) == ("mode", "SING"):
            self._initiate(())
            value = "HOLD"
        super()._assign(name, value)
        # One end of the range pushes the other along. Centre and span are another view of both.
        if name in ("start", "stop"):
            state["start"], state["stop"] = min(state["start"], value), max(state["stop"], value)
            if "span" in state:
                state["span"] = state["stop"] - state["start"]
                state["frequency"] = state["start"] + state["span"] / 2
        elif name in ("frequency", "span") and "span" in state:
            state["start"] = max(state["frequency"] - state["span"] / 2, 1e5)
            state["stop"] = state["frequency"] + state["span"] / 2

    def _file_contents(self, name: str) -> dict[str, Any]:
        contents = super()._file_contents(name)
        bare = self._dialect == "pna" and not name.endswith((".csa", ".cst"))
        if bare or self.state.get("saves") in ("STAT", "DST"):
            contents |= {"calibrated": False, "correction": False}
        return contents

    def _measure(self) -> Complex:
        """(traces, points)"""
        state = self.state
        points, bandwidth = int(state["points"]), state["bandwidth"]
        arriving = self._arriving(state["power"], self.frequencies) * state["output"]
        if self._pulses is not None:
            moments = np.add.outer(self._pulses, np.linspace(0.1, 0.9, 5) / bandwidth)
            gains = self.room.course(moments, self.frequencies[0], self.places[0]).mean(axis=1)
            arriving = gains[None] * 10 ** ((state["power"] + self.gain_db) / 20) * state["output"]
        if state["output"]:
            self.overloaded = bool(np.abs(arriving).max() > 10 ** (OVERLOAD_DBM / 20))
            if self.overloaded:
                self._trip()
        measured = {}
        for parameter in dict.fromkeys(state["traces"].values()):
            received = self.room.noise(points, bandwidth=bandwidth)
            # The room is reciprocal, and nothing of it shows in a reflection.
            index = self._inputs.get(parameter, self._inputs.get(f"S{parameter[:0:-1]}"))
            if index is not None and parameter[1] != parameter[2]:
                received += arriving[index]
                parts = (
                    [points] if self._pulses is None else [2] * (points // 2) + [1] * (points % 2)
                )
                bursts = [self.room.interference(n, bandwidth, state["power"]) for n in parts]
                received += np.hstack(bursts)
            measured[parameter] = received
        traces = np.array([measured[parameter] for parameter in state["traces"].values()])
        return self.room.rounded(traces / 10 ** (state["power"] / 20))

    def _trip(self) -> None:
        """The source goes off to protect the receiver. R&S tells of it in a status bit."""
        self.state["output"] = False
        if self._dialect not in _ROHDE_SCHWARZ:
            self._queue(ScpiError(222))

    def _data(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        row = list(self.state["traces"]).index(self._selected())
        traces = self._trace()
        if row >= len(traces):
            raise ScpiError(-230)
        return self._encode(traces[row].view(np.float64))

    def _named_data(self, arguments: Arguments) -> bytes:
        choose(expect(arguments, 1)[0], ["SDATa" if self._dialect in _ROHDE_SCHWARZ else "SDATA"])
        return self._data(())

    def _duration(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        return self._show(self.state["points"] / self.state["bandwidth"])

    def _hardware_status(self, arguments: Arguments) -> bytes:
        expect(arguments, 0)
        return self._show(8 * self.overloaded)

    def _define(self, name: str, parameter: str) -> None:
        if not re.fullmatch(f"S[1-{self.models[self.model].ports}]{{2}}", parameter):
            raise ScpiError(-224, parameter)
        self.state["traces"][name] = parameter

    def _selected(self) -> str:
        if self.state["selected"] not in self.state["traces"]:
            raise ScpiError(-224, "no measurement is selected")
        return str(self.state["selected"])

    def _named(self, argument: str) -> str:
        if (name := unquote(argument).upper()) not in self.state["traces"]:
            raise ScpiError(-224, argument)
        return name

    def _numbered(self, argument: str) -> str:
        names, number = list(self.state["traces"]), int(_TRACE_NUMBER.parse((argument,)))
        if number > len(names):
            raise ScpiError(-221, f"there is no trace {number}")
        return str(names[number - 1])

    def _select_named(self, arguments: Arguments) -> None:
        self.state["selected"] = self._named(expect(arguments, 1)[0])

    def _select_numbered(self, arguments: Arguments) -> None:
        self.state["selected"] = self._numbered(expect(arguments, 1)[0])

    def _delete_named(self, arguments: Arguments) -> None:
        del self.state["traces"][self._named(expect(arguments, 1)[0])]

    def _znb_measure(self, arguments: Arguments) -> None:
        self._define(self._named(expect(arguments, 2)[0]), unquote(arguments[1]).upper())

    def _znb_add(self, arguments: Arguments) -> None:
        name, parameter = (unquote(argument).upper() for argument in expect(arguments, 2))
        self._define(name, parameter)
        self.state["selected"] = name

    def _pna_add(self, arguments: Arguments) -> None:
        name = unquote(expect(arguments, 2)[0]).upper()
        if name in self.state["traces"]:
            raise ScpiError(-221, "duplicate name")
        self._define(name, unquote(arguments[1]))

    def _pna_modify(self, arguments: Arguments) -> None:
        self._define(self._selected(), unquote(expect(arguments, 1)[0]))

    def _ena_count(self, arguments: Arguments) -> None:
        names = [f"TRC{n + 1}" for n in range(int(_TRACE_NUMBER.parse(arguments)))]
        self.state["traces"] = {name: self.state["traces"].get(name, "S11") for name in names}
        if self.state["selected"] not in names:
            self.state["selected"] = names[0]

    def _ena_define(self, arguments: Arguments) -> None:
        self._define(self._numbered(expect(arguments, 2)[0]), arguments[1].upper())

    def _ena_trigger(self, arguments: Arguments) -> None:
        expect(arguments, 0)
        self._catch_up()
        armed = self.state["continuous"] and self._running is None
        if self.state["trigger"] != "BUS" or not armed:
            raise ScpiError(-211)
        self._begin()
