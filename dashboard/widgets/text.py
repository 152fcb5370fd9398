"""Show text as text. Names and values come from users' files, and Streamlit reads Markdown in most places."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import streamlit as st

_JOINER = "\u2060"  # invisible
# Streamlit turns :shortcodes:, arrows and bare addresses into other things even after Markdown's escapes.
_LATE_MARKUP = re.compile(r":(?=\S)|[-<>~](?=[-=>])|@|(?<=www)(?=\.)", re.IGNORECASE)
_MOST_SHOWN = 3


def escape(text: object) -> str:
    broken = _LATE_MARKUP.sub(lambda found: found[0] + _JOINER, " ".join(str(text).split()))
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", broken)


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {escape(line)}" for line in lines)


def show_warnings(warnings: Sequence[str]) -> None:
    if len(warnings) > _MOST_SHOWN:
        with st.expander(f"{len(warnings)} things to know", icon=":material/warning:"):
            st.markdown(bullets(warnings))
    elif warnings:
        st.warning(bullets(warnings) if len(warnings) > 1 else escape(warnings[0]), icon=":material/warning:")


class Card(NamedTuple):
    label: str
    value: str
    detail: str = ""
    colour: str | None = None
    extra: tuple[str, str] | None = None
    """A second, smaller figure with its own detail."""


def show_cards(cards: Iterable[Card]) -> None:
    def part(name: str, text: str, lead: str = "") -> str:
        return f'<div class="card-{name}">{lead}{html.escape(text)}</div>'

    drawn = [
        part("label", card.label, f'<i style="background:{card.colour}"></i>' if card.colour else "")
        + part("value", card.value)
        + part("detail", card.detail)
        + (part("extra", card.extra[0]) + part("detail", card.extra[1]) if card.extra else "")
        for card in cards
    ]
    st.html('<div class="cards">' + "".join(f'<div class="card">{card}</div>' for card in drawn) + "</div>")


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
