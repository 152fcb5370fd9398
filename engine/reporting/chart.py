"""A chart: a figure with its words and its numbers, and the files that it can become."""

import re
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import plotly.graph_objects as go

from engine.data.panel import PanelInfo
from engine.errors import RunoffError
from engine.models.run import RunInfo
from engine.reporting.style import PAGE_TEMPLATE, plain
from engine.reporting.table_files import to_csv

EXPORT_WIDTH = 1100
NO_BROWSER = "PNG and SVG files with titles need Chrome, Chromium or Edge on the machine that runs Runoff."
_LINE_LENGTH = 150


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    """How to read it, and what any band is a band of."""
    figure: go.Figure
    table: pd.DataFrame

    @property
    def slug(self) -> str:
        return re.sub(r"[^a-z0-9]+", "-", self.title.lower()).strip("-")[:80] or "chart"

    def on_page(self) -> go.Figure:
        """The figure without its template's colours, so that it follows the page's light or dark theme."""
        return go.Figure(self.figure).update_layout(template=PAGE_TEMPLATE, overwrite=True)

    def standalone(self, source: str) -> go.Figure:
        """The figure with its title, note and source drawn in, for use away from the page."""
        figure, note = go.Figure(self.figure), plain(self.note, _LINE_LENGTH)
        extra = 96 + 18 * note.count("<br>")
        height = figure.layout.height + extra + 20
        subtitle = {"text": f"{note}<br><i>{plain(source)}</i>", "font": {"size": 13, "color": "#566277"}}
        title = {"text": f"<b>{plain(self.title)}</b>", "subtitle": subtitle, "font": {"size": 19}}
        return figure.update_layout(
            title=title
            | {"x": 24 / EXPORT_WIDTH, "y": 1 - 34 / height, "yanchor": "top", "yref": "container"},
            height=height,
            margin={"t": figure.layout.margin.t + extra, "l": 80, "r": 32, "b": 70},
        )

    def to_csv(self) -> bytes:
        return to_csv(self.table)

    def to_html(self, source: str) -> bytes:
        """One file that needs no network."""
        config = {
            "displaylogo": False,
            "showSendToCloud": False,
            "toImageButtonOptions": {"filename": self.slug},
        }
        return (
            self.standalone(source)
            .to_html(include_plotlyjs=True, include_mathjax=False, config=config)
            .encode()
        )

    def to_image(self, kind: Literal["png", "svg"], source: str) -> bytes:
        import kaleido

        if not can_draw_images():
            raise RunoffError(NO_BROWSER)
        figure = self.standalone(source)
        options = {
            "format": kind,
            "width": EXPORT_WIDTH,
            "height": figure.layout.height,
            "scale": 2 if kind == "png" else 1,
        }
        # Left to itself, Kaleido fetches MathJax from the internet.
        return bytes(kaleido.calc_fig_sync(figure, opts=options, kopts={"mathjax": False}))


def can_draw_images() -> bool:
    from choreographer.browsers.chromium import Chromium

    return Chromium.find_browser(skip_local=False) is not None


def data_source(name: str, info: PanelInfo) -> str:
    return f"Data: {name}{' (simulated)' * info.simulated}, {info.loans:,} loans"


def run_source(run_id: str, info: RunInfo) -> str:
    data = f"Data: {info.data.name}{' (simulated)' * info.data.simulated}"
    return (
        f"{data} · {run_id}, fitted "
        f"{info.created.astimezone():%d %b %Y}{' · NOT CONVERGED' * (not info.convergence.converged)}"
    )
