"""Workbooks and arrays: read rightly, within the limits, and with nothing in them run."""

import io
import pickle
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from support import lab_file

import irshw
from irshw.arrays import even_states, to_db
from irshw.files.logs.options import LogOptions
from irshw.files.logs.reader import read_log
from irshw.files.pattern_lists import read_codebook
from irshw.surface.geometry import Layout

LAYOUT = Layout(2, 4, even_states(2))
HEX = ["0xE9", "0x9D", "0xC1"]
STATES = np.unpackbits(np.array([[0xE9], [0x9D], [0xC1]], np.uint8), axis=1)
LEVELS = np.array([-27.5, -32.25, -28.0])


def save_version_73(path, arrays):
    """As MATLAB does: HDF5 behind a header, axes reversed, text in UTF-16, cells as references."""

    def store(group, name, array):
        if array.dtype == object:
            pool = group.file.require_group("#refs#")
            cells = [store(pool, f"{name}{i}", np.array(c)).ref for i, c in enumerate(array)]
            return group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype)
        is_text = array.dtype.kind == "U"
        if is_text:
            array = np.array([list(map(ord, row)) for row in np.atleast_1d(array)], np.uint16)
        elif array.dtype.kind == "c":
            array = array.view([("real", float), ("imag", float)])
        node = group.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            store(file, name, np.asarray(array))
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "log.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "log.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "struct.mat": lambda path, arrays: savemat(path, {"results": arrays}),
    "v73.mat": save_version_73,
}


def saved(name, **arrays):
    SAVERS[name](name, arrays)
    return Path(name)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("log.xlsx")
    return Path("log.xlsx")


def assert_is_the_log(path, **options):
    log = read_log(path, LAYOUT, LogOptions(**options))
    assert log.patterns.tolist() == STATES.tolist()
    assert to_db(log.values) == pytest.approx(LEVELS)
    return log


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "patterns",
    [
        STATES,
        STATES.T + 1.0,
        STATES.reshape(3, 2, 4),
        np.moveaxis(STATES.reshape(3, 2, 4), 0, 2),
        np.array(HEX),
    ],
    ids=["rows", "columns", "grids", "pages", "hex"],
)
def test_arrays_whichever_way_round(name, patterns):
    path = saved(name, cfg=patterns, power_dbm=LEVELS, gain_setting=np.array([20.0]))
    assert assert_is_the_log(path).unit == "dBm"
    assert read_codebook(path, LAYOUT).states.tolist() == STATES.tolist()


@pytest.mark.parametrize("name", ["log.mat", "v73.mat"])
def test_cell_arrays_and_complex_readings(name):
    cells = np.empty(3, dtype=object)
    cells[:] = list(STATES.reshape(3, 2, 4))
    for patterns in (cells, np.array(HEX, dtype=object)):
        log = read_log(saved(name, configs=patterns, s21=LEVELS * 1j), LAYOUT)
        assert (log.patterns.tolist(), log.values) == (STATES.tolist(), pytest.approx(LEVELS * 1j))


def test_one_matrix_and_an_array_of_records():
    np.save("matrix.npy", np.column_stack([STATES, LEVELS]))
    assert_is_the_log(Path("matrix.npy"))
    np.save("records.npy", np.rec.fromarrays([HEX, LEVELS], names="pattern,power"))
    assert_is_the_log(Path("records.npy"))
    savemat("v4.mat", {"patterns": STATES, "level": LEVELS}, format="4")
    assert_is_the_log(Path("v4.mat"))


def test_a_matrix_of_readings_has_a_channel_for_each_frequency():
    band = LEVELS[:, None] - [0, 1]
    path = saved("log.mat", patterns=STATES, level=band.T, freq_ghz=[5.4, 5.6])
    log = read_log(path, LAYOUT, frequencies=(5.4e9, 5.6e9))
    assert to_db(log.values) == pytest.approx(band)
    with pytest.raises(irshw.InputError, match="lists their frequencies"):
        read_log(saved("log.npz", patterns=STATES, level=band), LAYOUT)


def test_a_transposed_grid_is_refused():
    with pytest.raises(irshw.InputError, match=r"configs \(3×4×2\).*Transpose"):
        read_codebook(saved("log.mat", configs=STATES.reshape(3, 4, 2)), LAYOUT)


