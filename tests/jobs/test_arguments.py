"""Arguments as a notebook has them at hand, and sizes that no computer could hold."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import write_rig

import irshw

RIG = {
    "frequency": np.float64(5.5e9),
    "surface": {"driver": "sim", "rows": np.int64(2), "columns": np.uint8(4), "pitch": "20 mm"},
    "receiver": {"driver": "sim"},
}


def test_numpy_scalars_and_arrays_serve_every_job():
    with irshw.open_rig(RIG) as rig:
        assert rig.layout.pitch == (0.02, 0.02)
        run = irshw.calibrate(rig, budget=np.int64(60), seed=np.int32(3), out=np.str_("run"))
        beam = irshw.beamform(rig, run, minimize=np.False_)
        *_, status = irshw.track(rig, run, np.float32(0.01))
        swept = irshw.sweep(rig, np.eye(2, 8) > 0, labels=np.array(["left", "right"]))
    assert run.readings <= 60
    assert status.level_db == pytest.approx(beam.measured_db, abs=0.5)
    assert "right" in irshw.export_run(swept, "swept.csv", readings=np.True_).read_text()
    compared = irshw.compare(run, swept, labels=np.array(["a", "b"]))
    assert [row["label"] for row in compared.table] == ["a", "b"]
    for result in (rig, run, beam, status, compared, irshw.load_readings(swept)):
        assert len(repr(result)) < 160


@pytest.mark.parametrize(
    "job", [irshw.calibrate, lambda rig, **options: irshw.sweep(rig, np.eye(8), **options)]
)
def test_a_slip_leaves_no_folder(job):
    with irshw.open_rig(RIG) as rig, pytest.raises(irshw.InputError, match="Give a function"):
        job(rig, progress=True)
    with pytest.raises(irshw.InputError, match="closed"):
        job(rig)
    assert not Path("runs").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="limits memory with ulimit")
@pytest.mark.parametrize(("side", "options"), [(256, []), (16, ["--budget", "1000000000"])])
def test_what_would_not_fit_in_memory_is_refused_at_once(side, options):
    write_rig("rig.toml", surface={"rows": side, "columns": side})
    limited = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh"]
    command = [*limited, sys.executable, "-m", "irshw", "calibrate", *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2, done.stderr
    assert "at most" in done.stderr
    assert "--resume" not in done.stderr
    assert not Path("runs").exists()
