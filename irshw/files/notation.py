"""From the ways in which labs write patterns, to states.

One pattern seldom shows how it is meant. A whole file does: whether states count from 1, whether
they are phases, and whether hex has lost its leading zeros. Whatever is inferred gets a note.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.arrays import Real, States
from irshw.errors import InputError
from irshw.files.cells import complex_number, listed
from irshw.surface.geometry import Layout
from irshw.surface.patterns import hex_length, parse_pattern

Entry = tuple[str, str]
"""A place in the file, such as "line 3", and the text of the pattern that stands there."""

_PHASE_TOLERANCE_DEG = 1.0
_TOO_MANY_FOR_CHANCE = 12
"""This many different patterns in hex would show a letter somewhere."""
_DECIMAL_COMMAS = re.compile(r"(?:\s*-?\d+,\d\d+(?:[eE][-+]\d+)?(?=\s|$)){3,}\s*")
_AROUND = str.maketrans("−–[]()'\"_°", "--" + " " * 8)


def tokens(text: str) -> list[str]:
    """The numbers in a pattern's text. A comma parts them unless it is a decimal mark."""
    text = text.translate(_AROUND).replace(";", " ")
    return text.replace(",", "." if _DECIMAL_COMMAS.fullmatch(text) else " ").split()


def decode(path: Path | str, entries: list[Entry], layout: Layout) -> tuple[States, list[str]]:
    """(M, N) states, and notes on how they were taken."""
    places: dict[str, str] = {}
    for place, text in entries:
        places.setdefault(text, place)
    numbers = {text: _numbers(text, layout.size) for text in places}
    spelt_out = {text: row for text, row in numbers.items() if row is not None}
    in_hex = [text for text in places if text not in spelt_out]
    if not spelt_out:
        _refuse_decimal_digits(path, in_hex, layout)
    padded, notes = _with_leading_zeros(in_hex, layout)
    states = {}
    for text in in_hex:
        try:
            states[text] = parse_pattern(padded.get(text, text), layout)
        except InputError as error:
            raise InputError(f"{_at(path, places[text])}{error.cause}", error.fix) from error
    if spelt_out:
        texts = list(spelt_out)
        rows, more = to_states(
            np.array(list(spelt_out.values())), layout, lambda row: _at(path, places[texts[row]])
        )
        states |= dict(zip(texts, rows, strict=True))
        notes += more
    return np.array([states[text] for _, text in entries]), notes


def to_states(
    numbers: NDArray[Any], layout: Layout, place: Callable[[int], str]
) -> tuple[States, list[str]]:
    """From (M, N) numbers, one for each element. `place` begins a message about a row."""
    used, count = np.unique(numbers), layout.states
    if np.iscomplexobj(used) and not used.imag.any():
        used, numbers = used.real, numbers.real
    if np.isin(used, range(count)).all():
        unsure = count > 2 and used[0] > 0 and numbers.size >= 16 * count
        note = "No pattern uses state 0. The states were still taken to count from 0."
        return numbers.astype(np.uint8), [note] * bool(unsure)
    if np.isin(used, range(1, count + 1)).all():
        note = f"The states in the file count from 1, so 1 to {count} became 0 to {count - 1}."
        return (numbers - 1).astype(np.uint8), [note]
    states = _by_phase(used, layout) if len(used) <= 2 * count + 1 else None
    if states is None:
        lacking = ~np.isin(numbers, range(count))
        row = int(lacking.any(axis=1).argmax())
        raise InputError(
            f"{place(row)}{numbers[row][lacking[row]][0]:g} is not a state of this surface, and "
            f"the patterns use {listed([f'{value:g}' for value in used[:7]])}",
            f"Write states as 0 to {count - 1}, as 1 to {count}, or as their phases in degrees.",
        )
    pairs = ", ".join(f"{value:g} is state {s}" for value, s in zip(used, states, strict=True))
    note = f"The file gives each element's reflection or phase, and was read so that {pairs}."
    return states[np.searchsorted(used, numbers)], [note]


def _at(path: Path | str, place: str) -> str:
    return f"{path}, {place}: " if place else ""


