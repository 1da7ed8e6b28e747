"""A simulated bench with line of sight, read without a rig."""

import numpy as np

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.estimation.offline import run_method
from irshw.estimation.planning import Plan
from irshw.sim.room import Room
from irshw.surface.geometry import Layout

FREQUENCY = 5.53e9
KINDS = ["complex", "power"]
BUDGETS = [("complex", 24), ("power", 48)]


def bench(shape=(16, 16), gamma=None, snr_db=-10, pitch=(0.02, 0.013), **keys):
    """`snr_db` is that of one element."""
    layout = Layout(*shape, even_states(2) if gamma is None else gamma, pitch)
    keys = {"power_dbm": 0, "direct": 16} | keys
    signal = np.mean(np.abs(Room(RoomSettings(**keys), layout, FREQUENCY).h) ** 2)
    noise_dbm = max(float(10 * np.log10(signal) - snr_db), -300)
    return Room(RoomSettings(**keys, noise_dbm=noise_dbm), layout, FREQUENCY)


def read(room, kind, patterns):
    values = room.read(patterns)
    return values if kind == "complex" else np.abs(values) ** 2


def calibrate(room, kind, budget, method="sparse", **fields):
    started = Plan(method, budget).start(room.layout, kind, **fields)
    return run_method(started, lambda patterns: read(room, kind, patterns))
