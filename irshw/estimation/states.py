"""A measured state table, in the form that is shown.

Readings fix a table only up to a shift and a complex scaling, since h0 and each h take those up.
"""

import numpy as np

from irshw.arrays import Complex

_DIFFERENT, _DIFFERENT_IF_COUPLED = 0.1, 0.5
"""Of the table's rms. Coupling alone bends the table that an element shows among the others."""


def furthest_pair(table: Complex) -> list[int]:
    distance = np.abs(table[:, None] - table).round(9)
    return list(divmod(int(distance.argmax()), len(table)))


def shown_table(measured: Complex, given: Complex) -> Complex:
    """The form that is nearest to the given table, if they agree.

    Otherwise the two states that lie furthest apart are put opposite each other, no state reflects
    more than the given ones do, and the strongest given state keeps its phase.
    """
    if (nearest := _nearest(measured, given))[1] < _DIFFERENT:
        return nearest[0]
    table = measured - measured[furthest_pair(measured)].mean()
    first = int(np.abs(given).round(9).argmax())
    turn = np.exp(-1j * np.angle(table[first]))
    return np.asarray(table * turn * given[first] / np.abs(table).max())


def disagreement(measured: Complex, given: Complex, *, is_coupled: bool) -> str:
    """A warning with the lines for the rig file, if the tables differ."""
    if _nearest(measured, given)[1] < (_DIFFERENT_IF_COUPLED if is_coupled else _DIFFERENT):
        return ""
    return (
        "The measured states are not those of the rig file. The pattern uses the measured ones. "
        "If the board's states are wired or numbered as they should be, put these lines into the "
        f"rig file:\n{table_lines(shown_table(measured, given))}"
    )


def table_lines(gamma: Complex) -> str:
    phases = ", ".join(f"{round(phase) % 360}" for phase in np.degrees(np.angle(gamma)))
    magnitudes = ", ".join(f"{size:.2f}" for size in np.abs(gamma))
    return f"[surface.states]\nphases = [{phases}]\nmagnitudes = [{magnitudes}]"


def _nearest(measured: Complex, given: Complex) -> tuple[Complex, float]:
    """That form of the measured table, and its distance over the given one's spread."""
    basis = np.vander(measured, 2)
    nearest = basis @ np.linalg.lstsq(basis, given)[0]
    return nearest, float(np.std(nearest - given) / np.std(given))
