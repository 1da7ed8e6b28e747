from pathlib import Path

import numpy as np
import pytest
from support import lab_file

import irshw
from irshw.arrays import even_states
from irshw.files.pattern_lists import one_pattern, read_codebook
from irshw.surface.codebook import Label
from irshw.surface.geometry import Layout
from irshw.surface.patterns import parse_pattern, to_hex

LAYOUT = Layout(2, 4, even_states(2))
BOARD = Layout(16, 16, even_states(2))


BOTH = [[1, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1]]


def codebook(text, layout=LAYOUT):
    Path("list.txt").write_text(text, encoding="utf-8")
    return read_codebook(Path("list.txt"), layout)


def read(text):
    return codebook(text).states.tolist()


def lines(rows, separator=" ", form="{}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in np.array(rows).tolist())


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
        "0x8 0\n0x0_F",
        "0b10000000\n0b00001111",
        "Patterns, by hand\n" + lines(BOTH, ","),
        lines(BOTH, form="{:.18e}"),
        "% saved\n" + lines(BOTH, "", "{:16.7e}"),
        lines(BOTH, "\t", "{:.3f}").replace(".", ","),
        lines(np.reshape(BOTH, (4, 4)), form="{:.1f}"),
        lines([range(8), *BOTH], ","),
        lines(np.array(BOTH, dtype=bool), ","),
        ",0,1,2,3,4,5,6,7\n0,1,0,0,0,0,0,0,0\n1,0,0,0,0,1,1,1,1\n",
        "e8,e7,e6,e5,e4,e3,e2,e1\n" + lines(np.fliplr(BOTH), ","),
        str(np.array(BOTH)),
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
    assert read(text) == BOTH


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
        ("left 1 0 0 0 0 0 0\nright 0 0 0 0 1 1 1 1\n", "line 1"),
        ("0x0F\n0x8\n", "line 2.*1 digits"),
        ("0x1\n0x8\n", "line 1.*1 digits"),
        ("0x80 0x0F\n", "line 1"),
        ("#N/A,0,0,0,0,0,0,0\n0,0,0,0,1,1,1,1\n", "line 1"),
        (lines([[0, 1, 2, 0, 0, 0, 0, 0]]), "line 1: 2 is not a state"),
        (lines(np.array(BOTH) * 0.5), "0.5 is not a state"),
        (lines(np.array(BOTH) * 90), "90 is not a state"),
        (lines(np.reshape(BOTH, (2, 4, 2))[0]), "list for 2 elements"),
        (lines([[n] for n in range(10, 40)]), "numbers such as 10"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_entry_is_never_dropped(text, message):
    with pytest.raises(irshw.InputError, match=message):
        read(text)


def test_a_real_labs_codebook():
    path = lab_file("codebook.json")
    found = read_codebook(path, BOARD)
    patterns = found.states
    assert (found.labels[0].name, found.numbers[0]) == ("All elements turn off", "1")
    assert len(patterns) == path.read_text().count('"HEX"')
    assert patterns[:4].sum(axis=1).tolist() == [0, 256, 1, 1]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (lines(np.add(BOTH, 1), ""), "count from 1"),
        (lines(np.add(BOTH, 1), form="{:.7e}"), "count from 1"),
        (lines(1 - 2 * np.array(BOTH), ","), "-1 is state 1, 1 is state 0"),
        (lines(180 * np.array(BOTH), ";", "{}°"), "0 is state 0, 180 is state 1"),
        (lines(np.pi * np.array(BOTH), form="{:.4f}"), "3.1416 is state 1"),
        (lines(np.transpose(BOTH), ","), "Each column"),
        (lines(np.reshape(BOTH, (16, 1))), "Every 8 lines"),
        ("0x80\n0xf\n", "Leading zeros"),
        ("0b10000000\n0b1111\n", "Leading zeros"),
    ],
)
def test_what_is_inferred_is_said(text, note):
    found = codebook(text)
    assert found.states.tolist() == BOTH
    assert note in " ".join(found.notes)


def test_bare_hex_that_begins_with_a_letter_is_no_title():
    assert len(read("F0\nAB\n0F\n")) == 3


@pytest.mark.parametrize(
    ("table", "phases", "states"),
    [
        ([0, 90, 180, 270], [0, -90, 180, 90], [0, 3, 2, 1]),
        ([180, 0], [0, 180, 180, 180], [1, 0, 0, 0]),
        ([35, -170], [0, 180, 180, 180], [0, 1, 1, 1]),
        ([35, -170], [35, 190, 35, 35], [0, 1, 0, 0]),
    ],
)
def test_phases_follow_the_state_table(table, phases, states):
    layout = Layout(1, 4, np.exp(1j * np.radians(table)))
    assert one_pattern(str(phases), layout).states.tolist() == [states]


@pytest.mark.parametrize(
    "text",
    [
        "!0x80 [left one]\n!0x0F [-30]\n",
        "left one: 0x80\n-30\t0x0F\n",
        "left one,10000000\n-30,00001111\n",
        "label,pattern\nleft one,0x80\n-30,0x0F\n",
        '{"left one": "0x80", "-30": "0x0F"}',
        '[{"DESC": "left one", "hex": "0x80"}, {"DESC": -30, "hex": "0x0F"}]',
    ],
)
def test_labels_beside_patterns(text):
    found = codebook(text)
    assert found.states.tolist() == BOTH
    assert [label.name for label in found.labels] == ["left one", "-30"]


def test_directions_reach_the_labels():
    found = codebook("azimuth (deg),elevation (deg),pattern\n-30,5,0x80\n0,5,0x0F\n")
    assert found.labels == (Label(None, -30, 5), Label(None, 0, 5))
    found = codebook("left 1 0 0 0 0 0 0 0\nright 0 0 0 0 1 1 1 1\n")
    assert (found.states.tolist(), found.labels) == (BOTH, (Label("left"), Label("right")))
    assert "'30-'" in codebook("azimuth,pattern\n30-,0x80\n").notes[0]
    assert codebook("angle,pattern,level\n-30,0x80,-4\n").labels == ()


@pytest.mark.parametrize("separator", ["", ","])
def test_digits_for_a_smaller_surface_are_not_played_as_hex(separator):
    bits = np.random.default_rng(0).integers(2, size=(3, 64))
    with pytest.raises(irshw.InputError, match="looks like a list for 64 elements"):
        codebook(lines(bits, separator), BOARD)
    assert codebook("0" * 63 + "1\n" + "5" * 64, BOARD).states.sum(axis=1).tolist() == [1, 128]


def test_names_in_a_code_page_are_said_to_be_a_guess():
    text = 'name,pattern\n"Tür\noffen",0x80\nFenster,0x0F\n'
    assert not codebook(text).notes
    Path("list.csv").write_bytes(text.encode("cp1252"))
    book = read_codebook(Path("list.csv"), LAYOUT)
    assert book.labels == (Label("Tür offen"), Label("Fenster"))
    assert "UTF-8" in book.notes[0]


def test_one_short_row_is_a_bad_row_and_not_a_list_for_another_surface():
    with pytest.raises(irshw.InputError, match="line 1"):
        read(",0,0,1,0,1,1,0\n" + lines(BOTH, ","))
