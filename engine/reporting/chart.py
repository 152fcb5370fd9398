"""A chart: a figure with its words and its numbers, and the files that it can become."""

import html
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import plotly.graph_objects as go

from engine.data.panel import PanelInfo
from engine.models.run import RunInfo
from engine.reporting.drawing import Kind, Painter
from engine.reporting.exhibit import Exhibit, dated
from engine.reporting.sizing import set_width
from engine.reporting.style import ALARM, PAGE_TEMPLATE, plain

Size = Literal["slide", "page"]
SLIDE_WIDTH, SLIDE_HEIGHT, PAGE_WIDTH = 1152, 648, 900
PLOTLY_CONFIG = {"displaylogo": False, "showSendToCloud": False}
_MARKS = ("(simulated)", "NOT CONVERGED")
_EDGE = 28
_LETTER = 0.5  # a generous mean width, in font sizes


@dataclass(frozen=True)
class Chart(Exhibit):
    title: str
    note: str
    """How to read it, and what any band is a band of."""
    figure: go.Figure
    table: pd.DataFrame
    loan_level: bool = False

    def on_page(self) -> go.Figure:
        """The figure without its template's colours, so that it follows the page's light or dark theme."""
        return go.Figure(self.figure).update_layout(template=PAGE_TEMPLATE, overwrite=True)

    def standalone(self, source: str, size: Size = "page") -> go.Figure:
        """The figure with its title, note and source drawn in, for use away from the page.

        For a slide it is 16 by 9, and for a page as tall as it needs.
        """
        width = SLIDE_WIDTH if size == "slide" else PAGE_WIDTH
        figure = set_width(go.Figure(self.figure), width)
        title, note, origin = (
            plain(text, int((width - 2 * _EDGE) / (_LETTER * points)))
            for text, points in ((self.title, 22), (self.note, 13), (dated(source), 13))
        )
        for mark in _MARKS:
            origin = origin.replace(mark, f'<b><span style="color:{ALARM}">{mark}</span></b>')
        words = "<br>".join(filter(None, [note, origin]))
        extra = 80 + 26 * title.count("<br>") + 17 * words.count("<br>")
        height = figure.layout.height + extra + 20
        if size == "slide":  # a chart of many rows is given a larger slide, so that no two labels meet
            height = max(SLIDE_HEIGHT, round(0.85 * height))
            width = round(height * SLIDE_WIDTH / SLIDE_HEIGHT)
        margin = figure.layout.margin
        return figure.update_layout(
            title={
                "text": f"<b>{title}</b>",
                "font": {"size": 20},
                "subtitle": {"text": words, "font": {"size": 13, "color": "#566277"}},
                "x": _EDGE / width,
                "xanchor": "left",
                "y": 1 - (38 if "<br>" in title else 24) / height,
                "yanchor": "top",
                "yref": "container",
            },
            width=width,
            height=height,
            margin={"t": (margin.t or 0) + extra, "l": 80, "r": max(margin.r or 0, 32), "b": 70},
        )

    def to_html(self, source: str) -> bytes:
        """One file that needs no network."""
        plot = self.standalone(source, "slide").to_html(
            include_plotlyjs=True,
            include_mathjax=False,
            full_html=False,
            config=PLOTLY_CONFIG | {"toImageButtonOptions": {"filename": self.slug}},
        )
        head = f'<meta charset="utf-8"><title>{html.escape(self.title)}</title>'
        return f'<!doctype html><html lang="en"><head>{head}</head><body>{plot}</body></html>'.encode()

    def to_image(self, kind: Kind, source: str, size: Size = "page") -> bytes:
        with Painter(kind) as painter:
            painter.add(self.standalone(source, size))
            return painter.finish()[0]


def data_source(name: str, info: PanelInfo) -> str:
    return f"Data: {name}{' (simulated)' * info.simulated}, {info.loans:,} loans"


def run_source(run_id: str, info: RunInfo) -> str:
    data = f"Data: {info.data.name}{' (simulated)' * info.data.simulated}"
    return (
        f"{data} · {run_id}, fitted "
        f"{info.created.astimezone():%d %b %Y}{' · NOT CONVERGED' * (not info.convergence.converged)}"
    )
