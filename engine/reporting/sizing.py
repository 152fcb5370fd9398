"""Fitting a figure to a picture of a fixed size, where no reader can widen it or scroll."""

import html

import numpy as np
import plotly.graph_objects as go

from engine.reporting.lettering import WIDEST_FONT, shortened, width_of, wrap
from engine.reporting.style import plain

_TITLE_LINE, _MOST_TITLE_LINES = 18, 3
_AXIS_ROOM = 70


def slices_of(figure: go.Figure, tallest: float) -> list[go.Figure]:
    """Copies of the figure. One that has a row an effect, and is too tall, is shown some rows at a time."""
    height, rows = figure.layout.height, len(figure.layout.yaxis.tickvals or ())
    if height <= tallest or rows < 4 or tuple(figure.layout.yaxis.range or ()) != (rows - 0.5, -0.5):
        return [go.Figure(figure)]
    frame = min(130, height / 3)  # of titles, axis and legend
    row_height = (height - frame) / rows
    parts = -(-rows // max(int((tallest - frame) / row_height), 1))
    return [
        go.Figure(figure)
        .update_yaxes(range=[part[-1] + 0.5, part[0] - 0.5])
        .update_layout(height=round(frame + len(part) * row_height))
        for part in np.array_split(np.arange(rows), parts)
    ]


def set_width(figure: go.Figure, width: int) -> go.Figure:
    """Changes the figure, and wraps the title of any plot that would run into the next one's."""
    layout = figure.layout
    labels = [line for label in layout.yaxis.ticktext or () for line in _lines_of(label)]
    plots = width - _AXIS_ROOM - 13 * WIDEST_FONT * max(map(width_of, labels), default=0)
    titles = [each for each in layout.annotations if (each.xref, each.xanchor) == ("paper", "left")]
    top, added = max((each.y for each in titles), default=0), 0
    for title in titles:
        right = min((each.x for each in titles if each.y == title.y and each.x > title.x), default=1)
        room = max(((right - title.x) * plots - 8) / (title.font.size or 14), 4)
        before = _lines_of(title.text)
        lines = [line.strip() for each in before for line in wrap(each, room)]
        if len(lines) > len(before):
            if len(lines) > _MOST_TITLE_LINES:
                last = lines[_MOST_TITLE_LINES - 1]
                lines[_MOST_TITLE_LINES - 1 :] = [shortened(f"{last}  ", len(last))]
            title.text = "<br>".join(map(plain, lines))
            added = max(added, (len(lines) - len(before)) * (title.y == top))
    more = _TITLE_LINE * added
    return figure.update_layout(
        width=width, height=layout.height + more, margin_t=(layout.margin.t or 0) + more
    )


def _lines_of(text: str) -> list[str]:
    return [html.unescape(line) for line in str(text).split("<br>")]
