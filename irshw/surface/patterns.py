"""Patterns as text and as arrays. States run row by row from the top left, seen from the front."""

import re

import numpy as np
from numpy.typing import ArrayLike

from irshw.arrays import States
from irshw.errors import InputError
from irshw.surface.geometry import Layout, require_surface

NAMES = ("all-zero", "all-one", "stripes", "checker")

_PREFIX = re.compile(r"!?0x", re.IGNORECASE)
_SEPARATORS = re.compile(r"""[\s,;_'"\[\]()]""")


def named_pattern(name: str, layout: Layout) -> States:
    """One of `NAMES`. Stripes and checker alternate state 0 with the state least like it."""
    row, column = np.divmod(np.arange(layout.size), layout.columns)
    contrast = contrasting_state(layout)
    patterns = {
        "all-zero": 0 * row,
        "all-one": 0 * row + 1,
        "stripes": column % 2 * contrast,
        "checker": (row + column) % 2 * contrast,
    }
    return np.asarray(patterns[name], dtype=np.uint8)


def contrasting_state(layout: Layout) -> int:
    return int(np.argmax(np.abs(layout.gamma - layout.gamma[0])))


def to_hex(states: States, layout: Layout) -> str:
    """The pattern as one number, with the top left element in its most significant bits."""
    width = _bits(layout)
    bits = states if width == 1 else np.unpackbits(states[:, None], axis=1)[:, -width:].ravel()
    padded = np.concatenate([np.zeros(-len(bits) % 8, dtype=np.uint8), bits])
    return "0x" + np.packbits(padded).tobytes().hex().upper()[-hex_length(layout) :]


def parse_pattern(text: str, layout: Layout) -> States:
    """From hex (`0x…`, `!0x…`, or bare), or from one digit per element."""
    body = _SEPARATORS.sub("", text)
    prefix = _PREFIX.match(body)
    digits = body[prefix.end() :] if prefix else body
    length = hex_length(layout)
    fix = f"A pattern for {layout} is 0x and {length} hex digits, or {layout.size} digits."
    if not re.fullmatch("[0-9a-fA-F]+", digits):
        raise InputError(f"{text[:40]!r} is not a pattern", fix)
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(digits.zfill(-(-len(digits) // 2) * 2)), "u1"))
    if not prefix and len(digits) == layout.size:
        width = 4
    elif len(digits) == length:
        width = _bits(layout)
    else:
        raise InputError(f"the pattern has {len(digits)} digits", fix)
    start = len(bits) - width * layout.size
    if start and bits[:start].any():
        raise InputError("the pattern sets more elements than the surface has", fix)
    if width == 1:  # most long logs are of this kind, and every bit is a state
        return bits[start:]
    states = bits[start:].reshape(layout.size, width) @ (1 << np.arange(width))[::-1]
    return as_patterns(states, layout).ravel()


def as_patterns(patterns: ArrayLike, layout: Layout) -> States:
    """A checked (M, N) array from one pattern, flat or as a grid, or from a stack of them."""
    try:
        array = np.asarray(patterns)
    except ValueError as error:
        raise InputError("the patterns differ in length", "Give one state per element.") from error
    if array.shape[-2:] == (layout.rows, layout.columns):
        array = array.reshape(-1, layout.size)
    if array.ndim not in (1, 2) or array.shape[-1] != layout.size:
        require_surface(layout)
        raise InputError(
            f"patterns of shape {array.shape} do not fit {layout}",
            f"Give shape ({layout.size},) or (M, {layout.size}).",
        )
    if array.dtype.kind not in "biuf" or not _are_states(array, layout.states):
        raise InputError(
            "a pattern holds a state that the surface lacks",
            f"States are whole numbers from 0 to {layout.states - 1}.",
        )
    return array.reshape(-1, layout.size).astype(np.uint8, copy=False)


def _are_states(array: np.ndarray, count: int) -> bool:
    if array.dtype.kind == "f" and not np.array_equal(array, np.rint(array)):
        return False
    return array.size == 0 or bool(array.min() >= 0 and array.max() < count)


def _bits(layout: Layout) -> int:
    return (layout.states - 1).bit_length()


def hex_length(layout: Layout) -> int:
    return -(-layout.size * _bits(layout) // 4)
