"""The plain pages that the gate serves itself, to those whom Streamlit must not hear from."""

from html import escape
from string import Template
from typing import NamedTuple

from starlette.responses import HTMLResponse

from engine.resources import BRAND

SIGN_IN, SIGN_OUT = "/sign-in", "/sign-out"


class Notice(NamedTuple):
    status: int
    heading: str
    advice: str
    button: str


_ANOTHER, _AGAIN = "Sign in as someone else", "Try again"
NOTICES = {
    "anonymous": Notice(
        401, "Sign in", "This Runoff is shared by a team. Sign in with your work account.", "Sign in"
    ),
    "expired": Notice(
        401, "Your sign-in has run out", "Your data sets, runs and jobs are as you left them.", "Sign in"
    ),
    "no_email": Notice(
        403,
        "Runoff cannot tell who you are",
        "The identity provider sent no usable e-mail address. Tell whoever looks after this server.",
        _ANOTHER,
    ),
    "unverified": Notice(
        403,
        "Your address is not verified",
        "The identity provider does not vouch for $email. Verify it there, "
        "or tell whoever looks after this server.",
        _ANOTHER,
    ),
    "unlisted": Notice(
        403,
        "You are not on the list",
        "You are signed in as $email. Ask whoever looks after this server to add you.",
        _ANOTHER,
    ),
    "no_list": Notice(
        503,
        "Runoff is closed for now",
        "Its list of who may enter cannot be read. The cause is in the server's log. "
        "Reload when it is mended.",
        "",
    ),
    "no_provider": Notice(
        502, "The identity provider cannot be reached", "The cause is in the server's log.", _AGAIN
    ),
    "failed": Notice(401, "The sign-in did not go through", "The cause is in the server's log.", _AGAIN),
    "leaving": Notice(200, "Signing out", "One moment.", ""),
}


def words(name: str, email: object = "") -> str:
    return f"{NOTICES[name].heading}. {_advice(name, email)}"


def page(name: str, link: str = "", email: object = "") -> HTMLResponse:
    """`link` is where its button leads."""
    notice = NOTICES[name]
    text = Template((BRAND / "notice.html").read_text(encoding="utf-8")).substitute(
        logo=(BRAND / "logo.svg").read_text(encoding="utf-8"),
        heading=escape(notice.heading),
        advice=escape(_advice(name, email)),
        button=f'<a href="{escape(link)}">{notice.button}</a>' if notice.button else "",
    )
    return HTMLResponse(text, notice.status)


def _advice(name: str, email: object) -> str:
    return Template(NOTICES[name].advice).substitute(email=email)