def _numbers(text: str, size: int) -> NDArray[Any] | None:
    """One number for each element, or None if the text is not that."""
    if re.match(r"\W*0[xX]", text):
        return None
    parts = tokens(text)
    digits = "".join(parts)
    if len(digits) == size and digits.isascii() and digits.isdigit():
        return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))
    if len(parts) != size:
        return None
    try:
        return np.array(parts, dtype=float)
    except ValueError:
        truth = {"true": "1", "false": "0"}
        values = np.array([complex_number(truth.get(part.lower(), part)) for part in parts])
        return None if np.isnan(values).any() else values


def _refuse_decimal_digits(path: Path | str, texts: list[str], layout: Layout) -> None:
    """Digits with no 0x before them and no letter among them are hardly ever hex."""
    parts = [tokens(text) for text in texts]
    bodies = ["".join(part) for part in parts]
    if not bodies or not all(body.isascii() and body.isdigit() for body in bodies):
        return
    length, digits = len(bodies[0]), "".join(bodies)
    is_spelt_out = len(parts[0]) == length > 1 or (
        length >= 8 and max(digits) <= "4" and 8 * digits.count("0") < 7 * len(digits)
    )
    if is_spelt_out and all(len(body) == length for body in bodies) and len(set(digits)) > 1:
        raise InputError(
            f"{path} looks like a list for {length} elements, and the surface has {layout.size}",
            "Check the rig. If these digits are hex after all, put 0x before each pattern.",
        )
    if len(texts) >= _TOO_MANY_FOR_CHANCE and max(map(len, bodies)) < 8 and max(digits) > "4":
        raise InputError(
            f"{path} gives numbers such as {listed(texts, 3)} in place of patterns",
            "If they are places in a list, give it to `fit` as --codebook FILE. If they are hex, "
            "put 0x before each.",
        )


def _with_leading_zeros(texts: list[str], layout: Layout) -> tuple[dict[str, str], list[str]]:
    """Python's hex() drops them. A file that has some has not dropped any: it is damaged."""
    matches = [re.fullmatch(r"(!?0[xX]|0b(?=[01]{3}))?([0-9a-fA-F]+)", text) for text in texts]
    found = {text: match for text, match in zip(texts, matches, strict=True) if match}
    in_binary = bool(found) and all(match[1] == "0b" for match in found.values())
    digits = {t: m[2] if in_binary or m[1] != "0b" else t for t, m in found.items()}
    full, prefix = (layout.size, "") if in_binary else (hex_length(layout), "0x")
    short = [text for text, body in digits.items() if len(body) < full]
    fits = max(map(len, digits.values()), default=0) == full
    kept_zeros = any(body[0] == "0" and len(body) > 1 for body in digits.values())
    one_style = len({bool(match[1]) for match in found.values()}) == 1
    if not (short and fits and one_style) or kept_zeros:
        return digits if in_binary else {}, []
    note = f"Leading zeros were put back on patterns such as {short[0][:20]}, which were too short."
    return {text: prefix + body.zfill(full) for text, body in digits.items()}, [note]


def _by_phase(used: NDArray[Any], layout: Layout) -> States | None:
    """The state that each value means, if they are reflections such as ±1, degrees or radians."""
    if not np.isfinite(used).all():
        return None
    if np.iscomplexobj(used) or np.isin(used, (-1, 1)).all():
        phases = np.angle(used, deg=True)
    else:
        in_radians = (used % 1).any() and np.abs(used).max() < 6.3
        phases = np.degrees(used) if in_radians else used.astype(float)
    table = np.angle(layout.gamma, deg=True)
    nominal = np.arange(layout.states) * 360 / layout.states
    is_nominal = _apart(phases, nominal).min(axis=1).max() <= _PHASE_TOLERANCE_DEG
    different = len(np.unique(np.round(phases, 1) % 360))
    # A board that is sold as 0° and 180° reflects at other phases, but its users write those.
    for known, tolerance in (
        (table, _PHASE_TOLERANCE_DEG),
        (table - table[0], 180 if is_nominal else _PHASE_TOLERANCE_DEG),
    ):
        apart = _apart(phases, known)
        states = apart.argmin(axis=1)
        if apart.min(axis=1).max() <= tolerance and len(set(states)) == different:
            return np.asarray(states, dtype=np.uint8)
    return None


def _apart(first: Real, second: Real) -> Real:
    return np.asarray(np.abs((first[:, None] - second + 180) % 360 - 180))
