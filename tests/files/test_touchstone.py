import pickle
from pathlib import Path

import numpy as np
import pytest
from support import lab_file

import irshw
from irshw.config.state_table import StateTable
from irshw.files.touchstone import read_network, touchstone_text

CLEAN = "! cell\n# GHz S RI R 50\n5.0 0.0 -0.5\n6.0 0.0 -0.7\n"


def read(content, frequency=5.5e9):
    Path("CELL.S1P").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(Path("CELL.S1P")).at(frequency)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN + "4.0 1 1\n6.0 0.0 -0.7\n",
        CLEAN.replace("cell", "Zelle 25 °C").encode("cp1252"),
        CLEAN.replace("\n", "\r").replace("-", "−"),
        CLEAN.replace(".", ",").replace(" ", "\t"),
        CLEAN.replace(" 0.0 ", ",0.0,").lower(),
    ],
)
def test_files_as_people_save_them(content):
    assert read(content) == pytest.approx(-0.6j)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "7.0 x 1\n", "line 5"),
        (CLEAN + "7.0 1\n", "Touchstone"),
        (CLEAN + "7.0 nan 1\n", "finite"),
        (CLEAN + "5.0 0.5 0\n", "5 GHz twice"),
        (CLEAN.replace("6.0", "5.2"), "covers 5 to 5.2 GHz"),
        ("", "CELL"),
        (pickle.dumps(print), "CELL"),
    ],
)
def test_bad_files(content, message):
    with pytest.raises(irshw.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("name", "frequency", "expected"),
    [
        ("cell_5V.s1p", 7e9, 0.677068633 + 0.706360301j),
        ("znb20_two_port.s2p", 1e5, 0.9962566897841795 + 3.667767016203938e-3j),
    ],
)
def test_real_files(name, frequency, expected):
    assert read_network(lab_file(f"touchstone/{name}")).at(frequency) == pytest.approx(expected)


def test_a_real_version_2_file():
    path = lab_file("touchstone/znl20_version2.s1p")
    rows = (line.split() for line in path.read_text().splitlines())
    frequency, db, degrees = map(float, next(r for r in rows if r and r[0][0].isdigit()))
    expected = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
    assert read_network(path).at(frequency) == pytest.approx(expected)


@pytest.mark.parametrize("noise", ["", "5 1.2 0.3 40 0.2\n6 1.3 0.3 50 0.2\n"])
def test_no_row_of_a_two_port_is_lost_when_frequencies_fall(noise):
    rows = "".join(f"{f} 0 0 {s21} 0 0.9 0 0 0\n" for f, s21 in ((5, 0.1), (6, 0.2), (5.5, 0.7)))
    Path("cell.s2p").write_text(f"# GHz S RI R 50\n{rows}{noise}")
    network = read_network(Path("cell.s2p"))
    assert [network.at(5.5e9, name) for name in ("S21", "S12")] == pytest.approx([0.7, 0.9])
    with pytest.raises(irshw.InputError, match="no S31"):
        network.at(5.5e9, "S31")


@pytest.mark.parametrize("ports", [2, 3, 5])
def test_what_we_write_is_read_by_scikit_rf(ports):
    from skrf import Network

    given = {"S21": np.array([1j, 2]), f"S1{ports}": np.array([3, -4j])}
    Path(name := f"band.s{ports}p").write_text(touchstone_text([5e9, 6e9], ports, given, ["a\nb"]))
    expected = np.zeros((2, ports, ports), dtype=complex)
    expected[:, 1, 0], expected[:, 0, -1] = given.values()
    assert Network(name).f.tolist() == [5e9, 6e9]
    assert Network(name).s == pytest.approx(expected)


def test_a_band_reads_each_file_once(monkeypatch):
    opened = []
    monkeypatch.setattr(
        "irshw.config.state_table.read_network", lambda p: opened.append(p) or read_network(p)
    )
    Path("0.s1p").write_text(CLEAN)
    Path("1.s1p").write_text(CLEAN.replace("-", ""))
    table = StateTable(touchstone=("0.s1p", "1.s1p"))
    tables = [table.gamma(frequency) for frequency in (5e9, 5.5e9, 6e9)]
    assert np.array(tables) == pytest.approx(np.outer([0.5, 0.6, 0.7], [-1j, 1j]))
    assert len(opened) == 2


def test_phases_in_radians_make_states_that_are_nearly_alike():
    with pytest.warns(UserWarning, match="nearly alike.*degrees"):
        StateTable(phases=(0, 3.14)).gamma(5e9)
