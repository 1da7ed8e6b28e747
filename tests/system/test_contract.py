"""The shipped contract suite, against every surface, receiver and positioner."""

import io
import re

import pytest
from support import (
    CHANNELS,
    COARSE_METERS,
    GRBL,
    RECEIVERS,
    SURFACES,
    emulated,
    transmitting,
    with_keys,
    with_marks,
    write_rig,
)

import irshw
from irshw.config.registry import driver_names
from irshw.testing.contract import *  # noqa: F403

pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot sweep|uses powers alone)")

TILES = {"tiles": [{"port": "a"}, {"port": "b", "rotation": 180}]}
RIGS = {
    **{
        name: {"surface": SURFACES["irshw"], **tables}
        for name, tables in (RECEIVERS | COARSE_METERS | CHANNELS).items()
    },
    **{name: {"surface": surface} for name, surface in SURFACES.items() if name != "irshw"},
    "tiles": {"surface": SURFACES["irshw"] | TILES},
    "grbl": {"surface": SURFACES["irshw"], "positioner": GRBL | {"home": -95}},
    "manual": {"surface": SURFACES["irshw"], "positioner": {"driver": "manual"}},
}
ROOM = {"noise_dbm": -125}


class ObedientUser(io.StringIO):
    """Turns the table to the angle that was last asked for, and presses Enter."""

    def __init__(self, room, capsys):
        super().__init__()
        self.room, self.capsys = room, capsys

    def readline(self):
        self.room.angle = float(re.findall(r"to (\S+)°", self.capsys.readouterr().err)[-1])
        return "\n"


@pytest.fixture(params=["sim-complex", "sim-power", *map(with_marks, RIGS)])
def rig(request, tmp_path, monkeypatch, capsys):
    if request.param in RIGS:
        tables = dict(RIGS[request.param])
        by_hand = tables.pop("positioner") if request.param == "manual" else None
        with emulated(tmp_path, **tables, room=ROOM) as bench:
            if by_hand:
                with_keys(bench, "positioner", **by_hand)
                monkeypatch.setattr("sys.stdin", ObedientUser(bench.room, capsys))
            with irshw.open_rig(bench.path) as opened:
                yield opened
            assert not transmitting(bench)
    else:
        receiver = {"readings": request.param.removeprefix("sim-")}
        path = write_rig("rig.toml", receiver=receiver, positioner={"driver": "sim"})
        with irshw.open_rig(path) as opened:
            yield opened


@pytest.mark.parametrize("role", ["surface", "receiver", "source", "positioner"])
def test_no_driver_is_left_out(role):
    tables = [rig[role] for rig in RIGS.values() if isinstance(rig.get(role), dict)]
    covered = {table["driver"] for table in tables}
    assert set(driver_names(role)) - {"sim"} == covered
