"""The pieces of a self-contained HTML page. All text is escaped."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from idapbc_ros._reports import figures

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere; }
img { max-width: 100%; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0;
         border-bottom: 1px solid #ddd; }
th { white-space: nowrap; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem 1rem; }
</style>
"""


def tag(name: str, text: str, attributes: str = "") -> str:
    """Return an element that holds text."""
    return f"<{name}{attributes}>{escape(text)}</{name}>"


def image(figure: Figure, description: str) -> str:
    """Return a paragraph with the figure in it."""
    data = base64.b64encode(figures.png(figure)).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'


def table(rows: Mapping[str, str]) -> str:
    """Return a table of labelled lines."""
    cells = (f"<tr>{tag('th', name)}{tag('td', text)}</tr>" for name, text in rows.items())
    return f"<table>{''.join(cells)}</table>"


def side_by_side(names: Sequence[str], columns: Sequence[Mapping[str, str]]) -> str:
    """Return a table with a column of labelled lines under each name."""
    rows = ["".join(tag("th", name) for name in ("", *names))]
    for label in dict.fromkeys(label for column in columns for label in column):
        cells = (tag("td", column.get(label, "does not apply")) for column in columns)
        rows.append(tag("th", label) + "".join(cells))
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def page(title: str, parts: Iterable[str]) -> str:
    """Return the whole page."""
    return "\n".join([_HEAD + tag("title", title), tag("h1", title), *parts, "</html>\n"])
