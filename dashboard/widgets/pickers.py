"""Small choices that several pages offer."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import streamlit as st

from engine.data.panel import PanelInfo

Option = TypeVar("Option")


def view_picker(views: Sequence[str], name: str, default: str | None = None) -> str:
    """Unlike tabs, it draws only the view that is chosen, and remembers it when the page is left."""
    key = f"view:{name}:{views}"
    if (wanted := st.session_state.pop(f"wanted_view:{name}", None)) in views:
        st.session_state[key] = wanted
    st.session_state.setdefault(key, default or views[0])
    chosen = st.segmented_control(
        name.capitalize(),
        views,
        required=True,
        label_visibility="collapsed",
        wrap=True,
        key=key,
        persist_state="session",
    )
    return chosen or views[0]


def choose_view(name: str, view: str) -> None:
    """Takes effect when that picker is next drawn."""
    st.session_state[f"wanted_view:{name}"] = view


def pick(label: str, options: Mapping[Option, str], key: str, **look: Any) -> Option:
    """From options with their words. It is remembered while it is on offer and the first option is the same.

    Options come and go as colleagues import, fit and save, which must not undo a choice.
    """
    state, offered = st.session_state, list(options)
    earlier, choice = state.get(f"picked:{key}", ([], None))
    if earlier != offered and earlier[:1] == offered[:1] and choice in offered:
        state[f"{key}:{offered}"] = choice
    chosen: Option = st.selectbox(
        label,
        options,
        format_func=options.__getitem__,
        key=f"{key}:{offered}",
        persist_state="session",
        **look,
    )
    state[f"picked:{key}"] = (offered, chosen)
    return chosen


def pick_column(info: PanelInfo, label: str) -> str:
    columns = sorted(info.columns, key=lambda column: (column.role != "score", not column.default))
    labels = {column.name: column.label for column in columns}
    return pick(label, labels, "column", width=380)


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
