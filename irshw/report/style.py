"""What all figures share. None goes through pyplot, so none needs a screen or changes its state."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#777777"
_DASHES = ("-", "--", "-.", ":")

HALF = (4.6, 3.6)
WIDE = (9.6, 3.6)


class ShownFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=110)


def new_figure(width: float, height: float) -> Figure:
    return ShownFigure(figsize=(width, height), layout="constrained")


def png(figure: Figure, dpi: int) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi)
    return image.getvalue()


def line_style(index: int) -> dict[str, Any]:
    """Curves differ in dashes as well as colour, for print in black and white."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def literal(text: str) -> str:
    """Text from a user or a device, which must be neither typeset as a formula nor left out."""
    shown = "".join(filter(str.isprintable, text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a legend skips a leading underscore


def legend_below(axes: Axes, columns: int) -> None:
    """Outside the axes, where it hides no curve."""
    handles, labels = axes.get_legend_handles_labels()
    axes.figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )
