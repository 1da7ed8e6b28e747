"""Bands and several receivers in the loop and the store."""

from pathlib import Path

import numpy as np
import pytest
import tomli_w
from acquisition.faults import PATTERNS, before_call, fail
from support import interrupt_at, true_room

import irshw
from irshw.acquisition.loop import Loop
from irshw.config.rigfile import load_rig
from irshw.store.reading import values_of
from irshw.store.run import Run

BAND = [5.3e9, 5.5e9, 5.7e9]
RIG = {
    "frequency": "5.5 GHz",
    "band": {"span": "400 MHz", "points": 3},
    "surface": {"driver": "sim", "rows": 4, "columns": 4},
    "receiver": [{"name": "desk", "driver": "sim"}, {"name": "door", "driver": "sim"}],
    "room": {"noise_dbm": -200, "power_dbm": 0},
}


def truth(patterns=PATTERNS):
    room = true_room(RIG)
    return np.array([room.responses(pattern, BAND, [0, 1]).ravel() for pattern in patterns])


def test_a_reading_holds_every_channel_receiver_by_receiver():
    Path("rig.toml").write_text(tomli_w.dumps(RIG))
    with irshw.open_rig() as rig:
        assert rig.measure(PATTERNS) == pytest.approx(truth(), rel=1e-4)
        names = [(channel.receiver, channel.frequency) for channel in rig.channels]
    assert names == [(name, frequency) for name in ("desk", "door") for frequency in BAND]


def test_only_the_receiver_that_jumped_is_recovered_and_rescaled():
    with irshw.open_rig(RIG) as rig:
        desk, door = (named.device for named in rig.hardware.rig.receivers)
        read, stored = door.read, []

        def reconnect():
            door.epoch += 1
            door.read = lambda: 0.9j * read()

        desk.recover, door.recover = pytest.fail, reconnect
        before_call(door, "read", 7, fail)
        kept = Loop(rig.hardware, stored.append).measure(PATTERNS)
    assert values_of(kept) == pytest.approx(truth(), rel=1e-4)
    assert kept[-1].scale == pytest.approx([1, 1 / 0.9j], rel=1e-4)
    assert len(stored) == len(PATTERNS) + 8


def test_a_sweep_of_channels_resumes_and_names_the_receiver_that_moved():
    with irshw.open_rig(RIG) as rig, pytest.raises(KeyboardInterrupt):
        irshw.sweep(rig, PATTERNS, out="run", progress=interrupt_at(6))
    moved = RIG | {"room": RIG["room"] | {"other_receivers": [[-1, 0, 1]]}}
    with irshw.open_rig(moved) as rig, pytest.raises(irshw.IrshwError, match="changed at door"):
        irshw.resume_sweep(rig, "run")
    other = RIG | {"band": {"span": "400 MHz", "points": 5}}
    with irshw.open_rig(other) as rig, pytest.raises(irshw.InputError, match="the band was 3"):
        irshw.resume_sweep(rig, "run")
    with irshw.open_rig(RIG) as rig:
        irshw.resume_sweep(rig, "run")
    assert irshw.load_readings("run").values == pytest.approx(truth(), rel=1e-4)
    stored = Run("run").header.metadata
    assert (stored.receivers, stored.frequencies) == (("desk", "door"), tuple(BAND))


def test_drivers_that_know_nothing_of_bands_step_through_one_together():
    air = {}

    class Tone(irshw.Source):
        def open(self):
            air["carrier"] = self.frequency

        def close(self):
            air.pop("carrier", None)

    class Tuner(irshw.Receiver):
        kind = "complex"

        def __init__(self, settings, frequency):
            super().__init__(settings, frequency)
            self.gigahertz = frequency / 1e9

        def open(self):
            self.epoch += 1

        def close(self):
            pass

        def read(self):
            return 1j * self.gigahertz * (air["carrier"] == self.frequency)

    surface = {"driver": lambda states: None, "rows": 4, "columns": 4}
    devices = {"surface": surface, "receiver": {"driver": Tuner}, "source": {"driver": Tone}}
    with irshw.open_rig(RIG | devices) as rig, pytest.warns() as caught:
        run = irshw.sweep(rig, PATTERNS)
    assert "12 patterns will take 36 readings" in str(caught[0].message)
    assert "powers alone" in str(caught[1].message)
    assert irshw.load_readings(run).values == pytest.approx(np.tile(BAND, (12, 1)) ** 2 / 1e18)
    assert "tie" not in {reading.role for reading in Run(run).readings()}
    assert not air


def test_state_tables_follow_the_band():
    board = {"driver": "opensource-ris", "port": "unused"}
    rig = load_rig(RIG | {"surface": board, "receiver": {"driver": lambda: 0, "readings": "dB"}})
    tables = rig.state_tables(rig.arrange()[0])
    assert np.angle(tables[:, 1], deg=True) == pytest.approx([27, 12, -2])


LISTENER = {"driver": "power-sensor", "resource": "TCPIP0::127.0.0.1::1::SOCKET"}
BOARD = {"driver": "opensource-ris", "port": "unused"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"receiver": [{"driver": "sim"}] * 2}, "receiver.name: missing"),
        ({"receiver": [{"driver": "sim", "name": "a"}] * 2}, "two receivers are called a"),
        ({"receiver": []}, "receiver"),
        ({"band": {"span": "400 MHz"}}, "band.points: missing.*points = 11"),
        ({"band": {"span": "12 GHz", "points": 3}}, "below 0 Hz"),
        ({"band": {"span": "1 MHz", "points": 5000}}, "10,000 channels"),
        ({"surface": BOARD, "receiver": LISTENER}, r"Add a \[source\]"),
        (
            {
                "surface": BOARD,
                "receiver": {"driver": lambda: 0, "readings": "dB"},
                "band": {"span": "1 GHz", "points": 3},
            },
            "band: the Open Source RIS works from",
        ),
    ],
)
def test_a_rig_whose_channels_cannot_work_is_refused(change, message):
    with pytest.raises(irshw.InputError, match=message):
        load_rig(RIG | change)
