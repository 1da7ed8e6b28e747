"""The shipped contract suite, against every surface and every receiver."""

import pytest
from support import CHANNELS, RECEIVERS, SURFACES, emulated, transmitting, with_marks, write_rig

import irshw
from irshw.config.registry import driver_names
from irshw.testing.contract import *  # noqa: F403

TILES = {"tiles": [{"port": "a"}, {"port": "b", "rotation": 180}]}
RIGS = {
    **{
        name: {"surface": SURFACES["irshw"], **tables}
        for name, tables in (RECEIVERS | CHANNELS).items()
    },
    **{name: {"surface": surface} for name, surface in SURFACES.items() if name != "irshw"},
    "tiles": {"surface": SURFACES["irshw"] | TILES},
}
ROOM = {"noise_dbm": -125}


@pytest.fixture(params=["sim-complex", "sim-power", *map(with_marks, RIGS)])
def rig(request, tmp_path):
    if request.param in RIGS:
        with emulated(tmp_path, **RIGS[request.param], room=ROOM) as bench:
            with irshw.open_rig(bench.path) as opened:
                yield opened
            assert not transmitting(bench)
    else:
        receiver = {"readings": request.param.removeprefix("sim-")}
        with irshw.open_rig(write_rig("rig.toml", receiver=receiver)) as opened:
            yield opened


@pytest.mark.parametrize("role", ["surface", "receiver", "source"])
def test_no_driver_is_left_out(role):
    tables = [rig[role] for rig in RIGS.values() if isinstance(rig.get(role), dict)]
    covered = {table["driver"] for table in tables}
    assert set(driver_names(role)) - {"sim"} == covered
