"""Show text as text. Names and values come from users' files, and Streamlit reads Markdown in most places."""

import html
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
import streamlit as st

from dashboard.widgets import export
from engine.progress import Progress
from engine.reporting.exhibit import Table

UNDO = "It goes to the trash, from which you can restore it on Home."
_JOINER = "\u2060"  # invisible
# Streamlit turns :shortcodes:, arrows and bare addresses into other things even after Markdown's escapes.
_LATE_MARKUP = re.compile(r":(?=\S)|[-<>~](?=[-=>])|@|(?<=www)(?=\.)", re.IGNORECASE)
# No more than is needed, since a screen reader is given a field's label with the backslashes in it.
_MARKDOWN = re.compile(
    r"(?P<number>^\d+(?=[.)](?: |$)))?"
    r"(?P<mark>(?(number)[.)]|(?:[\\`*\[\]<>#|~$&]|^[-+=]|(?<![^\W_])_|_(?![^\W_]))))"
)
_MOST_SHOWN = 3


def escape(text: object) -> str:
    broken = _LATE_MARKUP.sub(lambda found: found[0] + _JOINER, " ".join(str(text).split()))
    return _MARKDOWN.sub(r"\g<number>\\\g<mark>", broken)


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {escape(line)}" for line in lines)


def show_warnings(warnings: Sequence[str], *, border: bool = True) -> None:
    """Quietly: most are routine, and colour is kept for a run that has not converged."""
    lines = "  \n".join(f":orange[:material/warning:] {escape(warning)}" for warning in warnings)
    if len(warnings) > _MOST_SHOWN:
        st.expander(f"{len(warnings)} things to know", icon=":material/warning:").markdown(lines)
    elif warnings:
        st.container(border=border).markdown(lines)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """For work that the page waits for, and stores."""
    place = st.empty()

    def show(stage: str, done: float) -> None:
        with place.container(border=True, gap="xxsmall"):
            st.progress(min(done, 1.0), f"**{escape(title)}** · {escape(stage)}")
            st.caption("The result is kept, so the next visit is quick.")

    show("Starting", 0.0)
    try:
        yield show
    finally:
        place.empty()


def show_table(
    text: pd.DataFrame,
    best: pd.DataFrame | None = None,
    *,
    title: str = "",
    note: str = "",
    numbers: pd.DataFrame | None = None,
    loan_level: bool = False,
) -> None:
    """A small table of figures that are already in words, with the `best` cells starred.

    `numbers` is what its downloads hold.
    """
    table = Table.of_text(title or str(text.index.name or "Table"), text, best, note=note, numbers=numbers)
    (headings, *body), stars = table.rows(), table.stars()[1:]
    head = "".join(f'<th scope="col">{html.escape(name)}</th>' for name in headings)
    rows = [
        f'<tr><th scope="row">{html.escape(label)}</th>'
        + "".join(
            f"<td><b>★ {html.escape(cell)}</b></td>" if mark else f"<td>{html.escape(cell)}</td>"
            for cell, mark in zip(cells, marked[1:], strict=True)
        )
        + "</tr>"
        for (label, *cells), marked in zip(body, stars, strict=True)
    ]
    with st.container(gap="xxsmall"):
        with st.container(horizontal=True, wrap=False, vertical_alignment="center"):
            st.markdown(f"**{escape(table.title)}**", width="stretch")
            export.table_menu(replace(table, loan_level=loan_level), f"table:{table.title}:{headings}")
        st.html(
            f'<div class="figures"><table><thead><tr>{head}</tr></thead>'
            f"<tbody>{''.join(rows)}</tbody></table></div>"
        )
        if note:
            st.caption(escape(note))


def icon_button(
    icon: str, meaning: str, key: str, action: Callable[..., None], *args: Any, disabled: bool = False
) -> None:
    """The style sheet hides its label, which screen readers still find."""
    st.button(
        escape(meaning),
        icon=f":material/{icon}:",
        type="tertiary",
        key=f"icon-{key}",
        on_click=action,
        args=args,
        disabled=disabled,
    )


class Card(NamedTuple):
    label: str
    value: str
    detail: str = ""
    colour: str | None = None
    extra: tuple[str, str] | None = None
    """A second, smaller figure with its own detail."""
    unit: str = ""


def show_cards(cards: Iterable[Card]) -> None:
    def part(name: str, text: str, lead: str = "", unit: str = "") -> str:
        tail = f" <small>{html.escape(unit)}</small>" if unit else ""
        return f'<div class="card-{name}">{lead}{html.escape(text)}{tail}</div>'

    drawn = [
        part("label", card.label, f'<i style="background:{card.colour}"></i>' if card.colour else "")
        + "<div>"
        + part("value", card.value, unit=card.unit)
        + part("detail", card.detail)
        + (part("extra", card.extra[0]) + part("detail", card.extra[1]) if card.extra else "")
        + "</div>"
        for card in cards
    ]
    st.html('<div class="cards">' + "".join(f'<div class="card">{card}</div>' for card in drawn) + "</div>")
