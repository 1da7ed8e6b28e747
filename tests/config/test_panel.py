import numpy as np
import pytest
from support import BOARD, VNA, write_rig

from irshw.config.rigfile import load_rig


def arrange(**surface):
    return load_rig(write_rig("rig.toml", surface={"rows": 2, "columns": 3} | surface)).arrange()


# The board, from the front:  0 1 2
#                             3 4 5
@pytest.mark.parametrize(
    ("wiring", "order"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"origin": "top-right"}, [2, 1, 0, 5, 4, 3]),
        ({"origin": "bottom-left", "serpentine": True}, [3, 4, 5, 2, 1, 0]),
        ({"order": "columns"}, [0, 3, 1, 4, 2, 5]),
        ({"origin": "bottom-right", "order": "columns", "serpentine": True}, [5, 2, 1, 4, 3, 0]),
        ({"permutation": [4, 0, 5, 1, 3, 2]}, [4, 0, 5, 1, 3, 2]),
    ],
)
def test_chain_order(wiring, order):
    _, (chain,) = arrange(wiring=wiring, bits=3)
    assert chain.encode(np.arange(6, dtype=np.uint8)).tolist() == order


def test_pin_codes_and_inversion():
    layout, (chain,) = arrange(bits=4, wiring={"codes": [9, 5, 6, 10], "invert": True})
    states = np.array([0, 1, 2, 3, 0, 1], dtype=np.uint8)
    assert layout.states == 4
    assert chain.encode(states).tolist() == [6, 10, 9, 5, 6, 10]
    assert chain.decode(chain.encode(states)).tolist() == states.tolist()


def test_inversion_swaps_a_boards_own_table():
    plain, inverted = (
        load_rig(write_rig("rig.toml", surface=BOARD | keys, receiver=VNA)).arrange()[0].gamma
        for keys in ({}, {"wiring": {"invert": True}})
    )
    assert inverted.tolist() == plain[::-1].tolist()


def test_tiles_side_by_side_and_upside_down():
    layout, (left, right) = arrange(tiles=[{}, {"rotation": 180}])
    assert (layout.rows, layout.columns) == (2, 6)
    assert left.elements.tolist() == [0, 1, 2, 6, 7, 8]
    assert right.elements.tolist() == [11, 10, 9, 5, 4, 3]


def test_a_board_turned_clockwise_has_its_first_element_top_right():
    layout, (lower, upper) = arrange(rotation=90, tiles=[{"at": [1, 0]}, {"at": [0, 0]}])
    assert (layout.rows, layout.columns) == (6, 2)
    assert upper.elements.tolist() == [1, 3, 5, 0, 2, 4]
    assert lower.elements.tolist() == [7, 9, 11, 6, 8, 10]
