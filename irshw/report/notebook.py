"""How results show themselves in a notebook. It needs no Matplotlib, and so is quick."""

from irshw.arrays import States
from irshw.beamforming import Beam
from irshw.calibration import Calibration
from irshw.report import markup
from irshw.report.beam_summary import band_table, beam_rows, receiver_table
from irshw.report.summary import calibration_notes, calibration_rows, why_no_pattern

_PICTURE_PIXELS = 192


def calibration_html(calibration: Calibration) -> str:
    warnings = list(calibration.warnings)
    if not (calibration.quality.effect or calibration.quality.flaws):
        warnings.insert(0, f"{why_no_pattern(calibration)}.")
    return markup.styled(
        markup.source_line(f"Calibration in {calibration.run}", calibration.metadata.simulated),
        markup.paragraphs(warnings, "warning"),
        markup.facts(calibration_rows(calibration)),
        markup.paragraphs(calibration_notes(calibration)),
    )


def beam_html(beam: Beam) -> str:
    return markup.styled(
        markup.source_line("Null" if beam.minimize else "Beam", beam.simulated),
        markup.paragraphs(beam.warnings, "warning"),
        markup.facts(beam_rows(beam, beam.unit, beam.unit)),
        _picture(beam.states, *beam.shape) if beam.shape else "",
        *map(markup.table, filter(None, (receiver_table(beam), band_table(beam)))),
        markup.paragraphs(beam.notes),
    )


def _picture(states: States, rows: int, columns: int) -> str:
    """The pattern from the front, with state 0 lightest."""
    highest, cell = max(int(states.max()), 1), _PICTURE_PIXELS / max(rows, columns)
    shapes = [f'<rect width="{columns}" height="{rows}" fill="#e4eef5"/>']
    for state in range(1, highest + 1):
        places = (divmod(int(index), columns) for index in (states == state).nonzero()[0])
        squares = "".join(f"M{column} {row}h1v1h-1z" for row, column in places)
        shapes.append(f'<path d="{squares}" fill="#00456b" opacity="{state / highest:.2f}"/>')
    size = f'width="{cell * columns:.0f}" height="{cell * rows:.0f}"'
    view = f'viewBox="0 0 {columns} {rows}" shape-rendering="crispEdges"'
    return f'<svg role="img" aria-label="the pattern" {size} {view}>{"".join(shapes)}</svg>'
