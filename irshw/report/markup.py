"""Pieces of HTML for pages and notebooks. Every function escapes the text that it is given."""

import re
from collections.abc import Iterable, Sequence
from html import escape

_SHORT = 25

# Every rule is under .irshw, so that none restyles the notebook around it.
_STYLE = """
.irshw h1 { font-size: 1.7em; line-height: 1.25; margin: .3em 0 .6em }
.irshw h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #8884 }
.irshw table { border-collapse: collapse; margin: .6em 0; table-layout: auto }
.irshw th, .irshw td { text-align: left; vertical-align: top; padding: .1em 1.4em .1em 0 }
.irshw th { font-weight: 400; opacity: .72 }
.irshw thead th { border-bottom: 1px solid #8886 }
.irshw td, .irshw figcaption, .irshw pre { overflow-wrap: anywhere; white-space: pre-wrap }
.irshw p + pre { background: #8882; padding: .5em .8em }
.irshw .short { white-space: nowrap }
.irshw figcaption, .irshw .source { opacity: .72; font-size: .9em }
.irshw figure { margin: 0; flex: 1 1 22em; max-width: 31em }
.irshw figure.wide { flex-basis: 100%; max-width: none }
.irshw figure img { width: 100% }
.irshw .figures { display: flex; flex-wrap: wrap; gap: 1.5em }
.irshw .badge { background: #ffe08a; color: #000; padding: .1em .5em; font-weight: 600 }
.irshw .warning { border-left: 4px solid #d55e00; padding-left: .7em }
"""


def styled(*pieces: str) -> str:
    """Pieces of HTML as one block that brings its own style."""
    return "\n".join([f'<div class="irshw"><style>{_STYLE}</style>', *pieces, "</div>"])


def source_line(text: str, simulated: bool) -> str:
    badge = '<span class="badge">SIMULATED</span> ' if simulated else ""
    return f'<div>{badge}<span class="source">{escape(text)}</span></div>'


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def prose(text: str) -> str:
    """Sentences, in which a command stands between backticks."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def paragraphs(texts: Iterable[str], kind: str = "note") -> str:
    """Any lines after a text's first are for pasting, and are kept as they are."""
    return "".join(
        f'<p class="{kind}">{prose(first)}</p>' + f"<pre>{escape(rest)}</pre>" * bool(rest)
        for first, _, rest in (text.partition("\n") for text in texts)
    )


def facts(rows: Iterable[Sequence[str]]) -> str:
    """A table in which each row begins with its name."""
    lines = (f"<tr><th>{escape(name)}</th>{_cells('td', values)}</tr>" for name, *values in rows)
    return f"<table>{''.join(lines)}</table>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row names the columns."""
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows[1:])
    return f"<table><thead><tr>{_cells('th', rows[0])}</tr></thead><tbody>{body}</tbody></table>"


def folded(title: str, text: str) -> str:
    return f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"


def _cells(tag: str, texts: Iterable[str]) -> str:
    """A short cell, such as a date or a level, is kept on one line."""
    return "".join(
        f"<{tag}{' class=short' * (len(text) < _SHORT)}>{escape(text)}</{tag}>" for text in texts
    )
