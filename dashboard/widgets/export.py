"""The menu beside every chart and table: its files, and "Add to report"."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from dashboard import access
from engine.reporting.chart import Chart, Size, data_source, run_source
from engine.reporting.drawing import NO_BROWSER, Kind, can_draw_images
from engine.reporting.exhibit import Table
from engine.workspace.report_items import add_item
from engine.workspace.store import StoredData, StoredRun, Workspace

EXCEL = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_IMAGES: dict[Kind, tuple[str, str]] = {
    "png": ("PNG image", "image/png"),
    "svg": ("SVG image", "image/svg+xml"),
    "pdf": ("PDF", "application/pdf"),
}
_SIZES: dict[Size, str] = {"slide": "For a slide", "page": "For a page"}
_MENU_WIDTH = 340


def set_subject(subject: StoredRun | StoredData | None) -> None:
    """What the page is about, and so where its charts and tables come from."""
    st.session_state.update(subject=subject, source="")


def set_source(source: str) -> None:
    """For a page whose tables rest on more than its subject, such as a second run or a tape."""
    st.session_state["source"] = source


def page_source() -> str:
    if source := st.session_state.get("source"):
        return source
    subject = st.session_state.get("subject")
    if isinstance(subject, StoredRun):
        return run_source(subject.id, subject.info)
    return data_source(subject.name, subject.info) if subject else "The workspace"


def chart_menu(chart: Chart, source: str, key: str) -> str:
    """Returns the format for the browser's own camera button."""
    with _menu(key):
        if can_draw():
            _images(chart, source, key)
        download(
            "HTML, works offline", partial(chart.to_html, source), f"{chart.slug}.html", "text/html", key
        )
        with st.container(horizontal=True, gap="xsmall"):
            table_files(chart, source, key, "CSV of the numbers")
        camera = "png"
        if not can_draw():
            st.caption(f"{NO_BROWSER} The camera at the chart's top right saves a plain image.")
            camera = st.radio(
                "The camera saves",
                ["png", "svg"],
                format_func=str.upper,
                horizontal=True,
                key=f"{key}:camera",
            )
        add_to_report(chart, source, key)
    return camera


def table_menu(table: Table, key: str) -> None:
    with _menu(key):
        with st.container(horizontal=True, gap="xsmall"):
            table_files(table, page_source(), key, "CSV")
        add_to_report(table, page_source(), key)


def table_files(exhibit: Chart | Table, source: str, key: str, label: str, **look: Any) -> None:
    download(label, exhibit.to_csv, f"{exhibit.slug}.csv", "text/csv", key, **look)
    download("Excel", partial(exhibit.to_excel, source), f"{exhibit.slug}.xlsx", EXCEL, key, **look)


def download(label: str, make: Callable[[], bytes], name: str, mime: str, key: str, **look: Any) -> None:
    """The file is made when it is asked for."""
    options: dict[str, Any] = {"width": "stretch"} | look
    st.download_button(label, make, name, mime, key=f"{key}:{mime}", on_click="ignore", **options)


@st.fragment
def add_to_report(exhibit: Chart | Table, source: str, key: str) -> None:
    with st.form(f"{key}:report", clear_on_submit=True, border=False):
        comment = st.text_area(
            "Comment for the report", placeholder="Optional", height=80, key=f"{key}:comment"
        )
        added = st.form_submit_button(
            "Add to report", icon=":material/note_add:", type="primary", width="stretch", key=f"{key}:add"
        )
    if added:
        add_item(Workspace(author=access.user()), exhibit, source, st.session_state.get("subject"), comment)
        st.caption(
            ":green[:material/check_circle:] Added. It is on the Report page."
            + " It shows single loans, so a pack takes it only if you allow those." * exhibit.shows_loans
        )


@st.cache_resource(show_spinner=False)
def can_draw() -> bool:
    return can_draw_images()


def _menu(key: str) -> Any:
    menu = st.popover("Export", icon=":material/download:", type="tertiary", key=f"{key}:menu")
    return menu.container(width=_MENU_WIDTH, gap="xsmall")


@st.fragment
def _images(chart: Chart, source: str, key: str) -> None:
    size = st.segmented_control(
        "Size",
        list(_SIZES),
        format_func=_SIZES.__getitem__,
        default="slide",
        required=True,
        label_visibility="collapsed",
        width="stretch",
        key=f"{key}:size",
    )
    with st.container(horizontal=True, gap="xsmall", wrap=False):
        for kind, (label, mime) in _IMAGES.items():
            download(label, partial(chart.to_image, kind, source, size), f"{chart.slug}.{kind}", mime, key)
