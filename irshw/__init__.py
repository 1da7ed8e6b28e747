"""Calibrate and beamform intelligent reflecting surfaces, with hardware in the loop.

The names below are the public API. They load on first use, which keeps `irshw --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from irshw.beamforming import Beam as Beam
    from irshw.beamforming import beamform as beamform
    from irshw.calibrating import calibrate as calibrate
    from irshw.calibrating import resume as resume
    from irshw.calibration import Calibration as Calibration
    from irshw.characterizing import characterize as characterize
    from irshw.datasheet import DataSheet as DataSheet
    from irshw.devices import Board as Board
    from irshw.devices import Positioner as Positioner
    from irshw.devices import Receiver as Receiver
    from irshw.devices import Source as Source
    from irshw.devices import Surface as Surface
    from irshw.doctor import diagnose as diagnose
    from irshw.errors import DeviceError as DeviceError
    from irshw.errors import InputError as InputError
    from irshw.errors import IrshwError as IrshwError
    from irshw.errors import TransientError as TransientError
    from irshw.estimation.methods.user import Algorithm as Algorithm
    from irshw.export import export_run as export_run
    from irshw.fitting import fit as fit
    from irshw.report.comparison import Comparison as Comparison
    from irshw.report.comparison import compare as compare
    from irshw.report.page import Report as Report
    from irshw.report.run_report import build_report as build_report
    from irshw.report.sweeps import sweep_results as sweep_results
    from irshw.rig import Rig as Rig
    from irshw.rig import open_rig as open_rig
    from irshw.server import serve as serve
    from irshw.settings import Settings as Settings
    from irshw.sim.bench import emulate as emulate
    from irshw.solvers import Solution as Solution
    from irshw.solvers import solve as solve
    from irshw.steering import steer as steer
    from irshw.store.run import load as load
    from irshw.store.run import load_readings as load_readings
    from irshw.sweeping import resume_sweep as resume_sweep
    from irshw.sweeping import sweep as sweep
    from irshw.tracking import track as track
    from irshw.watching import read as read
else:
    _MODULES = {
        "beamforming": ["Beam", "beamform"],
        "calibrating": ["calibrate", "resume"],
        "calibration": ["Calibration"],
        "characterizing": ["characterize"],
        "datasheet": ["DataSheet"],
        "devices": ["Board", "Positioner", "Receiver", "Source", "Surface"],
        "doctor": ["diagnose"],
        "errors": ["DeviceError", "InputError", "IrshwError", "TransientError"],
        "estimation.methods.user": ["Algorithm"],
        "export": ["export_run"],
        "fitting": ["fit"],
        "report.comparison": ["Comparison", "compare"],
        "report.page": ["Report"],
        "report.run_report": ["build_report"],
        "report.sweeps": ["sweep_results"],
        "rig": ["Rig", "open_rig"],
        "server": ["serve"],
        "settings": ["Settings"],
        "sim.bench": ["emulate"],
        "solvers": ["Solution", "solve"],
        "steering": ["steer"],
        "store.run": ["load", "load_readings"],
        "sweeping": ["resume_sweep", "sweep"],
        "tracking": ["track"],
        "watching": ["read"],
    }
    __all__ = sorted(name for names in _MODULES.values() for name in names)

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"irshw.{module}"), name)
        raise AttributeError(f"module 'irshw' has no attribute {name!r}")

    def __dir__():
        return __all__
