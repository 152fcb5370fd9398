"""The one way in which a chart reaches a page, with its downloads."""

from functools import partial
from typing import Any, Literal

import pandas as pd
import streamlit as st

from dashboard.widgets.text import escape
from engine.reporting.chart import NO_BROWSER, Chart, can_draw_images
from engine.reporting.table_files import to_csv

_IMAGES: dict[Literal["png", "svg"], str] = {"png": "image/png", "svg": "image/svg+xml"}
_TOOLS = ["toImage", "zoom2d", "pan2d", "resetScale2d"]


def show_chart(chart: Chart, source: str) -> None:
    """`source` names the data and the run, and goes on every export."""
    key = f"chart:{chart.title}"
    with st.container(border=True, gap="xsmall"):
        with st.container(horizontal=True, wrap=False):
            with st.container(gap=None):
                st.markdown(f"**{escape(chart.title)}**")
                st.caption(escape(chart.note))
            with st.popover("Download", icon=":material/download:", type="tertiary", key=f"{key}:downloads"):
                camera = _downloads(chart, source, key)
        config = {
            "displaylogo": False,
            "modeBarButtons": [_TOOLS],
            "toImageButtonOptions": {"format": camera, "filename": chart.slug, "scale": 2},
        }
        figure = chart.on_page()
        st.plotly_chart(
            figure, height=figure.layout.height, config=config, key=key, alt=f"{chart.title}. {chart.note}"
        )


def download_table(table: pd.DataFrame, name: str, label: str = "Download as CSV") -> None:
    _button(
        label, partial(to_csv, table), f"{name}.csv", "text/csv", f"table:{name}", icon=":material/download:"
    )


def _downloads(chart: Chart, source: str, key: str) -> str:
    """Files are made when asked for. Returns the format for the browser's own camera button."""
    camera, look = "png", {"width": "stretch"}
    if _can_draw_images():
        for kind, mime in _IMAGES.items():
            _button(
                f"{kind.upper()} image",
                partial(chart.to_image, kind, source),
                f"{chart.slug}.{kind}",
                mime,
                f"{key}:{kind}",
                **look,
            )
    _button(
        "HTML, works offline",
        partial(chart.to_html, source),
        f"{chart.slug}.html",
        "text/html",
        f"{key}:html",
        **look,
    )
    _button("CSV of the numbers", chart.to_csv, f"{chart.slug}.csv", "text/csv", f"{key}:csv", **look)
    if not _can_draw_images():
        st.caption(f"{NO_BROWSER} The camera at the chart's top right saves a plain one.")
        camera = st.radio(
            "The camera saves", list(_IMAGES), format_func=str.upper, horizontal=True, key=f"{key}:camera"
        )
    return camera


def _button(label: str, make: Any, name: str, mime: str, key: str, **look: Any) -> None:
    st.download_button(label, make, name, mime, key=key, on_click="ignore", **look)


@st.cache_resource(show_spinner=False)
def _can_draw_images() -> bool:
    return can_draw_images()
