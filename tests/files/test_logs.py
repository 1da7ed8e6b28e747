from pathlib import Path

import numpy as np
import pytest
from support import lab_file

import irshw
from irshw.arrays import even_states
from irshw.files.logs import read_log
from irshw.surface.geometry import Layout

LAYOUT = Layout(2, 4, even_states(2))
CLEAN = "pattern,power\n0x80,-41.5\n0x0F,-50.25\n"
PATTERNS = [[1, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1]]


def read(content, **names):
    Path("log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(Path("log.csv"), LAYOUT, names)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        f"Messung Köln\n{CLEAN}".replace("-", "–").encode("cp1252"),
        f"Измерение\n{CLEAN}".encode("cp1251"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "; ").replace(".", ",").replace("\n", ";\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("power\n", "power\n-,[dBm]\n"),
        'pattern,power\n0x80,"-41,5"\n"0x0F","-50,25"\n',
        f"sep=,\nPattern test, day 2\n\n,,\n{CLEAN}\n,\n",
        "N, PATTERN , Rx Power [dBm], Tx power, note\n1,!0x80,-41.5 dBm,0,a\n2,0X0f,-50.25,0\n",
        "Pattern ID;States;RSSI_dBm\n7;10000000;-41.5\n8;[0, 0, 0, 0, 1, 1, 1, 1];-5.025e1\n",
        "hex,S21 (dB)\n80,-41.5\nhex,S21 (dB)\n0F,-50.25\n",
    ],
)
def test_files_as_people_save_them(content):
    log = read(content)
    assert log.patterns.tolist() == PATTERNS
    assert 10 * np.log10(log.values) == pytest.approx([-41.5, -50.25])


@pytest.mark.parametrize(
    "content",
    [
        "pattern,Re,Im\n0x80,0,0.1\n",
        "pattern,S21 real,S21 imag\n0x80,0,0.1\n",
        "pattern;S21 (dB);S21 (°)\n0x80;-20;90\n",
        "pattern,magnitude_db,phase_deg\n0x80,-20,90°\n",
        "pattern,dB,deg\n0x80,-20,90\n",
        "pattern,level,Phase [rad]\n0x80,-20,1.5707963268\n",
    ],
)
def test_complex_readings(content):
    assert read(content).values == pytest.approx([0.1j], abs=1e-9)


def test_columns_can_be_named():
    log = read(
        "cfg,Power A (dBm),Power B (dBm)\n0x80,-10,-20\n", pattern="CFG", level="power b dbm"
    )
    assert (log.values.tolist(), log.unit) == ([0.01], "dBm")


def test_an_angle_of_the_set_up_is_no_phase():
    assert np.isrealobj(read("pattern,angle (deg),power\n0x80,30,-20\n").values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "0x01,n/a\n", "line 4: 'n/a'"),
        (CLEAN + "0x01,\n", "line 4"),
        (CLEAN + "0x01,nan\n", "line 4"),
        *((CLEAN + f"0x01,41.5{tail}\n", "line 4") for tail in ("-", "%", " dB-", "?", "e")),
        (CLEAN + "0x01,-4 mW\n", "line 4"),
        (CLEAN + "0x01,-41514\n", "line 4.*no level"),
        (CLEAN + "0x011,-40\n", "line 4.*3 digits"),
        (CLEAN + "20000000,-40\n", "line 4.*state"),
        (CLEAN + "total,-40\n", "line 4.*not a pattern"),
        (CLEAN + "0x01,-40,5\n", "line 4.*decimal commas"),
        (CLEAN + '0x01,"-40,5"\n', "line 4.*ambiguous"),
        ("0x80,-41\n" + CLEAN, "no header"),
        ("pattern,power,level\n0x80,1,2\n", "--level-column"),
        ("pattern,power (mW)\n0x80,1\n", "Convert it to dB"),
        ("pattern,real\n0x80,1\n", "--imag-column"),
        ("pattern,power\n", "no rows"),
        ("", "no header"),
        (b"PK\x03\x04\0\0\x01" + bytes(range(256)), "not a text file"),
    ],
)
def test_a_bad_row_is_never_dropped(content, message):
    with pytest.raises(irshw.InputError, match=f"log.csv.*{message}"):
        read(content)


def test_limits():
    with pytest.raises(irshw.InputError, match="more than 1,000,000 rows"):
        read(CLEAN + "0x01,-4\n" * 1_100_000)
    with Path("log.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(irshw.InputError, match="larger than 256 MiB"):
        read_log(Path("log.csv"), LAYOUT)


def test_a_real_labs_log_fits():
    calibration = irshw.fit(lab_file("measured_log.csv"), "pluto")
    assert calibration.readings == 200
    assert len(calibration.model.steps) == 16
    assert calibration.quality.prediction_error_db <= 0.45
