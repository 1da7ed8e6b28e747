from pathlib import Path

import numpy as np
import pytest
from support import lab_file

import irshw
from irshw.arrays import even_states
from irshw.files.pattern_lists import read_patterns
from irshw.surface.geometry import Layout
from irshw.surface.patterns import parse_pattern, to_hex

LAYOUT = Layout(2, 4, even_states(2))
BOARD = Layout(16, 16, even_states(2))


def read(text):
    Path("list.txt").write_text(text, encoding="utf-8")
    return read_patterns(Path("list.txt"), LAYOUT).tolist()


def test_the_top_left_element_is_most_significant():
    assert np.flatnonzero(parse_pattern("0x8" + "0" * 63, BOARD)).tolist() == [0]
    assert parse_pattern("!0x" + "FF00" * 16, BOARD).reshape(16, 16)[:, :8].all()
    assert parse_pattern("0x1B", Layout(1, 3, even_states(4))).tolist() == [1, 2, 3]
    with pytest.raises(irshw.InputError, match="more elements"):
        parse_pattern("0x5B", Layout(1, 3, even_states(4)))


@pytest.mark.parametrize("count", [2, 3, 4, 8, 16])
@pytest.mark.parametrize("size", [1, 3, 13, 256])
def test_hex_round_trip(count, size):
    layout = Layout(1, size, even_states(count))
    states = np.random.default_rng(size).integers(count, size=size, dtype=np.uint8)
    assert parse_pattern(to_hex(states, layout), layout).tolist() == states.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0x80\n0x0F\n",
        "My patterns, second try\n\n# first\n!0x80  # corner\n#0X0F;\n",
        "Pattern\n0x80,\n0x0F,\n",
        "Patterns, by hand\n0x80\n0x0F\n",
        "80\n0f",
        "10000000\n0 0 0 0 1 1 1 1\n",
        "1,0,0,0\n0,0,0,0\n\n0,0,0,0\n1,1,1,1\n",
        "[1, 0, 0, 0, 0, 0, 0, 0]\n[0, 0, 0, 0, 1, 1, 1, 1]\n",
        "name;Pattern (hex)\ncorner;0x80\nlower;0x0F\n",
        "pattern,note\n0x80,\n0x0F,lower\n",
        '["0x80", "0x0F"]',
        '{"corner": "0x80", "lower": "0x0F"}',
        '{"version": 2, "PATTERNS": [{"ID": "1", "HEX": "0x80"}, {"id": 2, "hex": "0x0F"}]}',
        "[[1, 0, 0, 0, 0, 0, 0, 0], [[0, 0, 0, 0], [1, 1, 1, 1]]]",
    ],
)
def test_lists_as_labs_keep_them(text):
    assert read(text) == [[1, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0x80\noops\n0x0F\n", "line 2"),
        ("0x8G\n0x0F\n", "line 1"),
        ("1000000\n0x0F\n", "line 1"),
        ('[{"hex": "0x80"}, {"hex": null}]', r"\[1\].hex"),
        ('[{"hex": "0x80"}, {}]', r"\[1\]"),
        ('["0x80",\n', "line 2"),
        ("[" * 100_000, "JSON"),
        ("nothing here\n", "0 patterns"),
    ],
    ids=range(8),
)
def test_a_bad_entry_is_never_dropped(text, message):
    with pytest.raises(irshw.InputError, match=message):
        read(text)


def test_a_real_labs_codebook():
    path = lab_file("codebook.json")
    patterns = read_patterns(path, BOARD)
    assert len(patterns) == path.read_text().count('"HEX"')
    assert patterns[:4].sum(axis=1).tolist() == [0, 256, 1, 1]
