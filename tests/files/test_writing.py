import os
import warnings
from pathlib import Path

import pytest

import irshw
from irshw.files.writing import replacing

LOG = Path("log.csv")


def write(text, path=LOG):
    with replacing(path) as draft:
        draft.write_text(text)


def folder():
    return {path.name: path.read_text() for path in Path().iterdir()}


def test_our_own_output_is_replaced_without_a_word():
    LOG.touch()
    with warnings.catch_warnings(action="error"):
        write("first")
        write("second")
    assert folder() == {"log.csv": "second"}


def test_other_files_are_kept_even_if_they_began_as_ours():
    LOG.write_text("raw")
    with pytest.warns(UserWarning, match=r"kept as log\.backup\.csv"):
        write("first")
    LOG.write_text("first, and a day's readings")
    with pytest.warns(UserWarning, match=r"kept as log\.backup2\.csv"):
        write("second")
    assert folder() == {
        "log.csv": "second",
        "log.backup.csv": "raw",
        "log.backup2.csv": "first, and a day's readings",
    }


def test_a_failure_leaves_everything_as_it_was():
    LOG.write_text("raw")
    with pytest.raises(KeyboardInterrupt), replacing(LOG) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert folder() == {"log.csv": "raw"}


def test_a_link_stays_a_link():
    Path("raw.csv").write_text("raw")
    LOG.symlink_to("raw.csv")
    with pytest.warns(UserWarning, match=r"raw\.backup\.csv"):
        write("first")
    assert LOG.is_symlink()
    assert folder() == {"log.csv": "first", "raw.csv": "first", "raw.backup.csv": "raw"}


def test_a_pipe_is_written_to():
    os.mkfifo(LOG)
    reader = os.open(LOG, os.O_RDONLY | os.O_NONBLOCK)
    write("first")
    assert os.read(reader, 100) == b"first"
    os.close(reader)


def test_places_that_cannot_be_written():
    with pytest.raises(irshw.InputError, match="is a folder"):
        write("first", Path())
    with pytest.raises(irshw.IrshwError, match=r"cannot write missing.log\.csv"):
        write("first", Path("missing/log.csv"))
