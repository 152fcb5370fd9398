"""The one way in which a chart or a grid of numbers reaches a page, with its exports."""

from typing import Any

import pandas as pd
import streamlit as st

from dashboard.widgets import export
from dashboard.widgets.text import escape
from engine.reporting.chart import Chart
from engine.reporting.exhibit import Table

_TOOLS = ["toImage", "zoom2d", "pan2d", "resetScale2d"]


def show_chart(chart: Chart, source: str) -> None:
    """`source` names the data and the run, and goes on every export."""
    key, figure = f"chart:{chart.title}", chart.on_page()
    panels_across = len({axis.domain for axis in figure.select_xaxes()})
    wide = panels_across > (1 if figure.layout.yaxis.ticktext is not None else 2)
    with st.container(border=True, gap="xsmall", key=f"wide:{key}" if wide else None):
        with st.container(horizontal=True, wrap=False):
            with st.container(gap=None):
                st.markdown(f"**{escape(chart.title)}**")
                st.caption(escape(chart.note))
            camera = export.chart_menu(chart, source, key)
        config = {
            "displaylogo": False,
            "modeBarButtons": [_TOOLS],
            "toImageButtonOptions": {"format": camera, "filename": chart.slug, "scale": 2},
        }
        st.plotly_chart(
            figure, height=figure.layout.height, config=config, key=key, alt=f"{chart.title}. {chart.note}"
        )


def show_grid(
    table: pd.DataFrame, title: str, *, note: str = "", loan_level: bool = False, **options: Any
) -> Any:
    """A table to sort and scroll. `options` are those of `st.dataframe`, whose result is returned."""
    exhibit = Table.of_numbers(title, table, note=note, loan_level=loan_level, **_as_shown(table, options))
    with st.container(gap="xxsmall"):
        with st.container(horizontal=True, wrap=False, vertical_alignment="center"):
            st.markdown(f"**{escape(title)}**", width="stretch")
            export.table_menu(exhibit, f"grid:{title}")
        chosen = st.dataframe(table, **options)
        if note:
            st.caption(escape(note))
    return chosen


def download_table(table: pd.DataFrame, name: str, label: str = "Download as CSV") -> None:
    """For a table that is not shown."""
    exhibit = Table.of_numbers(name.replace("-", " ").capitalize(), table)
    with st.container(horizontal=True, gap="xsmall", width="content"):
        export.table_files(
            exhibit, export.page_source(), f"table:{name}", label, icon=":material/download:", width="content"
        )


def _as_shown(table: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """The grid's columns, headings and number formats, so that the report shows what the page does."""
    config = options.get("column_config") or {}
    headings, formats = {}, {}
    index = table.index.name or ("" if pd.api.types.is_integer_dtype(table.index) else "index")
    for name in [
        *[index] * (bool(index) and not options.get("hide_index")),
        *(options.get("column_order") or table),
    ]:
        look = config.get(name, config.get("_index", {}) if name == index else {})
        if look is None or (name != index and name not in table):
            continue
        look = {"label": look} if isinstance(look, str) else look
        headings[name] = look.get("label") or str(name)
        if form := look.get("type_config", {}).get("format"):
            formats[name] = form
    return {"headings": headings, "formats": formats}
