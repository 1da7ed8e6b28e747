"""A driver written for the first release may use any plain word for a member of its own."""

import numpy as np
import pytest

import irshw
from irshw.devices import Device, Receiver, Source, Surface, Tunable

RELEASED = {
    *("settings_type", "emulator", "settings", "frequency", "identity", "on_fault", "address"),
    *("open", "close", "recover", "board", "write", "confirm", "read"),
    *("kind", "unit", "transmits", "headroom_db", "epoch"),
}
WORDS = ["send", "stage", "tune", "inputs", "band", "sweeps", "details", "lag"]
PATTERNS = np.random.default_rng(0).integers(2, size=(6, 8))
WEIGHTS = np.arange(1, 9)


def older_rig(member):
    """Two tiles, a receiver and a source, each with `member` under every one of the words."""
    world = {"codes": np.zeros(8)}

    class Older:
        def open(self):
            pass

        def close(self):
            pass

    for word in WORDS:
        setattr(Older, word, member)

    class Place(irshw.Settings):
        start: int

    class Strip(Older, irshw.Surface):
        settings_type = Place
        board = irshw.Board(1, 4)

        def write(self, codes):
            world["codes"][self.settings.start : self.settings.start + 4] = codes

    class Meter(Older, irshw.Receiver):
        def read(self):
            assert world["carrier"] == self.frequency
            return float(1 + WEIGHTS @ world["codes"]) * self.frequency / 1e9

    class Oscillator(Older, irshw.Source):
        def open(self):
            world["carrier"] = self.frequency

    return {
        "frequency": 5e9,
        "surface": {"driver": Strip, "tiles": [{"start": 0}, {"start": 4}]},
        "receiver": {"driver": Meter},
        "source": {"driver": Oscillator},
    }


def untouchable(*_):
    pytest.fail("irshw used a member that is the driver's own")


@pytest.mark.filterwarnings("ignore:.*cannot sweep")
@pytest.mark.parametrize(
    "member",
    [untouchable, property(untouchable, untouchable), "C band", True, 4],
    ids=["methods", "properties", "text", "flags", "numbers"],
)
@pytest.mark.parametrize("gigahertz", [[5], [4, 5, 6]], ids=["carrier", "band"])
def test_a_drivers_own_members_are_left_alone(member, gigahertz):
    band = {"band": {"span": 2e9, "points": 3}} if len(gigahertz) > 1 else {}
    with irshw.open_rig(older_rig(member) | band) as rig:
        values = irshw.load_readings(irshw.sweep(rig, PATTERNS, out="run")).values
        for named in rig.hardware.rig.devices:
            assert not set(WORDS) & set(vars(named.device))
    assert values.reshape(6, -1) == pytest.approx(np.outer(1 + PATTERNS @ WEIGHTS, gigahertz))


def test_no_member_that_came_later_is_a_plain_word():
    with irshw.open_rig(older_rig(None)) as rig:
        names = set(vars(rig.hardware.rig.receiver.device))
    names = names.union(*map(vars, (Device, Tunable, Surface, Receiver, Source)))
    assert [name for name in names - RELEASED if "_" not in name] == []


def test_a_driver_keeps_a_key_of_its_own_named_dwell():
    class Keys(irshw.Settings):
        dwell: int

    class Slow(irshw.Surface):
        settings_type, board = Keys, irshw.Board(1, 8)
        open = close = write = lambda *_: None

    with irshw.open_rig(older_rig(None) | {"surface": {"driver": Slow, "dwell": 3}}) as rig:
        assert rig.hardware.rig.surfaces[0].device.settings.dwell == 3
        assert rig.kind == "power" and not rig.hardware.player
