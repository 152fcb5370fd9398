"""Small choices that several pages offer."""

from collections.abc import Sequence

import streamlit as st

from engine.data.panel import PanelInfo


def view_picker(views: Sequence[str], name: str, default: str | None = None) -> str:
    """Unlike tabs, it draws only the view that is chosen, and remembers it when the page is left."""
    return st.segmented_control(
        name.capitalize(),
        views,
        default=default or views[0],
        required=True,
        label_visibility="collapsed",
        key=f"view:{name}:{views}",
        persist_state="session",
    )


def pick_column(info: PanelInfo, label: str) -> str:
    columns = sorted(info.columns, key=lambda column: (column.role != "score", not column.default))
    labels = {column.name: column.label for column in columns}
    return st.selectbox(
        label,
        labels,
        format_func=labels.__getitem__,
        width=380,
        key=f"column:{list(labels)}",
        persist_state="session",
    )


def pick_parameters(label: str, titles: dict[str, str], first: list[str], key: str) -> list[str]:
    return st.multiselect(
        label,
        titles,
        first,
        format_func=titles.__getitem__,
        max_selections=12,
        wrap=True,
        key=key,
        persist_state="session",
    )
