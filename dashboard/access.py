"""Who is using the dashboard, and whether they may."""

import html
import logging

import streamlit as st
from streamlit import config

from dashboard.sharing import notices
from dashboard.sharing.roster import Roster
from engine.cli.team_file import is_loopback, normal_email

_OPEN_TO_ALL = (
    "Runoff will not serve beyond this machine without sign-in. Start it with 'runoff', or for a team with "
    "'runoff --shared team.toml', as docs/deployment.md describes."
)
_roster: Roster | None = None


def share(roster: Roster) -> None:
    """The server calls it once, before any page is drawn."""
    global _roster
    _roster = roster


def is_shared() -> bool:
    return _roster is not None


def user() -> str:
    """Their e-mail address, or nothing where there is no sign-in."""
    return normal_email(st.user.get("email")) if st.user.get("is_logged_in") else ""


def is_own(author: str) -> bool:
    """Whether what that author made counts as this user's. What has no author is everyone's."""
    return not is_shared() or author in ("", user())


def refusal() -> str | None:
    """Why nothing may be drawn. In a shared Runoff the gate has said so first, unless it has a fault."""
    if _roster:
        refused = _roster.refusal(st.user.to_dict())
        return refused and notices.words(refused, st.user.get("email"))
    # With no address Streamlit listens on every interface, but under its AppTest it listens on none.
    # AppTest says so through `config` alone, not through `st.get_option`.
    address = config.get_option("server.address")
    if is_loopback(address) if address else config.get_option("global.appTest"):
        return None
    logging.getLogger("runoff").error(_OPEN_TO_ALL)
    return _OPEN_TO_ALL


def show_account() -> None:
    if is_shared():
        st.sidebar.html(
            f'<div class="account"><span>{html.escape(user())}</span>'
            f'<a href="{notices.SIGN_OUT}">Sign out</a></div>'
        )
