import tempfile
from contextlib import ExitStack

import pytest
from drivers.visa.bench import Bench


@pytest.fixture(autouse=True)
def _own_notes(tmp_path, monkeypatch):
    """The note of a set-up that one test leaves unrestored must not reach another."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield Bench(stack)