def test_a_real_labs_matlab_file():
    path = lab_file("openris_confs_tx120.mat")
    found = read_codebook(path, Layout(16, 32, even_states(2)))
    assert found.states.shape == (6, 512)
    assert "5 of 11 patterns (2, 4, 6, 8, 10)" in found.notes[0]
    with pytest.raises(irshw.InputError, match="11×16×32"):
        read_codebook(path, Layout(16, 16, even_states(2)))


def test_sheets():
    rows = [["Day 2"], [], ["pattern", "power (dBm)"], *zip(HEX, LEVELS, strict=True)]
    path = workbook(about=[["Readings of day 2"]], day2=rows, day3=[["0xFF", -3]])
    assert "not 'about', 'day3'. --sheet" in assert_is_the_log(path).notes[0]
    assert len(read_log(path, LAYOUT, LogOptions(sheet="day3")).values) == 1
    assert read_codebook(workbook(a=STATES.tolist()), LAYOUT).states.tolist() == STATES.tolist()


def test_digits_that_excel_has_rounded_are_refused():
    path = workbook(a=[["pattern", "power"], [1110100110011100, -3]])
    with pytest.raises(irshw.InputError, match="line 2"):
        read_log(path, Layout(4, 4, even_states(2)))


def test_a_formula_is_not_evaluated():
    with pytest.raises(irshw.InputError, match=r"line 3.*--skip-failed"):
        read_log(workbook(a=[["pattern", "dB"], ["0x80", -3], ["0x0F", "=-1-1"]]), LAYOUT)


class Trap:
    def __reduce__(self):
        return Path("ran").touch, ()


def test_a_pickle_is_never_loaded():
    traps = np.array([Trap()], dtype=object)
    np.save("a.npy", traps)
    np.savez("a.npz", patterns=traps)
    Path("a.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(irshw.InputError, match="could run code"):
            read_codebook(Path(name), LAYOUT)
    assert not Path("ran").exists()


def test_no_other_file_is_followed():
    Path("other.bin").write_bytes(STATES.tobytes())
    with h5py.File("stored.h5", "w") as file:
        file.create_dataset("patterns", (3, 8), "u1", external=[("other.bin", 0, 24)])
    with pytest.raises(irshw.InputError, match="needs another file"):
        read_codebook(Path("stored.h5"), LAYOUT)
    with h5py.File("linked.h5", "w") as file:
        file["patterns"] = h5py.ExternalLink(saved("v73.mat", patterns=STATES).name, "patterns")
    with pytest.raises(irshw.InputError, match="no array"):
        read_codebook(Path("linked.h5"), LAYOUT)


@pytest.mark.parametrize("name", [*SAVERS, "log.xlsx"])
def test_the_size_limit_holds_once_unpacked(name, monkeypatch):
    monkeypatch.setattr("irshw.files.array_files.MAX_FILE_BYTES", 2**16)
    if name == "log.xlsx":  # a few cells far to the right, which unpack to long rows
        path = workbook(a=[{16_000: 1}] * 3)
    else:
        path = saved(name, patterns=np.zeros((2000, 8)))
    with pytest.raises(irshw.InputError, match="once unpacked"):
        read_codebook(path, LAYOUT)


def test_a_size_that_is_only_claimed_is_not_allocated():
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**10, 8)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("patterns", (10**10, 8), "f8", chunks=True)
    savemat("a.mat", {"cells": np.array([[1, 2, "a"]], dtype=object)})
    claim = Path("a.mat").read_bytes().replace(struct.pack("2i", 1, 3), struct.pack("2i", 1, 10**9))
    Path("a.mat").write_bytes(claim)
    for name in ("a.npy", "a.h5", "a.mat"):
        with pytest.raises(irshw.InputError, match="once unpacked"):
            read_codebook(Path(name), LAYOUT)


def archive(name):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as file:
        file.writestr(name, "0x80,-3")
    return data.getvalue()


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "an old Excel"),
        (archive("content.xml"), "an OpenDocument file"),
        (archive("log.csv"), "a ZIP archive"),
        (archive("log.csv")[:40], "a damaged or unusual archive"),
        (archive("xl/workbook.xml"), "a damaged or unusual archive"),
        (b"\x1f\x8b\x08\0", "a gzip archive"),
        (b"%PDF-1.7\n", "a PDF"),
        (b"TDSm\x0e\0\0\0", "a LabVIEW"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_binary_file_is_named_for_what_it_is(data, kind):
    Path("log.csv").write_bytes(data)
    with pytest.raises(irshw.InputError, match=f"log.csv is {kind}"):
        read_log(Path("log.csv"), LAYOUT)
