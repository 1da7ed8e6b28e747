"""A report as one self-contained page: the verdict first, then tables, figures and details."""

import base64
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from irshw.errors import InputError, suggest
from irshw.files.writing import replacing
from irshw.report import markup
from irshw.report.style import GREY, literal, png

FORMATS = ("png", "svg", "pdf")

_PAGE_STYLE = """body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }"""


@dataclass(frozen=True)
class Exhibit:
    name: str
    figure: Figure
    caption: str

    def at(self, place: int, where: str) -> "Exhibit":
        """As one of several like it. The first keeps the plain name."""
        self.figure.suptitle(literal(where), size="medium", color=GREY, x=0.01, ha="left")
        return replace(self, name=f"{self.name}_{place}" if place else self.name)


@dataclass
class Findings:
    """What a page says of one kind of run."""

    headline: str
    warnings: list[str] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)
    """HTML."""
    exhibits: list[Exhibit] = field(default_factory=list)
    simulated: bool = False


class Report:
    """Made by `build_report`. A notebook shows it as it is."""

    def __init__(
        self,
        headline: str,
        *,
        source: str,
        simulated: bool,
        warnings: Sequence[str],
        summary: str,
        exhibits: Sequence[Exhibit],
        details: str = "",
    ) -> None:
        """`summary` and `details` are HTML, and stand before and after the figures."""
        self.headline = headline
        self.simulated = simulated
        self.warnings = tuple(warnings)
        self.figures: dict[str, Figure] = {exhibit.name: exhibit.figure for exhibit in exhibits}
        self._source, self._summary, self._details = source, summary, details
        self._exhibits = exhibits
        for figure in self.figures.values() if simulated else ():  # it travels without its page
            figure.text(0.003, 0.003, "SIMULATED", size=7, color=GREY, va="bottom")

    def save(self, path: str | os.PathLike[str], figures: str | None = None) -> list[Path]:
        """Write the page, and beside it each figure as "png", "svg" or "pdf" if that is given."""
        written, extension = [Path(path)], figure_format(figures)
        with replacing(written[0]) as draft:
            draft.write_text(self._page(), encoding="utf-8")
        for name, figure in self.figures.items() if extension else ():
            written.append(written[0].with_name(f"{written[0].stem}-{name}.{extension}"))
            # Publishers refuse Matplotlib's default fonts, which are of Type 3.
            with replacing(written[-1]) as draft, rc_context({"pdf.fonttype": 42}):
                figure.savefig(draft, dpi=300)
        return written

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline}>"

    def _repr_html_(self) -> str:
        images = "".join(map(_embedded, self._exhibits))
        return markup.styled(
            markup.source_line(self._source, self.simulated),
            f"<h1>{escape(self.headline)}</h1>",
            markup.paragraphs(self.warnings, "warning"),
            self._summary,
            f'{markup.heading("Figures")}<div class="figures">{images}</div>' if images else "",
            self._details,
        )

    def _page(self) -> str:
        return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="irshw">
<title>{escape(self._source)}: irshw report</title>
<style>{_PAGE_STYLE}</style>
{self._repr_html_()}
</html>
"""


def figure_format(name: str | None) -> str | None:
    if name and name.lower() not in FORMATS:
        raise InputError(f"figures cannot be saved as {name!r}", suggest(name, FORMATS))
    return name and name.lower()


def _embedded(exhibit: Exhibit) -> str:
    image = base64.b64encode(png(exhibit.figure, dpi=150)).decode()
    width = "wide" if exhibit.figure.get_figwidth() > 6 else "half"
    return (
        f'<figure class="{width}"><img alt="{exhibit.name}" src="data:image/png;base64,{image}">'
        f"<figcaption>{markup.prose(exhibit.caption)}</figcaption></figure>"
    )
